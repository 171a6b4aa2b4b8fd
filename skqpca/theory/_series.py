"""The Fermi function as a short series in moments that one ancilla can measure.

A series turns a function's values at its `nodes` into `coefficients` of the moments. Its
transpose turns measured moments into `weights` at the nodes, which act as a spectrum for any
function that is as smooth as the filter. Some of those weights are negative.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import ClassVar

import numpy as np
from scipy import fft, linalg
from scipy.special import erf, expit

from skqpca._storage._format import stored

# Least squares needs the fewest times, but its cost grows as their cube.
_MOST_FITTED, _FINEST_FITTED = 96, 1e-12
_MOST_SCANNED = 2048


@dataclass(frozen=True)
class Series(ABC):
    """Moments of the orders 1 … `count`, after the constant, for eigenvalues from 0 to `bound`."""

    bound: float
    count: int

    parts: ClassVar[int]
    """The moments of each order: all cosines come first, and then any sines."""

    @property
    @abstractmethod
    def nodes(self) -> np.ndarray: ...

    @abstractmethod
    def coefficients(self, values: np.ndarray) -> np.ndarray:
        """From (n_nodes, n_functions) to (1 + parts × count, n_functions). Constants are exact."""

    @abstractmethod
    def weights(self, moments: np.ndarray) -> np.ndarray:
        """The w with w @ values = moments @ coefficients(values), for one vector of moments."""

    @abstractmethod
    def error(self, temperature: float) -> float:
        """A bound on the error of an occupation, for any eigenvalue and μ, round-off apart."""

    def envelope(self, temperature: float) -> np.ndarray:
        """The largest amplitude that each order has in any filter."""
        potentials = np.linspace(-2 * temperature, self.bound + 2 * temperature, 33)
        filters = expit((self.nodes[:, None] - potentials) / temperature)
        terms = self.coefficients(filters)[1:].reshape(self.parts, self.count, -1)
        return np.linalg.norm(terms, axis=0).max(axis=1)

    def shortened(self) -> "Series":
        """A series of few enough orders to scan, whose last order resolves the same T."""
        count = min(self.count, _MOST_SCANNED)
        return replace(self, bound=self.bound * (count / self.count), count=count)


class FourierSeries(Series):
    """cos(λ t) and sin(λ t) at the times t = π j / bound. The spectrum fills half a period."""

    parts = 2

    @property
    def times(self) -> np.ndarray:
        return np.pi / self.bound * np.arange(1, self.count + 1)

    @staticmethod
    def for_tolerance(bound: float, temperature: float, tolerance: float) -> "FourierSeries":
        ratio = bound / temperature
        count = math.ceil(-ratio * math.log(tolerance) / np.pi**2)
        can_fit = count <= _MOST_FITTED and tolerance >= _FINEST_FITTED
        if can_fit and (fit := _shortest_fit(ratio, tolerance)):
            return FittedSeries(bound, *fit)
        return TaperedSeries(bound, max(count, _MOST_FITTED))


@stored("fitted_series")
@dataclass(frozen=True)
class FittedSeries(FourierSeries):
    """Least squares, with a ridge that grows with the order.

    That keeps the high orders small, which get the fewest shots and suffer most from swap rounds.
    """

    ridge: float

    @property
    def nodes(self) -> np.ndarray:
        return self.bound * _crowded_at_the_ends(4 * self.count + 9)

    def coefficients(self, values: np.ndarray) -> np.ndarray:
        orthogonal, triangle = self._factors
        constant = values.mean(axis=0)
        result = linalg.solve_triangular(triangle, orthogonal.T @ (values - constant))
        result[0] += constant
        return result

    def weights(self, moments: np.ndarray) -> np.ndarray:
        orthogonal, triangle = self._factors
        result = orthogonal @ linalg.solve_triangular(triangle, moments, trans="T")
        return result + (moments[0] - result.sum()) / len(result)

    def error(self, temperature: float) -> float:
        width = temperature / self.bound
        points = _crowded_at_the_ends(16 * self.count + 33)
        potentials = np.linspace(-5 * width, 1 + 5 * width, 8 * self.count + 61)
        nodes, exact = (
            expit((x[:, None] - potentials) / width) for x in (self.nodes / self.bound, points)
        )
        worst = np.abs(self._waves(points) @ self.coefficients(nodes) - exact).max()
        # The margin covers what lies between the points of the scan.
        return float(1.1 * worst)

    def _waves(self, points: np.ndarray) -> np.ndarray:
        angles = np.pi * np.outer(points, np.arange(1, self.count + 1))
        return np.column_stack([np.ones(len(points)), np.cos(angles), np.sin(angles)])

    @cached_property
    def _factors(self) -> tuple[np.ndarray, np.ndarray]:
        waves = self._waves(self.nodes / self.bound)
        orders = np.append(0, np.tile(np.arange(1, self.count + 1), 2))
        penalty = self.ridge * math.sqrt(len(waves)) * np.diag(orders)[1:]
        orthogonal, triangle = linalg.qr(np.vstack([waves, penalty]), mode="economic")
        return orthogonal[: len(waves)], triangle


@stored("tapered_series")
@dataclass(frozen=True)
class TaperedSeries(FourierSeries):
    """A Fourier transform, after the two ends are joined smoothly outside the spectrum."""

    @property
    def nodes(self) -> np.ndarray:
        return self.bound * (np.arange(4 * self.count) / (2 * self.count) - 0.5)

    @property
    def _taper(self) -> np.ndarray:
        """1 across the spectrum and 0 at the ends of the period, both to round-off."""
        return (1 + erf(23 * (0.75 - np.abs(self.nodes / self.bound - 0.5)))) / 2

    def coefficients(self, values: np.ndarray) -> np.ndarray:
        constant = (values[0] + values[-1]) / 2
        # Rolling by a quarter of the period puts λ = 0 first.
        tapered = np.roll(self._taper[:, None] * (values - constant), -self.count, axis=0)
        terms = fft.rfft(tapered, axis=0, norm="forward")[: self.count + 1]
        return np.vstack([terms[0].real + constant, 2 * terms[1:].real, -2 * terms[1:].imag])

    def weights(self, moments: np.ndarray) -> np.ndarray:
        cosines, sines = moments[1:].reshape(2, -1)
        density = fft.irfft(np.append(moments[0], cosines - 1j * sines), 4 * self.count)
        result = self._taper * np.roll(density, self.count)
        result[[0, -1]] += (moments[0] - result.sum()) / 2
        return result

    def error(self, temperature: float) -> float:
        # The filter's poles at μ ± iπT make its transform fall as exp(−π T t).
        return math.exp(-(np.pi**2) * self.count * temperature / self.bound)


@stored("chebyshev_series")
@dataclass(frozen=True)
class ChebyshevSeries(Series):
    """The Chebyshev polynomials T_j(λ / bound), which j steps of a walk give."""

    parts = 1

    @classmethod
    def for_tolerance(cls, bound: float, temperature: float, tolerance: float) -> "ChebyshevSeries":
        return cls(bound, math.ceil(-math.log(tolerance) / _decay(temperature / bound)))

    @property
    def nodes(self) -> np.ndarray:
        size = 2 * self.count + 8
        return self.bound * np.cos(np.pi * (np.arange(size) + 0.5) / size)

    def coefficients(self, values: np.ndarray) -> np.ndarray:
        result = fft.dct(values, axis=0)[: self.count + 1] / len(values)
        result[0] /= 2
        return result

    def weights(self, moments: np.ndarray) -> np.ndarray:
        size = len(self.nodes)
        return fft.dct(moments, type=3, n=size) / size

    def error(self, temperature: float) -> float:
        return math.exp(-self.count * _decay(temperature / self.bound))


@stored("shifted_series")
@dataclass(frozen=True)
class ShiftedSeries(ChebyshevSeries):
    """T_j(2λ / bound − 1). The spectrum fills their whole interval, so half as many are needed."""

    @classmethod
    def for_tolerance(cls, bound: float, temperature: float, tolerance: float) -> ChebyshevSeries:
        return super().for_tolerance(bound, 2 * temperature, tolerance)

    @property
    def nodes(self) -> np.ndarray:
        return (super().nodes + self.bound) / 2

    def error(self, temperature: float) -> float:
        return super().error(2 * temperature)


def _decay(width: float) -> float:
    """The log of the radius of the Bernstein ellipse through the filter's nearest pole."""
    return math.asinh(np.pi * width)


def _crowded_at_the_ends(count: int) -> np.ndarray:
    """Points from 0 to 1, on which least squares comes close to the least largest error."""
    return np.sin(np.linspace(0, np.pi / 2, count)) ** 2


@lru_cache(maxsize=64)
def _shortest_fit(ratio: float, tolerance: float) -> tuple[int, float] | None:
    """The count and the ridge of the first fit that meets the tolerance, for bound / T."""
    ridge = 2 * tolerance / max(1, ratio / 5)
    for count in range(max(1, int(ratio * math.log(0.2 / tolerance) / np.pi**2)), _MOST_FITTED):
        if FittedSeries(1.0, count, ridge).error(1 / ratio) <= tolerance:
            return count, ridge
    return None
