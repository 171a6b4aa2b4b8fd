"""What runs a plan's circuits, and what that may cost."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from tqdm.auto import tqdm

from skqpca._storage._format import stored
from skqpca.backends._ledger import Cost, charge, ledger
from skqpca.backends._planning._advice import advice, check_budget
from skqpca.backends._planning._device import Batch, Device, Workload
from skqpca.backends._planning._plan import Plan, Probe

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

# A rehearsal routes the deepest circuit, which takes about ten seconds at this size.
_MOST_GATES_TO_REHEARSE = 100_000


@stored("job")
@dataclass(frozen=True)
class BudgetedPlan:
    """A plan, with the shots of each circuit and the limits on one call."""

    plan: Plan
    shots: int | None
    max_seconds: float | None
    max_memory_gb: float | None

    @property
    def workload(self) -> Workload:
        evolution = self.plan.evolution
        gates = evolution.gates_per_probe, evolution.two_qubit_gates()
        return Workload(
            evolution.n_circuits, self.shots, *gates, evolution.n_qubits, evolution.swaps
        )

    def admit(self, cost: tuple[float, float], n_probes: int) -> None:
        """Refuse this many probes, if each costs these seconds and bytes."""
        seconds, n_bytes = cost
        remedy = self.plan.evolution.remedy or advice()
        if n_probes > 2:
            remedy = f"Score fewer rows in one call, or use smaller circuits. {remedy}"
        what = self.plan.summary(n_probes)
        limits = self.max_seconds, self.max_memory_gb
        is_deep = self.workload.deepest > _MOST_GATES_TO_REHEARSE
        check_budget(what, n_probes * seconds, n_bytes, *limits, remedy, slows_estimates=is_deep)


class Runner(ABC):
    """Runs a plan's circuits, or computes what they would give. Subclasses are stored."""

    name: ClassVar[str]
    knows_probabilities: ClassVar[bool] = False

    @abstractmethod
    def rates(
        self,
        budgeted: BudgetedPlan,
        probes: Sequence[Probe],
        seeds: Sequence[list[int]],
        verbose: bool,
    ) -> np.ndarray:
        """The share of shots that succeed and fall in each bin: (n_probes, n_levels, n_bins)."""

    @abstractmethod
    def cost(self, budgeted: BudgetedPlan) -> tuple[float, float]:
        """The seconds and bytes that one probe needs."""


@dataclass(frozen=True)
class EffectsRunner(Runner):
    """Holds the effect of each position at each level, of shape (n_levels, n_bins, r, r)."""

    effects: np.ndarray
    knows_probabilities = True
    runs_probes: ClassVar[bool]
    """Whether `states` runs a circuit for each probe."""

    @abstractmethod
    def states(self, plan: Plan, probes: Iterable[Probe]) -> list[np.ndarray]:
        """Each probe's density matrix, times its probability of success."""

    def rates(
        self,
        budgeted: BudgetedPlan,
        probes: Sequence[Probe],
        seeds: Sequence[list[int]],
        verbose: bool,
    ) -> np.ndarray:
        shots = len(probes) * len(self.effects) * (budgeted.shots or 0)
        circuits = len(probes) * self.runs_probes
        charge(Cost(circuits, circuits, shots, seconds=len(probes) * self.cost(budgeted)[0]))
        if ledger().is_rehearsal:
            return np.full((len(probes), *self.effects.shape[:2]), 1 / self.effects.shape[1])
        states = np.array(
            self.states(budgeted.plan, tqdm(probes, desc="Probes", disable=not verbose))
        )
        rates = np.tensordot(states, self.effects, axes=([1, 2], [3, 2])).real
        if budgeted.shots is None:
            return rates
        # The last outcome is a failed post-selection.
        chances = np.concatenate([rates, 1 - rates.sum(axis=2, keepdims=True)], axis=2)
        # NumPy skips a random number for a chance of exactly 0, so round-off must not decide that.
        chances = np.maximum(chances, 1e-14)
        chances /= chances.sum(axis=2, keepdims=True)
        counts = [
            np.random.default_rng(seed).multinomial(budgeted.shots, chance)
            for seed, chance in zip(seeds, chances, strict=True)
        ]
        return np.array(counts)[..., :-1] / budgeted.shots


class GateRunner(Runner):
    """Runs every gate of every probe's circuit."""

    relabels: ClassVar[bool] = False
    """Whether to flip random bits before they are measured, and flip them back afterwards."""

    @abstractmethod
    def device(self, work: Workload, max_memory_gb: float | None) -> Device:
        """What runs circuits like these."""

    @abstractmethod
    def price(self, work: Workload, max_memory_gb: float | None) -> tuple[float, float]:
        """The seconds and bytes that one probe needs, from formulas alone."""

    def cost(self, budgeted: BudgetedPlan) -> tuple[float, float]:
        return self.price(budgeted.workload, budgeted.max_memory_gb)

    def rates(
        self,
        budgeted: BudgetedPlan,
        probes: Sequence[Probe],
        seeds: Sequence[list[int]],
        verbose: bool,
    ) -> np.ndarray:
        from skqpca.backends._planning._assembly import CircuitBuilder, with_flips

        plan, work = budgeted.plan, budgeted.workload
        builder, device = CircuitBuilder(plan), self.device(work, budgeted.max_memory_gb)
        # A flag of post-selection is the highest bit. Probes without one always succeed.
        size, levels = plan.evolution.grid.size, work.circuits
        flagged = [plan.is_flagged(probe) for probe in probes]

        def seed(number: int) -> list[int]:
            return [*seeds[number // levels], number % levels]

        def mask(number: int) -> int:
            n_values = size << flagged[number // levels]
            return int(np.random.default_rng(seed(number)).integers(n_values)) * self.relabels

        def circuit(number: int) -> "QuantumCircuit":
            whole = builder.circuit(probes[number // levels], number % levels)
            return device.fitted(with_flips(whole, mask(number)))

        batch = Batch(
            work,
            len(probes),
            2 * size,
            circuit,
            seed,
            deepest=range(0, min(len(probes), 2) * levels, levels),
            slack=1.2,
            most_faults=math.log(2),
            remedy="Use readout='ancilla', whose circuits are far shallower and whose errors are "
            "mitigated, with evolution='compiled'",
            key=(plan.key, probes),
            relabelling=lambda number: np.arange(2 * size) ^ mask(number),
        )
        outcomes = device.run(batch, verbose).reshape(len(probes), levels, 2, size)
        return outcomes[np.arange(len(probes)), :, np.array(flagged, dtype=int)]

    def gate_error(self, budgeted: BudgetedPlan) -> float | None:
        """An estimate of what gate noise adds to the error of a probability, if it is known."""
        from skqpca.backends._planning._assembly import CircuitBuilder

        plan, builder = budgeted.plan, CircuitBuilder(budgeted.plan)
        device = self.device(budgeted.workload, budgeted.max_memory_gb)
        if not device.knows_faults:
            return None
        weights = list(np.abs(plan.evolution.weights))
        circuits = [builder.circuit("variance", level) for level in range(len(weights))]
        if plan.mean is not None:
            # A fault before the post-selection can pass it, and then competes with few successes.
            circuits.append(builder.probe("variance"))
            weights.append(plan.variance_capacity / np.trace(plan.matrix).real)
        faults = [device.fault_rate(device.fitted(circuit)) for circuit in circuits]
        return min(1.0, float(np.dot(weights, faults)))


def even_effects(*shape: int) -> np.ndarray:
    """A rehearsal's effects, of the shape (…, n_bins, r, r): every outcome is as likely."""
    return np.broadcast_to(np.eye(shape[-1]) / shape[-3], shape)
