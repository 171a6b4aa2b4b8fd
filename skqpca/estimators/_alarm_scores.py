"""What a fitted detector says of rows: scores, alarms, p-values and contributions."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from skqpca._data._dask import is_dask
from skqpca._data._rows import Rows, require_finite
from skqpca._data._scaling import warn_if_unscaled
from skqpca.alarms._limit import NormalScores
from skqpca.calibration._model import Model
from skqpca.estimators._applying import evaluate, like_input
from skqpca.estimators._filter_estimator import FilterEstimator
from skqpca.estimators._reading import read_rows
from skqpca.scoring._features import contributions, without_gaps
from skqpca.scoring._statistics import Statistic


class AlarmEstimator(FilterEstimator):
    """A filter with a statistic, and a limit on it."""

    offset_: float
    _statistic: Statistic
    _reference: NormalScores | None
    _scaler: str | None = None  # Only `fit` sees all the rows, and so can tell.

    def score_samples(self, X: Any) -> np.ndarray:
        """Minus the statistic of each row: the lower, the more anomalous."""
        statistic = self._statistic_function()
        return evaluate(self, X, lambda model, rows: -statistic(model, rows))

    def decision_function(self, X: Any) -> np.ndarray:
        """The limit minus the statistic: negative for an anomaly."""
        statistic, offset = self._statistic_function(), self.offset_
        return evaluate(self, X, lambda model, rows: -statistic(model, rows) - offset)

    def predict(self, X: Any) -> np.ndarray:
        """-1 for a row above the limit, and 1 for any other."""
        statistic, limit = self._statistic_function(), -self.offset_
        return evaluate(
            self, X, lambda model, rows: np.where(statistic(model, rows) > limit, -1, 1), dtype=int
        )

    def p_values(self, X: Any) -> np.ndarray:
        """For each row, the conformal probability that a normal row is at least as extreme.

        ``p_values(X) <= rate`` flags what a fit with that `false_alarm_rate` would. With n rows
        behind the limit, no p-value is below ``1 / (n + 1)``.
        """
        statistic, reference = self._statistic_function(), self._reference
        if reference is None:
            raise ValueError(
                "p-values need out-of-fold scores, which a fit with a number as contamination "
                "does not compute. Fit with contamination='auto'."
            )
        return self._unpiped(X, lambda model, rows: reference.p_values(statistic(model, rows)))

    def contributions(self, X: Any) -> Any:
        """Each feature's part of each row's statistic. A row's parts sum to its statistic.

        Under the linear map, the statistic is ``zᵀ A z`` and the parts are its terms
        ``z_i (A z)_i``, which can be negative. Under the angle and coherent maps, it is shared out
        by how much each feature raises it when put alone into the nearest training row. A gap's
        part is 0: its term is shared among the cells that it was imputed from.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples, n_features), or a frame like X if X is pandas, polars or Dask
        """
        model = self._fitted_model()
        encoder = model.reduced.space.encoder
        if not self._feature_map._has_features:
            raise ValueError(
                "Quantum states and precomputed kernels have no features to share an alarm among. "
                "Pass rows of features, under the linear map or a kernel."
            )
        if not (encoder.is_linear or encoder.has_overlaps):
            raise ValueError(
                f"{type(self._feature_map).__name__} entangles or normalises the features "
                "together, so an alarm has no part for each. Use the linear, angle or coherent map."
            )
        statistic, imputer = self._statistic, self._imputer

        def function(model: Model, rows: Rows) -> np.ndarray:
            parts = partial(contributions, model, statistic)
            return without_gaps(partial(imputer.apply, parts), rows) if imputer else parts(rows)

        shape = (self.n_features_in_,)
        return self._unpiped(X, function, shape=shape, keep_gaps=True, framing=like_input)

    def _unpiped(self, X: Any, function: Callable[[Model, Rows], Any], **options: Any) -> Any:
        """`evaluate`, for a method that no Pipeline passes on, so that X may have missed a step."""
        if self._scaler is not None and not is_dask(X):
            options["checked"] = read_rows(self, self._feature_map, X, reset=False)
            warn_if_unscaled(self._scaler, options["checked"])
        return evaluate(self, X, function, **options)

    def _statistic_function(self) -> Callable[[Model, Rows], np.ndarray]:
        self._fitted_model()
        statistic = self._statistic
        return lambda model, rows: require_finite(statistic.evaluate(model, rows))
