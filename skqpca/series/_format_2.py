"""The statistic of a monitor that release 0.2.0 stored. No new fit makes one."""

from dataclasses import dataclass

import numpy as np

from skqpca._data._rows import require_finite
from skqpca._storage._format import stored
from skqpca.series._chart import Detect, Step, spread_evenly
from skqpca.series._conditions import MOVED, STUCK
from skqpca.series._forecast import Forecast
from skqpca.series._runs import count_repeats, smooth, windows_after
from skqpca.series._warnings import warn_of_silence


@stored("past")
@dataclass(frozen=True)
class LinearPast:
    scaled: np.ndarray
    held: np.ndarray
    repeats: np.ndarray
    smoothed: np.ndarray


@stored("level")
@dataclass(frozen=True)
class LinearLevel:
    """Adds ``slope × (squared Mahalanobis distance − knee)``, where that is positive."""

    precision: np.ndarray
    knee: float
    slope: float


@stored("stuck_rule")
@dataclass(frozen=True)
class StuckRule:
    """The most equal readings that pass, and the value of each constant sensor (else NaN)."""

    patience: np.ndarray
    constants: np.ndarray


@stored("chart")
@dataclass(frozen=True)
class LinearChart:
    """The smoothed sum of the detector's statistic, the level's excess and a penalty."""

    mean: np.ndarray
    scale: np.ndarray
    lags: int
    forecast: Forecast | None
    level: LinearLevel | None
    stuck: StuckRule
    penalty: float
    smoothing: float
    typical: float
    start: float
    longest_run: float

    def new_past(self) -> LinearPast:
        zeros = np.zeros(len(self.mean))
        return LinearPast(np.zeros((self.lags, len(zeros))), zeros, zeros, np.zeros(1))

    def step(
        self,
        detect: Detect,
        rows: np.ndarray,
        ages: np.ndarray,
        past: LinearPast,
        times: object,
        by_column: bool,
    ) -> tuple[Step, LinearPast]:
        windows, latest = windows_after(past.scaled, (rows - self.mean) / self.scale, ages)
        values, constants = self._unsmoothed(detect, windows, ages), self.stuck.constants
        repeats, held = count_repeats(rows, ages, past.held, past.repeats)
        has_moved = np.abs(rows - constants) > 1e-6 * np.abs(constants)
        kinds = np.where(has_moved, MOVED, STUCK * (repeats > self.stuck.patience))
        penalties, start = self.penalty * (kinds > 0), np.array([self.start])
        if by_column:
            values = values + penalties
            start = start * np.isnan(constants) / np.isnan(constants).sum()
        else:
            values = values + penalties.sum(axis=1, keepdims=True)
        values = require_finite(smooth(values, ages, self.smoothing, start, past.smoothed))
        step = Step(values, values, kinds, np.zeros(rows.shape, bool), windows, ages)
        return step, LinearPast(latest, held[-1].copy(), repeats[-1].copy(), values[-1].copy())

    def blame(self, step: Step, last: object) -> np.ndarray:
        parts = self._unsmoothed(lambda e: np.nan_to_num(e) ** 2, step.residuals, step.ages)
        return parts + self.penalty * (step.kinds > 0)

    def _unsmoothed(self, detect: Detect, windows: np.ndarray, ages: np.ndarray) -> np.ndarray:
        if self.forecast is None or self.level is None:
            return detect(windows)
        deviations, hidden = self.forecast.deviations(windows)
        values = detect(require_finite(deviations @ self.forecast.weights))
        rows, is_gap = deviations[:, : len(self.mean)], np.isnan(windows[:, : len(self.mean)])
        if is_gap.any():
            warn_of_silence(windows, ages, self.lags)
        terms = rows * (rows @ self.level.precision) + is_gap
        distances = terms.sum(axis=1)
        excess = self.level.slope * np.maximum(distances - self.level.knee, 0)
        totals = values.sum(axis=1) + excess + self.typical * hidden
        if values.shape[1] == 1:
            return totals[:, None]
        shares = np.divide(excess, distances, out=np.zeros(len(excess)), where=excess > 0)
        takers = np.where(is_gap, 1e-60, 1) * np.where(np.isnan(self.stuck.constants), 1, 1e-30)
        return spread_evenly(~is_gap * (values + terms * shares[:, None]), totals, takers)
