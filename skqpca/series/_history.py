"""The rows that a monitor is fitted on, scaled a chunk at a time so that they are never copied."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from skqpca._data._rows import chunks
from skqpca._data._sample import Sample
from skqpca.alarms._gaps import Imputer
from skqpca.alarms._subsampling import spread
from skqpca.series._columns import Columns
from skqpca.series._runs import windows_at

_ROWS_TO_IMPUTE_FROM = 40_000


@dataclass(frozen=True)
class History:
    """A *window* is a scaled row, followed by its lags."""

    rows: np.ndarray
    ages: np.ndarray
    times: np.ndarray | None
    lags: int
    columns: Columns

    @property
    def window_width(self) -> int:
        return (self.lags + 1) * self.columns.n_scaled

    @property
    def input_cells(self) -> np.ndarray:
        """The positions in a window that hold inputs and waves, now and at each lag."""
        cells = np.arange(self.window_width)
        return cells[cells % self.columns.n_scaled >= len(self.columns.sensors)]

    def windows(self, positions: np.ndarray) -> Iterator[np.ndarray]:
        """The windows at these rising positions, in chunks."""
        for part in chunks(len(positions), 32 * self.window_width, at_least=2048):
            at = positions[part]
            needed = np.unique(np.maximum(at[:, None] - np.arange(self.lags + 1), 0))
            times = None if self.times is None else self.times[needed]
            scaled = self.columns.scaled(self.rows[needed], times)
            yield windows_at(np.searchsorted(needed, at), scaled, self.ages[at], self.lags)

    def mean_and_covariance(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and covariance of those windows; with gaps, the expected ones."""
        total, products = np.zeros(self.window_width), np.zeros((self.window_width,) * 2)
        for windows in self.windows(positions):
            total += windows.sum(axis=0)
            if np.isnan(total).any():
                return self._covariance_with_gaps(positions)
            products += windows.T @ windows
        mean = total / len(positions)  # It is small, as the rows are scaled, so no digits cancel.
        return mean, products / len(positions) - np.outer(mean, mean)

    def _covariance_with_gaps(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        some = positions[spread(len(positions), _ROWS_TO_IMPUTE_FROM)]
        model = Imputer.of(Sample(np.concatenate(list(self.windows(some))), None))
        covariance = np.zeros((self.window_width,) * 2)
        for windows in self.windows(positions):
            covariance += model.covariance_of(windows) * (len(windows) / len(positions))
        return np.nan_to_num(model.mean), covariance
