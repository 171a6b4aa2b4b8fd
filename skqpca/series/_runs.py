"""Runs of consecutive rows, and what is computed along them.

Several runs lie end to end in one array. A row's *age* is its position in its own run, so a run
starts wherever the age is 0.
"""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy.signal import lfilter

from skqpca._caller import warn_caller


def read_ages(groups: Any, n_rows: int) -> np.ndarray:
    """Each row's position in its run. A run starts wherever the label changes."""
    positions = np.arange(n_rows)
    if groups is None:
        return positions
    labels = np.asarray(groups)
    if labels.shape != (n_rows,):
        raise ValueError(
            f"groups has shape {labels.shape}, but X has {n_rows} rows. Give one label for each."
        )
    try:
        is_complete = bool((labels == labels).all())
    except TypeError:  # pandas' NA refuses to be compared.
        is_complete = False
    if not is_complete:
        raise ValueError("groups has missing labels. Give every row the label of its run.")
    is_start = np.concatenate([[True], labels[1:] != labels[:-1]])
    if is_start.mean() > 0.5 and len(set(labels[is_start])) < is_start.sum():
        warn_caller(
            "The labels in groups alternate, so most rows are runs of their own, with no past. "
            "Sort the rows by group, and by time within each group."
        )
    return positions - np.maximum.accumulate(np.where(is_start, positions, 0))


def windows_at(positions: np.ndarray, rows: np.ndarray, ages: np.ndarray, lags: int) -> np.ndarray:
    """The rows at these positions, each followed by its `lags` predecessors, the latest first.

    `ages` are those of the positions. Lags from before a run's start are NaN.
    """
    back = np.arange(lags + 1)
    windows = rows.take(positions[:, None] - back, axis=0, mode="clip")
    windows[ages[:, None] < back] = np.nan
    return windows.reshape(len(positions), -1)


def windows_after(
    before: np.ndarray, rows: np.ndarray, ages: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The windows of `rows`, given one earlier row for each lag; and the next call's `before`."""
    joined, lags = np.concatenate([before, rows]), len(before)
    # A copy, since a view would keep the whole batch alive.
    return windows_at(np.arange(lags, len(joined)), joined, ages, lags), joined[len(rows) :].copy()


def rows_since(flags: np.ndarray, before: np.ndarray) -> np.ndarray:
    """For each cell, how many rows ago its column was last flagged. `before` is the last result."""
    positions = np.arange(1, len(flags) + 1)[:, None]
    return positions - np.maximum.accumulate(np.where(flags, positions, -before))


def is_near_after(flags: np.ndarray, n_rows: int) -> np.ndarray:
    """Whether a flag lies among the last `n_rows` rows, each row's own included."""
    return np.convolve(flags, np.ones(n_rows))[: len(flags)] > 0


def stretches(flags: np.ndarray) -> np.ndarray:
    """The start and the stop (exclusive) of each unbroken stretch of flagged rows."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def count_repeats(
    rows: np.ndarray, ages: np.ndarray, held: np.ndarray, repeats: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each cell, how many readings in a row have had its value; and the latest reading.

    `held` and `repeats` are those results for the row before. A gap neither adds to a count nor
    ends it.
    """
    is_read, is_start = ~np.isnan(rows), (ages == 0)[:, None]
    if len(rows) == 1 and ages[0] and is_read.all():  # A live row, in a fifth of the time.
        return np.where(rows == held, repeats + 1, 1), rows
    latest = np.concatenate([held[None], rows])
    if not is_read.all():
        sources = np.where(is_read | is_start, np.arange(1, len(latest))[:, None], 0)
        latest[1:] = np.take_along_axis(latest, np.maximum.accumulate(sources), axis=0)
    readings = repeats + is_read.cumsum(axis=0)
    is_new = is_start | (is_read & (rows != latest[:-1]))
    return readings - np.maximum.accumulate(is_new * (readings - is_read)), latest[1:]


def smooth(values: np.ndarray, ages: np.ndarray, weight: float, start: Any, last: Any) -> Any:
    """``s = weight × value + (1 − weight) × s`` down the rows.

    Each run sets out from `start`, and one that is under way from `last`.
    """
    if len(values) == 1:  # A live row: setting up a filter would take longer than all the rest.
        return weight * values + (1 - weight) * (last if ages[0] else start)
    smoothed = np.empty(values.shape)
    for low, high in pairwise([0, *(np.flatnonzero(ages[1:] == 0) + 1), len(values)]):
        carried = (1 - weight) * np.asarray(last if ages[low] else start)[None]
        smoothed[low:high] = lfilter([weight], [1, weight - 1], values[low:high], 0, carried)[0]
    return smoothed
