"""How slowly a sensor moves, and the room that it needs for a range that it has not yet shown."""

import math

import numpy as np
from scipy import fft

# A history that spans fewer of a sensor's memories than this has not shown that sensor's range.
_MEMORIES_TO_KNOW_A_RANGE = 20
# On AR(1) series, false alarms pass the rate once the history is shorter than this many memories.
MEMORIES_FOR_A_LIMIT = 16
_MOST_ALLOWANCE = 10


def memory_of(column: np.ndarray) -> int:
    """The number of rows over which the autocorrelation stays above 1 / e."""
    is_read = ~np.isnan(column)
    if not is_read.any() or np.nanmin(column) == np.nanmax(column):
        return 0
    products = _lagged_products(np.where(is_read, column - np.nanmean(column), 0))
    # Gaps spoil a share of the products at each lag: all, at some, if the sensor is read seldom.
    pairs = np.arange(len(column), 0, -1)
    shares = np.ones(len(column)) if is_read.all() else _lagged_products(is_read).round() / pairs
    known = np.flatnonzero(shares > shares[0] ** 2 / 4)
    is_lost = products[known] * shares[0] <= products[0] * shares[known] / math.e
    return int(known[max(is_lost.argmax(), 1) - 1])


def _lagged_products(values: np.ndarray) -> np.ndarray:
    size = fft.next_fast_len(2 * len(values), real=True)
    return fft.irfft(np.abs(fft.rfft(values.astype(float), size)) ** 2, size)[: len(values)]


def drift_allowance(memory: np.ndarray, n_rows: int) -> np.ndarray:
    """Multiples of its variance to add to each sensor.

    It is 0 for most, and at its most for a trend, whose memory is a fifth of the history.
    """
    return np.clip((_MEMORIES_TO_KNOW_A_RANGE * memory / n_rows) ** 4 - 1, 0, _MOST_ALLOWANCE)
