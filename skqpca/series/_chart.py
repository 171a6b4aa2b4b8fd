"""A fitted monitor's statistic, from raw rows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from skqpca._data._rows import chunks, require_finite
from skqpca._storage._format import stored
from skqpca.series._forecast import Forecast
from skqpca.series._level import Level, distance_terms
from skqpca.series._runs import count_repeats, smooth, windows_of
from skqpca.series._stuck import StuckRule
from skqpca.series._warnings import warn_of_long_run, warn_of_silence

Judge = Callable[[np.ndarray], np.ndarray]
"""The detector's statistic of some errors, as one column; or its parts, one for each sensor."""


@stored("past")
@dataclass(frozen=True)
class Past:
    """All that the next row of a run needs to know of the rows before it."""

    scaled: np.ndarray
    held: np.ndarray
    repeats: np.ndarray
    smoothed: np.ndarray


@stored("chart")
@dataclass(frozen=True)
class Chart:
    """The smoothed sum of the detector's statistic, the level's excess and the stuck penalty.

    Without lags there is no `forecast` and no `level`, and the detector judges the scaled rows.
    `typical` is the detector's statistic of a normal row, and each run sets out from `start`.
    """

    mean: np.ndarray
    scale: np.ndarray
    lags: int
    forecast: Forecast | None
    level: Level | None
    stuck: StuckRule
    penalty: float
    smoothing: float
    typical: float
    start: float
    longest_run: float

    def advance(
        self, judge: Judge, rows: np.ndarray, ages: np.ndarray, past: Past | None = None
    ) -> tuple[np.ndarray, Past]:
        """The smoothed statistic, in as many columns as `judge` gives; and the new past."""
        if past is None:  # The first row starts a run, so it reads none of these values.
            zeros = np.zeros(len(self.mean))
            past = Past(np.zeros((self.lags, len(zeros))), zeros, zeros, np.zeros(1))
        warn_of_long_run(ages, self.longest_run)
        results = []
        with np.errstate(over="ignore", invalid="ignore"):
            for part in chunks(len(rows), 32 * (self.lags + 1) * len(self.mean)):
                smoothed, past = self._advance(judge, rows[part].astype(float), ages[part], past)
                results.append(smoothed)
        return np.concatenate(results), past

    def _advance(
        self, judge: Judge, rows: np.ndarray, ages: np.ndarray, past: Past
    ) -> tuple[np.ndarray, Past]:
        scaled = (rows - self.mean) / self.scale
        values = self._unsmoothed(judge, scaled, ages, past)
        repeats, held = count_repeats(rows, ages, past.held, past.repeats)
        if (is_broken := self.stuck.broken(rows, repeats)).any():
            values = values + self.penalty * _as_wide_as(values, is_broken)
        start = np.array([self.start])
        if values.shape[1] > 1:
            is_moving = np.isnan(self.stuck.constants)
            start = start * is_moving / is_moving.sum()
        smoothed = require_finite(smooth(values, ages, self.smoothing, start, past.smoothed))
        # Copies, since a view would keep the whole batch alive.
        latest = np.concatenate([past.scaled, scaled])[len(rows) :].copy()
        return smoothed, Past(latest, held.copy(), repeats[-1].copy(), smoothed[-1].copy())

    def _unsmoothed(
        self, judge: Judge, scaled: np.ndarray, ages: np.ndarray, past: Past
    ) -> np.ndarray:
        if self.forecast is None or self.level is None:
            return judge(scaled)
        windows = windows_of(scaled, ages, past.scaled)
        deviations, hidden = self.forecast.deviations(windows)
        values = judge(require_finite(deviations @ self.forecast.weights))
        if (is_gap := np.isnan(scaled)).any():
            warn_of_silence(windows, ages, self.lags)
        terms = distance_terms(deviations, self.level.precision, is_gap)
        distances = terms.sum(axis=1)
        excess = self.level.excess(distances)
        # What gaps hide counts as normal. As nothing, it would move the rate of false alarms.
        totals = (values.sum(axis=1) + excess + self.typical * hidden)[:, None]
        if values.shape[1] == 1:
            return totals
        is_read = ~is_gap
        shares = np.divide(excess, distances, out=np.zeros(len(excess)), where=excess > 0)
        parts = is_read * (values + terms * shares[:, None])
        # No gap or constant sensor is blamed for what is left, unless the row has nothing else.
        takers = np.where(is_read, 1, 1e-60) * np.where(np.isnan(self.stuck.constants), 1, 1e-30)
        left = totals - parts.sum(axis=1, keepdims=True)
        return parts + left * takers / takers.sum(axis=1, keepdims=True)


def _as_wide_as(values: np.ndarray, by_sensor: np.ndarray) -> np.ndarray:
    return by_sensor if values.shape[1] > 1 else by_sensor.sum(axis=1, keepdims=True)
