"""The parameters that all estimators share, checked and resolved."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.utils.validation import check_random_state

from skqpca import features
from skqpca._checks import is_integer
from skqpca._data._sample import Sample
from skqpca._storage._qiskit import is_circuit
from skqpca.backends import AerBackend, ExactBackend
from skqpca.backends._base import Backend, FitContext, Measurement
from skqpca.calibration._cache import Cache
from skqpca.calibration._model import Model, calibrate
from skqpca.calibration._request import Request
from skqpca.covariance._covariance import Covariance
from skqpca.covariance._moments import Moments
from skqpca.covariance._reduced import ReducedCovariance
from skqpca.covariance._routes import build_covariance
from skqpca.features._base import Encoder, FeatureMap

FEATURE_MAPS: dict[str, type[FeatureMap]] = {
    "linear": features.LinearMap,
    "amplitude": features.AmplitudeMap,
    "angle": features.AngleMap,
    "zz": features.CircuitMap,
    "coherent": features.CoherentMap,
    "rbf": features.CoherentMap,
    "statevector": features.StatevectorMap,
    "density_matrix": features.DensityMatrixMap,
}
_OTHER_KERNELS = {
    "cosine": "That kernel is feature_map='amplitude'",
    "poly": "Put PolynomialFeatures or Nystroem(kernel='poly') before the linear map",
    "sigmoid": "Put Nystroem(kernel='sigmoid') before the linear map",
    "precomputed": "Pass the rows themselves, with Nystroem(kernel=...) before the linear map",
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
        # Without shots nothing is random, and the generator may be NumPy's global one.
        seed = int(generator.randint(2**31)) if getattr(backend, "shots", None) else 0
        context = FitContext(seed, Cache.of(estimator.memory), bool(verbose))
        return cls(
            feature_map, backend, _centering(estimator.center, feature_map), request, context
        )

    def encoder(self, sample: Sample, random_state: Any) -> Encoder:
        encoder = self.feature_map._encoder(sample, random_state)
        self.request.check_dimension(encoder.dimension)
        return encoder

    def reduce(self, source: Sample | Moments, encoder: Encoder) -> ReducedCovariance:
        """The work that depends on neither T nor k, cached under `memory`."""
        return self.context.memory.cache(_reduce)(
            source, encoder, self.center, self.backend._reduce
        )

    def fit(self, source: Sample | Moments, encoder: Encoder) -> Model:
        return self.calibrate(self.reduce(source, encoder)).with_ladder()

    def calibrate(self, reduced: ReducedCovariance, earlier: Measurement | None = None) -> Model:
        request = self.request.resolved(reduced.n_samples, reduced.dimension)
        return calibrate(reduced, request, self.backend, self.context, earlier)


def map_class(feature_map: Any) -> type[FeatureMap]:
    """The class that the parameter stands for. It never fails, because tags rely on it."""
    if isinstance(feature_map, FeatureMap):
        return type(feature_map)
    if isinstance(feature_map, str) and feature_map in FEATURE_MAPS:
        return FEATURE_MAPS[feature_map]
    return features.CircuitMap


def _reduce(
    source: Sample | Moments,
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
