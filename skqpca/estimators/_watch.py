"""One live run of a fitted monitor."""

from typing import Any

import numpy as np

from skqpca._storage._format import dump_state, load_state
from skqpca.series._chart import Past
from skqpca.series._times import check_times, read_times, time_index


class Watch:
    """Scores the rows of one run as they arrive. `SoftPCAMonitor.watch` makes it."""

    def __init__(self, monitor: Any) -> None:
        self.monitor = monitor
        self._past: Past | None = None
        self._n_rows, self._last_time, self._step = 0, np.nan, monitor._step

    @property
    def offset_(self) -> float:
        """A score below it is an alarm."""
        return self.monitor.offset_

    def update(self, rows: Any) -> Any:
        """Continue the run, and return a score for each row: the lower, the more anomalous.

        Parameters
        ----------
        rows : array-like of shape (n_samples, n_features) or (n_features,)
            The next rows, or the next row.

        Returns
        -------
        ndarray of shape (n_samples,), or a Series if the rows are from pandas
        """
        monitor, X = self.monitor, as_rows(rows)
        if (isinstance(X, list) and not X) or getattr(X, "shape", (1,))[:1] == (0,):
            return with_index(np.empty(0), X)  # A poll that found nothing new.
        rows, times = monitor._read(X), read_times(X)
        ages = np.arange(self._n_rows, self._n_rows + len(rows))
        step = check_times(times, ages, self._step, self._last_time)
        statistic, past = monitor._advance(monitor._judge, rows, ages, self._past)
        # Nothing changes before this line, so a refused row leaves the run as it was.
        self._past, self._n_rows, self._step = past, self._n_rows + len(rows), step
        self._last_time = np.nan if times is None else float(times[-1])
        return with_index(-statistic[:, 0], X)

    def __reduce__(self) -> tuple[Any, ...]:
        # It is rebuilt by the public method, so that a file names no private class.
        state = {name: value for name, value in vars(self).items() if name != "monitor"}
        return self.monitor.watch, (), dump_state(state)

    def __getstate__(self) -> dict[str, Any]:
        # For skops, which builds the object itself, and so needs the monitor too.
        return {**self.__reduce__()[2], "monitor": self.monitor}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(load_state(state, type(self)))
        if "monitor" in state:
            self.monitor = state["monitor"]


def as_rows(X: Any) -> Any:
    """X, or a table of one row if X is a vector. A Series along times is one column instead."""
    if hasattr(X, "columns") or np.ndim(X) != 1 or not len(X):
        return X
    if time_index(X) is not None:
        return X.to_frame()
    if hasattr(X, "iloc"):
        return X.to_frame().T.infer_objects()
    return X.reshape(1, -1) if isinstance(X, np.ndarray) else [X]


def with_index(values: np.ndarray, X: Any) -> Any:
    """One value a row, in a Series if X is a pandas frame."""
    if not hasattr(X, "iloc"):
        return values
    import pandas as pd

    return pd.Series(values, index=X.index)
