"""Whatever runs circuits gate by gate: a sampler, or Aer under a noise model."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from skqpca.backends._plan._cost import Cost, Workload

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

Step = tuple[str, tuple[int, ...] | None]
"""The name of an instruction, and its qubits or else None for any."""
DepthLimit = tuple[float, str]
"""The faults in a shot that leave no signal, and what to do about more."""


@dataclass(frozen=True)
class Batch:
    """Circuits of equal shots, each built only when it is needed.

    Attributes
    ----------
    n_outcomes
        The values of the classical bits to tell apart. The last also stands for all higher ones.
    circuit, seed, flips
        From a circuit's number to the circuit, already `fitted`; to the seed of its shots; and to
        the classical bits that it flips.
    key
        All that the circuits measure, as plain data, by which a finished job is found again.
    deepest, slack
        The numbers of a few circuits that stand for the deepest, and how much deeper than those
        routing may leave another.
    """

    work: Workload
    n_probes: int
    n_outcomes: int
    circuit: Callable[[int], "QuantumCircuit"]
    key: Any
    deepest: Sequence[int] = (0,)
    slack: float = 1.2
    limit: DepthLimit = np.log(2), "Use shallower circuits, or a better device"
    seed: Callable[[int], list[int]] = lambda number: [number]
    flips: Callable[[int], int] = lambda number: 0

    @property
    def size(self) -> int:
        return self.n_probes * self.work.circuits


class Job(NamedTuple):
    batch: Batch
    numbers: range
    cost: Cost


@dataclass
class Account:
    """What one fit or scoring call has spent, and may spend.

    `cache` is the estimator's `memory`, if it has one. It holds the `saved_jobs` until the call
    succeeds. `n_jobs` counts the jobs asked for, whether they were sent or found there.
    """

    max_total_shots: int | None = None
    spent: Cost = field(default_factory=Cost)
    cache: Any = None
    saved_jobs: list[Any] = field(default_factory=list)
    n_jobs: int = 0


class Device(ABC):
    errors: dict[Step, float]
    """How often each instruction fails. An error on particular qubits overrides the one on any."""
    is_routed: bool
    """Whether `fitted` has a device's couplings to respect."""
    knows_faults: bool
    """Whether the device says how often its gates fail."""
    seconds_a_job = 0.0
    shares_seeds = False
    """Whether all of its circuits may get the same random numbers."""

    @abstractmethod
    def fitted(self, circuit: "QuantumCircuit") -> "QuantumCircuit":
        """The circuit in the device's own gates, on its qubits."""

    @abstractmethod
    def price(self, work: Workload) -> tuple[float, float]:
        """The seconds and bytes that one probe needs."""

    @abstractmethod
    def job_size(self, work: Workload) -> int:
        """The circuits that go into one job."""

    @abstractmethod
    def run(self, jobs: list[Job], account: Account) -> Generator[np.ndarray, None, None]:
        """For each job in turn, its frequencies: (n_circuits, n_outcomes). The account pays."""

    def shots_run(self, shots: int) -> int:
        """The shots that it runs of a circuit when it is asked for these."""
        return shots

    def jobs(self, batch: Batch) -> list[Job]:
        step, shots = self.job_size(batch.work), self.shots_run(batch.work.shots or 0)
        spans = (range(at, min(at + step, batch.size)) for at in range(0, batch.size, step))
        return [Job(batch, span, Cost(1, len(span), len(span) * shots)) for span in spans]

    def fault_rate(self, fitted: "QuantumCircuit", but: str = "") -> float:
        """The expected number of faults in one shot, leaving out the instruction named."""
        steps = ((step, n) for step, n in count_steps(fitted).items() if step[0] != but)
        return sum(n * self.errors.get(s, self.errors.get((s[0], None), 0.0)) for s, n in steps)


def count_steps(circuit: "QuantumCircuit") -> Counter[Step]:
    return Counter(
        (step.name, tuple(circuit.find_bit(qubit).index for qubit in step.qubits))
        for step in circuit.data
    )


def two_qubit_gates(circuit: "QuantumCircuit") -> int:
    return sum(len(step.qubits) == 2 and step.name != "barrier" for step in circuit.data)
