"""The monitor of sensors in time order."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np
from scipy import sparse
from sklearn.base import OutlierMixin, clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skqpca._checks import check_integer, is_integer
from skqpca._data._dask import is_dask
from skqpca._data._scaling import scaler_of, warn_if_unscaled
from skqpca._storage._format import default_params, dump_state, load_state
from skqpca.alarms._rule import LimitRule
from skqpca.calibration._setup import map_class
from skqpca.estimators._applying import like_input
from skqpca.estimators._base import DraftEstimator
from skqpca.estimators._compact import compact_copy
from skqpca.estimators._detector import SoftPCAAnomalyDetector
from skqpca.estimators._labels import fitted_labels
from skqpca.estimators._reading import read_rows
from skqpca.estimators._spending import capped, costed
from skqpca.estimators._watch import Watch, with_index
from skqpca.features import LinearMap
from skqpca.series._chart import Chart, Detect
from skqpca.series._events import Episode, tabulate
from skqpca.series._fitting import fit_chart
from skqpca.series._frames import as_table, library_of, split_times, taken
from skqpca.series._options import Options
from skqpca.series._runs import read_ages
from skqpca.series._scan import Log, Runs, Scan, scan
from skqpca.series._splits import read_splits
from skqpca.series._texture import warn_of_smooth_history
from skqpca.series._times import Times, check_times
from skqpca.series._warnings import warn_of_lone_rows

Result = TypeVar("Result")

_RAW_ROWS = LinearMap()
_SINCE_FORMAT_3 = ("_texture", "_library", "_clock", "_scaler")


class SoftPCAMonitor(OutlierMixin, DraftEstimator):
    """Raise alarms on raw sensor rows in time order, and name the sensors behind them.

    The monitor scales the rows, predicts each from the `lags` rows before it, and has a detector
    score the errors. It adds a term for a level far from normal, which errors soon forget. Both
    count by their logarithm, and the sum is smoothed. A sensor that sticks, falls silent or leaves
    its constant value raises an alarm of its own. `events` lists all of these as episodes.

    As in scikit-learn, `predict` gives -1 for an alarm, and lower scores are more anomalous.
    Scoring keeps no state: each call starts a new run. To continue one, use `watch`. The results
    for a pandas frame have its index.

    Parameters
    ----------
    detector : SoftPCAAnomalyDetector, optional
        Scores the standardised prediction errors, with any backend and any map of classical rows.
        The default is ``SoftPCAAnomalyDetector(0.999, statistic="combined")``, and
        ``set_params(detector__temperature=...)`` and the like start from it. With
        ``missing="impute"``, the rows may have gaps. Its `contamination`, `false_alarm_rate` and
        `cv` are overridden.
    lags : int, default=2
        How many earlier rows predict a row. With 0, the detector scores the scaled rows.
    smoothing : float, default=0.2
        The weight of the newest row, in (0, 1]. Less finds fainter faults, and finds them later.
        ``lags=0, smoothing=1`` is the plain detector on scaled rows.
    false_alarm_rate : float, default=0.05
        The share of fresh normal rows to flag. Smoothed alarms come in bursts.
    cv : int, splitter or list of splits, default=5
        The folds of the limit, which must hold out stretches of consecutive rows. An int gives
        unshuffled folds.
    inputs : "auto", list of names or positions, or None, default="auto"
        Columns that are causes, such as commands, set points or the weather. Their present and
        past values predict the others, and they are not scored themselves. ``"auto"`` takes
        those with two values in the history, unless nothing else moves.
    season : str, timedelta or list of them, optional
        The length of a cycle, such as ``"1D"`` or ``["1D", "1W"]``. The time within it becomes an
        input. It needs times, and a history of two cycles.
    horizon : int, str or timedelta, optional
        A change that lasts longer than this many rows, or this time span, becomes normal. None
        never adapts, since adapting also hides a slow fault.
    trim : float from 0 to 0.5, optional
        At most this share of the history is left out of the scales, the model and the limit: its
        odd stretches and wild readings. None is 0, but warns where such rows blind the monitor.

    Attributes
    ----------
    offset_ : float
        Minus the limit on the statistic, so that ``decision_function = score_samples - offset_``.
    detector_ : SoftPCAAnomalyDetector
        The detector, fitted on the prediction errors. Its ``report_`` says what ran.
    inputs_ : ndarray
        The names of the inputs, or their positions if the columns have no names.
    trimmed_ : ndarray of bool of shape (n_samples,)
        The rows of the history that `trim` left out.
    memory_ : ndarray of shape (n_features,)
        The number of rows over which each sensor's autocorrelation stays above 1 / e, once the
        inputs are accounted for. It is 0 for an input or a constant.
    stuck_after_ : ndarray of shape (n_features,)
        A sensor is stuck once it has given more than this many equal readings in a row, unless
        it rested at that value in the history.
    n_features_in_ : int
        The number of columns, without one of times.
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
    >>> events = monitor.events(rows[500:])
    >>> events["kind"][-1].item(), events["sensor"][-1].item()
    ('stuck', 2)
    """

    _fitted_privately = ("_chart", "_reference", "_step", *_SINCE_FORMAT_3)

    def __init__(
        self,
        detector: SoftPCAAnomalyDetector | None = None,
        *,
        lags: int = 2,
        smoothing: float = 0.2,
        false_alarm_rate: float = 0.05,
        cv: Any = 5,
        inputs: Any = "auto",
        season: Any = None,
        horizon: Any = None,
        trim: float | None = None,
    ) -> None:
        self.detector = detector
        self.lags = lags
        self.smoothing = smoothing
        self.false_alarm_rate = false_alarm_rate
        self.cv = cv
        self.inputs = inputs
        self.season = season
        self.horizon = horizon
        self.trim = trim

    @costed
    def fit(self, X: Any, y: Any = None, groups: Any = None) -> "SoftPCAMonitor":
        """Learn from rows of normal operation, and set the limit.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Raw readings, the oldest first. A frame's column of times, or else a pandas index of
            times, is the time: it is checked for order and holes, and is no sensor.
        y : array-like of shape (n_samples,), optional
            Passed to a splitter given as `cv`, and otherwise ignored.
        groups : array-like of shape (n_samples,), optional
            A new run starts wherever this label changes. It is passed to a splitter too.

        Returns
        -------
        self
        """
        with self._draft() as draft:
            draft._fit(X, y, groups)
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
        return with_index(-self._scan(self._read_runs(X, groups)).values[:, 0], X)

    def decision_function(self, X: Any, groups: Any = None) -> Any:
        """The limit minus the smoothed statistic: negative for an alarm."""
        statistic = self._scan(self._read_runs(X, groups)).values[:, 0]
        return with_index(-statistic - self.offset_, X)

    def predict(self, X: Any, groups: Any = None) -> Any:
        """-1 for a row above the limit, and 1 for any other."""
        statistic = self._scan(self._read_runs(X, groups)).values[:, 0]
        return with_index(np.where(statistic > -self.offset_, -1, 1), X)

    def p_values(self, X: Any, groups: Any = None) -> Any:
        """For each row, the share of normal rows that are at least as extreme.

        ``p_values(X) <= rate`` flags what a fit with that `false_alarm_rate` would.
        """
        found = self._scan(self._read_runs(X, groups, is_piped=False))
        statistic = np.where(found.is_raised, np.inf, found.values[:, 0])
        return with_index(self._reference.p_values(statistic), X)

    def contributions(self, X: Any, groups: Any = None) -> Any:
        """Each sensor's part of each row's smoothed statistic. A row's parts sum to it.

        Pass the rows that led up to an alarm too, since its statistic rests on them. The detector
        needs the linear, angle or coherent map. A column of times has no part.

        Returns
        -------
        ndarray of shape (n_samples, n_features), or a frame like X if X is pandas or polars
        """
        parts = self._scan(self._read_runs(X, groups, is_piped=False), by_column=True).values
        return like_input(parts, split_times(X)[0])

    def events(self, X: Any, groups: Any = None) -> Any:
        """The alarms as episodes, each with its kind and the sensor to blame.

        Alarms that up to 15 quiet rows separate are one episode.

        Returns
        -------
        frame like X if X is pandas, polars or Arrow, and otherwise a dict of arrays
            One row for each episode. `start` and `end` are inclusive: times if X has any, and
            otherwise positions. `kind` is ``"process"``, or one sensor's condition: ``"stuck"``,
            ``"silent"`` or ``"moved"``. A condition is listed for as long as it lasts, although
            only a stuck sensor alarms throughout. `sensor` is a name or a position, and `p_value`
            is the lowest of the episode's rows.
        """
        runs = self._read_runs(X, groups, is_piped=False)
        (_, episodes), times = self._episodes(runs), runs.times

        def stamps(positions: np.ndarray, seconds: np.ndarray) -> Any:
            return positions if times is None else taken(times.source, positions)

        return self._event_table(episodes, stamps, library_of(X))

    def watch(self) -> Watch:
        """Start a live run, which takes its rows as they arrive.

        Returns
        -------
        object
            With ``update(rows)``, ``offset_``, ``contributions``, ``open_events`` and
            ``accept()``. It keeps this fit, as its ``monitor``, if this monitor is fitted again.
        """
        check_is_fitted(self)
        return Watch(copy.copy(self))

    def compact(self) -> "SoftPCAMonitor":
        """A copy that gives the same results, to 1e-6, with `detector_` made compact.

        It holds no training row, except where the detector's kernel needs its prediction errors.
        """
        check_is_fitted(self)
        return compact_copy(self, detector_=self.detector_.compact())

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

    def _fit(self, X: Any, y: Any, groups: Any) -> None:
        detector = self._new_detector()
        check_integer("lags", self.lags, minimum=0)
        sensors, times = split_times(X)
        rows = self._read(sensors, reset=True)
        ages, labels = read_ages(groups, len(rows)), self._column_labels()
        self._step, self._library = check_times(times, ages, None), library_of(X)
        options = Options.of(self, labels, times, self._step)
        self._clock = times.kind if times is not None and len(options.frequencies) else None
        if (is_empty := np.isnan(np.fmax.reduce(rows))).any():
            raise ValueError(f"Column {self._name(is_empty.argmax())} has no reading. Drop it.")
        fit = fit_chart(
            Runs(rows, ages, times),
            read_splits(self.cv, rows, y, groups),
            options,
            detector._fit_with_folds,
            partial(_needs_every_column, detector, len(labels)),
            self._name,
        )
        self.detector_, self._chart, self._reference = detector, fit.chart, fit.reference
        self.offset_ = -fit.reference.conformal_limit(self.false_alarm_rate)
        self.memory_, self.stuck_after_ = fit.memory, fit.chart.conditions.stuck_after
        self.inputs_, self.trimmed_ = self._labelled(fit.inputs), fit.trimmed
        self._texture: np.ndarray | None = fit.texture
        self._scaler = scaler_of(rows)

    def _new_detector(self) -> SoftPCAAnomalyDetector:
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
        limit = {"contamination": "auto", "false_alarm_rate": self.false_alarm_rate, "cv": self.cv}
        detector = clone(detector).set_params(**limit)
        LimitRule.of(detector)
        return detector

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

    def _read_runs(self, X: Any, groups: Any, is_piped: bool = True) -> Runs:
        """`is_piped` is False for a method that no Pipeline passes on."""
        check_is_fitted(self)
        sensors, times = split_times(X)
        rows, chart = self._read(sensors), self._chart
        self._check_clock(times)
        ages = read_ages(groups, len(rows))
        check_times(times, ages, self._step)
        warn_if_unscaled(None if is_piped else self._scaler, rows)
        warn_of_lone_rows(len(rows), chart.lags, chart.smoothing, chart.longest_run)
        warn_of_smooth_history(self._texture, rows, self._name)
        return Runs(rows, ages, times)

    def _check_clock(self, times: Times | None) -> None:
        if self._clock is None or (times is not None and times.kind == self._clock):
            return
        wanted = {"zoned": "times with a zone", "naive": "times with no zone"}
        raise ValueError(
            f"This monitor has a season, so the rows need {wanted.get(self._clock, 'durations')}, "
            "as the history had. Give them as a column, a pandas index or a key of each dict."
        )

    def _scan(self, runs: Runs, *state: Any, by_column: bool = False) -> Scan:
        chart, limit = self._chart, -self.offset_
        return self._with_detector(
            by_column, lambda detect: scan(chart, detect, runs, by_column, limit, *state)
        )

    def _episodes(self, runs: Runs) -> tuple[np.ndarray, list[Episode]]:
        found = self._scan(runs, None, Log(ended=()))
        log = found.log.caught_up(self._chart, -self.offset_)
        return found.values[:, 0], [*(log.ended or ()), *log.going]

    def _with_detector(self, by_column: bool, use: Callable[[Detect], Result]) -> Result:
        def detect(detector: SoftPCAAnomalyDetector, errors: np.ndarray) -> np.ndarray:
            if by_column:
                return detector.contributions(errors)
            return -detector.score_samples(errors)[:, None]

        return capped(self.detector_, lambda detector: use(partial(detect, detector)))

    def _statistic_and_events(self, X: Any, groups: Any) -> tuple[np.ndarray, dict[str, Any]]:
        """For the control chart: from one pass, and with positions for times."""
        statistic, episodes = self._episodes(self._read_runs(X, groups))
        return statistic, self._event_table(episodes, lambda rows, _: rows, None)

    def _event_table(
        self,
        episodes: list[Episode],
        stamps: Callable[[np.ndarray, np.ndarray], Any],
        library: str | None,
    ) -> Any:
        """`stamps` gives what stands for some rows, from their positions and their seconds."""
        spans, kinds, sensors = tabulate(episodes)
        start, end = (stamps(spans[:, i].astype(int), spans[:, i + 2]) for i in (0, 1))
        names = self._labelled(sensors)
        names = names.astype(str) if hasattr(self, "feature_names_in_") else names
        columns = {"start": start, "end": end, "kind": kinds, "sensor": names}
        return as_table({**columns, "p_value": self._reference.p_values(spans[:, 4])}, library)

    def _column_labels(self) -> list[Any]:
        labels = fitted_labels(self)
        return list(range(self.n_features_in_) if labels is None else labels)

    def _labelled(self, positions: np.ndarray) -> np.ndarray:
        if fitted_labels(self) is None:
            return positions
        return np.fromiter(self._column_labels(), object)[positions]

    def _name(self, column: Any) -> str:
        label = self._column_labels()[column]
        return repr(label) if isinstance(label, str) else str(label)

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
            if not isinstance(self._chart, Chart) and "inputs_" not in vars(self):
                self.__dict__.update(dict.fromkeys(_SINCE_FORMAT_3))
                self.inputs_ = self._labelled(np.empty(0, int))
                self.trimmed_ = np.zeros(round(self._reference.n_rows), bool)
            kind = state["subclass"] or SoftPCAAnomalyDetector
            self.detector_ = object.__new__(kind)
            self.detector_.__setstate__(state["detector"])
            if isinstance(self.detector, dict):
                self.detector = kind(**self.detector)


def _default_detector() -> SoftPCAAnomalyDetector:
    """Nearly the Mahalanobis distance. The soft cut spares it directions with no variance."""
    return SoftPCAAnomalyDetector(0.999, statistic="combined")


def _needs_every_column(detector: SoftPCAAnomalyDetector, width: int, n_sensors: int) -> bool:
    """Whether its rank or its circuit was chosen for all columns, inputs and constants too."""
    circuit = getattr(detector.feature_map, "circuit", detector.feature_map)
    is_too_high = is_integer(detector.n_components) and int(detector.n_components) >= n_sensors
    return n_sensors < width and (is_too_high or getattr(circuit, "num_parameters", 0) == width)
