"""Fitting a chart, and finding its statistic on normal rows that it has not seen."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.model_selection import check_cv
from sklearn.preprocessing import StandardScaler

from skqpca._caller import warn_caller
from skqpca._checks import is_integer
from skqpca._data._rows import require_finite
from skqpca.alarms._limit import NormalScores
from skqpca.series._chart import Chart
from skqpca.series._forecast import Regression, check_width
from skqpca.series._level import Level, distance_terms, drift_allowance, level_precision, memory_of
from skqpca.series._runs import Windows, smooth
from skqpca.series._stuck import StuckRule
from skqpca.series._warnings import longest_safe_run

Split = tuple[np.ndarray, np.ndarray]

_ROUND_OFF = 1e-8


def read_splits(cv: Any, rows: np.ndarray, y: Any, groups: Any) -> list[Split]:
    """The training and held-out positions of each fold, in time order."""
    if is_integer(cv) and len(rows) < cv:
        raise ValueError(f"cv={cv} needs {cv} rows; got n_samples={len(rows)}. Give more rows.")
    positions = np.arange(len(rows))
    pairs = check_cv(cv).split(rows, y, None if is_integer(cv) else groups)
    try:
        splits = [(np.unique(positions[a]), np.unique(positions[b])) for a, b in pairs if len(b)]
    except IndexError as error:
        raise ValueError(
            f"Each split of cv must be two arrays of indices into the {len(rows)} rows: {error}"
        ) from error
    if not splits or any(not len(a) or np.intersect1d(a, b).size for a, b in splits):
        raise ValueError("Each split of cv must train on some rows, and hold out others.")
    steps = np.concatenate([np.diff(test) for _, test in splits])
    if np.count_nonzero(steps > 1) > len(steps) / 4:
        warn_caller(
            "The folds of cv hold out scattered rows. Their neighbours give them away, so the "
            "limit will be too low. Use an integer as cv, or a splitter that does not shuffle."
        )
    return splits


class Training:
    """A history, as `errors` and `folds` for the detector; `finish` takes what it makes of them.

    Every fold repeats the regression, and the filling of gaps. Folds of the final model's errors
    would be cheaper, but on the Tennessee Eastman process they flag 12% when asked for 5%.
    """

    def __init__(self, rows: np.ndarray, ages: np.ndarray, lags: int, splits: list[Split]) -> None:
        check_width(rows.shape[1], lags)
        self.rows, self.ages, self.lags, self.splits = rows, ages, lags, splits
        with np.errstate(over="ignore", invalid="ignore"):
            self._scaler = StandardScaler().set_output(transform="default").fit(rows)
        require_finite(self._scaler.var_)
        self.errors = scaled = self._scaler.transform(rows)
        self.memory = memory_of(scaled)
        if lags:
            self._allowance = drift_allowance(self.memory, len(rows))
            self._windows = partial(Windows, scaled, ages, lags)
            self._regression, errors = self._regress(np.arange(len(rows)))
            spread = errors.std(axis=0)
            self._error_scale = np.where(spread > _ROUND_OFF, spread, 1)
            self.errors = errors / self._error_scale
        self._levels: list[np.ndarray] = []

    def folds(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each fold's training and held-out errors, one fold at a time."""
        for train, test in self.splits:
            if not self.lags:
                yield self.errors[train], self.errors[test]
                continue
            fold, errors = self._regress(self._with_first_moves(train, test))
            deviations, hidden = fold.forecast.deviations(self._windows(test).whole())
            is_gap = np.isnan(self.rows[test])
            strict = level_precision(fold.covariance, len(self.rows))
            lenient = level_precision(fold.covariance, len(self.rows), self._allowance)
            distances = [
                distance_terms(deviations, precision, is_gap).sum(axis=1)
                for precision in (strict, lenient)
            ]
            self._levels.append(np.array(np.broadcast_arrays(*distances, hidden)))
            # With fewer rows to a coefficient, a fold predicts fresh rows worse than the final
            # model will, and its own rows better, both by a known factor.
            gain = math.sqrt((1 - fold.overfit) / (1 - self._regression.overfit))
            held_out = deviations @ fold.forecast.weights * gain
            errors /= gain * self._error_scale
            yield errors, held_out / self._error_scale

    def finish(self, statistics: list[np.ndarray], smoothing: float) -> tuple[Chart, NormalScores]:
        """The chart and its normal scores, from the detector's statistics of the held-out rows."""
        values, forecast, level = np.concatenate(statistics), None, None
        typical = float(np.median(values))
        if smoothing < 1:
            values = self._bounded(values)
        if self.lags:
            forecast, covariance = self._regression.forecast, self._regression.covariance
            forecast = replace(forecast, weights=forecast.weights / self._error_scale)
            strict, lenient, hidden = np.concatenate(self._levels, axis=1)
            precision = level_precision(covariance, len(self.rows), self._allowance)
            level = Level.of(precision, strict, values)
            typical /= max(1 - float(hidden.mean()), 0.1)
            # The two distances differ only where a sensor drifts. It will go on to levels that no
            # fold has seen, so the limit trusts its allowance only half way.
            distances = self._bounded(np.sqrt(np.abs(strict * lenient)))
            values = values + level.excess(distances) + typical * hidden
        tested = np.concatenate([test for _, test in self.splits])
        ages = self.ages[tested]
        start = float(np.median(smooth(values, ages, smoothing, typical, typical)))
        is_plain = not self.lags and smoothing == 1
        chart = Chart(
            mean=self._scaler.mean_,
            scale=self._scaler.scale_,
            lags=self.lags,
            forecast=forecast,
            level=level,
            stuck=StuckRule.of(self.rows, self.ages, is_off=is_plain),
            penalty=2 * float(values.max()),  # Above the limit for any rate.
            smoothing=float(smoothing),
            typical=typical,
            start=start,
            longest_run=longest_safe_run(self.ages, self.lags, smoothing),
        )
        smoothed = smooth(values, ages, smoothing, start, start)
        # A row that several folds hold out is still one row's worth of evidence.
        return chart, NormalScores.of(smoothed, 1 / np.bincount(tested)[tested])

    def _bounded(self, distances: np.ndarray) -> np.ndarray:
        """Held-out squared distances, cut to about the most that N training rows can have: N.

        A glitch can be any distance from its fold's model. Smoothing would spread that over so
        many rows that the limit would rise above every real fault. Under other maps than the
        linear one, ordinary rows can pass N, so the cut is also well above nearly all of them.
        """
        return np.minimum(distances, max(len(self.rows), 10 * np.quantile(distances, 0.98)))

    def _regress(self, positions: np.ndarray) -> tuple[Regression, np.ndarray]:
        """The regression on those of these rows that have all their lags, and its errors there."""
        windows = self._windows(positions[self.ages[positions] >= self.lags])
        if len(windows) < 2:
            raise ValueError(
                f"Too few rows for lags={self.lags}: in some fold of cv, under two training rows "
                "have that many before them in their run. Give longer runs, or lower lags."
            )
        regression = Regression.of(windows)
        return regression, regression.forecast.training_errors(windows)

    def _with_first_moves(self, train: np.ndarray, test: np.ndarray) -> np.ndarray:
        """`train`, and the held-out rows in which a sensor moves that is constant in `train`.

        The final model knows that it moves. To the fold it would be so great a surprise that the
        limit would rise above every real fault.
        """
        lowest, highest = np.fmin.reduce(self.rows[train]), np.fmax.reduce(self.rows[train])
        is_flat = ~(highest > lowest)
        readings = self.rows[np.ix_(test, is_flat)]
        has_moved = (readings != lowest[is_flat]) & ~np.isnan(readings)
        return np.union1d(train, test[has_moved.any(axis=1)])
