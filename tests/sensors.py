"""Readings in time order, for the monitor's tests."""

import numpy as np
import pandas as pd

NAMES = ["flow", "pressure", "level", "heat"]
MEANS, SCALES = np.array([0, 1e5, 3, 80]), np.array([1, 300, 0.01, 5])


def series(n_rows, memory=0.7, width=4, seed=0):
    """Independent stationary AR(1) columns of unit variance."""
    rows = np.random.default_rng(seed).normal(size=(n_rows, width))
    for row in range(1, n_rows):
        rows[row] = memory * rows[row - 1] + np.sqrt(1 - memory**2) * rows[row]
    return rows


def readings(n_rows, memory=0.7, seed=0):
    return MEANS + SCALES * series(n_rows, memory, seed=seed)


def timed(rows, start="2024-03-01"):
    index = pd.date_range(start, periods=len(rows), freq="min", name="time")
    return pd.DataFrame(rows, index=index, columns=NAMES)


def with_gaps(rows, share, seed=0):
    is_gap = np.random.default_rng(seed).random(rows.shape) < share
    is_gap[is_gap.all(axis=1), 0] = False
    return np.where(is_gap, np.nan, rows)


NORMAL, ROWS = np.split(readings(660), [600])
ROWS[30:, 2] = 3  # It sticks.
