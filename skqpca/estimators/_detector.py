"""The anomaly detector."""

import math
import warnings
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import OutlierMixin

from skqpca._checks import is_integer
from skqpca._data._rows import Rows, require_finite
from skqpca.alarms._fingerprints import RowFingerprints
from skqpca.alarms._limit import NormalScores
from skqpca.alarms._rule import LimitRule
from skqpca.calibration._model import Model
from skqpca.calibration._setup import Setup
from skqpca.covariance._covariance import TooFewRowsError
from skqpca.estimators._applying import evaluate, like_input
from skqpca.estimators._availability import available_unless
from skqpca.estimators._filter_estimator import FilterEstimator
from skqpca.estimators._reading import read_sample
from skqpca.estimators._streaming import Stream, cannot_stream, extend_stream
from skqpca.scoring._features import contributions
from skqpca.scoring._statistics import Statistic

_STREAM_WINDOW = 2000
_ROWS_TO_REPLACE_A_LIMIT = 500


class SoftPCAAnomalyDetector(OutlierMixin, FilterEstimator):
    """Flag rows whose energy lies where the normal rows have little.

    As in scikit-learn, `predict` gives -1 for an anomaly, and lower scores are more anomalous.
    Parameters and attributes that are not listed here are those of `SoftQuantumPCA`.

    Parameters
    ----------
    n_components : int, float or "auto", default="auto"
        Prefer a rank or ``"auto"`` to a share: a share of 0.95 leaves 5% of the *normal* variance
        in the residual, where it hides anomalies.
    softness : float, default=0.4
    statistic : {"residual", "normalized_residual", "hotelling", "combined"}, default="residual"
        ``ν - s``; ``1 - s / ν``; ``Σ e_k / ē_k`` over the K windows; or that sum plus the energy
        outside the windows over its training mean for each remaining dimension.
    contamination : float or "auto", default="auto"
        A float flags that share of the training rows. ``"auto"`` sets the limit on out-of-fold
        scores, so that `false_alarm_rate` of *fresh* normal rows is flagged.
    false_alarm_rate : float, default=0.05
    cv : int, splitter or list of splits, default=5
        The folds of the limit. An int gives unshuffled folds, which suit rows in time order.

    Attributes
    ----------
    offset_ : float
        Minus the limit on the statistic, so that ``decision_function = score_samples - offset_``.

    Examples
    --------
    >>> import numpy as np
    >>> from skqpca import SoftPCAAnomalyDetector
    >>> rng = np.random.default_rng(0)
    >>> line = rng.normal(size=(200, 1)) + 0.02 * rng.normal(size=(200, 2))
    >>> SoftPCAAnomalyDetector().fit(line).predict([[0.5, 0.5], [0.5, -0.5]])
    array([ 1, -1])
    """

    _fitted_privately = (*FilterEstimator._fitted_privately, "_statistic", "_reference", "_sketch")

    def __init__(
        self,
        n_components: float | str = "auto",
        *,
        temperature: float | None = None,
        softness: float = 0.4,
        statistic: str = "residual",
        contamination: float | str = "auto",
        false_alarm_rate: float = 0.05,
        cv: Any = 5,
        feature_map: Any = "linear",
        center: bool | str = "auto",
        objective: str = "max_variance",
        variance_target: float | None = None,
        backend: Any = "exact",
        memory: Any = None,
        random_state: Any = None,
        verbose: bool = False,
    ) -> None:
        self.n_components = n_components
        self.temperature = temperature
        self.softness = softness
        self.statistic = statistic
        self.contamination = contamination
        self.false_alarm_rate = false_alarm_rate
        self.cv = cv
        self.feature_map = feature_map
        self.center = center
        self.objective = objective
        self.variance_target = variance_target
        self.backend = backend
        self.memory = memory
        self.random_state = random_state
        self.verbose = verbose

    def fit(
        self, X: Any, y: Any = None, sample_weight: Any = None, groups: Any = None
    ) -> "SoftPCAAnomalyDetector":
        """Calibrate the filter on normal rows, and set the limit.

        Parameters
        ----------
        X : array-like, sparse matrix or Dask collection of shape (n_samples, n_features)
        y, groups : array-like of shape (n_samples,), optional
            Passed to a splitter given as `cv`, and otherwise ignored.
        sample_weight : array-like of shape (n_samples,), optional
            Whole weights act as copies of the row, for the limit too. Others are relative.
        """
        setup, rule = Setup.of(self), LimitRule.of(self)
        with self._draft() as draft:
            sample = read_sample(draft, setup.feature_map, X, sample_weight, reset=True)
            model = setup.fit(sample, setup.encoder(sample, self.random_state))
            reference = rule.training_reference(model, setup, sample, y, groups)
            draft._finish(model, setup, rule, reference, RowFingerprints.of(sample))
        return self

    @available_unless(cannot_stream)
    def partial_fit(
        self, X: Any, y: Any = None, sample_weight: Any = None
    ) -> "SoftPCAAnomalyDetector":
        """Add a batch of any size, to reach the filter that `fit` gives on all rows so far.

        The limit is set anew on the latest 2,000 rows (``2 / false_alarm_rate`` if that is more),
        which the detector keeps. After a `fit`, its limit stands until 500 rows, or as many as it
        saw, have been streamed. Until the rows can support the target and the rate, it only
        accumulates. Not for the angle and coherent maps. Arguments are as in `fit`.
        """
        setup, rule = Setup.of(self), LimitRule.of(self)
        if rule.contamination is None and not is_integer(rule.cv):
            raise ValueError(
                "partial_fit cuts its own folds from the latest rows, so cv must be an integer."
            )
        window = max(_STREAM_WINDOW, math.ceil(2 / rule.rate))
        with self._draft(keep_fit=True) as draft:
            stream = extend_stream(draft, setup, X, sample_weight, window)
            with suppress(TooFewRowsError):  # The model stays unfitted, and says why when used.
                model = setup.fit(stream.moments(), stream.encoder)
                reference = self._streamed_reference(model, setup, rule, stream)
                sketch = RowFingerprints.of(stream.recent)
                if hasattr(self, "_sketch"):
                    sketch = sketch.after(self._sketch)
                draft._finish(model, setup, rule, reference, sketch)
        return self

    def recalibrate(
        self, X: Any = None, *, sample_weight: Any = None, groups: Any = None, **params: Any
    ) -> "SoftPCAAnomalyDetector":
        """A new fitted detector for another k, share, T, statistic or rate, without a refit.

        It keeps `temperature_` unless given `temperature` or `softness`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Normal rows on which to reset the limit. Fresh rows are scored as they are. Training
            rows, which the detector recognises, are scored out of fold.
        sample_weight, groups : array-like of shape (n_samples,), optional
            Of the rows of X, as in `fit`.
        **params
            New values of any parameters but `feature_map`, `center` and `backend`.
        """
        self._fitted_model()
        if X is None:
            raise ValueError("A new filter needs a new limit. Pass normal rows as X.")
        sample = read_sample(self, self._feature_map, X, sample_weight, reset=False)
        new, setup, model = self._recalibrated(params)
        rule = LimitRule.of(new)
        if self._sketch.knows(sample):
            if self._sketch.is_weighted and sample_weight is None:
                warnings.warn(
                    "These training rows had weights, but the new limit counts each of them once. "
                    "Pass recalibrate the same sample_weight.",
                    UserWarning,
                    stacklevel=2,
                )
            reference = rule.training_reference(model, setup, sample, groups=groups)
        else:
            reference = rule.direct_reference(model, sample)
        new._finish(model, setup, rule, reference, self._sketch)
        return new

    def score_samples(self, X: Any) -> np.ndarray:
        """Minus the statistic of each row: the lower, the more anomalous."""
        statistic = self._statistic_function()
        return evaluate(self, X, lambda rows: -statistic(rows))

    def decision_function(self, X: Any) -> np.ndarray:
        """The limit minus the statistic: negative for an anomaly."""
        statistic, offset = self._statistic_function(), self.offset_
        return evaluate(self, X, lambda rows: -statistic(rows) - offset)

    def predict(self, X: Any) -> np.ndarray:
        """-1 for a row above the limit, and 1 for any other."""
        statistic, limit = self._statistic_function(), -self.offset_
        return evaluate(self, X, lambda rows: np.where(statistic(rows) > limit, -1, 1), dtype=int)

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
        return evaluate(self, X, lambda rows: reference.p_values(statistic(rows)))

    def contributions(self, X: Any) -> Any:
        """Each feature's part of each row's statistic. A row's parts sum to its statistic.

        Under the linear map, the statistic is ``zᵀ A z`` and the parts are its terms
        ``z_i (A z)_i``, which can be negative. Under the angle and coherent maps, it is shared out
        by how much each feature raises it when put alone into the nearest training row.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples, n_features), or a frame like X if X is pandas, polars or Dask
        """
        model = self._fitted_model()
        encoder = model.reduced.space.encoder
        if not (encoder.is_linear or encoder.has_overlaps):
            raise ValueError(
                f"{type(self._feature_map).__name__} entangles or normalises the features "
                "together, so an alarm has no part for each. Use the linear, angle or coherent map."
            )
        function = partial(contributions, model, self._statistic)
        return like_input(evaluate(self, X, function, (self.n_features_in_,)), X)

    def _statistic_function(self) -> Any:
        model, statistic = self._fitted_model(), self._statistic

        def function(rows: Rows) -> np.ndarray:
            return require_finite(statistic.evaluate(model, rows))

        return function

    def _streamed_reference(
        self, model: Model, setup: Setup, rule: LimitRule, stream: Stream
    ) -> NormalScores | float:
        """The values to set the limit on, or the limit of the `fit` that the stream continues."""
        recent = stream.recent
        enough = min(stream.fitted_weight, max(_ROWS_TO_REPLACE_A_LIMIT, 1 / rule.rate))
        is_same = hasattr(self, "_model") and self._statistic.name == rule.statistic
        if is_same and recent.n_rows < enough:
            return self._reference or -self.offset_
        reference = rule.training_reference(model, setup, recent, older=stream.older)
        if rule.contamination is None and not (reference.supports(rule.rate) or stream.older):
            raise TooFewRowsError("There are too few rows for the false-alarm rate.")
        return reference

    def _finish(
        self,
        model: Model,
        setup: Setup,
        rule: LimitRule,
        reference: NormalScores | float,
        sketch: RowFingerprints,
    ) -> None:
        self._statistic = Statistic.of(model, rule.statistic)
        if not self._statistic.response.any():
            warnings.warn(
                f"statistic={rule.statistic!r} is 0 for every row at a soft rank of "
                f"{model.filter.soft_rank:g}, so nothing can be flagged. Change n_components, or "
                "use statistic='combined'.",
                UserWarning,
                stacklevel=3,
            )
        self._reference: NormalScores | None = None
        if isinstance(reference, NormalScores):
            self.offset_ = -rule.limit(reference)
            self._reference = reference if rule.contamination is None else None
        else:
            self.offset_ = -reference
        self._sketch: RowFingerprints = sketch
        self._keep(model, setup)
