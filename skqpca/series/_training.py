"""Fitting a chart, and finding its statistic on normal rows that it has not seen."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, eigh

from skqpca.alarms._limit import NormalScores
from skqpca.alarms._subsampling import spread
from skqpca.series._chart import Chart, compressed
from skqpca.series._conditions import Conditions
from skqpca.series._drift import MEMORIES_FOR_A_LIMIT, drift_allowance, memory_of
from skqpca.series._forecast import LEAST_RIDGE, Forecast, Regression, power_of
from skqpca.series._history import History
from skqpca.series._level import Widening, level_metric, room_to_drift
from skqpca.series._options import Options
from skqpca.series._runs import is_near_after, smooth
from skqpca.series._splits import Split
from skqpca.series._warnings import longest_safe_run

# An error below this share of its sensor's deviation is taken for rounding. Without the floor, a
# sensor that is almost determined by the others, or is interpolated, would decide every alarm.
_ERROR_FLOOR = 0.12
# A fold has at least this share of the whole history's variance in every direction.
_FOLD_FLOOR = 0.2
# The forecast is fitted as if each sensor's level had wandered by this share of its allowance.
_WANDER = 0.1
# Distances up to this many typical ones count about in proportion, and larger ones by their
# logarithm. One for the errors, and one for the level.
_KNEES = (2.0, 3.0)
_MOST_DETECTOR_ROWS = 100_000
# A condition is put at least at the limit for this rate, whatever rate was asked for.
_RATE_OF_THE_FLOOR = 0.01


@dataclass(frozen=True)
class _Fit:
    """The regressions on some rows: of the sensors on the inputs, and on the lags as well."""

    mean: np.ndarray
    covariance: np.ndarray
    on_inputs: Regression
    on_past: Regression
    positions: np.ndarray


class Training:
    """A history, as `errors` and `folds` for the detector; `finish` takes what it makes of them.

    Every fold repeats the regression, and the filling of gaps. Folds of the final model's errors
    would be cheaper, but on the Tennessee Eastman process they flag 12% when asked for 5%.
    """

    def __init__(
        self, history: History, kept: np.ndarray, splits: list[Split], options: Options
    ) -> None:
        self.history, self.kept, self.options = history, kept, options
        self._n_rows, self._d = int(kept.sum()), len(history.columns.sensors)
        # A row counts only if its lags do.
        is_clear = ~is_near_after(~kept, history.lags + 1)
        self._is_trainable = is_clear & (history.ages >= history.lags)
        self._splits = [(a, b[is_clear[b]]) for a, b in splits if is_clear[b].any()]
        if not self._splits:
            raise ValueError("trim leaves cv no row to hold out. Lower trim, or change cv.")
        self._inputs = history.input_cells

        positions = self._trainable(np.arange(len(kept)))
        mean, covariance = history.mean_and_covariance(positions)
        on_inputs = Regression.of(covariance, self._d, self._inputs, len(positions))
        self._unit = np.sqrt(on_inputs.remaining(covariance).diagonal().clip(0) + 1e-4)
        self.levels = self._levels(mean, on_inputs)
        self.memory = np.array([memory_of(column) for column in self.levels.T])
        self._allowance = drift_allowance(self.memory, self._n_rows)
        self._whole = self._fit(mean, covariance, positions)
        self._error_scale = np.ones(self._d)
        if not options.is_plain:
            self._error_scale = np.sqrt(self._error_covariance(self._whole, 1).diagonal())
        self._held_out: list[np.ndarray] = []

    def errors(self) -> np.ndarray:
        return self._training_errors(self._whole, 1)

    def folds(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each fold's training and held-out errors, one fold at a time."""
        for train, test in self._splits:
            positions, whole = self._trainable(train), self._whole
            if self.options.is_plain and not len(self._inputs):
                fit = _Fit(whole.mean, whole.covariance, whole.on_inputs, whole.on_past, positions)
            else:
                mean, covariance = self.history.mean_and_covariance(positions)
                fit = self._fit(mean, self._floored(covariance, len(positions)), positions)
            # With fewer rows to a coefficient, a fold predicts fresh rows worse than the final
            # model will, and its own rows better, both by a known factor.
            gain = math.sqrt((1 - fit.on_past.overfit) / (1 - whole.on_past.overfit))
            metric = self._metric(fit)
            lenient = metric + np.diag(room_to_drift(metric, self._allowance))
            levels = [
                fit.on_inputs.weights / self._unit @ power_of(m, -0.5) for m in (metric, lenient)
            ]
            forecast, errors = self._forecast(fit, fit.on_past.weights), []
            for windows in self.history.windows(test):
                deviations, hidden = forecast.deviations(windows)
                n_gaps = np.isnan(windows[:, : self._d]).sum(axis=1)
                distances = [((deviations @ level) ** 2).sum(axis=1) + n_gaps for level in levels]
                self._held_out.append(np.array([*distances, hidden]))
                errors.append(self._errors(forecast, deviations, windows) * gain)
            yield self._training_errors(fit, gain), np.concatenate(errors)

    def finish(
        self, statistics: list[np.ndarray], conditions: Conditions, is_padded: bool
    ) -> tuple[Chart, NormalScores, np.ndarray]:
        """The chart, its normal scores, and each row's held-out statistic or NaN.

        `statistics` are the detector's, of the held-out errors.
        """
        options, whole, history = self.options, self._whole, self.history
        values, units = np.concatenate(statistics), None
        typical = float(np.median(values))
        if not options.is_plain:
            strict, lenient, hidden = np.concatenate(self._held_out, axis=1)
            typical /= max(1 - float(hidden.mean()), 0.1)
            values = values + typical * hidden
            units = np.array([_usual(values), _usual(strict)]) * _KNEES
            # The two distances differ only where a sensor drifts. It will go on to levels that no
            # fold has seen, so the limit trusts its allowance only half way.
            distances = np.column_stack([values, np.sqrt(strict * lenient)])
            values = compressed(distances, units).sum(axis=1)
        tested = np.concatenate([test for _, test in self._splits])
        ages, middle = history.ages[tested], np.median(values)
        start = float(np.median(smooth(values, ages, options.smoothing, middle, middle)))
        smoothed = smooth(values, ages, options.smoothing, start, start)
        # A row that several folds hold out is still one row's worth of evidence.
        reference = NormalScores.of(smoothed, 1 / np.bincount(tested)[tested])

        metric = self._metric(whole)
        room = room_to_drift(metric, self._allowance)
        of_errors = self._error_covariance(whole, 1) / np.outer(*[self._error_scale] * 2)
        both = of_errors, metric + np.diag(room)
        whitening = np.array([power_of(covariance, -0.5) for covariance in both])
        weights = [whole.on_past.weights / self._error_scale, whole.on_inputs.weights / self._unit]
        # Room grows only where fit warns of it, and a horizon follows the drift instead.
        is_growing = (self.memory > self._n_rows / MEMORIES_FOR_A_LIMIT) & (not options.horizon)
        chart = Chart(
            columns=history.columns,
            lags=history.lags,
            forecast=self._forecast(whole, np.hstack(weights) @ block_diag(*whitening)),
            whitening=whitening,
            colouring=np.array([power_of(covariance, 0.5) for covariance in both]),
            widening=Widening.of(whitening[1], room * is_growing, self._n_rows),
            conditions=conditions,
            is_padded=is_padded,
            horizon=options.horizon,
            smoothing=options.smoothing,
            units=units,
            typical=typical,
            start=start,
            floor=reference.conformal_limit(min(options.rate, _RATE_OF_THE_FLOOR)),
            longest_run=longest_safe_run(history.ages, history.lags, options.smoothing),
        )
        by_row = np.full(len(self.kept), np.nan)
        by_row[tested] = smoothed
        return chart, reference, by_row

    def _trainable(self, positions: np.ndarray) -> np.ndarray:
        if len(positions := positions[self._is_trainable[positions]]) < 2:
            raise ValueError(
                f"Too few rows for lags={self.history.lags}: in some fold of cv, under two "
                "training rows have that many before them in their run. Give longer runs, or "
                "lower lags."
            )
        return positions

    def _levels(self, mean: np.ndarray, on_inputs: Regression) -> np.ndarray:
        """What the inputs leave of each sensor, with gaps where it was not read or is not kept."""
        levels, low = np.empty((len(self.kept), self._d), np.float32, order="F"), 0
        for windows in self.history.windows(np.arange(len(levels))):
            part = levels[low : (low := low + len(windows))]
            part[:] = np.nan_to_num(windows - mean) @ on_inputs.weights
            part[np.isnan(windows[:, : self._d])] = np.nan
        levels[~self.kept] = np.nan
        return levels

    def _fit(self, mean: np.ndarray, covariance: np.ndarray, positions: np.ndarray) -> _Fit:
        d, n_lags = self._d, self.history.lags + 1
        # Then a drifting sensor's level is no predictor, and its drift makes no errors.
        wander = np.zeros(self.history.columns.n_scaled)
        wander[:d] = _WANDER * self._allowance * self._unit**2
        wandering = covariance + np.kron(np.ones((n_lags, n_lags)), np.diag(wander))
        on_past = Regression.of(wandering, d, np.arange(d, len(covariance)), len(positions))
        on_inputs = Regression.of(covariance, d, self._inputs, len(positions))
        return _Fit(mean, covariance, on_inputs, on_past, positions)

    def _floored(self, covariance: np.ndarray, n_rows: int) -> np.ndarray:
        """A fold's covariance, raised toward that of the whole history.

        A sensor that steps only once is still in one fold's training rows. The final model knows
        that it moves. To the fold it would be so great a surprise that the limit would rise above
        every real fault.
        """
        whole, ridge = self._whole.covariance, LEAST_RIDGE * np.eye(len(covariance))
        if n_rows < 2 * len(covariance):  # Then many directions lack variance by chance.
            return covariance + np.diag((_FOLD_FLOOR * whole - covariance).diagonal().clip(0))
        shares, vectors = eigh(covariance + ridge, whole + ridge)
        directions = (whole + ridge) @ vectors
        return covariance + directions * (_FOLD_FLOOR - shares).clip(0) @ directions.T

    def _metric(self, fit: _Fit) -> np.ndarray:
        covariance = fit.on_inputs.remaining(fit.covariance) / np.outer(self._unit, self._unit)
        return level_metric(covariance, self._n_rows)

    def _forecast(self, fit: _Fit, weights: np.ndarray) -> Forecast:
        filling = fit.on_past.filling(fit.mean, fit.covariance)
        return Forecast(weights, *filling, self._d, self.history.columns.n_scaled)

    def _errors(
        self, forecast: Forecast, deviations: np.ndarray, windows: np.ndarray
    ) -> np.ndarray:
        errors = deviations @ forecast.weights / self._error_scale
        if self.options.is_plain:  # The detector fills its own gaps.
            errors[np.isnan(windows[:, : self._d])] = np.nan
        return errors

    def _error_covariance(self, fit: _Fit, gain: float) -> np.ndarray:
        floor = np.diag((_ERROR_FLOOR * self._unit) ** 2)
        return fit.on_past.remaining(fit.covariance) / gain**2 + floor

    def _training_errors(self, fit: _Fit, gain: float) -> np.ndarray:
        """Errors for the detector to learn from, with the covariance that it should learn."""
        forecast, positions = self._forecast(fit, fit.on_past.weights), fit.positions
        if not self.options.is_plain:
            positions = positions[spread(len(positions), _MOST_DETECTOR_ROWS)]
        errors = np.concatenate(
            [
                self._errors(forecast, forecast.deviations(w)[0], w)
                for w in self.history.windows(positions)
            ]
        )
        if self.options.is_plain:
            return errors
        scales = np.outer(self._error_scale, self._error_scale)
        return _with_covariance(errors, self._error_covariance(fit, gain) / scales)


def _with_covariance(rows: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Rows near these that have this covariance. Noise fills directions in which they have none."""
    rows = rows - rows.mean(axis=0)
    variances, vectors = eigh(rows.T @ rows / len(rows))
    is_empty = variances < 1e-10
    white = rows @ vectors / np.sqrt(np.where(is_empty, 1, variances))
    white[:, is_empty] = np.random.default_rng(0).standard_normal((len(rows), is_empty.sum()))
    return white @ (vectors.T @ power_of(covariance, 0.5))


def _usual(distances: np.ndarray) -> float:
    """The mean without the top hundredth. A median would be next to 0 where sensors mostly rest."""
    return max(float(np.minimum(distances, np.quantile(distances, 0.99)).mean()), 1e-12)
