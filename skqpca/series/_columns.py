"""The part that each column plays, and the scaled rows that the models see."""

import datetime
import math
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np

from skqpca._data._rows import require_finite
from skqpca._storage._format import stored

# Exports keep about five digits, so a constant of 20.0 can come back as 20.0001.
_ROUND_OFF, _ROUND_OFF_AT_ZERO = 1e-4, 1e-9
_HARMONICS = 6
# An input that lies this many of its own ranges outside them is a code or a spike, and no cause.
_REACH = 3


def round_off(values: np.ndarray) -> np.ndarray:
    """How far a reading may lie from each of these values, and still be that value."""
    return np.where(values == 0, _ROUND_OFF_AT_ZERO, _ROUND_OFF * np.abs(values))


def readings_of(rows: np.ndarray, column: int, kept: np.ndarray) -> np.ndarray:
    """One column in double precision, with gaps in the rows that are not `kept`."""
    return np.where(kept, rows[:, column].astype(float), np.nan)


def fixed_values(rows: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Two rows: each tag's two values, a constant's value twice, and NaN for any other column."""
    fixed = np.full((2, rows.shape[1]), np.nan)
    for column in range(rows.shape[1]):
        values = readings_of(rows, column, kept)
        ends = np.array([np.nanmin(values), np.nanmax(values)])
        between = values[(ends[0] < values) & (values < ends[1])]
        # Round-off adds a value or two. A fine sensor at a large offset has many as close.
        if len(np.unique(between[:100])) > 2 or len(np.unique(between)) > 2:
            continue
        gaps = np.abs(between[:, None] - ends)
        if np.ptp(ends) <= round_off(ends).max():
            fixed[:, column] = np.nanmedian(values)
        elif (gaps <= np.minimum(round_off(ends), _ROUND_OFF * np.ptp(ends))).any(axis=1).all():
            fixed[:, column] = ends
    return fixed


def frequencies_of(periods: list[float], step: float) -> np.ndarray:
    """The first harmonics of each period, in cycles a second, that rows at this step can show."""
    every = [k / period for period in periods for k in range(1, _HARMONICS + 1)]
    return np.unique([frequency for frequency in every if frequency < 0.5 / step])


@stored("columns")
@dataclass(frozen=True)
class Columns:
    """A scaled row holds the `sensors`, the `inputs` that move, and the waves of the seasons.

    Constant columns are in neither. `bounds` hold a tag within its two values, so that a third
    one, such as an error code, cannot spoil the prediction of every sensor. For the same reason,
    an input beyond its `reach` is a gap. The waves follow the clocks of `zone`, if there is one.
    """

    width: int
    sensors: np.ndarray
    inputs: np.ndarray
    mean: np.ndarray
    scale: np.ndarray
    bounds: np.ndarray
    reach: np.ndarray
    frequencies: np.ndarray
    zone: str | None

    @classmethod
    def of(
        cls,
        rows: np.ndarray,
        kept: np.ndarray,
        sensors: np.ndarray,
        inputs: np.ndarray,
        bounds: np.ndarray,
        frequencies: np.ndarray,
        zone: str | None,
    ) -> "Columns":
        used, summaries = np.concatenate([sensors, inputs]), []
        for column in used:
            values = readings_of(rows, column, kept)
            with np.errstate(over="ignore", invalid="ignore"):
                ends = np.nanmin(values), np.nanmax(values)
                deviation = np.nanstd(values) if ends[1] > ends[0] else 1.0
                summaries.append([np.nanmean(values), deviation, *ends])
        mean, scale, low, high = require_finite(np.array(summaries)).T.copy()
        bounds = np.where(np.isnan(bounds), [[-np.inf], [np.inf]], bounds)[:, used]
        reach = np.array([low - _REACH * (high - low), high + _REACH * (high - low)])
        reach = reach[:, len(sensors) :]
        return cls(rows.shape[1], sensors, inputs, mean, scale, bounds, reach, frequencies, zone)

    @property
    def n_scaled(self) -> int:
        return len(self.mean) + 2 * len(self.frequencies)

    def local(self, times: np.ndarray | None) -> np.ndarray | None:
        """Seconds since 1970 as the plant's clocks show them, summer time included."""
        if times is None or self.zone is None:
            return times
        (starts, inverse), zone = np.unique(times // 1800, return_inverse=True), ZoneInfo(self.zone)
        clocks = (datetime.datetime.fromtimestamp(1800 * start, zone) for start in starts)
        shown = [clock.replace(tzinfo=datetime.timezone.utc).timestamp() for clock in clocks]
        return np.array(shown)[inverse] + times % 1800

    def scaled(self, rows: np.ndarray, times: np.ndarray | None) -> np.ndarray:
        """`times` are `local` ones."""
        used = rows.take(np.concatenate([self.sensors, self.inputs]), axis=1).clip(*self.bounds)
        if len(self.inputs):
            inputs = used[:, len(self.sensors) :]
            inputs[(inputs < self.reach[0]) | (inputs > self.reach[1])] = np.nan
        scaled = (used - self.mean) / self.scale
        if times is None or not len(self.frequencies):
            return scaled
        phases = 2 * math.pi * (np.outer(times, self.frequencies) % 1)
        return np.hstack([scaled, math.sqrt(2) * np.sin(phases), math.sqrt(2) * np.cos(phases)])

    def widened(self, by_sensor: np.ndarray) -> np.ndarray:
        """Values of the sensors as values of all columns, with 0 for the others."""
        if len(self.sensors) == self.width:
            return by_sensor
        values = np.zeros((*by_sensor.shape[:-1], self.width))
        values[..., self.sensors] = by_sensor
        return values
