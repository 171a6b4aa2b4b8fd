"""Checks of a frame's time index: the rows must be in order, and without long holes."""

import datetime
import re
from typing import Any

import numpy as np

from skqpca._caller import warn_caller

# Weekends in daily rows stay below this, and so do the longest waits between random arrivals.
_STEPS_IN_A_HOLE = 20
# Nine steps in ten must be off by this factor, which random arrivals never are for long.
_ANOTHER_PACE, _STEPS_TO_TELL_A_PACE = 1.5, 20
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def time_index(X: Any) -> Any:
    """The times or durations in a pandas index, as an index of that type; or None.

    They may be any level of it, as in (machine, time), or text, as `read_csv` leaves them.
    """
    if not hasattr(X, "iloc") or not len(X):
        return None
    levels = (_as_times(X.index.get_level_values(i)) for i in reversed(range(X.index.nlevels)))
    return next((level for level in levels if level is not None), None)


def _as_times(index: Any) -> Any:
    import pandas as pd

    if index.inferred_type == "categorical":
        index = pd.Index(index.to_numpy(), name=index.name)
    if index.inferred_type == "interval":
        index = index.left
    if index.inferred_type == "period":
        return pd.PeriodIndex(index).to_timestamp()
    if index.dtype.kind in "mM":
        return index
    first = index[0]
    if isinstance(first, datetime.timedelta):
        return pd.to_timedelta(index)
    if not (isinstance(first, datetime.date) or _ISO_DATE.match(str(first))):
        return None
    try:
        has_zone = pd.Timestamp(first).tz is not None  # Its offset may change with the season.
        return pd.to_datetime(index, format="ISO8601", utc=has_zone)
    except ValueError:  # Labels that only begin like dates.
        return None


def read_times(X: Any) -> np.ndarray | None:
    """The index of a pandas frame in seconds, or None if it holds no times."""
    if (index := time_index(X)) is None:
        return None
    if index.hasnans:
        raise ValueError(
            f"The time index has no time in row {index.isna().argmax()}. Give it one, or drop it."
        )
    return index.to_numpy(dtype=f"{index.dtype.kind}8[us]").astype(np.int64) / 1e6


def check_times(
    times: np.ndarray | None, ages: np.ndarray, step: float | None, last: float = np.nan
) -> float | None:
    """Refuse times that run backwards within a run, and warn of holes or of another pace.

    `step` is the usual step if it is known, and `last` the time of the row before these. Returns
    the usual step.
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
    forward = steps[steps > 0]
    if step is None:
        if not len(forward):
            return None
        step = float(np.median(forward))
    if _is_another_pace(forward / step):
        warn_caller(
            f"The rows are {_duration(float(np.median(forward)))} apart, but the usual step is "
            f"{_duration(step)}. Predictions hold only at the pace that they were fitted at. "
            "Resample the rows, or fit at this pace."
        )
    elif (holes := np.flatnonzero(steps > _STEPS_IN_A_HOLE * step)).size:
        others = f", and {len(holes) - 1:,} more" if len(holes) > 1 else ""
        warn_caller(
            f"The time index has a hole of {_duration(steps[holes[0]])} before row {holes[0]}"
            f"{others}, where the usual step is {_duration(step)}. The rows on either side are "
            "taken for neighbours, which can raise a false alarm. Start a new run there, with "
            "groups or with a new watch()."
        )
    return step


def _is_another_pace(ratios: np.ndarray) -> bool:
    if len(ratios) < _STEPS_TO_TELL_A_PACE:
        return False
    return bool(max(np.mean(ratios > _ANOTHER_PACE), np.mean(ratios < 1 / _ANOTHER_PACE)) > 0.9)


def _duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds < 600 else str(datetime.timedelta(seconds=round(seconds)))
