"""What the estimators share: tags, all-or-nothing fitting, and the stored form."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, ClassVar, TypeVar

from sklearn.base import BaseEstimator
from sklearn.utils import Bunch, Tags

from skqpca._checks import check_choice
from skqpca._storage._format import default_params, dump_state, load_state
from skqpca.backends._base import Backend
from skqpca.calibration._filter import error_bound
from skqpca.calibration._model import Model
from skqpca.calibration._setup import BACKENDS, FEATURE_MAPS, Setup, as_map
from skqpca.features._base import FeatureMap

Estimator = TypeVar("Estimator", bound="DraftEstimator")
Soft = TypeVar("Soft", bound="SoftEstimator")


class DraftEstimator(BaseEstimator):
    """A fit that fails leaves the estimator as it was."""

    _fitted_privately: tuple[str, ...] = ()

    @contextmanager
    def _draft(self: Estimator, keep_fit: bool = False) -> Iterator[Estimator]:
        """A copy to work on, which replaces this estimator's state only if no error is raised."""
        draft = copy.copy(self)
        if not keep_fit:
            draft._forget()
        yield draft
        self.__dict__.clear()
        self.__dict__.update(vars(draft))

    def _reconnect(self) -> None:
        """Let a fitted model send its jobs where the parameters now say."""

    def _forget(self, but: tuple[str, ...] = ()) -> None:
        for name in list(vars(self)):
            is_fitted = name in self._fitted_privately or (name[-1] == "_" and name[0] != "_")
            if (is_fitted or name == "_is_compact") and name not in but:
                delattr(self, name)

    def __sklearn_clone__(self: Estimator) -> Estimator:
        twin = super().__sklearn_clone__()
        if "_dispatcher" in vars(self):  # It is the copy that one call works on.
            twin._dispatcher = self._dispatcher
        return twin

    # Copies are not stored models: they keep a live backend.
    def __copy__(self: Estimator) -> Estimator:
        twin = object.__new__(type(self))
        twin.__dict__.update(vars(self))
        return twin

    def __deepcopy__(self: Estimator, memo: dict[int, Any]) -> Estimator:
        twin = memo[id(self)] = object.__new__(type(self))
        twin.__dict__.update(copy.deepcopy(vars(self), memo))
        return twin


class SoftEstimator(DraftEstimator):
    """The names of fitted attributes, private ones too, are part of the stored format."""

    _fitted_privately: tuple[str, ...] = ("_feature_map", "_backend", "_center")
    _when_absent: ClassVar[dict[str, Any]] = {}
    """Fitted attributes that an older file lacks, with the values that give its behaviour."""
    _feature_map: FeatureMap
    _backend: Backend
    _center: bool

    def _adopt(self, setup: Setup) -> None:
        self._feature_map, self._backend = setup.feature_map, setup.backend
        self._center = setup.center

    def set_params(self: Soft, **params: Any) -> Soft:
        """Set parameters. ``backend__shots`` and the like also reach into a string's object."""
        for name, by_name in (("feature_map", FEATURE_MAPS), ("backend", BACKENDS)):
            value = params.get(name, getattr(self, name))
            if isinstance(value, str) and any(key.startswith(f"{name}__") for key in params):
                params[name] = by_name[check_choice(name, value, list(by_name))]()
        super().set_params(**params)
        self._reconnect()
        return self

    def _reconnect(self) -> None:
        if "_backend" in vars(self):
            self._backend._connect_like(self.backend)
            self._feature_map._connect_like(self.feature_map)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        feature_map = as_map(self.feature_map)
        is_mixed, tags.input_tags.pairwise = feature_map._is_mixed, feature_map._is_pairwise
        tags.input_tags.sparse = tags.input_tags.two_d_array = not is_mixed
        tags.input_tags.three_d_array = is_mixed
        return tags

    def __getstate__(self) -> dict[str, Any]:
        attributes = dict(vars(self))
        if "_backend" not in attributes:
            # Unfitted, it may be on its way to a worker, which needs a live backend whole.
            return {**dump_state({}), "attributes": attributes}
        for name, fitted in (("backend", self._backend), ("feature_map", self._feature_map)):
            if fitted._is_live and type(attributes[name]) is type(fitted):
                # One object for both, so that `set_params` reconnects the loaded model.
                attributes[name] = fitted
        if "report_" in attributes:
            attributes["report_"] = dict(attributes["report_"])
        return dump_state(attributes)

    def __setstate__(self, state: dict[str, Any]) -> None:
        attributes = load_state(state, type(self))
        absent = self._when_absent if "_backend" in attributes else {}
        self.__dict__.update({**default_params(type(self)), **absent, **attributes})
        if "report_" in vars(self):
            self.report_: Bunch = Bunch(**self.report_)


def report_on(models: list[Model], setup: Setup) -> Bunch:
    """What ran. Of several models, the sizes are those of the one with the most qubits."""
    sizes = max(
        (m.measurement.describe() for m in models), key=lambda d: d.get("qubits", 0), default={}
    )
    spent = setup.context.dispatcher.spent
    return Bunch(
        **{
            "backend": None,
            "qubits": 0,
            **sizes,
            "circuits": setup.context.circuits,
            "shots": setup.context.shots,
            "total_circuits": spent.circuits,
            "total_shots": spent.shots,
            "error_bound": max(map(_error_bound, models), default=0.0),
        }
    )


def _error_bound(model: Model) -> float:
    of_overlaps = model.reduced.space.encoder.error / model.reduced.total_variance
    return min(1.0, error_bound(model.filter, model.reduced) + of_overlaps)
