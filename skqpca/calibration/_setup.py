"""The parameters that all estimators share, checked and resolved."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.utils.validation import check_random_state

from skqpca import features
from skqpca._caller import warn_caller
from skqpca._checks import is_integer
from skqpca._data._sample import Sample
from skqpca._limits import MAX_MATRIX_SIDE
from skqpca._storage._qiskit import is_circuit
from skqpca.backends import AerBackend, ExactBackend
from skqpca.backends._base import Backend, FitContext, Measurement
from skqpca.backends._execute._dispatcher import Dispatcher
from skqpca.backends._plan._reflections import NEEDS_CIRCUITS
from skqpca.calibration._cache import Cache
from skqpca.calibration._exactly import TopReducer, calibrate_top
from skqpca.calibration._model import Model, calibrate
from skqpca.calibration._overlaps import warn_of_a_lost_cut
from skqpca.calibration._request import Request
from skqpca.covariance._covariance import Covariance
from skqpca.covariance._loaded import LoadedCovariance
from skqpca.covariance._reduced import ReducedCovariance
from skqpca.covariance._routes import build_covariance, products_side, suits_single
from skqpca.covariance._summary import Summary
from skqpca.features._base import Encoder, FeatureMap
from skqpca.features._overlap import LoadedEncoder

FEATURE_MAPS: dict[str, Callable[[], FeatureMap]] = {
    "linear": features.LinearMap,
    "amplitude": features.AmplitudeMap,
    "angle": features.AngleMap,
    "zz": features.CircuitMap,
    "coherent": features.CoherentMap,
    "rbf": features.CoherentMap,
    "statevector": features.StatevectorMap,
    "density_matrix": features.DensityMatrixMap,
    "overlap": features.OverlapMap,
    "precomputed": partial(features.KernelMap, "precomputed"),
}
_OTHER_KERNELS = {
    "cosine": "That kernel is feature_map='amplitude'",
    "poly": "Pass KernelMap('poly'), or put Nystroem(kernel='poly') before the linear map",
    "sigmoid": "Pass KernelMap('sigmoid')",
}
BACKENDS: dict[str, type[Backend]] = {"exact": ExactBackend, "aer": AerBackend}


@dataclass(frozen=True)
class Setup:
    feature_map: FeatureMap
    backend: Backend
    center: bool
    request: Request
    context: FitContext

    @classmethod
    def of(cls, estimator: Any) -> "Setup":
        feature_map = estimator.feature_map
        if is_circuit(feature_map):
            feature_map = features.CircuitMap(feature_map)
        feature_map = _resolve("feature_map", feature_map, FEATURE_MAPS, FeatureMap, "features")
        backend = _resolve("backend", estimator.backend, BACKENDS, Backend, "backends")
        backend._check()
        if backend._loads_circuits and not getattr(feature_map, "_is_loadable", False):
            raise ValueError(NEEDS_CIRCUITS)
        request = Request.parse(
            estimator.n_components,
            estimator.variance_target,
            estimator.temperature,
            estimator.softness,
            estimator.objective,
        )
        verbose = estimator.verbose
        if not (isinstance(verbose, bool | np.bool_) or is_integer(verbose)):
            raise ValueError(f"verbose must be True or False; got {verbose!r}.")
        try:
            generator = check_random_state(estimator.random_state)
        except ValueError as error:
            raise ValueError(
                f"random_state must be an int, a RandomState or None: {error}"
            ) from error
        dispatcher, cache = (
            vars(estimator).get("_dispatcher") or Dispatcher(),
            Cache.of(estimator.memory),
        )
        dispatcher.cache = cache if cache.is_on else None
        # Without shots nothing is random, and the generator may be NumPy's global one.
        seed = dispatcher.draw_seed(generator) if getattr(backend, "shots", None) else 0
        context = FitContext(seed, cache, bool(verbose), dispatcher)
        return cls(
            feature_map, backend, _centering(estimator.center, feature_map), request, context
        )

    def encoder(self, sample: Sample, random_state: Any) -> Encoder:
        encoder = self.feature_map._encoder_within(sample, random_state, self.context.dispatcher)
        self.request.check_dimension(encoder.dimension)
        return LoadedEncoder.of(encoder) if self.backend._loads_circuits else encoder

    def reduce(
        self, source: Sample | Summary, encoder: Encoder, like: Model | None = None
    ) -> ReducedCovariance:
        """C, as far as the request needs it or, for a fold, as the model that it is `like`."""
        if self._can_take_the_top(source, encoder):
            if like is None:
                return TopReducer(self.request).of_rows(source, encoder, self.center)
            if like.reduced.tail is not None:
                return TopReducer.like(like).of_rows(source, encoder, self.center)
        return self.reduce_whole(source, encoder)

    def reduce_whole(self, source: Sample | Summary, encoder: Encoder) -> ReducedCovariance:
        """The work that depends on neither T nor k, cached under `memory`."""
        if self.backend._loads_circuits:
            assert isinstance(source, Sample)
            loaded = LoadedCovariance.of(source, encoder, self.center)
            return self.backend._load(loaded, self.context)
        # What a feature map measures is never kept past its fit.
        reduce = _reduce if self.feature_map._runs_circuits else self.context.cache.cache(_reduce)
        return reduce(source, encoder, self.center, self.backend._reduce)

    def fit(self, source: Sample | Summary, encoder: Encoder, may_be_single: bool = False) -> Model:
        """With `may_be_single`, float32 rows are multiplied as they are, if that proves enough."""
        is_single = may_be_single and isinstance(source, Sample) and suits_single(source, encoder)
        if is_single and self._can_take_the_top(source, encoder):
            reduced = TopReducer(self.request).of_rows(source, encoder, self.center, is_single)
            count = (model := self.calibrate(reduced)).n_components
            if reduced.resolves(count) and reduced.resolves_the_rest(count):
                return model.with_ladder()
        return self.calibrate(self.reduce(source, encoder)).with_ladder()

    def calibrate(self, reduced: ReducedCovariance, earlier: Measurement | None = None) -> Model:
        """`reduced` comes from this setup, or else from the one that made an `earlier` model."""
        request = self.request.resolved(reduced.n_samples, reduced.dimension)
        if reduced.tail is None:
            model = calibrate(reduced, request, self.backend, self.context, earlier)
        else:
            model = calibrate_top(reduced, request, is_own=earlier is None)
        if earlier is not None and not model.reduced.resolves(model.n_components):
            warn_caller(
                f"The covariance was taken in float32, which is too coarse for the faintest of "
                f"{model.n_components} components. Fit again with these parameters."
            )
        warn_of_a_lost_cut(model)
        return model

    def _can_take_the_top(self, source: Sample | Summary, encoder: Encoder) -> bool:
        if not self.backend._diagonalises or self.request.is_min_rank:
            return False
        # A cache serves a search over T and k, for which the whole spectrum is found once.
        is_cached = self.context.cache.is_on and products_side(source, encoder) <= MAX_MATRIX_SIDE
        return not is_cached and encoder.landmarks is None


def as_map(feature_map: Any) -> FeatureMap:
    """The map that the parameter stands for. It never fails, because tags rely on it."""
    if isinstance(feature_map, FeatureMap):
        return feature_map
    if isinstance(feature_map, str) and feature_map in FEATURE_MAPS:
        return FEATURE_MAPS[feature_map]()
    return features.CircuitMap(feature_map)


def map_class(feature_map: Any) -> type[FeatureMap]:
    return type(as_map(feature_map))


def _reduce(
    source: Sample | Summary,
    encoder: Encoder,
    center: bool,
    choose_basis: Callable[[Covariance], ReducedCovariance],
) -> ReducedCovariance:
    covariance = build_covariance(source, encoder, center)
    covariance.check_variance()
    return choose_basis(covariance)


def _resolve(name: str, value: Any, by_name: dict[str, Any], base: type, module: str) -> Any:
    if isinstance(value, base):
        return clone(value)
    if isinstance(value, str) and value in by_name:
        return by_name[value]()
    if name == "feature_map" and isinstance(value, str) and value in _OTHER_KERNELS:
        raise ValueError(f"feature_map={value!r} is not offered. {_OTHER_KERNELS[value]}.")
    if name == "feature_map" and callable(getattr(value, "evaluate", None)):
        raise ValueError(f"{type(value).__name__} is a kernel. Pass feature_map=KernelMap(kernel).")
    raise ValueError(
        f"{name} must be one of {', '.join(map(repr, by_name))}, or an object from "
        f"skqpca.{module}; got {value!r}."
    )


def _centering(center: Any, feature_map: FeatureMap) -> bool:
    if isinstance(center, str) and center == "auto":
        return not feature_map._is_quantum_data
    if not isinstance(center, bool | np.bool_):
        raise ValueError(f"center must be 'auto', True or False; got {center!r}.")
    if center and feature_map._is_mixed:
        raise ValueError(
            "Density matrices cannot be centred: centring subtracts amplitudes, which a mixed "
            "state does not have. Leave center='auto'."
        )
    return bool(center)
