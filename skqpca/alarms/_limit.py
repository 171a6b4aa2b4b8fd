"""Control limits and conformal p-values, from the statistic's values on normal rows."""

from dataclasses import dataclass

import numpy as np

from skqpca._data._sample import Sample
from skqpca._storage._format import stored

# A row that ties with the limit must not be flagged in one batch and passed in another.
_ROUND_OFF = 1e-12


@stored("reference")
@dataclass(frozen=True)
class NormalScores:
    """Rising values of the statistic, and how many rows lie at or above each."""

    values: np.ndarray
    at_or_above: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, counts: np.ndarray) -> "NormalScores":
        if np.ptp(counts):
            order = np.argsort(values)
            values, counts = values[order], counts[order]
        else:
            values = np.sort(values)  # Several times as fast.
        return cls(values * (1 + _ROUND_OFF), np.cumsum(counts[::-1])[::-1].copy())

    def covering(self, other: "NormalScores", share: float = 1.0) -> "NormalScores":
        """These scores, raised until no p-value is below this share of the other's."""
        values = np.union1d(self.values, other.values)
        share *= self.n_rows / other.n_rows
        counts = np.maximum(self._count_from(values), share * other._count_from(values))
        return NormalScores(values, counts)

    def _count_from(self, values: np.ndarray) -> np.ndarray:
        index = np.searchsorted(self.values, values)
        return np.where(index < len(self.values), self.at_or_above.take(index, mode="clip"), 0)

    @property
    def n_rows(self) -> float:
        return float(self.at_or_above[0])

    def supports(self, rate: float) -> bool:
        """Whether any p-value can be as low as this rate."""
        return rate * (self.n_rows + 1) >= 1 - _ROUND_OFF

    def p_values(self, values: np.ndarray) -> np.ndarray:
        """(1 + the rows at or above the value) / (1 + all rows)."""
        return (1 + self._count_from(values)) / (1 + self.n_rows)

    def conformal_limit(self, rate: float) -> float:
        """The value above which the p-value is at most `rate`; at most the largest seen."""
        too_common = np.count_nonzero((1 + self.at_or_above) / (1 + self.n_rows) > rate)
        return float(self.values[max(int(too_common), 1) - 1])

    def percentile_limit(self, share: float) -> float:
        """NumPy's percentile of the repeated rows, leaving this share above it."""
        position = (self.n_rows - 1) * (1 - share)
        below = self.n_rows - self.at_or_above
        ends = np.floor(position) + np.array([0, 1])
        low, high = self.values[np.searchsorted(below, ends + 1e-9, "right") - 1]
        return float(low + (position - ends[0]) * (high - low))


def as_counts(sample: Sample) -> np.ndarray:
    """Whole weights count rows. Any others are relative, and are scaled to one a row."""
    return sample.counts * (sample.n_samples / sample.counts.sum())
