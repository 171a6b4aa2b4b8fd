"""Time spans, and checks of the rows' times: they must be in order, and without long holes."""

import datetime
import re
from dataclasses import dataclass
from typing import Any
from zoneinfo import available_timezones

import numpy as np

from skqpca._caller import warn_caller

# Weekends in daily rows stay below this, and so do the longest waits between random arrivals.
_STEPS_IN_A_HOLE = 20
# A watch remembers its latest jumps ahead, in case they were wrong dates. Its first few rows may
# have wrong dates too.
_STEPS_IN_A_JUMP, _JUMPS_KEPT, _FIRST_ROWS = 3, 8, 3
# Nine steps in ten must be off by this factor, which random arrivals never are for long.
_ANOTHER_PACE, _STEPS_TO_TELL_A_PACE = 1.5, 20
_SPAN = re.compile(r"(\d+\.?\d*)?\s*([a-zA-Z]+)\s*")
_CLOCK = re.compile(r"(\d+):(\d+):(\d+)$")
_UNITS = {
    unit: seconds
    for seconds, units in [
        (1e-3, "ms"),
        (1, "s S sec second seconds"),
        (60, "m min minute minutes"),
        (3600, "h H hr hour hours"),
        (86400, "D d day days"),
        (604800, "W w week weeks"),
    ]
    for unit in units.split()
}


@dataclass(frozen=True)
class Times:
    """The rows' times in `seconds`, and as the index or column `source` that they came from.

    `kind` is "naive", "zoned" or "duration". `position` is that of the column, or −1. `tz`
    is the zone in its library's terms.
    """

    seconds: np.ndarray
    kind: str
    source: Any
    position: int = -1
    tz: Any = None

    @property
    def zone(self) -> str | None:
        """The name of `tz`, such as "Europe/Berlin". A fixed offset has none."""
        names = () if self.tz is None else available_timezones()
        return max((name for name in names if name in str(self.tz)), key=len, default=None)


def read_span(name: str, span: Any) -> float:
    """The seconds in a timedelta, or in text such as "1D", "90min" or "1h30min"."""
    seconds, span = 0.0, getattr(span, "freqstr", span)  # That is how pandas' offsets read.
    span = _CLOCK.sub(r"\1h\2min\3s", span) if isinstance(span, str) else span
    if isinstance(span, datetime.timedelta):
        seconds = span.total_seconds()
    elif isinstance(span, np.timedelta64) and np.datetime_data(span.dtype)[0] not in (
        "Y",
        "M",
        "generic",
    ):
        seconds = span / np.timedelta64(1, "s")
    elif isinstance(span, str) and not _SPAN.sub("", span.strip()):
        seconds = sum(float(n or 1) * _UNITS.get(unit, np.nan) for n, unit in _SPAN.findall(span))
    if not seconds > 0:
        raise ValueError(
            f"{name} must be a positive time span, such as '30min', '12h', '1D', '1W' or a "
            f"timedelta{', or a number of rows' * (name == 'horizon')}; got {span!r}."
        )
    return float(seconds)


def check_times(
    times: Times | None, ages: np.ndarray, step: float | None, last: float = np.nan
) -> float | None:
    """Refuse times that run backwards within a run, and warn of holes or of another pace.

    `step` is the usual step if it is known, and `last` the time of the row before these. Returns
    the usual step.
    """
    if times is None:
        return step
    steps = np.where(ages > 0, np.diff(times.seconds, prepend=last), np.nan)
    if (steps < 0).any():
        row = int((steps < 0).argmax())
        zone = (
            " If summer time ended there, give the times their zone first, as pandas' "
            "tz_localize(zone, ambiguous='infer') does. Otherwise sort"
        )
        is_an_hour = times.kind == "naive" and -steps[row] <= 3600
        raise ValueError(
            f"The time index runs backwards at row {row}, by {duration(-steps[row])}."
            f"{zone if is_an_hour else ' Sort'} the rows by time. If a new run starts there, "
            "mark it with groups, or with a new watch()."
        )
    forward = steps[steps > 0]
    if step is None:
        if not len(forward):
            return None
        step = float(np.median(forward))
    if _is_another_pace(forward / step):
        warn_caller(
            f"The rows are {duration(float(np.median(forward)))} apart, but the usual step is "
            f"{duration(step)}. Predictions hold only at the pace that they were fitted at. "
            "Resample the rows, or fit at this pace."
        )
    elif (holes := np.flatnonzero(steps > _STEPS_IN_A_HOLE * step)).size:
        others = f", and {len(holes) - 1:,} more" if len(holes) > 1 else ""
        warn_caller(
            f"The time index has a hole of {duration(steps[holes[0]])} before row {holes[0]}"
            f"{others}, where the usual step is {duration(step)}. The rows on either side are "
            "taken for neighbours, which can raise a false alarm. Start a new run there, with "
            "groups or with a new watch()."
        )
    return step


def returns_from_jumps(
    seconds: np.ndarray,
    ages: np.ndarray,
    step: float | None,
    last: float,
    jumps: list[tuple[float, int]],
) -> tuple[np.ndarray, list[tuple[float, int]]]:
    """Which rows come back from wrong dates; and for the latest jumps, the time before and the age.

    A row comes back if it goes on from before a jump, later by enough for the rows in between.
    """
    steps, returns = np.diff(seconds, prepend=last), np.zeros(len(seconds), bool)
    usual = step or np.inf
    for row in np.flatnonzero((steps < 0) | (steps > _STEPS_IN_A_JUMP * usual)):
        time, age = float(seconds[row]), int(ages[row])
        if steps[row] > 0:
            jumps = [*jumps, (time - float(steps[row]), age)][-_JUMPS_KEPT:]
            continue
        is_far = -steps[row] > _STEPS_IN_A_HOLE * usual
        returns[row] = (is_far and age <= _FIRST_ROWS) or any(
            usual * (age - then) / 4
            <= time - before
            < max(-steps[row], 2 * usual * (age - then + 1))
            for before, then in jumps
        )
        if returns[row] and not is_far:
            warn_caller(
                f"Row {row} is {duration(-steps[row])} earlier than the row before, which came "
                "after a jump. That date is taken to have been wrong, and the run goes on."
            )
        jumps = []
    return returns, jumps


def _is_another_pace(ratios: np.ndarray) -> bool:
    if len(ratios) < _STEPS_TO_TELL_A_PACE:
        return False
    return bool(max(np.mean(ratios > _ANOTHER_PACE), np.mean(ratios < 1 / _ANOTHER_PACE)) > 0.9)


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds < 600 else str(datetime.timedelta(seconds=round(seconds)))
