"""The measurement of a `Plan`: post-selection and extrapolation, whatever runs the circuits."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from skqpca._storage._format import stored
from skqpca.backends._base import Run
from skqpca.backends._histogram import HistogramMeasurement
from skqpca.backends._planning._plan import Probe
from skqpca.backends._planning._runner import Job, Runner
from skqpca.backends._planning._sizing import check_budget
from skqpca.covariance._reduced import Probes, Register

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

# What a QuantumCircuit costs to write out, for each qubit and round.
_BYTES_A_WIRE = 1000.0
_SECONDS_TO_WRITE_A_WIRE = 1e-5


@stored("planned_measurement")
@dataclass(frozen=True, kw_only=True)
class PlannedMeasurement(HistogramMeasurement):
    job: Job
    runner: Runner
    verbose: bool

    @classmethod
    def calibrate(cls, job: Job, runner: Runner, run: Run) -> "PlannedMeasurement":
        plan, weights = job.plan, job.plan.evolution.weights
        probes: list[Probe] = ["rank", "variance"]
        rates = runner.rates(job, probes, [[run.next_seed()] for _ in probes], run.verbose)
        run.circuits += 2 * len(weights)
        run.shots += 2 * len(weights) * (job.shots or 0)
        rank, variance = weights @ rates
        if not variance.sum() > 1e-20:
            expected = np.trace(plan.matrix).real / plan.variance_capacity
            raise ValueError(
                f"The covariance probe passes post-selection in {expected:.1e} of its runs, and "
                f"shots={job.shots} gave too few successes to calibrate on. Use more shots, or "
                "evolution='compiled', which needs no post-selection."
            )
        details: dict[str, Any] = {"backend": runner.name, **plan.evolution.describe()}
        if plan.mean is not None:
            details["success_rate"] = float(rates[1].sum(axis=1).mean())
        if (gate_error := runner.gate_error(job)) is not None:
            details["gate_error"] = gate_error
        return cls(
            temperature=plan.temperature,
            rank_outcomes=rank * len(plan.matrix),
            # Algorithm 2 takes shares of the successful shots.
            variance_outcomes=variance * (np.trace(plan.matrix).real / variance.sum()),
            error=min(1.0, plan.error + (gate_error or 0.0) + 1e-9),
            shots=job.shots,
            grid=plan.evolution.grid,
            seed=run.next_seed(),
            details=details,
            job=job,
            runner=runner,
            verbose=run.verbose,
        )

    def energies(self, probes: Probes, response: np.ndarray) -> np.ndarray:
        self.job.admit(self.runner, len(probes.vectors))
        return super().energies(probes, response)

    def histograms(self, probes: Probes) -> np.ndarray:
        result = np.zeros((len(probes.vectors), self.grid.size))
        live = np.flatnonzero(probes.vectors.any(axis=(1, 2)))
        if len(live):
            keys = np.zeros(len(result), int) if probes.keys is None else probes.keys
            seeds = [[self.seed, int(key)] for key in keys[live]]
            rates = self.runner.rates(self.job, list(probes.vectors[live]), seeds, self.verbose)
            result[live] = self.job.plan.evolution.weights @ rates
        return result * self.capacity(probes)[:, None]

    def without_shots(self) -> "PlannedMeasurement":
        if not self.runner.knows_probabilities:
            return self
        return replace(self, shots=None, job=replace(self.job, shots=None))

    def circuit(self, register: Register, vector: np.ndarray | None) -> "QuantumCircuit":
        from skqpca.backends._planning._assembly import CircuitBuilder

        job, evolution = self.job, self.job.plan.evolution
        rounds = evolution.rounds
        check_budget(
            f"Writing out {rounds:,} rounds",
            rounds * evolution.n_qubits * _SECONDS_TO_WRITE_A_WIRE,
            rounds * evolution.n_qubits * _BYTES_A_WIRE,
            job.max_seconds,
            job.max_memory_gb,
            "Fit with fewer rounds to get a circuit, or count its gates with estimate_resources",
        )
        return CircuitBuilder(job.plan).circuit("rank" if vector is None else vector[None], 0)

    @property
    def effective_shots(self) -> float:
        weights = self.job.plan.evolution.weights
        return (self.shots or np.inf) / float(weights @ weights)

    def capacity(self, probes: Probes) -> np.ndarray:
        return self.job.plan.capacities(probes.vectors)

    @property
    def variance_capacity(self) -> float:
        return self.job.plan.variance_capacity
