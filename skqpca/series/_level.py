"""The level of the readings, which prediction errors forget.

After a slow sensor has shifted, its own past predicts it well again, so the errors fall back to
normal while the fault lasts. The Mahalanobis distance of the row itself does not.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from skqpca._storage._format import stored
from skqpca.series._forecast import inverse_of

# A history that spans fewer of a sensor's memories than this has not shown that sensor's range.
_MEMORIES_TO_KNOW_A_RANGE = 20
# The level's spread on normal rows, over the detector's. More buries the errors' signal in the
# level's slow noise, and less misses lasting shifts that the level alone would find.
_WEIGHT = 1.5
# Variance along a direction that this many sensors share counts double. Most of what wanders
# there is the process itself, and a fault shows better across it.
_SHARED_BY = 4
_MOST_ALLOWANCE = 20


@stored("level")
@dataclass(frozen=True)
class Level:
    """Adds ``slope × (distance − knee)`` to the statistic, where that is positive."""

    precision: np.ndarray
    knee: float
    slope: float

    @classmethod
    def of(cls, precision: np.ndarray, distances: np.ndarray, statistics: np.ndarray) -> "Level":
        """Match the two scales, by their spreads on normal rows. Few lie below the knee."""
        knee, middle, high = np.quantile(distances, [0.02, 0.5, 0.9])
        spread = np.ptp(np.quantile(statistics, [0.5, 0.9])) or statistics.mean()
        # A Gaussian sensor alone has a spread of 2.25. One that is mostly idle has none.
        return cls(precision, float(knee), float(_WEIGHT * spread / max(high - middle, 2)))

    def excess(self, distances: np.ndarray) -> np.ndarray:
        return self.slope * np.maximum(distances - self.knee, 0)


def distance_terms(deviations: np.ndarray, precision: np.ndarray, is_gap: np.ndarray) -> np.ndarray:
    """Each sensor's term of the squared Mahalanobis distance, from filled windows less their mean.

    Filling a gap takes 1 off the distance on average, which is put back.
    """
    rows = deviations[:, : len(precision)]
    return rows * (rows @ precision) + is_gap


def memory_of(scaled: np.ndarray) -> np.ndarray:
    """For each sensor, the number of rows over which its autocorrelation stays above 1 / e."""
    return np.array([_memory(column) for column in scaled.T])


def _memory(column: np.ndarray) -> int:
    if np.nanstd(column) < 0.5:  # It is constant, as any other has been scaled to 1.
        return 0
    is_read = ~np.isnan(column)
    products = _lagged_products(np.where(is_read, column, 0))
    # Gaps spoil a share of the products at each lag: all, at some, if the sensor is read seldom.
    pairs = np.arange(len(column), 0, -1)
    shares = _lagged_products(is_read).round() / pairs
    known = np.flatnonzero(shares > shares[0] ** 2 / 4)
    is_lost = products[known] * shares[0] <= products[0] * shares[known] / math.e
    return int(known[max(is_lost.argmax(), 1) - 1])


def _lagged_products(values: np.ndarray) -> np.ndarray:
    size = fft.next_fast_len(2 * len(values), real=True)
    return fft.irfft(np.abs(fft.rfft(values, size)) ** 2, size)[: len(values)]


def level_precision(
    covariance: np.ndarray, n_rows: int, allowance: np.ndarray | float = 0.0
) -> np.ndarray:
    """The inverse of C + C² / 4, with a ridge that grows where the rows are few for the sensors.

    `n_rows` is that of the whole history in a fold too, or its distances would be on another scale.
    `allowance` counts in each sensor's variance *given the others*, so tight relations stay tight.
    """
    ridge = 1e-3 + max(len(covariance) / n_rows - 0.2, 0)
    covariance = covariance + covariance @ covariance / _SHARED_BY
    precision = inverse_of(covariance, ridge)
    if not np.any(allowance):
        return precision
    return inverse_of(covariance, ridge + allowance / precision.diagonal())


def drift_allowance(memory: np.ndarray, n_rows: int) -> np.ndarray:
    """Multiples of its variance to add to each sensor, for a range that it has not yet shown.

    It is 0 for most, and at its most for a trend, whose memory is a fifth of the history.
    """
    return np.clip((_MEMORIES_TO_KNOW_A_RANGE * memory / n_rows) ** 4 - 1, 0, _MOST_ALLOWANCE)
