"""A sampler as a parameter: clones share it, and no file keeps its credentials."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from skqpca._caller import warn_caller
from skqpca._storage._format import Component

_CONNECTION = "sampler", "pass_manager"
_SIMULATING_PACKAGES = "qiskit.", "qiskit_aer.", "qiskit_ibm_runtime.", "qiskit_machine_learning."


class Connected(Component):
    """A backend or a feature map with a `sampler`, and perhaps a `pass_manager`."""

    _is_live = True

    def __sklearn_clone__(self) -> "Connected":
        return type(self)(**self.get_params(deep=False))

    def __copy__(self) -> "Connected":
        return self.__sklearn_clone__()

    def __deepcopy__(self, memo: dict[int, Any]) -> "Connected":
        return self.__sklearn_clone__()

    def _connect_like(self, other: object) -> None:
        for name in vars(self).keys() & {*_CONNECTION, "max_total_shots"}:
            if isinstance(other, type(self)):
                setattr(self, name, getattr(other, name))

    def _stored_params(self) -> dict[str, Any]:
        return _disconnected(super()._stored_params())

    def __getstate__(self) -> dict[str, Any]:
        # An unfitted one may be on its way to a worker, and keeps any sampler but an account's.
        state = dict(super().__getstate__())
        if self.sampler is None or is_simulator(self.sampler):
            return state
        if is_remote(self.sampler):
            return _disconnected(state)
        warn_caller(
            f"This pickle holds the whole {type(self.sampler).__name__}, with any token or "
            "credential in it, because an unfitted estimator keeps its sampler for the workers of "
            "n_jobs. A ColumnTransformer or a search holds one beside the fitted copy. Before you "
            "save a file, set that one's sampler to None, or save only the fitted estimator."
        )
        return state


def warn_of_sampler_in(kernel: Any) -> None:
    """A kernel of Qiskit Machine Learning keeps its sampler in its `fidelity`, out of our reach."""
    fidelity = getattr(getattr(kernel, "__self__", kernel), "fidelity", None)
    for part in getattr(fidelity, "__dict__", {}).values():
        if hasattr(part, "run") and "Sampler" in str(type(part).__mro__) and not is_simulator(part):
            warn_caller(
                f"This pickle holds the kernel's whole {type(part).__name__}, with any token or "
                "credential in it. OverlapMap(circuit, kernel='fidelity', sampler=...) gives the "
                "same kernel, and saves no sampler."
            )


def _disconnected(params: dict[str, Any]) -> dict[str, Any]:
    return {name: None if name in _CONNECTION else value for name, value in params.items()}


def device_of(sampler: Any) -> Any:
    """IBM's samplers name their device by a method, and `BackendSamplerV2` by a property."""
    from qiskit.providers import BackendV2

    device = getattr(sampler, "backend", None)
    device = device() if callable(device) else device
    return device if isinstance(device, BackendV2) else None


def is_remote(sampler: Any) -> bool:
    """Whether its device is known to belong to an account."""
    return getattr(device_of(sampler), "service", None) is not None


def is_simulator(sampler: Any) -> bool:
    """Whether it and any device are Qiskit's own, with no account and nothing added."""
    parts = [part for part in (sampler, device_of(sampler)) if part is not None]
    is_own = all(type(part).__module__.startswith(_SIMULATING_PACKAGES) for part in parts)
    is_plain = is_own and all(name[0] == "_" or name == "options" for name in vars(sampler))
    return is_plain and not is_remote(sampler)


def sampler_identity(value: Any) -> Any:
    """The class and options of a sampler, and of the samplers and devices in it, as plain data."""
    from qiskit.primitives import BaseSamplerV2
    from qiskit.providers import BackendV2

    kind = f"{type(value).__module__}.{type(value).__qualname__}"
    if isinstance(value, BaseSamplerV2):
        parts = [v for v in vars(value).values() if isinstance(v, BaseSamplerV2 | BackendV2)]
        value = [kind, getattr(value, "options", None), getattr(value, "seed", None), *parts]
    elif isinstance(value, BackendV2):
        value = [value.name, value.options]
    elif hasattr(value, "to_dict"):
        value = value.to_dict()
    elif hasattr(value, "__dict__") and not (isinstance(value, Mapping) or callable(value)):
        value = {name: item for name, item in vars(value).items() if name[0] != "_"}
    if isinstance(value, Mapping):
        # Each error of a noise model has a random id.
        return {str(key): sampler_identity(item) for key, item in value.items() if key != "id"}
    if isinstance(value, list | tuple):
        return [sampler_identity(item) for item in value]
    return value if np.isscalar(value) or isinstance(value, np.ndarray) else kind
