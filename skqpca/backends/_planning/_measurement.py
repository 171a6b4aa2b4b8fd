"""The measurement of a `Plan`: post-selection and extrapolation, whatever runs the circuits."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from skqpca._caller import warn_caller
from skqpca._storage._format import stored
from skqpca.backends._base import FitContext
from skqpca.backends._histogram import HistogramMeasurement
from skqpca.backends._ledger import ledger
from skqpca.backends._planning._advice import check_budget
from skqpca.backends._planning._plan import Plan, Probe
from skqpca.backends._planning._runner import BudgetedPlan, GateRunner, Runner
from skqpca.covariance._reduced import Probes, ReducedCovariance

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

# What a QuantumCircuit costs to write out, for each qubit and round.
_BYTES_A_WIRE = 1000.0
_SECONDS_TO_WRITE_A_WIRE = 1e-5


@stored("planned_measurement", budgeted="job")
@dataclass(frozen=True, kw_only=True)
class PlannedMeasurement(HistogramMeasurement):
    budgeted: BudgetedPlan
    runner: Runner
    verbose: bool

    @classmethod
    def calibrate(
        cls, budgeted: BudgetedPlan, runner: Runner, context: FitContext
    ) -> "PlannedMeasurement":
        plan, weights = budgeted.plan, budgeted.plan.evolution.weights
        probes: list[Probe] = ["rank", "variance"]
        rates = runner.rates(
            budgeted, probes, [[context.next_seed()] for _ in probes], context.verbose
        )
        context.circuits += 2 * len(weights)
        context.shots += 2 * len(weights) * (budgeted.shots or 0)
        rank, variance = weights @ rates
        check_successes(budgeted, variance.sum())
        details: dict[str, Any] = {"backend": runner.name, **plan.evolution.describe()}
        if plan.mean is not None:
            details["success_rate"] = float(rates[1].sum(axis=1).mean())
        gate_error = None
        if isinstance(runner, GateRunner) and not ledger().is_rehearsal:
            _check_signal(plan, rates[0, 0], budgeted.shots)
            if (gate_error := runner.gate_error(budgeted)) is not None:
                details["gate_error"] = gate_error
        return cls(
            temperature=plan.temperature,
            rank_outcomes=rank * len(plan.matrix),
            # Algorithm 2 takes shares of the successful shots.
            variance_outcomes=variance * (np.trace(plan.matrix).real / variance.sum()),
            error=min(1.0, plan.error + (gate_error or 0.0) + 1e-9),
            shots=budgeted.shots,
            grid=plan.evolution.grid,
            seed=context.next_seed(),
            details=details,
            budgeted=budgeted,
            runner=runner,
            verbose=context.verbose,
        )

    def energies(self, probes: Probes, response: np.ndarray) -> np.ndarray:
        self.budgeted.admit(self.runner.cost(self.budgeted), len(probes.vectors))
        return super().energies(probes, response)

    def histograms(self, probes: Probes) -> np.ndarray:
        result = np.zeros((len(probes.vectors), self.grid.size))
        live = np.flatnonzero(probes.vectors.any(axis=(1, 2)))
        if len(live):
            keys = np.zeros(len(result), int) if probes.keys is None else probes.keys
            seeds = [[self.seed, int(key)] for key in keys[live]]
            rates = self.runner.rates(
                self.budgeted, list(probes.vectors[live]), seeds, self.verbose
            )
            result[live] = self.budgeted.plan.evolution.weights @ rates
        return result * self.capacity(probes)[:, None]

    def without_shots(self) -> "PlannedMeasurement":
        if not self.runner.knows_probabilities:
            return self
        return replace(self, shots=None, budgeted=replace(self.budgeted, shots=None))

    def circuit(self, reduced: ReducedCovariance, vector: np.ndarray | None) -> "QuantumCircuit":
        from skqpca.backends._planning._assembly import CircuitBuilder

        check_writable(self.budgeted)
        return CircuitBuilder(self.budgeted.plan).circuit(
            "rank" if vector is None else vector[None], 0
        )

    @property
    def effective_shots(self) -> float:
        return (self.shots or np.inf) / self.budgeted.plan.evolution.shot_overhead

    def capacity(self, probes: Probes) -> np.ndarray:
        return self.budgeted.plan.capacities(probes.vectors)

    @property
    def variance_capacity(self) -> float:
        return self.budgeted.plan.variance_capacity


def check_successes(budgeted: BudgetedPlan, rate: float) -> None:
    """Refuse a calibration in which the covariance probe never passed post-selection."""
    if not rate > 1e-20:
        expected = np.trace(budgeted.plan.matrix).real / budgeted.plan.variance_capacity
        raise ValueError(
            f"The covariance probe passes post-selection in {expected:.1e} of its runs, and "
            f"shots={budgeted.shots} gave too few successes to calibrate on. Use more "
            "shots, or evolution='compiled', which needs no post-selection."
        )


def check_writable(budgeted: BudgetedPlan) -> None:
    """Refuse to write out a circuit of too many rounds."""
    evolution = budgeted.plan.evolution
    rounds = evolution.rounds
    check_budget(
        f"Writing out {rounds:,} rounds",
        rounds * evolution.n_qubits * _SECONDS_TO_WRITE_A_WIRE,
        rounds * evolution.n_qubits * _BYTES_A_WIRE,
        budgeted.max_seconds,
        budgeted.max_memory_gb,
        "Fit with fewer rounds to get a circuit, or count its gates with estimate_resources",
    )


def _check_signal(plan: Plan, histogram: np.ndarray, shots: int | None) -> None:
    """Warn if the rank probe's histogram is nearer to that of coin flips than to its own."""
    if ledger().depth_warning:
        return  # The fit has already said so, before it began.
    expected = plan.evolution.rank_histogram(plan.matrix, plan.mean, plan.temperature)
    shape = expected - expected.mean()
    scatter = np.sqrt(max(histogram @ shape**2 - (histogram @ shape) ** 2, 0) / (shots or np.inf))
    if histogram @ shape + 2 * scatter < shape @ shape / 2:
        warn_caller(
            "The calibration's outcomes look more like coin flips than like the circuit's, so the "
            "scores will be mostly noise. Check the sampler or the noise model, or use "
            "readout='ancilla', whose circuits are far shallower."
        )
