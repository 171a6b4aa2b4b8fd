"""The read-out by one ancilla: moments from Hadamard tests, and the filter as their sum."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit

from skqpca._caller import warn_caller
from skqpca._storage._format import stored
from skqpca.backends._execute._base import Experiment
from skqpca.backends._execute._device import Device
from skqpca.backends._plan._cost import Workload
from skqpca.backends._plan._evolution import Setting
from skqpca.backends._plan._plan import CALIBRATION
from skqpca.backends._readout._base import Readout, check_successes
from skqpca.backends._readout._readings import Readings
from skqpca.covariance._reduced import Probes
from skqpca.theory._filling import Thresholds, window_occupations
from skqpca.theory._series import FourierSeries, Series

_TOO_DEEP = (
    "With readout='ancilla' the shallowest circuits are those of evolution='compiled', and their "
    "depth grows with the dimension: reduce the features first, or use a better device"
)


class HadamardExperiment(Experiment):
    """One test for each moment and stage.

    To mitigate, it turns the ancilla over in half of each test's shots, so that a bias of the
    read-out cancels, and it adds the idle references, by which `Readings` undoes the damping.
    """

    # Mitigation undoes a damping of exp(−faults), and multiplies the shot noise by as much.
    n_outcomes, depth_limit = 2, (1.5, _TOO_DEEP)

    @property
    def settings(self) -> list[Setting]:
        tests = self.plan.evolution.settings + self.plan.evolution.references * self.mitigates
        turns = [0, np.pi][: 1 + self.mitigates]
        return [test._replace(phase=test.phase + turn) for test in tests for turn in turns]

    @cached_property
    def test_shots(self) -> np.ndarray | None:
        plan = self.plan
        return plan.shots and plan.evolution.shots_by_setting(plan.shots, self.mitigates)

    @cached_property
    def shots(self) -> np.ndarray | None:
        shots, halves = self.test_shots, 1 + self.mitigates
        return None if shots is None else np.repeat(shots // halves, halves)

    @property
    def workload(self) -> Workload:
        """All the circuits of a probe, at their mean shots."""
        work, (circuits, share) = super().workload, self.plan.evolution.load(self.mitigates)
        shots = work.shots and int(np.ceil(work.shots * share / circuits))
        gates = work.gates * circuits / work.circuits
        return replace(work, circuits=circuits, shots=shots, gates=gates)

    def salt(self, shots: int | None) -> list[int]:
        return [shots * (1 + self.mitigates) if shots else 1]

    def readings(self, rates: np.ndarray) -> Readings:
        shots, turns = self.test_shots, np.array([1, -1][: 1 + self.mitigates])
        halves = rates.reshape(len(rates), -1, len(turns), 2)
        signs = (halves[..., 0] - halves[..., 1]) @ turns / len(turns)
        success = np.average(halves.sum(axis=3).mean(axis=2), axis=1, weights=shots)
        return Readings(self.plan.evolution, signs, success, shots)


@stored("ancilla_measurement", plan="budgeted", executor="reader", spectrum="survey")
@dataclass(frozen=True, kw_only=True)
class AncillaReadout(Readout):
    """Its outcomes are the nodes of a series, which stand in for the modes of C.

    T enters only through the response, so the same moments serve every warmer T. `calibration`
    holds the readings of the rank probe and of the covariance probe.
    """

    calibration: Readings

    experiment_kind = HadamardExperiment

    @classmethod
    def _calibration(cls, experiment: HadamardExperiment, rates: np.ndarray) -> dict[str, Any]:
        plan, readings = experiment.plan, experiment.readings(rates)
        success, details = check_successes(plan, float(readings.success[1])), {}
        rank, variance = (plan.evolution.series.weights(m / m[0]) for m in readings.moments)
        if plan.evolution.post_selects:
            details["success_rate"] = success
        if experiment.mitigates:
            details["damping"] = float(readings.damping.min())
        return {
            "rank_outcomes": rank * plan.evolution.size,
            "variance_outcomes": variance * plan.variance,
            "error": _error(plan.evolution, plan.temperature),
            "details": details,
            "calibration": readings,
        }

    def _gate_error(self, device: Device) -> float:
        plan, evolution = self.plan, self.plan.evolution
        deepest = plan.builder(device.fitted).circuit("variance", evolution.deepest)
        # A fault can turn a sign over, and after post-selection it competes with few successes.
        reach = 2 * evolution.envelope.sum() * np.abs(evolution.weights).sum()
        return float(device.fault_rate(deepest) * reach * plan.variance_capacity / plan.variance)

    def _warn_of_noise(self, rates: np.ndarray) -> None:
        if not self.experiment.readings(rates).has_signal:
            warn_caller(
                "The ancilla's outcomes look more like coin flips than like the circuit's, so the "
                f"scores will be mostly noise. Check the sampler or the noise model. {_TOO_DEEP}."
            )

    @property
    def series(self) -> Series:
        return self.plan.evolution.series

    @property
    def positions(self) -> np.ndarray:
        return self.series.nodes

    def at(self, temperature: float) -> "AncillaReadout | None":
        if temperature < self.plan.temperature:
            return None
        error = _error(self.plan.evolution, temperature) + self.details.get("gate_error", 0)
        return replace(self, temperature=temperature, error=min(1.0, error))

    def response(self, thresholds: Thresholds) -> np.ndarray:
        return window_occupations(np.append(self.positions, 0.0), thresholds, self.temperature)

    def quantiles(self, outcomes: np.ndarray, masses: np.ndarray, log_null: float) -> Thresholds:
        total, nodes = outcomes.sum(), self.positions

        def tail(thresholds: np.ndarray) -> np.ndarray:
            return expit((nodes - thresholds[:, None]) / self.temperature) @ outcomes / total

        span = 0.0, self.series.bound
        return self._balanced_quantiles(tail, span, masses / total, log_null - np.log(total))

    def scaling_slope(self, threshold: Thresholds) -> np.ndarray:
        kept, rejected = self.response(threshold).T
        return np.append(self.positions, 0.0) / self.temperature * kept * rejected

    def _measured(self, probes: Probes, response: np.ndarray) -> np.ndarray:
        return self.energies_and_error(probes, response, None)[0]

    def energies_and_error(
        self, probes: Probes, response: np.ndarray, normalize: bool | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """For a `normalize` of None, the error is left at 0."""
        terms = self.series.coefficients(response[:-1])
        capacity = self.plan.capacities(probes.vectors)
        energies, errors = probes.outside[:, None] * response[-1], np.zeros(len(capacity))
        row_bytes = 128 * self.calibration.signs.shape[1] + 32 * probes.vectors.shape[2] ** 2
        for rows, rates in self._rates(probes, row_bytes):
            if not self.executor.knows_probabilities and not self.dispatcher.too_deep:
                self._warn_of_noise(rates)
            taken = self.experiment.readings(rates)
            energies[rows] += capacity[rows, None] * (taken.moments @ terms)
            if normalize is not None:
                total, kept = energies[rows, :2].T
                centre = normalize * kept / np.where(total > 0, total, np.inf)
                variances = taken.variances(terms[:, 1] - centre[:, None] * terms[:, 0])
                errors[rows] = capacity[rows] * np.sqrt(variances)
        return energies, errors

    def calibration_error(self, probe: str, kept: np.ndarray) -> float:
        index = CALIBRATION.index(probe)
        outcomes = (self.rank_outcomes, self.variance_outcomes)[index]
        terms = self.series.coefficients(kept[:, None] - outcomes @ kept / outcomes.sum())
        variance = self.calibration.variances(np.tile(terms.T, (2, 1)))[index]
        return float(outcomes.sum() * np.sqrt(variance) / self.calibration.success[index])

    @property
    def effective_shots(self) -> float:
        overhead = self.plan.evolution.shot_overhead
        return (self.shots or np.inf) * self.details.get("damping", 1.0) ** 2 / max(overhead, 1e-3)

    def metadata(self, kept: np.ndarray) -> dict[str, Any]:
        series = self.series
        weights = {"weights": series.coefficients(kept[:, None])[:, 0].tolist()}
        if isinstance(series, FourierSeries):
            return {"times": series.times.tolist(), **weights}
        return {"steps": list(range(1, series.count + 1)), **weights}

    def _operators(self, effects: np.ndarray, response: np.ndarray) -> np.ndarray:
        terms = self.series.coefficients(response[:-1])
        by_setting = np.vstack([w * terms[1:] for w in self.plan.evolution.weights])
        constant = terms[0][:, None, None] * np.eye(effects.shape[1])
        return constant + np.tensordot(by_setting.T, effects, axes=1)


def _error(evolution: Any, temperature: float) -> float:
    # Round-off adds up over the rounds, as they are simulated.
    round_off = 1e-11 + 1e-15 * evolution.rounds * np.abs(evolution.weights).sum()
    return float(min(1.0, evolution.error(temperature) + round_off))
