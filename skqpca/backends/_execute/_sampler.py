"""A Qiskit Sampler as a device: its gates, its errors, its shots and its results."""

import sys
import threading
from collections.abc import Generator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.passmanager import BasePassManager
from qiskit.primitives import BaseSamplerV2, StatevectorSampler
from qiskit.transpiler import Target, TranspilerError, generate_preset_pass_manager
from qiskit_aer.primitives import SamplerV2

from skqpca._storage._connection import device_of, is_remote, is_simulator, sampler_identity
from skqpca.backends._execute._device import Account, Device, Job
from skqpca.backends._execute._jobs import JobQueue
from skqpca.backends._plan._cost import Workload

STANDARD_GATES = ["rz", "sx", "x", "cx"]
MAX_JOB_CIRCUITS = 64
# A job is cut short at either of these, but always holds at least one circuit.
MAX_JOB_GATES = 200_000
MAX_JOB_SHOTS = 5_000_000
MAX_RUNNING_JOBS = 128

_SIMULATORS = SamplerV2, StatevectorSampler
# Qiskit's passes keep their work on themselves, and clones of a model share one pass manager.
_ONE_PASS_AT_A_TIME = threading.RLock()


class SamplerDevice(Device):
    shares_seeds = True

    def __init__(self, sampler: Any, pass_manager: Any, has_resets: bool) -> None:
        check_connection(sampler, pass_manager, has_resets)
        self.sampler = sampler
        self.pass_manager = _routing(sampler) if pass_manager is None else pass_manager
        self.errors = {
            (name, qubits): properties.error
            for name, placements in (_target(sampler, self.pass_manager) or {}).items()
            for qubits, properties in placements.items()
            if getattr(properties, "error", None)
        }
        self.is_routed, self.knows_faults = self.pass_manager is not None, bool(self.errors)
        # IBM's guide "Workload usage" adds about this much to each job.
        self.seconds_a_job = 0.0 if isinstance(sampler, _SIMULATORS) else 2.0
        # A simulator runs each job in a thread, where they would only compete and mix their draws.
        is_alone = is_simulator(sampler) and getattr(sampler, "mode", None) is None
        self.most_running = 1 if is_alone else MAX_RUNNING_JOBS

    @cached_property
    def key(self) -> Any:
        """What another sampler must equal to share its jobs. A real device's errors drift."""
        errors = None if is_remote(self.sampler) else list(self.errors.items())
        return sampler_identity(self.sampler), errors, sys.modules["skqpca"].__version__

    def fitted(self, circuit: QuantumCircuit) -> QuantumCircuit:
        with _ONE_PASS_AT_A_TIME:  # In Qiskit 2.1, all transpiling shares some state.
            # Higher optimisation levels delete the small rotations that a round is made of.
            standard = transpile(circuit, basis_gates=STANDARD_GATES, optimization_level=1)
        try:
            with _ONE_PASS_AT_A_TIME:
                return standard if self.pass_manager is None else self.pass_manager.run(standard)
        except TranspilerError as error:
            registers = ", ".join(f"{register.size} {register.name}" for register in circuit.qregs)
            raise ValueError(
                f"pass_manager cannot fit a circuit of {circuit.num_qubits} qubits ({registers}) "
                f"to its device: {error.message} The device needs that many qubits, and resets "
                "for evolution='swap'. The narrowest circuit is that of readout='ancilla' with "
                "evolution='compiled'. A pointer narrows with a higher temperature or fewer "
                "control_qubits."
            ) from error

    def price(self, work: Workload) -> tuple[float, float]:
        return price(self.sampler, work)

    def job_size(self, work: Workload) -> int:
        room = MAX_JOB_GATES // max(work.deepest, 1), MAX_JOB_SHOTS // (work.shots or 1)
        return max(1, min(MAX_JOB_CIRCUITS, *room))

    def shots_run(self, shots: int) -> int:
        if (run := _twirled_shots(self.sampler, shots)) < shots:
            raise ValueError(
                f"The sampler's twirling options run {run:,} shots of every circuit, and some need "
                f"{shots:,}, so the errors would be understated. Leave num_randomizations or "
                "shots_per_randomization at 'auto', or give fewer shots."
            )
        return run

    def run(self, jobs: list[Job], account: Account) -> Generator[np.ndarray, None, None]:
        return JobQueue(self, jobs, account).results()


def price(sampler: Any, work: Workload) -> tuple[float, float]:
    if not isinstance(sampler, _SIMULATORS):
        return replace(work, shots=_twirled_shots(sampler, work.shots or 1)).price(None)
    options = getattr(getattr(sampler, "options", None), "backend_options", {})
    if options.get("method") == "matrix_product_state":  # Its bonds cannot be foreseen.
        work = replace(work, n_qubits=min(work.n_qubits, 16))
    # Without resets, one statevector gives all the shots.
    return replace(work, shots=work.shots if work.has_resets else 1).price("statevector")


def _twirled_shots(sampler: Any, shots: int) -> int:
    """IBM's sampler runs a whole number of equally long randomisations, by its documented rule."""
    options: Any = getattr(getattr(sampler, "options", None), "twirling", None)
    if not any(getattr(options, name, None) is True for name in ("enable_gates", "enable_measure")):
        return shots
    count, each = options.num_randomizations, options.shots_per_randomization
    if not isinstance(each, int):
        each = -(-shots // count) if isinstance(count, int) else max(64, -(-shots // 32))
    return each * (count if isinstance(count, int) else -(-shots // each))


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


def _routing(sampler: Any) -> BasePassManager | None:
    """A pass manager for the sampler's own device, unless that can run standard gates anywhere.

    A simulated device runs any circuit, with no noise on the gates that it does not have.
    """
    device = device_of(sampler)
    if device is None or (
        device.coupling_map is None and set(STANDARD_GATES) <= set(device.operation_names)
    ):
        return None
    return generate_preset_pass_manager(1, device, seed_transpiler=0)


def _target(sampler: Any, pass_manager: BasePassManager | None) -> Target | None:
    if (device := device_of(sampler)) is not None:
        return device.target
    tasks = [] if pass_manager is None else [pass_manager.to_flow_controller()]
    for task in tasks:
        if isinstance(target := getattr(task, "target", None), Target):
            return target
        tasks.extend(getattr(task, "tasks", ()))
    return None
