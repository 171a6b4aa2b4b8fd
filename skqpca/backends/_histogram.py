"""Reading thresholds and scores off histograms of the measured position."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import log_expit

from skqpca._data._rows import chunks, squared_norms
from skqpca.backends._base import Measurement
from skqpca.backends._ledger import Cost, charge, ledger
from skqpca.covariance._reduced import Probes
from skqpca.theory._filling import Thresholds, window_occupations
from skqpca.theory._grid import QumodeGrid

_REFINEMENT = 16
_BISECTIONS = 64


@dataclass(frozen=True, kw_only=True)
class HistogramMeasurement(Measurement):
    """A measurement whose outcomes are the points of a grid.

    A threshold seldom lies on the edge of a bin. The tail probability is smooth, so between edges
    it is interpolated as a band-limited function, which is as accurate as the grid itself.

    Attributes
    ----------
    seed
        Together with a probe's key, it seeds that probe's shots.
    details
        The backend's own entries of `report_`.
    """

    grid: QumodeGrid
    seed: int
    details: dict[str, Any]

    @abstractmethod
    def histograms(self, probes: Probes) -> np.ndarray:
        """Each probe's energy in each bin, shot noise included: (n_probes, n_bins)."""

    @property
    def positions(self) -> np.ndarray:
        return self.grid.positions

    def describe(self) -> dict[str, Any]:
        return {"control_qubits": self.grid.n_qubits, **self.details}

    def energies(self, probes: Probes, response: np.ndarray) -> np.ndarray:
        result = probes.outside[:, None] * response[-1]
        for part in chunks(len(result), 32 * self.grid.size, at_least=64):
            result[part] += self.histograms(probes.take(part)) @ response[:-1]
        return result

    def draw(self, histograms: np.ndarray, probes: Probes) -> np.ndarray:
        """Exact histograms, as `shots` shots for each probe would estimate them."""
        if self.shots is None:
            return histograms
        charge(Cost(shots=self.shots * len(histograms)))
        if ledger().is_rehearsal:
            return histograms
        assert probes.keys is not None
        return np.array(
            [
                draw_shots(histogram, self.shots, [self.seed, int(key)])
                for histogram, key in zip(histograms, probes.keys, strict=True)
            ]
        )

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
        return balanced_quantiles(
            self, lambda q: curve(self._edge(q)), span, masses / total, log_null - np.log(total)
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
        capacity, shots = self.capacity(probes) / unit, self.effective_shots
        # A row none of whose shots crossed the threshold is still uncertain by about one shot.
        variance = np.maximum(capacity * square - mean**2, capacity**2 / shots) / shots
        return both[:, 3:], np.sqrt(variance) * unit

    def calibration_error(self, probe: str, kept: np.ndarray) -> float:
        outcomes = self.rank_outcomes if probe == "rank" else self.variance_outcomes
        total = outcomes.sum()
        shares, overhead = (
            outcomes / total,
            1.0 if probe == "rank" else self.variance_capacity / total,
        )
        variance = overhead * (shares @ (kept - shares @ kept) ** 2) / self.effective_shots
        return float(total * np.sqrt(max(variance, 0)))


def balanced_quantiles(
    measurement: Measurement,
    tail: Callable[[np.ndarray], np.ndarray],
    span: tuple[float, float],
    shares: np.ndarray,
    log_null: float,
) -> Thresholds:
    """Where a measured tail, which falls from 1 to 0 over about this span, holds each share.

    exp(log_null) null modes, in the tail's units, are added to it.
    """
    temperature = measurement.temperature
    # In a gap the curve is flat to within its error, and any point would do as a root. The
    # middle between the points where it passes just above and just below balances the gap.
    room = np.minimum(shares, np.abs(1 + np.exp(min(log_null, 1.0)) - shares))
    slack = np.minimum(min(measurement.error, 1e-5), 1e-3 * room)
    levels = np.concatenate([shares + slack, shares - slack])

    low = np.full(len(levels), span[0] - 40 * temperature)
    high = np.full(len(levels), span[1] + temperature * (max(log_null, 0) + 40))
    # Bisection, because shot noise can leave the curve short of monotone.
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        null = np.exp(np.minimum(log_null + log_expit(-middle / temperature), 700))
        is_above = tail(middle) + null > levels
        low, high = np.where(is_above, middle, low), np.where(is_above, high, middle)
    return Thresholds.at(((low + high) / 2).reshape(2, -1).mean(axis=0))


def draw_shots(histogram: np.ndarray, shots: int, seed: int | list[int]) -> np.ndarray:
    """A histogram of the same total, estimated from this many shots."""
    weights = np.maximum(histogram, 0)
    total = weights.sum()
    if not 0 < total < np.inf:
        return weights
    return np.random.default_rng(seed).multinomial(shots, weights / total) * (total / shots)
