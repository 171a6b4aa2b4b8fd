"""The anomaly detector."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
from sklearn.base import OutlierMixin

from skqpca._caller import warn_caller
from skqpca._checks import check_choice, is_integer
from skqpca._data._sample import Sample
from skqpca._data._scaling import scaler_of
from skqpca.alarms._cleaning import Cleaning
from skqpca.alarms._copies import are_ample
from skqpca.alarms._fingerprints import RowFingerprints
from skqpca.alarms._folds import Folds
from skqpca.alarms._limit import NormalScores
from skqpca.alarms._origin import origin_of
from skqpca.alarms._rule import LimitRule
from skqpca.alarms._scores import Scorer
from skqpca.alarms._subsampling import representatives
from skqpca.alarms._warnings import (
    warn_of_dwarfing_column,
    warn_of_hidden_rows,
    warn_of_signal_in_residual,
    warn_of_still_columns,
    warn_of_unlike_rows,
    warn_of_unreached_rows,
)
from skqpca.calibration._setup import Setup
from skqpca.covariance._covariance import TooFewRowsError
from skqpca.estimators._alarm_scores import AlarmEstimator
from skqpca.estimators._availability import available_unless
from skqpca.estimators._compact import compact_copy, require_full_model
from skqpca.estimators._labels import fitted_labels
from skqpca.estimators._reading import read_sample
from skqpca.estimators._renewal import LimitBasis, renewed_limit
from skqpca.estimators._spending import costed
from skqpca.estimators._streaming import cannot_stream, extend_stream
from skqpca.features._base import Encoder
from skqpca.scoring._compact import compact_model
from skqpca.scoring._statistics import Statistic

_STREAM_WINDOW = 2000


class SoftPCAAnomalyDetector(OutlierMixin, AlarmEstimator):
    """Flag rows whose energy lies where the normal rows have little.

    As in scikit-learn, `predict` gives -1 for an anomaly, and lower scores are more anomalous.
    Standardise the columns first. `skqpca.inspection` reaches `p_values` and `contributions`
    through a Pipeline.

    Parameters
    ----------
    n_components : int, float or "auto", default="auto"
        How many directions count as normal. ``"auto"`` is the rank at which hard PCA reaches 95%
        of the variance. A float in (0, 1) is a share, which is met exactly: 0.95 leaves 5% of the
        *normal* variance in the residual, where it hides anomalies.
    temperature : float, optional
        T, the width of the cut, in units of variance. The default follows from `softness`.
    softness : float, default=0.4
        T over the logarithmic mean of the two eigenvalues between which hard PCA would cut.
    statistic : {"residual", "normalized_residual", "hotelling", "combined"}, default="residual"
        The energy that the filter rejects; its share of the row's energy; the energy in each kept
        component over its variance (a soft T²); or that plus the rest over its normal size.
    contamination : float or "auto", default="auto"
        A float flags that share of the training rows. ``"auto"`` sets the limit on out-of-fold
        scores, so that `false_alarm_rate` of *fresh* normal rows is flagged.
    false_alarm_rate : float, default=0.05
        The share of fresh normal rows to flag, with ``contamination="auto"``.
    cv : int, splitter or list of splits, default=5
        The folds of the limit. An int gives unshuffled folds, which suit rows in time order.
    trim : float from 0 to 0.5, optional
        The share of the training rows, the farthest from the bulk, that the filter disregards.
        Give 0.25 if they may hold anomalies. The limit still sees all rows. None is 0, but warns
        of anomalies that hide themselves, in `fit_predict` or with a number as `contamination`.
    missing : {"raise", "impute"}, default="raise"
        ``"impute"`` lets NaN through, under the linear map. A gap takes its conditional mean,
        given the row's other cells.
    feature_map : str, QuantumCircuit or a map from `skqpca.features`, default="linear"
        What the PCA is done on: the rows themselves, or ``"amplitude"``, ``"angle"``, ``"zz"``,
        ``"coherent"`` (or ``"rbf"``), ``"statevector"``, ``"density_matrix"``, ``"overlap"`` or
        ``"precomputed"``.
    center : bool or "auto", default="auto"
        Subtract the mean state. ``"auto"`` centres classical data, and not quantum states.
    objective : {"max_variance", "min_rank"}, default="max_variance"
        ``"min_rank"`` takes the filter of least trace that retains a share or `variance_target`.
    variance_target : float, optional
        An absolute variance to retain. It replaces `n_components`.
    backend : {"exact", "aer"} or a backend from `skqpca.backends`, default="exact"
        How the filter is evaluated: in NumPy, or by circuits.
    memory : str, path or joblib.Memory, optional
        Where to cache the work that depends on neither T nor k, and Aer's run at each T.
    random_state : int or RandomState, optional
        Seeds shots, and the choice of landmarks.
    verbose : bool, default=False
        Show progress bars for backends that run many circuits.

    Attributes
    ----------
    offset_ : float
        Minus the limit on the statistic, so that ``decision_function = score_samples - offset_``.
    n_components_ : int
        A whole `n_components`, or else the soft rank rounded up.
    temperature_, chemical_potential_ : float
        The width T of the cut, and the variance μ at which it lies.
    soft_rank_ : float
        The sum of the directions' weights.
    retained_variance_ratio_, total_variance_ : float
        The share of the variance that the filter keeps, and all of it, over N.
    thresholds_ : ndarray of shape (n_components_,)
        The μ of each whole rank.
    explained_variance_, explained_variance_ratio_ : ndarray of shape (n_components_,)
        The variance of each soft component, and its share.
    multiplier_ : float
        The Lagrange multiplier of ``objective="min_rank"``, and only then.
    report_ : Bunch
        What ran: ``backend``, ``qubits``, ``circuits``, ``shots`` and ``error_bound``. With the
        folds, it was ``total_circuits`` and ``total_shots``.
    n_features_in_ : int
        The number of columns in `fit`.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if these were all strings.

    Examples
    --------
    >>> import numpy as np
    >>> from skqpca import SoftPCAAnomalyDetector
    >>> rng = np.random.default_rng(0)
    >>> line = rng.normal(size=(200, 1)) + 0.02 * rng.normal(size=(200, 2))
    >>> SoftPCAAnomalyDetector().fit(line).predict([[0.5, 0.5], [0.5, -0.5]])
    array([ 1, -1])
    """

    _needs_a_refit = (*AlarmEstimator._needs_a_refit, "trim")
    _when_absent: ClassVar[dict[str, Any]] = {"_trim": 0.0, "_imputer": None, "_basis": None}
    _fitted_privately = (
        *AlarmEstimator._fitted_privately,
        *("_statistic", "_reference", "_sketch", "_scaler", *_when_absent),
    )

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
        trim: float | None = None,
        missing: str = "raise",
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
        self.trim = trim
        self.missing = missing
        self.feature_map = feature_map
        self.center = center
        self.objective = objective
        self.variance_target = variance_target
        self.backend = backend
        self.memory = memory
        self.random_state = random_state
        self.verbose = verbose

    @costed
    def fit(
        self, X: Any, y: Any = None, sample_weight: Any = None, groups: Any = None
    ) -> "SoftPCAAnomalyDetector":
        """Calibrate the filter on the rows, and set the limit.

        Parameters
        ----------
        X : array-like, sparse matrix or Dask collection of shape (n_samples, n_features)
        y, groups : array-like of shape (n_samples,), optional
            Passed to a splitter given as `cv`, and otherwise ignored.
        sample_weight : array-like of shape (n_samples,), optional
            Whole weights act as copies of the row, for the limit too. Others are relative.
        """
        with self._draft() as draft:
            draft._fit(X, y, sample_weight, groups)
        return self

    @costed
    def fit_predict(self, X: Any, y: Any = None, **params: Any) -> np.ndarray:
        """`fit`, which is passed all the arguments, and then `predict` of the same rows."""
        with self._draft() as draft:
            sample = draft._fit(X, y, **params)
            labels = draft.predict(X)
            # With a number as contamination, `_fit` has checked already.
            if self.trim is None and draft._reference is not None:
                warn_of_hidden_rows(sample, draft._feature_map, draft._model, labels)
        return labels

    def _fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Sample:
        setup, rule = Setup.of(self), LimitRule.of(self)
        sample = read_sample(self, setup.feature_map, X, sample_weight, reset=True)
        scorer, folds = self._fit_filter(
            sample, setup, rule, partial(rule.folds, y=y, groups=groups)
        )
        if folds is not None:
            reference = rule.training_reference(scorer, setup, sample, folds)
        else:
            rows, values = rule.own_scores(scorer, sample)
            reference = NormalScores.of(values, rows.counts)
            if self.trim is None:
                labels = np.where(values > rule.limit(reference), -1, 1)
                warn_of_hidden_rows(rows, setup.feature_map, scorer.model, labels)
        self._finish(scorer, setup, rule, reference, RowFingerprints.of(sample))
        self._scaler = scaler_of(sample.rows) if setup.feature_map._has_features else None
        names = getattr(self, "feature_names_in_", None)
        warn_of_still_columns(sample, scorer, -self.offset_, names)
        self._check_rank(setup)
        if rule.cleaning.trim:
            warn_of_unreached_rows(sample, scorer, -self.offset_)
        return sample

    def _check_rank(self, setup: Setup) -> None:
        is_chosen = setup.request.kind != "rank"
        warn_of_dwarfing_column(self._model, fitted_labels(self), with_rest=is_chosen)
        if is_chosen and self.statistic != "hotelling":
            warn_of_signal_in_residual(self._model)

    def _fit_with_folds(
        self, X: np.ndarray, folds: Iterable[tuple[np.ndarray, np.ndarray]]
    ) -> list[np.ndarray]:
        """`fit`, given each fold's training and held-out rows. Returns the latter's statistic."""
        setup, rule = Setup.of(self), replace(LimitRule.of(self), contamination=None)
        with self._draft() as draft:
            sample = read_sample(draft, setup.feature_map, X, None, reset=True)
            scorer, _ = draft._fit_filter(sample, setup, rule, lambda *_: None)
            values = [
                scorer.out_of_fold((Sample(training), Sample(held_out)), setup, rule.cleaning)[:, 0]
                for training, held_out in folds
            ]
            joined = np.concatenate(values)
            reference = NormalScores.of(joined, np.ones(len(joined)))
            draft._finish(scorer, setup, rule, reference, RowFingerprints.of(sample))
        return values

    def _fit_filter(
        self,
        sample: Sample,
        setup: Setup,
        rule: LimitRule,
        cut: Callable[[Sample, Encoder], Folds | None],
    ) -> tuple[Scorer, Folds | None]:
        """The folds are `cut` first, because the filter can start from their summaries."""
        # Rows without features are trimmed by their overlaps, and have no kernel to be sized.
        early = (
            None if setup.feature_map._has_features else setup.encoder(sample, self.random_state)
        )
        trimmed, tamed = rule.cleaning.trimmed(sample, setup.feature_map, early)
        encoder = early or setup.encoder(tamed, self.random_state)
        source, imputer = rule.cleaning.imputed(trimmed, encoder)
        if imputer is not None:
            imputer.require_values(getattr(self, "feature_names_in_", None))
        folds = cut(sample, encoder)
        if folds is not None and source is sample:
            source = folds.whole(sample, encoder)
        model = setup.fit(source, encoder)
        return Scorer(model, Statistic.of(model, rule.statistic), imputer), folds

    @available_unless(cannot_stream)
    @costed
    def partial_fit(
        self, X: Any, y: Any = None, sample_weight: Any = None
    ) -> "SoftPCAAnomalyDetector":
        """Add a batch of any size, to reach the filter that `fit` gives on all rows so far.

        The limit is set anew on the latest 2,000 rows (``2 / false_alarm_rate`` if that is more),
        which the detector keeps. Until the rows can support the target and the rate, it only
        accumulates. Soon after a `fit`, that means that the filter is not moved further than its
        limit can follow. Not for the angle and coherent maps, nor with `trim` or `missing`.
        Arguments are as in `fit`.
        """
        require_full_model(self, "partial_fit")
        setup, rule = Setup.of(self), LimitRule.of(self)
        if rule.contamination is None and not is_integer(rule.cv):
            raise ValueError(
                "partial_fit cuts its own folds from the latest rows, so cv must be an integer."
            )
        window = max(_STREAM_WINDOW, math.ceil(2 / rule.rate))
        with self._draft(keep_fit=True) as draft:
            stream = extend_stream(draft, setup, X, sample_weight, window)
            basis = LimitBasis.if_still_asked_for(self)
            try:
                model = setup.fit(stream.summary(), stream.encoder)
                scorer = Scorer(model, Statistic.of(model, rule.statistic))
                reference = renewed_limit(scorer, setup, rule, stream, basis)
            except TooFewRowsError:
                # The earlier filter and limit stay. If there are none, using the model says why.
                if basis is not None:
                    draft.__dict__.update(vars(self), _stream=stream)
            else:
                limit = reference or self._reference or -self.offset_
                draft._finish(scorer, setup, rule, limit, stream.fingerprints())
                draft._check_rank(setup)
                if reference is None:
                    draft._basis = basis
        return self

    @costed
    def recalibrate(
        self,
        X: Any = None,
        y: Any = None,
        *,
        sample_weight: Any = None,
        groups: Any = None,
        rows: str = "auto",
        **params: Any,
    ) -> "SoftPCAAnomalyDetector":
        """A new fitted detector for another k, share, T, statistic or rate, without a refit.

        It keeps `temperature_` unless given `temperature` or `softness`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Normal rows on which to reset the limit.
        y, sample_weight, groups : array-like of shape (n_samples,), optional
            Of the rows of X, as in `fit`.
        rows : {"auto", "training", "fresh"}, default="auto"
            Training rows are scored out of fold, and fresh rows as they are. ``"auto"`` recognises
            them. Where it cannot tell, and it matters, it warns and scores out of fold.
        **params
            New values of any parameters but `feature_map`, `center`, `backend`, `trim` and
            `missing`.
        """
        require_full_model(self, "recalibrate")
        encoder = self._fitted_model().reduced.space.encoder
        check_choice("rows", rows, ["auto", "training", "fresh"])
        if X is None:
            raise ValueError("A new filter needs a new limit. Pass normal rows as X.")
        sample = read_sample(self, self._feature_map, X, sample_weight, reset=False)
        new, setup, model = self._recalibrated(params)
        rule = replace(LimitRule.of(new), cleaning=Cleaning(self._trim, self._imputer is not None))
        n_seen = self._sketch.n_rows or (self._reference.n_rows if self._reference else 0)
        before = Scorer(self._model, self._statistic, self._imputer)
        if not self._sketch.count_known(representatives(sample, 1000)):
            old = LimitRule.of(self)
            rate = old.contamination or old.rate
            warn_of_unlike_rows(
                sample, before, -self.offset_, rate, self._center, bool(self._scaler)
            )
        if rows == "auto":
            matters = rule.contamination is None and not are_ample(n_seen, encoder)
            rows = origin_of(sample, self._sketch, before, self._reference, matters)
        if rows == "training" and self._sketch.is_weighted and sample_weight is None:
            warn_caller(
                "These training rows had weights, but the new limit counts each of them once. "
                "Pass recalibrate the same sample_weight."
            )
        scorer = Scorer(model, Statistic.of(model, rule.statistic), self._imputer)
        if rows == "fresh" and rule.contamination is None:
            reference = rule.fresh_reference(scorer, sample)
        else:
            folds = rule.folds(sample, encoder, y, groups)
            reference = rule.training_reference(scorer, setup, sample, folds)
            if folds is not None and 0 < 1.25 * n_seen < np.count_nonzero(sample.counts):
                # Folds that have more rows than the model had would score too low.
                reference = reference.covering(rule.fresh_reference(scorer, sample))
        new._finish(scorer, setup, rule, reference, self._sketch)
        new._scaler = self._scaler
        return new

    def compact(self) -> "SoftPCAAnomalyDetector":
        """A copy that gives the same results, to 1e-6, and keeps nothing to go on learning from.

        It holds no training row, except where a kernel needs them. A warm filter weighs every mode,
        so it shrinks less than a transformer. `recalibrate` and `partial_fit` need the full model.
        """
        model, rows = compact_model(self._fitted_model())
        statistic = replace(self._statistic, response=self._statistic.response[rows])
        return compact_copy(self, _model=model, _statistic=statistic)

    def _finish(
        self,
        scorer: Scorer,
        setup: Setup,
        rule: LimitRule,
        reference: NormalScores | float,
        sketch: RowFingerprints,
    ) -> None:
        """Store the filter with the scores that set its limit, or with the limit itself."""
        if not scorer.statistic.response.any():
            warn_caller(
                f"statistic={rule.statistic!r} is 0 for every row at a soft rank of "
                f"{scorer.model.filter.soft_rank:g}, so nothing can be flagged. Change "
                "n_components, or use statistic='combined'."
            )
        self._reference = None
        if isinstance(reference, NormalScores):
            self.offset_ = -rule.limit(reference)
            self._reference = reference if rule.contamination is None else None
        else:
            self.offset_ = -reference
        self._statistic, self._imputer = scorer.statistic, scorer.imputer
        self._trim: float = rule.cleaning.trim
        self._sketch: RowFingerprints = sketch
        self._basis: LimitBasis | None = LimitBasis.of(self, scorer.model)
        self._keep(scorer.model, setup)
