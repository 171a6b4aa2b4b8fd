"""The part that each column plays, and the scaled rows that the models see."""

import math
from dataclasses import dataclass

import numpy as np

from skqpca._data._rows import require_finite
from skqpca._storage._format import stored

# Exports keep about five digits, so a constant of 20.0 can come back as 20.0001.
_ROUND_OFF, _ROUND_OFF_AT_ZERO = 1e-4, 1e-9
_HARMONICS = 6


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
    one, such as an error code, cannot spoil the prediction of every sensor.
    """

    width: int
    sensors: np.ndarray
    inputs: np.ndarray
    mean: np.ndarray
    scale: np.ndarray
    bounds: np.ndarray
    frequencies: np.ndarray

    @classmethod
    def of(
        cls,
        rows: np.ndarray,
        kept: np.ndarray,
        sensors: np.ndarray,
        inputs: np.ndarray,
        bounds: np.ndarray,
        frequencies: np.ndarray,
    ) -> "Columns":
        used, moments = np.concatenate([sensors, inputs]), []
        for column in used:
            values = readings_of(rows, column, kept)
            with np.errstate(over="ignore", invalid="ignore"):
                deviation = np.nanstd(values) if np.nanmax(values) > np.nanmin(values) else 1.0
                moments.append([np.nanmean(values), deviation])
        mean, scale = require_finite(np.array(moments)).T.copy()
        bounds = np.where(np.isnan(bounds), [[-np.inf], [np.inf]], bounds)[:, used]
        return cls(rows.shape[1], sensors, inputs, mean, scale, bounds, frequencies)

    @property
    def n_scaled(self) -> int:
        return len(self.mean) + 2 * len(self.frequencies)

    def scaled(self, rows: np.ndarray, times: np.ndarray | None) -> np.ndarray:
        used = rows.take(np.concatenate([self.sensors, self.inputs]), axis=1)
        scaled = (used.clip(*self.bounds) - self.mean) / self.scale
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
