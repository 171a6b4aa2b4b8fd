"""Costing a whole fit or scoring call before its first circuit runs."""

import copy
import warnings
from collections.abc import Callable, Iterator
from functools import wraps
from typing import Any, TypeVar, cast

from joblib import parallel_config
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils import check_random_state

from skqpca._caller import warn_caller
from skqpca.backends._base import Backend
from skqpca.backends._ledger import Cost, Ledger, has_ledger, open_ledger
from skqpca.calibration._setup import BACKENDS

Method = TypeVar("Method", bound=Callable[..., Any])
Result = TypeVar("Result")


def estimate_fit(estimator: Any, X: Any, y: Any = None, **fit_params: Any) -> Cost:
    """The most that ``estimator.fit(X, y)`` can spend. No circuit is run, and no job is sent.

    The fit is rehearsed on a clone, so the search for T, the components and the detector's folds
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
    cost = _rehearse(lambda: twin.fit(X, y, **fit_params), is_estimate=True).spent
    if cost.circuits and any(map(_acts_on_results, _parts(twin))):
        warn_caller(
            "This is a guide and no upper bound: the results of some circuits decide which others "
            "are run, as in a search or where one step feeds another. Estimate each fit by "
            "itself, on the rows that it will get."
        )
    return cost


def costed(method: Method) -> Method:
    """Rehearse a fitting method, and let the backend refuse or warn before anything is spent."""

    @wraps(method)
    def wrapper(self: Any, *args: Any, **kwargs: Any) -> Any:
        is_refit = method.__name__ != "recalibrate"
        backend = _backend_of(self) if is_refit else getattr(self, "_backend", None)
        if has_ledger() or backend is None or not backend._runs_circuits:
            return method(self, *args, **kwargs)
        self._reconnect()
        kwargs = {name: list(v) if isinstance(v, Iterator) else v for name, v in kwargs.items()}
        twin = copy.copy(self)
        # Its own parameters, so that the rehearsal advances none of the original's random states.
        vars(twin).update(_clone(self).get_params(deep=False))
        backend._approve(rehearsal := _rehearse(lambda: method(twin, *args, **kwargs)), "fit")
        with open_ledger() as ledger:
            ledger.depth_warning = rehearsal.depth_warning
            result = method(self, *args, **kwargs)
        for job in ledger.saved_jobs:
            job.clear()
        return result

    return cast(Method, wrapper)


def capped(estimator: Any, score: Callable[[Any], Result]) -> Result:
    """`score(estimator)`, once it is known to stay within the backend's cap on shots."""
    estimator._reconnect()
    backend = estimator._backend
    if has_ledger() or getattr(backend, "max_total_shots", None) is None:
        return score(estimator)
    backend._approve(_rehearse(lambda: score(estimator)), "call")
    with open_ledger():
        return score(estimator)


def _rehearse(call: Callable[[], object], is_estimate: bool = False) -> Ledger:
    # Other processes and threads would not know that it is a rehearsal, and would send jobs.
    with (
        open_ledger(True, is_estimate) as ledger,
        parallel_config("sequential"),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore")
        # Without a random_state, the real call must draw the landmarks that were costed.
        generator = check_random_state(None)
        state = generator.get_state()
        try:
            call()
        finally:
            generator.set_state(state)
    return ledger


def _clone(estimator: Any) -> Any:
    """Splits that were given as a generator serve only once, so they are listed first."""
    for name, value in estimator.get_params().items():
        if isinstance(value, Iterator):
            estimator.set_params(**{name: list(value)})
    return clone(estimator)


def _backend_of(estimator: Any) -> Backend | None:
    """Its backend, or that of the estimator that it wraps. `fit` itself refuses an invalid one."""
    params = vars(estimator) if hasattr(estimator, "backend") else estimator.get_params()
    value = next((value for name, value in params.items() if _is_named(name, "backend")), None)
    if isinstance(value, str) and value in BACKENDS:
        return BACKENDS[value]()
    return value if isinstance(value, Backend) else None


def _parts(estimator: Any) -> list[Any]:
    is_nested = hasattr(estimator, "get_params") and not isinstance(estimator, type)
    return [estimator, *(estimator.get_params().values() if is_nested else [])]


def _runs_circuits(step: Any) -> bool:
    """Whether it may. A search can set a backend that no parameter shows."""
    backends = (_backend_of(part) for part in _parts(step) if hasattr(part, "backend"))
    is_search = any(map(_is_search, _parts(step)))
    return is_search or any(backend and backend._runs_circuits for backend in backends)


def _is_search(part: Any) -> bool:
    return hasattr(part, "param_grid") or hasattr(part, "param_distributions")


def _acts_on_results(part: Any) -> bool:
    if isinstance(part, Pipeline):
        return sum(_runs_circuits(step) for _, step in part.steps) > 1
    return _is_search(part)


def _is_named(nested_name: str, name: str) -> bool:
    return nested_name.rpartition("__")[2] == name
