"""Checks of a frame's time index: the rows must be in order, and without long holes."""

import datetime
from typing import Any

import numpy as np

from skqpca._caller import warn_caller

# Weekends in daily rows stay below this, and so do the longest waits between random arrivals.
_STEPS_IN_A_HOLE = 20


def read_times(X: Any) -> np.ndarray | None:
    """The index of a pandas frame in seconds, or None if it holds no times."""
    if not hasattr(X, "iloc"):
        return None
    index = X.index
    if index.nlevels > 1:
        index = index.get_level_values(-1)  # As in (machine, time).
    if index.inferred_type == "period":
        index = index.to_timestamp()
    is_duration = index.dtype.kind == "m"
    if not (is_duration or index.dtype.kind == "M" or index.inferred_type == "date"):
        return None
    if index.hasnans:
        raise ValueError(
            f"The time index has no time in row {index.isna().argmax()}. Give it one, or drop it."
        )
    return index.to_numpy(dtype="m8[us]" if is_duration else "M8[us]").astype(np.int64) / 1e6


def check_times(
    times: np.ndarray | None, ages: np.ndarray, step: float | None, last: float = np.nan
) -> float | None:
    """Refuse times that run backwards within a run, and warn of holes. Returns the usual step.

    `step` is the usual step if it is known, and `last` the time of the row before these.
    """
    if times is None:
        return step
    steps = np.where(ages > 0, np.diff(times, prepend=last), np.nan)
    if (steps < 0).any():
        row = int((steps < 0).argmax())
        raise ValueError(
            f"The time index runs backwards at row {row}, by {_duration(-steps[row])}. Sort the "
            "rows by time. If a new run starts there, mark it with groups, or with a new watch()."
        )
    if step is None and (steps > 0).any():
        step = float(np.median(steps[steps > 0]))
    if step is not None and (holes := np.flatnonzero(steps > _STEPS_IN_A_HOLE * step)).size:
        others = f", and {len(holes) - 1:,} more" if len(holes) > 1 else ""
        warn_caller(
            f"The time index has a hole of {_duration(steps[holes[0]])} before row {holes[0]}"
            f"{others}, where the usual step is {_duration(step)}. The rows on either side are "
            "taken for neighbours, which can raise a false alarm. Start a new run there, with "
            "groups or with a new watch()."
        )
    return step


def _duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds < 600 else str(datetime.timedelta(seconds=round(seconds)))
