"""The paper's read-out: thresholds and scores from histograms of the pointer's position."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from skqpca._caller import warn_caller
from skqpca._data._rows import squared_norms
from skqpca._storage._format import stored
from skqpca.backends._execute._base import Experiment
from skqpca.backends._execute._device import Device
from skqpca.backends._readout._base import Readout, check_successes
from skqpca.covariance._reduced import Probes
from skqpca.theory._channel import channel_effects, limit_effects
from skqpca.theory._filling import Thresholds, window_occupations
from skqpca.theory._grid import QumodeGrid

_REFINEMENT = 16
_TOO_DEEP = (
    "Use readout='ancilla', whose circuits are far shallower and whose errors are mitigated, with "
    "evolution='compiled'"
)


class PointerExperiment(Experiment):
    """One circuit for each stage of extrapolation."""

    flips_bits, depth_limit = True, (np.log(2), _TOO_DEEP)

    @property
    def n_outcomes(self) -> int:
        return self.plan.evolution.grid.size


@stored("planned_measurement", plan="job", executor="runner", spectrum="survey")
@dataclass(frozen=True, kw_only=True)
class PointerReadout(Readout):
    """Its outcomes are the points of a grid.

    A threshold seldom lies on the edge of a bin. The tail probability is smooth, so between edges
    it is interpolated as a band-limited function, which is as accurate as the grid itself.
    """

    grid: QumodeGrid

    experiment_kind = PointerExperiment

    @classmethod
    def _calibration(cls, experiment: Experiment, rates: np.ndarray) -> dict[str, Any]:
        plan, evolution = experiment.plan, experiment.plan.evolution
        rank, variance = evolution.weights @ rates
        success = {"success_rate": float(rates[1].sum(axis=1).mean())}
        return {
            "rank_outcomes": rank * evolution.size,
            # Algorithm 2 takes shares of the successful shots.
            "variance_outcomes": variance * (plan.variance / check_successes(plan, variance.sum())),
            "error": min(1.0, plan.error + 1e-9),
            "details": success if evolution.post_selects else {},
            "grid": evolution.grid,
        }

    def _gate_error(self, device: Device) -> float:
        plan, builder = self.plan, self.plan.builder(device.fitted)
        weights = list(np.abs(plan.evolution.weights))
        circuits = [builder.circuit("variance", setting) for setting in plan.evolution.settings]
        if plan.evolution.post_selects:
            # A fault before the post-selection can pass it, and then competes with few successes.
            circuits.append(device.fitted(builder.probe("variance")))
            weights.append(plan.variance_capacity / plan.variance)
        return float(np.dot(weights, [device.fault_rate(circuit) for circuit in circuits]))

    def _warn_of_noise(self, rates: np.ndarray) -> None:
        plan, histogram = self.experiment.plan, rates[0, 0]
        if plan.evolution.swaps:
            rounds = plan.evolution.rounds
            effects = channel_effects(plan.matrix, plan.mean, self.grid, self.temperature, rounds)
        else:
            effects = limit_effects(plan.matrix, self.grid, self.temperature)
        shape = np.einsum("qii->q", effects).real / plan.evolution.size
        shape -= shape.mean()
        variance = max(histogram @ shape**2 - (histogram @ shape) ** 2, 0) / (self.shots or np.inf)
        if histogram @ shape + 2 * np.sqrt(variance) < shape @ shape / 2:
            warn_caller(
                "The calibration's outcomes look more like coin flips than like the circuit's, so "
                "the scores will be mostly noise. Check the sampler or the noise model, or use "
                "readout='ancilla', whose circuits are far shallower."
            )

    @property
    def positions(self) -> np.ndarray:
        return self.grid.positions

    @property
    def effective_shots(self) -> float:
        return (self.shots or np.inf) / self.plan.evolution.shot_overhead

    def describe(self) -> dict[str, Any]:
        return {"control_qubits": self.grid.n_qubits, **self.details}

    def _measured(self, probes: Probes, response: np.ndarray) -> np.ndarray:
        energies = probes.outside[:, None] * response[-1]
        capacity = self.plan.capacities(probes.vectors)
        for rows, rates in self._rates(probes, 32 * self.grid.size):
            histograms = self.plan.evolution.weights @ rates
            energies[rows] += capacity[rows, None] * (histograms @ response[:-1])
        return energies

    def _operators(self, effects: np.ndarray, response: np.ndarray) -> np.ndarray:
        weights = self.plan.evolution.weights[:, None, None] * response[:-1]
        return np.tensordot(weights, effects, axes=([0, 1], [0, 1]))

    def postselect(
        self, operator: np.ndarray, parts: np.ndarray, lower: float, upper: float
    ) -> np.ndarray:
        if not hasattr(self.executor, "postselect"):
            return super().postselect(operator, parts, lower, upper)
        return self.executor.postselect(operator, parts, (lower, upper), self._admit)

    def response(self, thresholds: Thresholds) -> np.ndarray:
        tails = np.column_stack(
            [np.zeros(self.grid.size), *map(self._tail, thresholds.values), np.ones(self.grid.size)]
        )
        null = window_occupations(np.zeros(1), thresholds, self.temperature)
        return np.vstack([np.diff(tails, axis=1), null])

    def _edge(self, threshold: np.ndarray) -> np.ndarray:
        """A threshold in bins, counted from the lower edge of the grid."""
        return np.clip((threshold - self.grid.start) / self.grid.spacing + 0.5, 0, self.grid.size)

    def _tail(self, threshold: np.ndarray) -> np.ndarray:
        """The weight of each bin in Pr(q > threshold).

        The tail at the edges, less a straight line from 1 to 0, is periodic; `kernel` interpolates
        that part.
        """
        size, edge = self.grid.size, self._edge(threshold)
        if edge in (0, size):
            return np.full(size, float(edge == 0))
        edges = np.arange(size)
        distance = (edge - edges + size / 2) % size - size / 2
        kernel = np.sinc(distance) / np.sinc(distance / size) * np.cos(np.pi * distance / size)
        return np.cumsum(kernel) + (1 - edge / size) - kernel @ (1 - edges / size)

    def _tail_curve(self, shares: np.ndarray) -> CubicSpline:
        """`shares @ _tail` as a function of the edge, for all thresholds at once."""
        size = self.grid.size
        spectrum = np.fft.rfft(np.cumsum(shares[::-1])[::-1] - (1 - np.arange(size) / size))
        spectrum[-1] /= 2  # The finer grid has this frequency with both signs.
        periodic = np.fft.irfft(spectrum, size * _REFINEMENT) * _REFINEMENT
        edges = np.linspace(0, size, size * _REFINEMENT + 1)
        return CubicSpline(edges, np.append(periodic, periodic[0]) + 1 - edges / size)

    def quantiles(self, outcomes: np.ndarray, masses: np.ndarray, log_null: float) -> Thresholds:
        total, grid = outcomes.sum(), self.grid
        curve = self._tail_curve(outcomes / total)
        span = grid.start - grid.spacing, self.positions[-1] + grid.spacing
        return self._balanced_quantiles(
            lambda q: curve(self._edge(q)), span, masses / total, log_null - np.log(total)
        )

    def scaling_slope(self, threshold: Thresholds) -> np.ndarray:
        temperature, potential = self.temperature, threshold.values[0]
        window = Thresholds.at(potential + np.array([1, -1]) * temperature / 8)
        density = self.response(window)[:-1, 1] / (temperature / 4)
        # The pointer's characteristic function is x / sinh x, at x = π T p. So a change of log T
        # multiplies each frequency by 1 − x coth x, which can be done to the weights instead.
        x = 2 * np.pi**2 * temperature * np.fft.rfftfreq(self.grid.size, self.grid.spacing)
        spectrum = np.fft.rfft(self.response(threshold)[:-1, 0])
        warming = np.fft.irfft(spectrum * np.append(0, 1 - x[1:] / np.tanh(x[1:])))
        return np.append(potential * density - warming, 0)  # The null space has λ C = 0.

    def energies_and_error(
        self, probes: Probes, response: np.ndarray, normalize: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        # The null space is computed, not sampled, so it takes no part in the shots' variance.
        sampled = response[:, 1:2] ** np.arange(3)
        sampled[-1] = 0
        both = self.energies(probes, np.hstack([sampled, response]))
        inside, first, second, total, kept = both[:, :5].T
        # In units of the row's energy, so that the squares below cannot overflow.
        unit = np.maximum(squared_norms(probes.vectors) + probes.outside, np.finfo(float).tiny)
        centre = normalize * kept / np.where(total > 0, total, np.inf)
        mean = (first - centre * inside) / unit
        square = (second - 2 * centre * first + centre**2 * inside) / unit
        capacity, shots = self.plan.capacities(probes.vectors) / unit, self.effective_shots
        # A row none of whose shots crossed the threshold is still uncertain by about one shot.
        variance = np.maximum(capacity * square - mean**2, capacity**2 / shots) / shots
        return both[:, 3:], np.sqrt(variance) * unit

    def calibration_error(self, probe: str, kept: np.ndarray) -> float:
        outcomes = self.rank_outcomes if probe == "rank" else self.variance_outcomes
        total = outcomes.sum()
        shares = outcomes / total
        overhead = 1.0 if probe == "rank" else self.plan.variance_capacity / total
        variance = overhead * (shares @ (kept - shares @ kept) ** 2) / self.effective_shots
        return float(total * np.sqrt(max(variance, 0)))
