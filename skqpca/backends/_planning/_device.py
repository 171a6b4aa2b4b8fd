"""Running circuits gate by gate: what a sampler and Aer under a noise model have in common."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from tqdm.auto import tqdm

from skqpca.backends._ledger import Cost, charge, ledger

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

Step = tuple[str, tuple[int, ...]]
"""The name of an instruction, and its qubits."""

# The cost of holding and transpiling one CX gate, with the one-qubit gates beside it.
_BYTES_A_GATE = 2000
_SECONDS_TO_TRANSPILE = 6e-5
# What is assumed of a gate on a device that does not say: the best of today's.
_UNKNOWN_GATE_ERROR = 1e-3


@dataclass(frozen=True)
class Workload:
    """The circuits of one probe. `gates` are their CX gates in all, `deepest` those of one."""

    circuits: int
    shots: int | None
    gates: float
    deepest: int
    n_qubits: int
    has_resets: bool

    def price(self, method: str | None) -> tuple[float, float]:
        """Its seconds and bytes: by a method of Aer or, for None, on a device."""
        gates, shots, amplitudes = self.gates, self.shots or 1, 2.0 ** min(self.n_qubits, 200)
        if method == "density_matrix":
            entries, seconds = amplitudes**2, gates * (1e-4 + 3e-8 * amplitudes**2)
        elif method == "statevector":
            entries, seconds = amplitudes, shots * gates * (6e-6 + 4e-9 * amplitudes)
        else:
            # A superconducting device: about 0.3 µs a gate, and 250 µs between shots.
            entries, seconds = 0.0, shots * (3e-7 * gates + 2.5e-4 * self.circuits)
        if method is not None:
            seconds += self.circuits * (3e-3 + 2e-6 * shots)
        return seconds + _SECONDS_TO_TRANSPILE * gates, 32 * entries + _BYTES_A_GATE * gates


@dataclass(frozen=True)
class Batch:
    """The circuits of some probes, each built only when it is needed.

    Attributes
    ----------
    circuit, seed
        From a circuit's number to the circuit, already `fitted`, and to the seed of its shots.
    deepest
        The numbers of a few circuits that stand for the deepest.
    slack
        How much deeper than those routing may leave another.
    most_faults, remedy
        The faults in a shot that leave no signal, and what to do about more.
    key
        All that the circuits measure, by which a finished job is found again.
    relabelling
        From a circuit's number to the value of its bits that stands for each outcome.
    """

    work: Workload
    n_probes: int
    n_outcomes: int
    circuit: Callable[[int], "QuantumCircuit"]
    seed: Callable[[int], list[int]]
    deepest: Sequence[int]
    slack: float
    most_faults: float
    remedy: str
    key: Any
    relabelling: Callable[[int], np.ndarray | slice] = lambda number: slice(None)

    @property
    def size(self) -> int:
        return self.n_probes * self.work.circuits


class Device(ABC):
    is_routed: bool
    """Whether `fitted` has a device's couplings to respect."""
    knows_faults: bool
    """Whether the device says how often its gates fail."""

    @abstractmethod
    def fitted(self, circuit: "QuantumCircuit") -> "QuantumCircuit":
        """The circuit in the device's own gates, on its qubits."""

    @abstractmethod
    def step_error(self, step: Step) -> float:
        """How often one instruction fails."""

    @abstractmethod
    def price(self, work: Workload) -> tuple[float, float]:
        """The seconds and bytes that one probe needs."""

    @abstractmethod
    def job_size(self, work: Workload) -> int:
        """The circuits that go into one job."""

    @abstractmethod
    def run_job(self, batch: Batch, numbers: range) -> np.ndarray:
        """The frequency of each outcome of these circuits, with their cost charged."""

    def fault_rate(self, fitted: "QuantumCircuit", but: str = "") -> float:
        """The expected number of faults in one shot, leaving out the instruction named."""
        steps = count_steps(fitted).items()
        return float(sum(n * self.step_error(step) for step, n in steps if step[0] != but))

    def run(self, batch: Batch, verbose: bool) -> np.ndarray:
        """The frequency of each value of the classical bits: (n_circuits, n_outcomes)."""
        step = self.job_size(batch.work)
        starts = range(0, batch.size, step)
        if ledger().is_rehearsal:
            self._rehearse(batch, len(starts))
            return np.full((batch.size, batch.n_outcomes), 1 / batch.n_outcomes)
        jobs = [range(start, min(start + step, batch.size)) for start in starts]
        bar = tqdm(jobs, desc="Circuits", unit="job", disable=not verbose)
        return np.concatenate([self.run_job(batch, numbers) for numbers in bar])

    def _rehearse(self, batch: Batch, n_jobs: int) -> None:
        work, deepest = batch.work, max(map(batch.circuit, batch.deepest), key=two_qubit_gates)
        gates = two_qubit_gates(deepest)
        most = math.ceil(gates * (batch.slack if self.is_routed else 1))
        routed = replace(work, gates=work.gates * max(1, most / max(work.deepest, 1)))
        seconds = batch.n_probes * self.price(routed)[0]
        shots = batch.size * (work.shots or 0)
        charge(Cost(n_jobs, batch.size, shots, most, most * batch.size, seconds))
        guess = gates * _UNKNOWN_GATE_ERROR * self.is_routed
        faults = self.fault_rate(deepest, but="measure") if self.knows_faults else guess
        if faults > batch.most_faults and not ledger().depth_warning:
            ledger().depth_warning = (
                f"A circuit of this fit has {gates:,} two-qubit gates, and about {faults:.2g} "
                f"faults in each shot, so little or no signal will be left. {batch.remedy}."
            )


def count_steps(circuit: "QuantumCircuit") -> Counter[Step]:
    return Counter(
        (step.name, tuple(circuit.find_bit(qubit).index for qubit in step.qubits))
        for step in circuit.data
    )


def two_qubit_gates(circuit: "QuantumCircuit") -> int:
    return sum(len(step.qubits) == 2 and step.name != "barrier" for step in circuit.data)


def one_job(batch: Batch, numbers: range) -> Cost:
    return Cost(1, len(numbers), len(numbers) * (batch.work.shots or 0))
