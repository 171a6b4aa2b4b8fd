"""The monitor of sensors in time order."""

import copy
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import OutlierMixin, clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skqpca._checks import check_integer, is_number
from skqpca._data._dask import is_dask
from skqpca._storage._format import default_params, dump_state, load_state
from skqpca.alarms._rule import LimitRule
from skqpca.calibration._setup import map_class
from skqpca.estimators._applying import like_input
from skqpca.estimators._base import DraftEstimator
from skqpca.estimators._detector import SoftPCAAnomalyDetector
from skqpca.estimators._reading import read_rows
from skqpca.estimators._spending import capped, costed
from skqpca.estimators._watch import Watch, with_index
from skqpca.features import LinearMap
from skqpca.series._chart import Past
from skqpca.series._runs import read_ages
from skqpca.series._times import check_times, read_times
from skqpca.series._training import Training, read_splits
from skqpca.series._warnings import warn_of_drift, warn_of_glitches

_RAW_ROWS = LinearMap()


class SoftPCAMonitor(OutlierMixin, DraftEstimator):
    """Raise alarms on raw sensor rows in time order, and name the sensors behind them.

    The monitor scales the rows, predicts each from the `lags` rows before it, and has a detector
    judge the errors. It adds a term for a level far from normal, which errors soon forget, and
    one for a stuck sensor. The sum is smoothed: ``s = smoothing × new + (1 − smoothing) × s``.

    As in scikit-learn, `predict` gives -1 for an alarm, and lower scores are more anomalous.
    Scoring keeps no state: each call starts a new run. To continue one, use `watch`. The results
    for a pandas frame have its index.

    Parameters
    ----------
    detector : SoftPCAAnomalyDetector, optional
        Judges the standardised prediction errors, with any backend and any map of classical rows.
        The default is ``SoftPCAAnomalyDetector(0.999, statistic="combined")``, and
        ``set_params(detector__temperature=...)`` and the like start from it. With
        ``missing="impute"``, the rows may have gaps. Its `contamination`, `false_alarm_rate` and
        `cv` are overridden.
    lags : int, default=2
        How many earlier rows predict a row. With 0, the detector judges the scaled rows.
    smoothing : float, default=0.2
        The weight of the newest row, in (0, 1]. Less finds fainter faults, and finds them later.
        ``lags=0, smoothing=1`` is the plain detector on scaled rows.
    false_alarm_rate : float, default=0.05
        The share of fresh normal rows to flag. Smoothed alarms come in bursts.
    cv : int, splitter or list of splits, default=5
        The folds of the limit, which must hold out stretches of consecutive rows. An int gives
        unshuffled folds.

    Attributes
    ----------
    offset_ : float
        Minus the limit on the statistic, so that ``decision_function = score_samples - offset_``.
    detector_ : SoftPCAAnomalyDetector
        The detector, fitted on the prediction errors. Its ``report_`` says what ran.
    memory_ : ndarray of shape (n_features,)
        The number of rows over which each sensor's autocorrelation stays above 1 / e.
    stuck_after_ : ndarray of shape (n_features,)
        A sensor is stuck once it has given more than this many equal readings in a row.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)
        Only if X had names that are all strings.

    Examples
    --------
    >>> import numpy as np
    >>> from skqpca import SoftPCAMonitor
    >>> rows = np.random.default_rng(0).normal([20, 1e5, 7], [1, 300, 0.1], size=(600, 3))
    >>> monitor = SoftPCAMonitor().fit(rows[:500])
    >>> rows[550:, 2] = 7.0  # The third sensor sticks.
    >>> monitor.predict(rows[500:])[-3:]
    array([-1, -1, -1])
    >>> int(monitor.contributions(rows[500:])[-1].argmax())
    2
    """

    _fitted_privately = ("_chart", "_reference", "_step")

    def __init__(
        self,
        detector: SoftPCAAnomalyDetector | None = None,
        *,
        lags: int = 2,
        smoothing: float = 0.2,
        false_alarm_rate: float = 0.05,
        cv: Any = 5,
    ) -> None:
        self.detector = detector
        self.lags = lags
        self.smoothing = smoothing
        self.false_alarm_rate = false_alarm_rate
        self.cv = cv

    @costed
    def fit(self, X: Any, y: Any = None, groups: Any = None) -> "SoftPCAMonitor":
        """Learn from rows of normal operation, and set the limit.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Raw readings, the oldest first. A pandas index of times is checked for order and holes.
        y : array-like of shape (n_samples,), optional
            Passed to a splitter given as `cv`, and otherwise ignored.
        groups : array-like of shape (n_samples,), optional
            A new run starts wherever this label changes. It is passed to a splitter too.

        Returns
        -------
        self
        """
        with self._draft() as draft:
            detector, training = draft._prepare(X, y, groups)
            statistics = detector._fit_with_folds(training.errors, training.folds())
            draft.detector_ = detector
            draft._chart, draft._reference = training.finish(statistics, self.smoothing)
            draft.offset_ = -draft._reference.conformal_limit(self.false_alarm_rate)
            draft.memory_, draft.stuck_after_ = training.memory, draft._chart.stuck.patience
            warn_of_glitches(training.rows, draft._name)
            warn_of_drift(training.rows, training.memory, draft._name)
        return self

    @costed
    def fit_predict(self, X: Any, y: Any = None, groups: Any = None) -> Any:
        """`fit`, then `predict` on the same rows and runs."""
        return self.fit(X, y, groups).predict(X, groups)

    def score_samples(self, X: Any, groups: Any = None) -> Any:
        """Minus the smoothed statistic of each row: the lower, the more anomalous.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            One run, the oldest row first.
        groups : array-like of shape (n_samples,), optional
            A new run starts wherever this label changes.

        Returns
        -------
        ndarray of shape (n_samples,), or a Series if X is a pandas frame
        """
        return with_index(-self._statistic(*self._read_runs(X, groups)), X)

    def decision_function(self, X: Any, groups: Any = None) -> Any:
        """The limit minus the smoothed statistic: negative for an alarm."""
        return with_index(-self._statistic(*self._read_runs(X, groups)) - self.offset_, X)

    def predict(self, X: Any, groups: Any = None) -> Any:
        """-1 for a row above the limit, and 1 for any other."""
        statistic = self._statistic(*self._read_runs(X, groups))
        return with_index(np.where(statistic > -self.offset_, -1, 1), X)

    def p_values(self, X: Any, groups: Any = None) -> Any:
        """For each row, the share of normal rows that are at least as extreme.

        ``p_values(X) <= rate`` flags what a fit with that `false_alarm_rate` would.
        """
        statistic = self._statistic(*self._read_runs(X, groups))
        return with_index(self._reference.p_values(statistic), X)

    def contributions(self, X: Any, groups: Any = None) -> Any:
        """Each sensor's part of each row's smoothed statistic. A row's parts sum to it.

        Pass the rows that led up to an alarm too, since its statistic rests on them. The detector
        needs the linear, angle or coherent map.

        Returns
        -------
        ndarray of shape (n_samples, n_features), or a frame like X if X is pandas or polars
        """
        rows, ages = self._read_runs(X, groups)
        return like_input(self._advance(type(self.detector_).contributions, rows, ages)[0], X)

    def watch(self) -> Watch:
        """Start a live run, which takes its rows as they arrive.

        Returns
        -------
        object
            Its ``update(rows)`` takes one row or several, and returns their scores: those that
            `score_samples` would give them as a part of the whole run. A score below its
            ``offset_`` is an alarm. If `update` raises an error, the run is as it was. The object
            does not grow, can be pickled, and keeps this fit, as its ``monitor``, if this
            monitor is fitted again.
        """
        check_is_fitted(self)
        return Watch(copy.copy(self))

    def set_params(self, **params: Any) -> "SoftPCAMonitor":
        """Set parameters. ``detector__*`` also works where `detector` is None."""
        is_nested = any(name.startswith("detector__") for name in params)
        if is_nested and params.get("detector", self.detector) is None:
            params["detector"] = _default_detector()
        super().set_params(**params)
        self._reconnect()
        return self

    def _reconnect(self) -> None:
        """Hand a new sampler, as after loading, to the fitted detector."""
        if hasattr(self, "detector_") and self.detector_._backend._is_live:
            self.detector_.set_params(backend=getattr(self.detector, "backend", "exact"))

    def _prepare(self, X: Any, y: Any, groups: Any) -> tuple[SoftPCAAnomalyDetector, Training]:
        """The unfitted detector, and the history as it will see it. No circuit runs."""
        detector = _default_detector() if self.detector is None else self.detector
        if not isinstance(detector, SoftPCAAnomalyDetector):
            raise ValueError(
                f"detector must be a SoftPCAAnomalyDetector or None; got {detector!r}. The "
                "monitor scales the rows itself, and can be the last step of a Pipeline."
            )
        if (kind := map_class(detector.feature_map))._is_quantum_data:
            raise ValueError(
                f"{kind.__name__} takes quantum states, and prediction errors are not states. "
                "Choose another feature_map, or use SoftPCAAnomalyDetector alone."
            )
        lags = check_integer("lags", self.lags, minimum=0)
        if not (is_number(self.smoothing) and 0 < self.smoothing <= 1):
            raise ValueError(f"smoothing must be a number in (0, 1]; got {self.smoothing!r}.")
        limit = {"contamination": "auto", "false_alarm_rate": self.false_alarm_rate, "cv": self.cv}
        detector = clone(detector).set_params(**limit)
        LimitRule.of(detector)
        rows = self._read(X, reset=True).astype(float, copy=False)
        ages = read_ages(groups, len(rows))
        self._step = check_times(read_times(X), ages, None)
        if (is_empty := np.isnan(rows).all(axis=0)).any():
            raise ValueError(f"Column {self._name(is_empty.argmax())} has no reading. Drop it.")
        return detector, Training(rows, ages, lags, read_splits(self.cv, rows, y, groups))

    def _read(self, X: Any, reset: bool = False) -> np.ndarray:
        if sparse.issparse(X):
            raise TypeError("The monitor takes no sparse rows. Pass X.toarray().")
        if is_dask(X):
            raise TypeError(
                "The monitor takes no Dask collection, as each row depends on those before it. "
                "Pass X.compute(), or give the partitions in turn to watch().update."
            )
        lags = self.lags if reset else self._chart.lags
        return read_rows(self, _RAW_ROWS, X, reset, has_past=lags > 0)

    def _read_runs(self, X: Any, groups: Any) -> tuple[np.ndarray, np.ndarray]:
        check_is_fitted(self)
        rows = self._read(X)
        ages = read_ages(groups, len(rows))
        check_times(read_times(X), ages, self._step)
        return rows, ages

    def _statistic(self, rows: np.ndarray, ages: np.ndarray) -> np.ndarray:
        return self._advance(self._judge, rows, ages)[0][:, 0]

    def _advance(
        self, judge: Any, rows: np.ndarray, ages: np.ndarray, past: Past | None = None
    ) -> tuple[np.ndarray, Past]:
        return capped(
            self.detector_,
            lambda detector: self._chart.advance(partial(judge, detector), rows, ages, past),
        )

    @staticmethod
    def _judge(detector: SoftPCAAnomalyDetector, errors: np.ndarray) -> np.ndarray:
        return -detector.score_samples(errors)[:, None]

    def _name(self, column: Any) -> str:
        names = getattr(self, "feature_names_in_", None)
        return str(column) if names is None else repr(names[column])

    @property
    def _advice_on_nan(self) -> str | None:
        if getattr(getattr(self, "detector_", self.detector), "missing", None) == "impute":
            return None
        return "To have gaps filled, use set_params(detector__missing='impute') before fit."

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = getattr(self.detector, "missing", None) == "impute"
        return tags

    def __getstate__(self) -> dict[str, Any]:
        attributes = dict(vars(self))
        if (fitted := attributes.pop("detector_", None)) is None:
            return dump_state(attributes)
        if isinstance(self.detector, SoftPCAAnomalyDetector):
            # Pickled as an unfitted estimator, it would keep its sampler, and so a credential.
            attributes["detector"] = self.detector.get_params(deep=False)
        # The detector goes in as plain data, so that skops has only the monitor to trust.
        subclass = None if type(fitted) is SoftPCAAnomalyDetector else type(fitted)
        return {**dump_state(attributes), "detector": fitted.__getstate__(), "subclass": subclass}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({**default_params(type(self)), **load_state(state, type(self))})
        if "detector" in state:
            kind = state["subclass"] or SoftPCAAnomalyDetector
            self.detector_ = object.__new__(kind)
            self.detector_.__setstate__(state["detector"])
            if isinstance(self.detector, dict):
                self.detector = kind(**self.detector)


def _default_detector() -> SoftPCAAnomalyDetector:
    """Nearly the Mahalanobis distance. The soft cut spares it directions with no variance."""
    return SoftPCAAnomalyDetector(0.999, statistic="combined")
