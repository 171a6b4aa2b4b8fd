"""Costing a whole fit or scoring call before its first circuit runs.

Such a call works on a copy of the estimator, which holds that call's `_dispatcher`: first on one
that holds a `DryRun`, and then on one that holds a real dispatcher.
"""

import copy
from collections.abc import Callable, Iterator
from functools import wraps
from typing import Any, TypeVar, cast

from joblib import parallel_config
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from skqpca._caller import is_unseen, warn_caller, without_warnings
from skqpca._checks import check_integer
from skqpca._data._dask import is_dask
from skqpca._storage._format import Component
from skqpca.backends._execute._dispatcher import Dispatcher
from skqpca.backends._execute._dry_run import DryRun
from skqpca.backends._plan._cost import Cost
from skqpca.calibration._model import Model, space_within
from skqpca.calibration._setup import BACKENDS
from skqpca.covariance._spaces import KernelSpace
from skqpca.estimators._base import DraftEstimator

Method = TypeVar("Method", bound=Callable[..., Any])
Result = TypeVar("Result")


def estimate_fit(estimator: Any, X: Any, y: Any = None, **fit_params: Any) -> Cost:
    """The most that ``estimator.fit(X, y)`` can spend. No circuit is run, and no job is sent.

    A clone is fitted in a dry run, so the search for T, the components and the detector's folds
    are all counted. Where shots decide how many components are kept, it counts all that could be.
    Repeats of failed jobs are not counted. `max_seconds` and `max_total_shots` do not stop the
    estimate. A fit that would be refused for its memory, or for circuits too deep even to route,
    raises the same error here. A warning says when the figures are no bound, because results
    decide the later circuits: in a search, or where one circuit step feeds another.

    Parameters
    ----------
    estimator : estimator
        An estimator of this package, or a pipeline that holds some. It is left as it is.
    X, y, **fit_params
        As its `fit` takes them.

    Returns
    -------
    Cost
        With the fields `jobs`, `circuits`, `shots`, `two_qubit_gates` (of the deepest routed
        circuit), `total_two_qubit_gates` and `seconds`.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from skqpca import SoftPCAAnomalyDetector
    >>> detector = SoftPCAAnomalyDetector(1, temperature=0.5, backend="aer")
    >>> estimate_fit(detector, load_iris().data).circuits  # The model, and each of five folds.
    6
    """
    if not (hasattr(estimator, "fit") and hasattr(estimator, "get_params")):
        raise ValueError(f"estimator must be a scikit-learn estimator; got {estimator!r}.")
    twin = _clone(estimator)
    # A pipeline's cache would keep the placeholders, or hide the cost of what it holds already.
    twin.set_params(**{name: None for name in twin.get_params() if _is_named(name, "memory")})
    if isinstance(twin, Pipeline):
        # The last steps cost nothing, and might refuse the placeholders that they would be given.
        for name, step in reversed(twin.steps):
            if _runs_circuits(step) or any(key.partition("__")[0] == name for key in fit_params):
                break
            twin.set_params(**{name: "passthrough"})
        if is_dask(X) and type(twin.steps[0][1]).__module__.startswith("sklearn.preprocessing"):
            X = X.compute()  # That step would load the rows anyway, with a warning from Dask.
    twin = _copy_within(twin, dry_run := DryRun(is_estimate=True))
    _try_out(twin, dry_run, lambda: twin.fit(X, y, **fit_params))
    if dry_run.spent.circuits and any(map(_acts_on_results, _parts(twin))):
        warn_caller(
            "This is a guide and no upper bound: the results of some circuits decide which others "
            "are run, as in a search or where one step feeds another. Estimate each fit by "
            "itself, on the rows that it will get."
        )
    return dry_run.spent


def costed(method: Method) -> Method:
    """Give a fitting method a dry run first, to refuse or warn before anything is spent."""

    @wraps(method)
    def wrapper(self: Any, *args: Any, **kwargs: Any) -> Any:
        is_refit = method.__name__ != "recalibrate"
        parts = _components(self, is_fitted=not is_refit)
        if "_dispatcher" in vars(self) or not any(part._runs_circuits for part in parts):
            return method(self, *args, **kwargs)
        self._reconnect()
        _refuse_strays(parts)
        args = tuple(list(v) if isinstance(v, Iterator) else v for v in args)
        kwargs = {name: list(v) if isinstance(v, Iterator) else v for name, v in kwargs.items()}
        twin, dry_run = copy.copy(self), DryRun(_cap(parts))
        # Its own parameters, so that the dry run advances none of the original's random states.
        vars(twin).update(_clone(self).get_params(deep=False))
        twin = _within(twin, dry_run)
        _try_out(twin, dry_run, lambda: method(twin, *args, **kwargs))
        dispatcher = dry_run.approve(parts[-1], is_fit=True)
        result = method(twin := _within(self, dispatcher), *args, **kwargs)
        dispatcher.close()
        if is_refit:
            state = vars(_within(twin, None)) | self.get_params(deep=False)
            vars(self).clear()
            vars(self).update(state)
        return self if result is twin else _within(result, None)

    return cast(Method, wrapper)


def capped(estimator: Any, score: Callable[[Any], Result]) -> Result:
    """`score` of the estimator or of a copy, once that is known to stay within the cap on shots."""
    estimator._reconnect()
    if "_dispatcher" in vars(estimator):
        return score(estimator)
    _refuse_strays(parts := [estimator._feature_map, estimator._backend])
    if (cap := _cap(parts)) is None:
        sends = estimator._feature_map._runs_circuits
        return score(_within(estimator, Dispatcher()) if sends else estimator)
    dry_run = DryRun(cap)
    without_warnings(lambda: score(_within(estimator, dry_run)))
    return score(_within(estimator, dry_run.approve(estimator._backend, is_fit=False)))


def keeps_an_account(estimator: Any) -> bool:
    """Whether the rows that it scores are charged to the call that it was copied for."""
    is_paid = estimator._backend._is_noisy or estimator._feature_map._runs_circuits
    return is_paid and "_dispatcher" in vars(estimator)


def _within(value: Any, dispatcher: Dispatcher | None) -> Any:
    """A copy of an estimator, or of what it holds, whose work goes through this dispatcher."""
    if isinstance(value, Model) and dispatcher is not None:
        return value.within(dispatcher)
    if isinstance(value, KernelSpace) and dispatcher is not None:  # A class of one state.
        return space_within(value, dispatcher)
    if type(value) is list and any(isinstance(item, Model | KernelSpace) for item in value):
        return [_within(item, dispatcher) for item in value]
    if not isinstance(value, DraftEstimator):
        return value
    twin = copy.copy(value)
    twin.__dict__.update({name: _within(part, dispatcher) for name, part in vars(value).items()})
    twin._dispatcher = dispatcher
    if dispatcher is None:
        del twin._dispatcher
    return twin


def _copy_within(estimator: Any, dry_run: DryRun) -> Any:
    """A deep copy meets every estimator of ours, also one in a search's grid."""
    copies: dict[int, Any] = {}
    for part in _parts(estimator):
        if isinstance(part, FrozenEstimator):  # It would hand the copying on, and come back thawed.
            copies[id(part)] = FrozenEstimator(copy.deepcopy(part.estimator, copies))
    twin = copy.deepcopy(estimator, copies)
    for part in copies.values():
        if isinstance(part, DraftEstimator):
            part.__dict__.update(vars(_within(part, dry_run)))
    return twin


def _try_out(twin: Any, dry_run: DryRun, fit: Callable[[], object]) -> None:
    for part in _parts(twin):
        # A splitter or a step with no random_state would move NumPy's global generator.
        if not isinstance(part, DraftEstimator) and getattr(part, "random_state", 0) is None:
            part.random_state = dry_run.generator
    with parallel_config("sequential"):  # Another process would add to a copy of the account.
        without_warnings(fit)


def _refuse_strays(parts: list[Component]) -> None:
    """An estimator that is called in a dry run, but was not handed it, would send real jobs."""
    if any(part._is_live and part._runs_circuits for part in parts) and is_unseen():
        raise ValueError(
            "estimate_fit cannot reach an estimator that a step builds or calls by itself. Nothing "
            "was sent. Make it a parameter of that step, or estimate its fit separately."
        )


def _cap(parts: list[Component]) -> int | None:
    caps = (getattr(part, "max_total_shots", None) for part in parts)
    return min((check_integer("max_total_shots", c) for c in caps if c is not None), default=None)


def _clone(estimator: Any) -> Any:
    """Splits that were given as a generator serve only once, so they are listed first."""
    for name, value in estimator.get_params().items():
        if isinstance(value, Iterator):
            estimator.set_params(**{name: list(value)})
    return clone(estimator)


def _components(estimator: Any, is_fitted: bool = False) -> list[Component]:
    """Its feature map and backend, or those of the estimator that it wraps, if they are valid."""
    wrapped = getattr(estimator, "detector", None)
    owner = vars(wrapped if isinstance(wrapped, DraftEstimator) else estimator)
    feature_map, backend = (owner.get("_" * is_fitted + n) for n in ("feature_map", "backend"))
    if isinstance(backend, str) and backend in BACKENDS:
        backend = BACKENDS[backend]()
    return [part for part in (feature_map, backend) if isinstance(part, Component)]


def _parts(estimator: Any) -> list[Any]:
    is_nested = hasattr(estimator, "get_params") and not isinstance(estimator, type)
    return [estimator, *(estimator.get_params().values() if is_nested else [])]


def _runs_circuits(step: Any) -> bool:
    """Whether it may. A search can set a backend that no parameter shows."""
    ours = (part for part in _parts(step) if isinstance(part, DraftEstimator))
    is_search = any(map(_is_search, _parts(step)))
    return is_search or any(c._runs_circuits for part in ours for c in _components(part))


def _is_search(part: Any) -> bool:
    return hasattr(part, "param_grid") or hasattr(part, "param_distributions")


def _acts_on_results(part: Any) -> bool:
    if isinstance(part, Pipeline):
        return sum(_runs_circuits(step) for _, step in part.steps) > 1
    if isinstance(part, DraftEstimator):
        # Measured overlaps decide the backend's circuits, and so does a T that a walk has found.
        components, is_open = _components(part), getattr(part, "temperature", None) is None
        walks = any(getattr(component, "_loads_circuits", False) for component in components)
        return (walks and is_open) or sum(c._runs_circuits for c in components) > 1
    return _is_search(part)


def _is_named(nested_name: str, name: str) -> bool:
    return nested_name.rpartition("__")[2] == name
