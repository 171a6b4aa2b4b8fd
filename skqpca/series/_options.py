"""A monitor's options, checked against its history."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skqpca._checks import as_list, check_integer, is_integer, is_number
from skqpca.alarms._cleaning import check_trim
from skqpca.series._columns import Columns, fixed_values, frequencies_of
from skqpca.series._forecast import check_width
from skqpca.series._history import History
from skqpca.series._times import Times, duration, read_span


@dataclass(frozen=True)
class Options:
    """`inputs` is None for "auto". `horizon` is in rows, and `frequencies` in cycles a second."""

    lags: int
    smoothing: float
    inputs: np.ndarray | None
    frequencies: np.ndarray
    zone: str | None
    horizon: int | None
    trim: float | None
    rate: float

    @classmethod
    def of(
        cls, monitor: Any, labels: list[Any], times: Times | None, step: float | None
    ) -> "Options":
        """`labels` name the columns, and `step` is the usual time between rows."""
        if not (is_number(monitor.smoothing) and 0 < monitor.smoothing <= 1):
            raise ValueError(f"smoothing must be a number in (0, 1]; got {monitor.smoothing!r}.")
        trim, inputs = check_trim(monitor.trim), _read_inputs(monitor.inputs, labels, times)
        frequencies = _read_season(monitor.season, times, step)
        return cls(
            int(monitor.lags),
            float(monitor.smoothing),
            inputs,
            frequencies,
            times.zone if times is not None and len(frequencies) else None,
            _read_horizon(monitor.horizon, step),
            trim,
            monitor.false_alarm_rate,
        )

    @property
    def is_plain(self) -> bool:
        """Whether the statistic is the detector's own, with no level and no conditions."""
        return not self.lags and self.smoothing == 1

    def history(
        self, rows: np.ndarray, ages: np.ndarray, times: Times | None, kept: np.ndarray
    ) -> tuple[History, np.ndarray, np.ndarray]:
        """The history with its columns' parts, the positions of the inputs, and `fixed_values`."""
        fixed = fixed_values(rows, kept)
        is_constant, is_tag = fixed[0] == fixed[1], fixed[0] < fixed[1]
        if self.inputs is not None:
            is_input = np.isin(np.arange(len(is_tag)), self.inputs)
        else:
            is_input = is_tag & (not self.is_plain and np.isnan(fixed).any())
        if not (self.is_plain or (~is_input & ~is_constant).any()):
            raise ValueError(
                "No column is left to score: each is constant in the history, or is in inputs "
                f"(n_samples={len(rows)}). Give a history in which some sensor moves."
            )
        sensors = np.flatnonzero(~is_input & (~is_constant | self.is_plain))
        # A set point that was named as an input may take a third value, and have its effect.
        is_bounded = is_tag & (not self.is_plain) & ~(is_input & (self.inputs is not None))
        bounds, moving = (
            np.where(is_bounded, fixed, np.nan),
            np.flatnonzero(is_input & ~is_constant),
        )
        seconds = None if times is None else times.seconds
        columns = Columns.of(rows, kept, sensors, moving, bounds, self.frequencies, self.zone)
        check_width(columns.n_scaled, self.lags)
        history = History(rows, ages, columns.local(seconds), self.lags, columns)
        return history, np.flatnonzero(is_input), fixed


def _read_inputs(inputs: Any, labels: list[Any], times: Times | None) -> np.ndarray | None:
    if isinstance(inputs, str) and inputs == "auto":
        return None
    positions = []
    for column in as_list(inputs):
        if is_integer(column) and -len(labels) <= column < len(labels):
            position = column % len(labels)
            is_behind = times is not None and 0 <= times.position <= position and column >= 0
            if is_behind or (column in labels and labels.index(column) != position):
                raise ValueError(
                    f"inputs has the position {column}, which is ambiguous beside a column of "
                    "times or columns that are labelled by numbers. Give the columns names, and "
                    "use those."
                )
            positions.append(position)
        elif isinstance(column, str | tuple) and column in labels:
            positions.append(labels.index(column))
        else:
            raise ValueError(
                f"inputs must be 'auto', None, or names or positions of the {len(labels)} "
                f"columns; got {column!r}, which is none of {labels[:8]}{' …' * (len(labels) > 8)}."
            )
    if len(set(positions)) == len(labels):
        raise ValueError("inputs names every column, so none is left to score. Leave one out.")
    return np.array(positions, int)


def _read_season(season: Any, times: Times | None, step: float | None) -> np.ndarray:
    if not (periods := [read_span("season", span) for span in as_list(season)]):
        return np.empty(0)
    if times is None or step is None:
        raise ValueError(
            "season needs times. Pass a frame with times as its index, or a column. In a Pipeline, "
            "keep them with set_output(transform='pandas')."
        )
    if min(periods) <= 2 * step:
        raise ValueError(
            f"season={season!r} is too short for rows that are {duration(step)} apart: a cycle "
            "needs more than two rows. Leave it out."
        )
    if (covered := np.ptp(times.seconds) + step) < 2 * max(periods):
        raise ValueError(
            f"season={season!r} needs a history of two whole cycles, and this one covers "
            f"{duration(covered)}. Give a longer history, or leave that season out."
        )
    return frequencies_of(periods, step)


def _read_horizon(horizon: Any, step: float | None) -> int | None:
    if horizon is None:
        return None
    if not isinstance(horizon, np.timedelta64) and isinstance(horizon, int | float | np.number):
        return check_integer("horizon", horizon, minimum=2)
    seconds = read_span("horizon", horizon)
    if step is None:
        raise ValueError(
            f"horizon={horizon!r} is a time span, and so needs times. Pass a frame with times as "
            "its index or a column, or give a number of rows."
        )
    if seconds < 2 * step:
        raise ValueError(f"horizon={horizon!r} is under two rows of {duration(step)}. Lengthen it.")
    return round(seconds / step)
