"""What can be learnt of a sampler and its pass manager before anything is sent."""

from typing import Any

from qiskit.passmanager import BasePassManager
from qiskit.primitives import BaseSamplerV2, StatevectorSampler
from qiskit.providers import BackendV2
from qiskit.transpiler import Target, generate_preset_pass_manager

from skqpca.backends._planning._device import Step


def check_connection(sampler: Any, pass_manager: Any, has_resets: bool) -> None:
    if sampler is None:
        raise ValueError(
            "This SamplerBackend has no sampler: pickling drops it, so that no credential is "
            "saved. scikit-learn pickles for you under Pipeline(memory=...), and to and from the "
            "processes of n_jobs, as in cross_validate(return_estimator=True). Leave those out, "
            "or reconnect with model.set_params(backend__sampler=..., backend__pass_manager=...)."
        )
    if not isinstance(sampler, BaseSamplerV2):
        raise ValueError(
            "sampler must be an instance of qiskit.primitives.BaseSamplerV2, such as "
            f"qiskit_aer.primitives.SamplerV2(); got {sampler!r}."
        )
    if not (pass_manager is None or isinstance(pass_manager, BasePassManager)):
        raise ValueError(
            "pass_manager must be None or a pass manager, as from "
            f"qiskit.transpiler.generate_preset_pass_manager; got {pass_manager!r}."
        )
    if has_resets and isinstance(sampler, StatevectorSampler):
        raise ValueError(
            "StatevectorSampler draws the outcome of a reset once for all shots, so it gets "
            "evolution='swap' wrong. Use qiskit_aer.primitives.SamplerV2."
        )


def device_of(sampler: Any) -> BackendV2 | None:
    """IBM's samplers name their device by a method, and `BackendSamplerV2` by a property."""
    device = getattr(sampler, "backend", None)
    device = device() if callable(device) else device
    return device if isinstance(device, BackendV2) else None


def routing(sampler: Any) -> BasePassManager | None:
    """A pass manager for the sampler's own device.

    A fake device runs unrouted circuits too, with no noise on the gates that it does not have.
    """
    device = device_of(sampler)
    if device is None or device.coupling_map is None:
        return None
    return generate_preset_pass_manager(1, device, seed_transpiler=0)


def gate_errors(sampler: Any, pass_manager: BasePassManager | None) -> dict[Step, float]:
    """The errors that the device declares, if either of the two knows the device."""
    target = _target(sampler, pass_manager)
    return {
        (name, qubits): properties.error
        for name, placements in ({} if target is None else target).items()
        for qubits, properties in placements.items()
        if getattr(properties, "error", None)
    }


def _target(sampler: Any, pass_manager: BasePassManager | None) -> Target | None:
    if (device := device_of(sampler)) is not None:
        return device.target
    tasks = [] if pass_manager is None else [pass_manager.to_flow_controller()]
    for task in tasks:
        if isinstance(target := getattr(task, "target", None), Target):
            return target
        tasks.extend(getattr(task, "tasks", ()))
    return None
