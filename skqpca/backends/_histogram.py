"""Reading thresholds and scores off histograms of the measured position."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import log_expit

from skqpca._data._rows import chunks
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
        total = outcomes.sum()
        curve, shares = self._tail_curve(outcomes / total), masses / total
        log_null -= np.log(total)
        # In a gap the curve is flat to within its error, and any point would do as a root. The
        # middle between the points where it passes just above and just below balances the gap.
        room = np.minimum(shares, np.abs(1 + np.exp(min(log_null, 1.0)) - shares))
        slack = np.minimum(min(self.error, 1e-5), 1e-3 * room)
        levels = np.concatenate([shares + slack, shares - slack])

        reach = self.temperature * (max(log_null, 0) + 40)
        low = np.full(len(levels), self.grid.start - self.grid.spacing - 40 * self.temperature)
        high = np.full(len(levels), self.positions[-1] + self.grid.spacing + reach)
        # Bisection, because shot noise can leave the curve short of monotone.
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            null = np.exp(np.minimum(log_null + log_expit(-middle / self.temperature), 700))
            is_above = curve(self._edge(middle)) + null > levels
            low, high = np.where(is_above, middle, low), np.where(is_above, high, middle)
        return Thresholds.at(((low + high) / 2).reshape(2, -1).mean(axis=0))


class EffectsMeasurement(HistogramMeasurement):
    """Knows the effect of each bin, so that without shots a score is a matrix product."""

    @abstractmethod
    def _operators(self, response: np.ndarray) -> np.ndarray:
        """The operator on the reduced space of each column of the response: (n_columns, r, r)."""

    @property
    def is_linear(self) -> bool:
        return self.shots is None

    def energies(self, probes: Probes, response: np.ndarray) -> np.ndarray:
        if self.shots is not None:
            return super().energies(probes, response)
        result, bras = probes.outside[:, None] * response[-1], probes.vectors.conj()
        flat = probes.vectors.reshape(-1, bras.shape[2])
        for column, operator in zip(result.T, self._operators(response), strict=True):
            column += np.einsum("npi,npi->n", bras, (flat @ operator.T).reshape(bras.shape)).real
        return result

    def apply(self, vectors: np.ndarray, response: np.ndarray) -> np.ndarray:
        if self.shots is not None:
            return super().apply(vectors, response)
        return (self._operators(response) @ vectors[:, :, None])[:, :, 0]


def draw_shots(histogram: np.ndarray, shots: int, seed: int | list[int]) -> np.ndarray:
    """A histogram of the same total, estimated from this many shots."""
    weights = np.maximum(histogram, 0)
    total = weights.sum()
    if not 0 < total < np.inf:
        return weights
    return np.random.default_rng(seed).multinomial(shots, weights / total) * (total / shots)
