"""Taking `Readings`: from the operators that Aer has found, or gate by gate on a device."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from skqpca._caller import warn_caller
from skqpca._storage._format import stored
from skqpca.backends._ancilla._readings import Readings
from skqpca.backends._ledger import Cost, charge, ledger
from skqpca.backends._planning._ancilla import Setting
from skqpca.backends._planning._device import Batch, Device, Workload
from skqpca.backends._planning._plan import Plan, Probe
from skqpca.backends._planning._runner import BudgetedPlan, GateRunner

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

    from skqpca.backends._ancilla._assembly import HadamardBuilder

# Mitigation undoes a damping of exp(−faults), and multiplies the shot noise by as much.
_MOST_FAULTS = 1.5
_TOO_DEEP = (
    "With readout='ancilla' the shallowest circuits are those of evolution='compiled', and their "
    "depth grows with the dimension: reduce the features first, or use a better device"
)


class Reader(ABC):
    """Subclasses are stored."""

    @property
    @abstractmethod
    def name(self) -> str: ...

    @abstractmethod
    def read(
        self,
        budgeted: BudgetedPlan,
        probes: Sequence[Probe],
        seeds: Sequence[list[int]],
        verbose: bool,
    ) -> Readings:
        """Run each probe through every setting."""

    @abstractmethod
    def cost(self, budgeted: BudgetedPlan) -> tuple[float, float]:
        """The seconds and bytes that one probe needs."""

    @abstractmethod
    def circuit(self, plan: Plan, probe: Probe, setting: Setting) -> "QuantumCircuit":
        """The circuit, before it is fitted to any device."""


@stored("ancilla_operators")
@dataclass(frozen=True)
class OperatorReader(Reader):
    """Holds the observable that each setting measures, of shape (n_settings, r, r)."""

    observables: np.ndarray
    name = "aer"

    def read(
        self,
        budgeted: BudgetedPlan,
        probes: Sequence[Probe],
        seeds: Sequence[list[int]],
        verbose: bool,
    ) -> Readings:
        evolution = budgeted.plan.evolution
        states = np.array([budgeted.plan.state(probe) for probe in probes])
        flat = self.observables.reshape(len(self.observables), -1)
        signs = (states.reshape(len(states), -1).conj() @ flat.T).real
        success = np.einsum("nii->n", states).real
        if budgeted.shots is None:
            return Readings(evolution, signs, success, None)
        shots = evolution.shots_by_setting(budgeted.shots, mitigates=False)
        seconds = len(probes) * self.cost(budgeted)[0]
        charge(Cost(shots=len(probes) * int(shots.sum()), seconds=seconds))
        for index, seed in enumerate([] if ledger().is_rehearsal else seeds):
            rate, row = success[index], signs[index]
            chances = np.column_stack([rate + row, rate - row, 0 * row + 2 - 2 * rate])
            # NumPy skips a random number for a chance of exactly 0, so round-off must not make one.
            chances = np.maximum(chances, 1e-14)
            chances /= chances.sum(axis=1, keepdims=True)
            plus, minus, _ = np.random.default_rng(seed).multinomial(shots, chances).T
            signs[index], success[index] = (
                (plus - minus) / shots,
                (plus + minus).sum() / shots.sum(),
            )
        return Readings(evolution, signs, success, shots)

    def cost(self, budgeted: BudgetedPlan) -> tuple[float, float]:
        return 1e-4 + 3e-7 * len(self.observables) + 1e-9 * self.observables.size, 0.0

    def circuit(self, plan: Plan, probe: Probe, setting: Setting) -> "QuantumCircuit":
        from skqpca.backends._ancilla._assembly import HadamardBuilder
        from skqpca.circuits import hadamard_test

        builder = HadamardBuilder(plan)
        return hadamard_test(builder.parts.probe(probe), builder.evolution(setting))


@stored("ancilla_gates")
@dataclass(frozen=True)
class GateReader(Reader):
    """Runs every gate of every test.

    To mitigate, it turns the ancilla over in half of each test's shots, so that a bias of the
    read-out cancels, and it adds the idle references, by which `Readings` undoes the damping.
    """

    runner: GateRunner
    mitigates: bool

    @property
    def name(self) -> str:
        return self.runner.name

    def read(
        self,
        budgeted: BudgetedPlan,
        probes: Sequence[Probe],
        seeds: Sequence[list[int]],
        verbose: bool,
    ) -> Readings:
        evolution, (device, builder) = budgeted.plan.evolution, self._prepared(budgeted)
        settings = evolution.settings + evolution.references * self.mitigates
        shots = None
        if budgeted.shots is not None:
            shots = evolution.shots_by_setting(budgeted.shots, self.mitigates)
        counts = np.ones(len(settings), int) if shots is None else shots
        turns = np.array([1, -1][: 1 + self.mitigates])
        flagged = np.array([budgeted.plan.is_flagged(probe) for probe in probes], dtype=int)
        signs, rates = np.empty((2, len(probes), len(settings)))
        # All circuits of a job have the same shots.
        for count in np.unique(counts)[::-1].tolist():
            places = np.flatnonzero(counts == count)
            tests = [
                settings[place]._replace(phase=settings[place].phase + np.pi * (turn < 0))
                for place in places
                for turn in turns
            ]
            work = self._workload(budgeted)
            work = replace(
                work,
                circuits=len(tests),
                shots=None if shots is None else count // len(turns),
                gates=work.gates * len(tests) / work.circuits,
            )
            batch = _batch(builder, work, probes, [[*seed, count] for seed in seeds], tests)
            outcomes = device.run(batch, verbose).reshape(len(probes), len(places), -1, 2, 2)
            kept = outcomes[np.arange(len(probes)), :, :, flagged]
            signs[:, places] = (kept[..., 0] - kept[..., 1]) @ turns / len(turns)
            rates[:, places] = kept.sum(axis=3).mean(axis=2)
        success = np.where(flagged, rates @ counts / counts.sum(), 1.0)
        readings = Readings(evolution, signs, success, shots)
        if not (readings.has_signal or ledger().is_rehearsal or ledger().depth_warning):
            warn_caller(
                "The ancilla's outcomes look more like coin flips than like the circuit's, so the "
                f"scores will be mostly noise. Check the sampler or the noise model. {_TOO_DEEP}."
            )
        return readings

    def cost(self, budgeted: BudgetedPlan) -> tuple[float, float]:
        return self.runner.price(self._workload(budgeted), budgeted.max_memory_gb)

    def circuit(self, plan: Plan, probe: Probe, setting: Setting) -> "QuantumCircuit":
        from skqpca.backends._ancilla._assembly import HadamardBuilder

        return HadamardBuilder(plan).circuit(probe, setting)

    def gate_error(self, budgeted: BudgetedPlan) -> float | None:
        """An estimate of what gate noise could add to an occupation, if it is known."""
        plan, (device, builder) = budgeted.plan, self._prepared(budgeted)
        if not device.knows_faults:
            return None
        evolution = plan.evolution
        faults = device.fault_rate(builder.circuit("variance", evolution.deepest))
        # A fault can turn a sign over, and after post-selection it competes with few successes.
        reach = 2 * evolution.envelope.sum() * np.abs(evolution.weights).sum()
        return min(1.0, float(faults * reach * plan.variance_capacity / np.trace(plan.matrix).real))

    def _workload(self, budgeted: BudgetedPlan) -> Workload:
        """All the circuits of a probe, at their mean shots."""
        evolution, work = budgeted.plan.evolution, budgeted.workload
        circuits, share = evolution.load(self.mitigates)
        shots = None if work.shots is None else int(np.ceil(work.shots * share / circuits))
        gates = work.gates * circuits / work.circuits
        return replace(work, circuits=circuits, shots=shots, gates=gates)

    def _prepared(self, budgeted: BudgetedPlan) -> tuple[Device, "HadamardBuilder"]:
        from skqpca.backends._ancilla._assembly import HadamardBuilder

        device = self.runner.device(self._workload(budgeted), budgeted.max_memory_gb)
        return device, HadamardBuilder(budgeted.plan, device.fitted)


def _batch(
    builder: "HadamardBuilder",
    work: Workload,
    probes: Sequence[Probe],
    seeds: Sequence[list[int]],
    tests: list[Setting],
) -> Batch:
    """Each of these tests on each probe. A flag of post-selection is the higher of two bits."""
    size = len(tests)
    deepest = max(range(size), key=lambda index: (-tests[index].level, tests[index].order))
    return Batch(
        work,
        len(probes),
        4,
        circuit=lambda number: builder.circuit(probes[number // size], tests[number % size]),
        seed=lambda number: [*seeds[number // size], number % size],
        deepest=range(deepest, min(len(probes), 2) * size, size),
        slack=1.2 if builder.plan.evolution.loads_copies else 1.0,
        most_faults=_MOST_FAULTS,
        remedy=_TOO_DEEP,
        key=(builder.plan.key, probes, tests),
    )
