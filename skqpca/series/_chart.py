"""A fitted monitor's statistic, from raw rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from skqpca._data._rows import require_finite
from skqpca._storage._format import stored
from skqpca.series._columns import Columns
from skqpca.series._conditions import Conditions, SensorPast
from skqpca.series._forecast import Forecast
from skqpca.series._horizon import Normal, block_length, present_level
from skqpca.series._level import Widening
from skqpca.series._runs import smooth, windows_after
from skqpca.series._warnings import warn_of_silence

Detect = Callable[[np.ndarray], np.ndarray]
"""The detector's statistic of some errors, as one column; or its parts, one for each sensor."""

# No distance counts for more than this many typical ones, so a spike of any size soon fades.
_LARGEST_RATIO = 1e12
# While a condition alarms, the statistic is the floor plus this share of the process's own. So it
# does not outrank a grave fault of the process, and nor does it hide one.
_SHARE_ABOVE_THE_FLOOR = 0.25
# A sensor that is stuck this many deviations out counts as a gap, or it would drown all the others.
_A_RAIL = 5


class Step(NamedTuple):
    """What a chart says of some rows.

    `values` is the statistic as one column, or its parts, and `process` the same without
    conditions. `kinds` is each cell's condition, and `alarms` whether that raises the statistic.
    The chart's `blame` works from the `residuals`.
    """

    values: np.ndarray
    process: np.ndarray
    kinds: np.ndarray
    alarms: np.ndarray
    residuals: np.ndarray
    ages: np.ndarray


@stored("chart_past")
@dataclass(frozen=True)
class Past:
    """All that the next row of a run needs to know of the rows before it."""

    scaled: np.ndarray
    smoothed: np.ndarray
    sensors: SensorPast
    normal: Normal


@stored("log_chart")
@dataclass(frozen=True)
class Chart:
    """The smoothed ``log(1 + errors / units[0]) + log(1 + level / units[1])``, and conditions.

    `errors` is the detector's statistic of the prediction errors, and `level` the squared
    Mahalanobis distance of what the inputs leave of the row. `forecast` gives both residuals side
    by side, whitened by `whitening`. Without `units` the statistic is the detector's own.
    `typical` is the detector's statistic of a normal row, and each run sets out from `start`.
    """

    columns: Columns
    lags: int
    forecast: Forecast
    whitening: np.ndarray
    colouring: np.ndarray
    widening: Widening
    conditions: Conditions
    is_padded: bool
    horizon: int | None
    smoothing: float
    units: np.ndarray | None
    typical: float
    start: float
    floor: float
    longest_run: float

    @property
    def n_sensors(self) -> int:
        return len(self.columns.sensors)

    def new_past(self) -> Past:
        scaled = np.zeros((self.lags, self.columns.n_scaled))
        normal = Normal.at(np.zeros(2 * self.n_sensors), self.horizon)
        sensors = SensorPast.new(self.columns.width)
        return Past(scaled, np.array([self.start]), sensors, normal)

    def step(
        self,
        detect: Detect,
        rows: np.ndarray,
        ages: np.ndarray,
        past: Past,
        times: np.ndarray | None,
        by_column: bool,
    ) -> tuple[Step, Past]:
        """Continue from `past`. `by_column` says that `detect` gives parts."""
        kinds, alarms, is_frozen, sensors = self.conditions.check(rows, ages, past.sensors)
        scaled = self.columns.scaled(rows, self.columns.local(times))
        if is_frozen.any():
            readings = scaled[:, : self.n_sensors]
            readings[is_frozen[:, self.columns.sensors] & (np.abs(readings) > _A_RAIL)] = np.nan
        windows, scaled = windows_after(past.scaled, scaled, ages)
        if self.lags and np.isnan(rows).any():
            used = np.arange(windows.shape[1]) % self.columns.n_scaled < len(self.columns.mean)
            warn_of_silence(windows[:, used], ages, self.lags)
        residuals, normal = self._residuals(windows, ages, past.normal)
        smoothed = self._smoothed(partial(self._detected, detect), residuals, ages, past.smoothed)
        values = self._raised(smoothed, alarms, by_column)
        step = Step(values, smoothed, kinds, alarms, residuals, ages)
        return step, Past(scaled, smoothed[-1].copy(), sensors, normal)

    def blame(self, step: Step, last: np.ndarray | None) -> np.ndarray:
        """Each column's part of the process by a rule that needs no detector, after `last`."""
        before = self._start_parts() if last is None else last[self.columns.sensors]
        parts = self._smoothed(self._error_terms, step.residuals, step.ages, before)
        return self.columns.widened(parts)

    def latest_parts(self, detect: Detect, residuals: np.ndarray, alarms: np.ndarray) -> np.ndarray:
        """Each column's part of the last row's statistic, from the residuals of the latest rows."""
        ages = np.arange(len(residuals))
        parts = self._smoothed(partial(self._detected, detect), residuals, ages, np.zeros(1))
        return self._raised(parts[-1:], alarms[None], by_column=True)[0]

    def _residuals(
        self, windows: np.ndarray, ages: np.ndarray, normal: Normal
    ) -> tuple[np.ndarray, Normal]:
        """Of shape (rows, 5, sensors), and the new normal.

        The five are the whitened errors and level as they are scored, the whitened level before
        any adapting, which cells are gaps, and the share of the error that gaps hide.
        """
        d, has_gaps = self.n_sensors, np.isnan(windows).any()
        result, edges = np.zeros((len(windows), 5, d)), [0, len(windows)]
        if self.horizon:
            block = block_length(self.horizon)
            edges[1:1] = np.flatnonzero(ages[1:] % block == 0) + 1
        for low, high in pairwise(edges):
            if self.horizon and not ages[low]:
                normal = Normal.at(np.zeros(2 * d), self.horizon)
            # A gap is filled near the level that is normal now, not near the history's.
            shift = self._in_windows(normal.centre[d:]) if has_gaps else 0.0
            deviations, hidden = self.forecast.deviations(windows[low:high] - shift)
            whitened = (deviations + shift) @ self.forecast.weights
            result[low:high, :2] = ((whitened - normal.centre) / normal.spread).reshape(-1, 2, d)
            result[low:high, 2], result[low:high, 4] = whitened[:, d:], hidden[:, None]
            if self.horizon:
                normal = normal.after(whitened, block * (ages[high - 1] % block == block - 1))
        result[:, 1], result[:, 3] = (
            self.widening.apply(result[:, 1], ages),
            np.isnan(windows[:, :d]),
        )
        return require_finite(result), normal

    def _smoothed(
        self, detect: Detect, residuals: np.ndarray, ages: np.ndarray, last: np.ndarray
    ) -> np.ndarray:
        """The statistic of the process, or each sensor's part of it, as `detect` gives."""
        errors, is_gap = residuals[:, 0] @ self.colouring[0], residuals[:, 3] > 0
        if self.units is None:
            values = detect(np.where(is_gap, np.nan, errors))
        else:
            values, level = detect(errors), residuals[:, 1]
            # What gaps hide counts as normal. As nothing, it would move the rate of false alarms.
            distances = np.empty((len(level), 2))
            distances[:, 0] = values.sum(axis=1) + self.typical * residuals[:, 4, 0]
            distances[:, 1] = (level**2 + is_gap).sum(axis=1)
            terms = compressed(require_finite(distances), self.units)
            if values.shape[1] == 1:
                values = terms.sum(axis=1, keepdims=True)
            else:
                shares = terms / np.maximum(distances, np.finfo(float).tiny)
                of_level = level @ self.colouring[1] * (level @ self.whitening[1])
                parts = ~is_gap * (values * shares[:, :1] + of_level * shares[:, 1:])
                values = spread_evenly(parts, terms.sum(axis=1), np.where(is_gap, 1e-60, 1))
        start = np.array([self.start]) if values.shape[1] == 1 else self._start_parts()
        return smooth(values, ages, self.smoothing, start, last)

    def _raised(self, smoothed: np.ndarray, alarms: np.ndarray, by_column: bool) -> np.ndarray:
        """The statistic with the alarms of conditions in it, or each column's part of that."""
        values = self.columns.widened(smoothed) if by_column else smoothed
        if not alarms.any():
            return values
        total = smoothed.sum(axis=1, keepdims=True)
        is_low = self.floor + _SHARE_ABOVE_THE_FLOOR * total > total
        counts = alarms.sum(axis=1, keepdims=True)
        shares = alarms / np.maximum(counts, 1) if by_column else 1
        raised = self.floor * shares + _SHARE_ABOVE_THE_FLOOR * values
        return np.where(is_low & (counts > 0), raised, values)

    def accepting(
        self, past: Past, residuals: np.ndarray, kinds: np.ndarray, memory: np.ndarray
    ) -> tuple[Past, bool]:
        """The past once the latest residuals and conditions are normal; and if they suffice."""
        # Gaps were filled near the old level, so only the most complete rows show the new one.
        n_gaps, d = residuals[:, 3].sum(axis=1), self.n_sensors
        before, by_sensor = past.normal.centre[d:], self.forecast.weights[:d, d:]
        level = residuals[n_gaps == n_gaps.min(), 2] - before
        shift, is_known = present_level(level, memory[self.columns.sensors], by_sensor)
        normal = Normal.at(self._in_windows(before + shift) @ self.forecast.weights, self.horizon)
        sensors = past.sensors.accepting(kinds)
        return replace(
            self.new_past(), scaled=past.scaled, sensors=sensors, normal=normal
        ), is_known

    def _in_windows(self, level: np.ndarray) -> np.ndarray:
        """How far each cell of a window moves, if the whitened level does for good."""
        d, shift = self.n_sensors, np.zeros((self.lags + 1, self.columns.n_scaled))
        if level.any():
            shift[:, :d] = np.linalg.solve(self.forecast.weights[:d, d:].T, level)
        return shift.ravel()

    def _detected(self, detect: Detect, errors: np.ndarray) -> np.ndarray:
        if not self.is_padded:
            return detect(errors)
        values = detect(self.columns.widened(errors))
        if values.shape[1] == 1:
            return values
        parts = values[:, self.columns.sensors]
        return spread_evenly(parts, values.sum(axis=1), np.ones(parts.shape))

    def _error_terms(self, errors: np.ndarray) -> np.ndarray:
        """Each sensor's term of the errors' Mahalanobis distance, on the detector's scale."""
        errors = np.nan_to_num(errors) if self.units is None else errors
        terms = errors * (errors @ self.whitening[0] @ self.whitening[0])
        return terms * (self.typical / self.n_sensors)

    def _start_parts(self) -> np.ndarray:
        return np.full(self.n_sensors, self.start / self.n_sensors)


def compressed(distances: np.ndarray, units: np.ndarray) -> np.ndarray:
    return np.log1p(np.minimum(distances / units, _LARGEST_RATIO))


def spread_evenly(parts: np.ndarray, totals: np.ndarray, takers: np.ndarray) -> np.ndarray:
    """The parts, with what they lack of each row's total shared out in proportion to `takers`."""
    left = totals[:, None] - parts.sum(axis=1, keepdims=True)
    return parts + left * takers / takers.sum(axis=1, keepdims=True)
