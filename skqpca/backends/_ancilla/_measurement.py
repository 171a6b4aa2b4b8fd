"""The thermal measurement, put together classically from moments."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import expit

from skqpca._data._rows import chunks
from skqpca._storage._format import stored
from skqpca.backends._ancilla._readers import GateReader, OperatorReader, Reader
from skqpca.backends._ancilla._readings import Readings
from skqpca.backends._base import EffectsMeasurement, FitContext, Measurement
from skqpca.backends._histogram import balanced_quantiles
from skqpca.backends._ledger import ledger
from skqpca.backends._planning._measurement import check_successes, check_writable
from skqpca.backends._planning._plan import Probe
from skqpca.backends._planning._runner import BudgetedPlan
from skqpca.covariance._reduced import Probes, ReducedCovariance
from skqpca.theory._filling import Thresholds, window_occupations
from skqpca.theory._series import FourierSeries, Series

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


@stored("ancilla_measurement")
@dataclass(frozen=True, kw_only=True)
class AncillaMeasurement(Measurement):
    """Its outcomes are the nodes of a series, which stand in for the modes of C.

    T enters only through the response, so the same moments serve every warmer T.

    Attributes
    ----------
    calibration
        The readings of the rank probe and of the covariance probe.
    seed
        Together with a probe's key, it seeds that probe's shots.
    details
        The backend's own entries of `report_`.
    """

    budgeted: BudgetedPlan
    reader: Reader
    calibration: Readings
    seed: int
    details: dict[str, Any]
    verbose: bool

    @classmethod
    def calibrate(
        cls, budgeted: BudgetedPlan, reader: Reader, context: FitContext
    ) -> "AncillaMeasurement":
        plan, before = budgeted.plan, ledger().spent
        probes: list[Probe] = ["rank", "variance"]
        seeds = [[context.next_seed()] for _ in probes]
        readings = reader.read(budgeted, probes, seeds, context.verbose)
        context.circuits += ledger().spent.circuits - before.circuits
        context.shots += ledger().spent.shots - before.shots
        check_successes(budgeted, readings.success[1])
        rank, variance = (plan.evolution.series.weights(m / m[0]) for m in readings.moments)
        details: dict[str, Any] = {"backend": reader.name, **plan.evolution.describe()}
        if plan.evolution.post_selects:
            details["success_rate"] = float(readings.success[1])
        if isinstance(reader, GateReader) and not ledger().is_rehearsal:
            if reader.mitigates:
                details["damping"] = float(readings.damping.min())
            if (gate_error := reader.gate_error(budgeted)) is not None:
                details["gate_error"] = gate_error
        return cls(
            temperature=plan.temperature,
            rank_outcomes=rank * len(plan.matrix),
            variance_outcomes=variance * np.trace(plan.matrix).real,
            error=_error(budgeted, plan.temperature, details),
            shots=budgeted.shots,
            budgeted=budgeted,
            reader=reader,
            calibration=readings,
            seed=context.next_seed(),
            details=details,
            verbose=context.verbose,
        )

    @property
    def series(self) -> Series:
        return self.budgeted.plan.evolution.series

    @property
    def positions(self) -> np.ndarray:
        return self.series.nodes

    def at(self, temperature: float) -> "AncillaMeasurement | None":
        if temperature < self.budgeted.plan.temperature:
            return None
        error = _error(self.budgeted, temperature, self.details)
        return replace(self, temperature=temperature, error=error)

    def describe(self) -> dict[str, Any]:
        return self.details

    def response(self, thresholds: Thresholds) -> np.ndarray:
        return window_occupations(np.append(self.positions, 0.0), thresholds, self.temperature)

    def quantiles(self, outcomes: np.ndarray, masses: np.ndarray, log_null: float) -> Thresholds:
        total, nodes = outcomes.sum(), self.positions

        def tail(thresholds: np.ndarray) -> np.ndarray:
            return expit((nodes - thresholds[:, None]) / self.temperature) @ outcomes / total

        span = 0.0, self.series.bound
        return balanced_quantiles(self, tail, span, masses / total, log_null - np.log(total))

    def scaling_slope(self, threshold: Thresholds) -> np.ndarray:
        kept, rejected = self.response(threshold).T
        return np.append(self.positions, 0.0) / self.temperature * kept * rejected

    def energies(self, probes: Probes, response: np.ndarray) -> np.ndarray:
        return self._measured(probes, response, None)[0]

    def energies_and_error(
        self, probes: Probes, response: np.ndarray, normalize: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        return self._measured(probes, response, normalize)

    def _measured(
        self, probes: Probes, response: np.ndarray, normalize: bool | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The energies and, unless `normalize` is None, the error of `energies_and_error`."""
        live = np.flatnonzero(probes.vectors.any(axis=(1, 2)))
        self.budgeted.admit(self.reader.cost(self.budgeted), len(live))
        terms, capacity = self.series.coefficients(response[:-1]), self.capacity(probes)
        energies, errors = probes.outside[:, None] * response[-1], np.zeros(len(capacity))
        keys = np.zeros(len(capacity), int) if probes.keys is None else probes.keys
        row_bytes = 128 * self.calibration.signs.shape[1] + 32 * probes.vectors.shape[2] ** 2
        for part in chunks(len(live), row_bytes, at_least=64):
            if not len(rows := live[part]):
                continue
            seeds = [[self.seed, int(key)] for key in keys[rows]]
            taken = self.reader.read(self.budgeted, list(probes.vectors[rows]), seeds, self.verbose)
            energies[rows] += capacity[rows, None] * (taken.moments @ terms)
            if normalize is not None:
                total, kept = energies[rows, :2].T
                centre = normalize * kept / np.where(total > 0, total, np.inf)
                variances = taken.variances(terms[:, 1] - centre[:, None] * terms[:, 0])
                errors[rows] = capacity[rows] * np.sqrt(variances)
        return energies, errors

    def calibration_error(self, probe: str, kept: np.ndarray) -> float:
        index, outcomes = (
            (0, self.rank_outcomes) if probe == "rank" else (1, self.variance_outcomes)
        )
        terms = self.series.coefficients(kept[:, None] - outcomes @ kept / outcomes.sum())
        variance = self.calibration.variances(np.tile(terms.T, (2, 1)))[index]
        return float(outcomes.sum() * np.sqrt(variance) / self.calibration.success[index])

    @property
    def effective_shots(self) -> float:
        overhead = self.budgeted.plan.evolution.shot_overhead
        return (self.shots or np.inf) * self.details.get("damping", 1.0) ** 2 / max(overhead, 1e-3)

    def capacity(self, probes: Probes) -> np.ndarray:
        return self.budgeted.plan.capacities(probes.vectors)

    @property
    def variance_capacity(self) -> float:
        return self.budgeted.plan.variance_capacity

    def circuit(self, reduced: ReducedCovariance, vector: np.ndarray | None) -> "QuantumCircuit":
        check_writable(self.budgeted)
        plan = self.budgeted.plan
        probe: Probe = "rank" if vector is None else vector[None]
        return self.reader.circuit(plan, probe, plan.evolution.deepest)

    def metadata(self, kept: np.ndarray) -> dict[str, Any]:
        series = self.series
        weights = {"weights": series.coefficients(kept[:, None])[:, 0].tolist()}
        if isinstance(series, FourierSeries):
            return {"times": series.times.tolist(), **weights}
        return {"steps": list(range(1, series.count + 1)), **weights}


@stored("simulated_ancilla")
@dataclass(frozen=True, kw_only=True)
class SimulatedAncilla(EffectsMeasurement, AncillaMeasurement):
    """Aer has found each setting's observable, so that without shots a score is a product."""

    reader: OperatorReader

    def without_shots(self) -> "SimulatedAncilla":
        return replace(self, shots=None, budgeted=replace(self.budgeted, shots=None))

    def _operators(self, response: np.ndarray) -> np.ndarray:
        terms, observables = self.series.coefficients(response[:-1]), self.reader.observables
        by_setting = np.vstack([w * terms[1:] for w in self.budgeted.plan.evolution.weights])
        constant = terms[0][:, None, None] * np.eye(observables.shape[1])
        return constant + np.tensordot(by_setting.T, observables, axes=1)


def _error(budgeted: BudgetedPlan, temperature: float, details: dict[str, Any]) -> float:
    evolution = budgeted.plan.evolution
    # Round-off adds up over the rounds, as they are simulated.
    round_off = 1e-11 + 1e-15 * evolution.rounds * np.abs(evolution.weights).sum()
    return float(min(1.0, evolution.error(temperature) + details.get("gate_error", 0) + round_off))
