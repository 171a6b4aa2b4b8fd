"""Histories and runs on which a monitor will not keep its promises."""

from collections.abc import Callable

import numpy as np

from skqpca._caller import warn_caller
from skqpca.series._drift import MEMORIES_FOR_A_LIMIT
from skqpca.series._runs import is_near_after

# After this many of its time constants, the smoothed statistic has forgotten how it set out.
_TIME_CONSTANTS_TO_SETTLE = 3
_MOST_STATES, _FEWEST_SWITCHES, _ROWS_AFTER_A_SWITCH = 8, 10, 6


def warn_of_drift(rows: np.ndarray, memory: np.ndarray, name: Callable[[int], str]) -> None:
    """Name the slowest sensor, if the history is too short for some. `rows` may have gaps."""
    longest = len(rows) / MEMORIES_FOR_A_LIMIT
    # A short history hides some of a memory, and the size of the steps gives that away. But a
    # smooth signal has small steps too, so they count only in part, and only if many agree.
    suspected = memory.astype(float)
    for column in np.flatnonzero(2 * memory > longest):
        seen = memory[column]
        suspected[column] = np.clip(_memory_by_steps(rows[:, column]), seen, 2 * seen)
    if np.mean(suspected > longest) >= 0.25:
        memory = np.ceil(suspected).astype(int)
    if count := np.count_nonzero(memory > longest):
        slowest = int(memory.argmax())
        others = f", and for that of {count - 1} more" if count > 1 else ""
        warn_caller(
            f"The history of {len(rows):,} rows is too short for the memory of column "
            f"{name(slowest)} (about {memory[slowest]:,} rows){others}. Such a sensor drifts, and "
            "has not shown its whole range: expect more false alarms than asked for, and only "
            "large shifts of its level to be found, the larger the longer a run lasts. Give a "
            "longer history, set a horizon, or drop the column."
        )


def _memory_by_steps(column: np.ndarray) -> float:
    """1 / (1 − φ) of an AR(1) series, with Kendall's correction of 4 / N for the bias of φ."""
    steps = np.diff(column)
    steps = steps[~np.isnan(steps)]
    if not len(steps):
        return 0
    return 1 / max(np.mean(steps**2) / (2 * np.nanvar(column)) - 4 / len(column), 1 / len(column))


def warn_of_switches(
    rows: np.ndarray, sensors: np.ndarray, is_high: np.ndarray, name: Callable[[int], str]
) -> None:
    """Name columns of a few states, if their switches make the held-out rows that set the limit."""
    switches, tags = np.zeros(len(rows)), list[str]()
    for column in sensors:
        values = rows[:, column]
        if len(np.unique(values[:: 1 + len(rows) // 1000])) <= _MOST_STATES:
            is_switch = np.abs(np.diff(values.astype(float), prepend=np.nan)) > 0
            if _FEWEST_SWITCHES <= is_switch.sum() < len(rows) / 20:
                switches, tags = switches + is_switch, [*tags, name(column)]
    is_after = is_near_after(switches, _ROWS_AFTER_A_SWITCH)
    if 0 < len(tags) < len(sensors) and is_high.sum() >= 10 and is_after[is_high].mean() > 0.9:
        warn_caller(
            f"The switches of columns {', '.join(tags[:8])}, which have only a few values, set the "
            "limit, so faults of other sensors may pass. If they are commands or states, name them "
            "in inputs."
        )


def longest_safe_run(ages: np.ndarray, lags: int, smoothing: float) -> float:
    """The length of run for which the limit holds: any, unless it was set on short runs alone."""
    settled = lags + _TIME_CONSTANTS_TO_SETTLE * (1 / smoothing - 1)
    if np.count_nonzero(ages == 0) == 1 or ages.max() >= settled:
        return np.inf
    return 2.0 * (ages.max() + 1)


def warn_of_long_run(ages: np.ndarray, longest: float) -> None:
    if longest < np.inf and (ages == longest).any():
        warn_caller(
            "This run is far longer than those of the history, which ended before the smoothed "
            "statistic had settled. Expect more false alarms than asked for. Mark the runs with "
            "groups, fit on longer ones, or raise smoothing."
        )


def warn_of_silence(windows: np.ndarray, ages: np.ndarray, lags: int) -> None:
    if (np.isnan(windows).all(axis=1) & (ages >= lags)).any():
        warn_caller(
            f"No sensor has a reading for {lags + 1} rows or more. With nothing to score, such "
            "rows pass for normal. Check the feed, or drop them and start a new run there."
        )


def warn_of_lone_rows(n_rows: int, lags: int, smoothing: float, longest: float) -> None:
    if n_rows <= lags + 1 and (lags or smoothing < 1) and longest == np.inf:
        warn_caller(
            f"This call scores {n_rows} row{'s' * (n_rows > 1)} as a new run, with no past to "
            "predict from or to smooth with, so most faults will pass. For rows that arrive one "
            "by one, make a watch = monitor.watch(), and call watch.update(row)."
        )
