"""The pointer (the paper's control qumode), truncated to the 2^m positions of m qubits."""

import math
from dataclasses import dataclass

import numpy as np

from skqpca._checks import check_integer, check_positive, is_number
from skqpca._storage._format import stored

# The room on either side of the spectrum, in units of T, that is enough for an error of 1e-14.
_WIDEST_MARGIN = 60.0


@stored("QumodeGrid")
@dataclass(frozen=True)
class QumodeGrid:
    """The positions ``start + j * spacing`` that `n_qubits` control qubits stand for.

    Parameters
    ----------
    n_qubits : int
        The grid has ``2 ** n_qubits`` points.
    start, spacing : float
        The first position and the step. With T2 = 1 they are in units of variance.
    """

    n_qubits: int
    start: float
    spacing: float

    def __post_init__(self) -> None:
        check_integer("n_qubits", self.n_qubits)
        check_positive("spacing", self.spacing)
        if not is_number(self.start):
            raise ValueError(f"start must be a finite number; got {self.start!r}.")

    @classmethod
    def covering(cls, bound: float, temperature: float, n_qubits: int) -> "QumodeGrid":
        """The most accurate grid of this size for eigenvalues from 0 to `bound`."""
        check_positive("temperature", temperature)
        check_positive("bound", bound)
        return _best_grid(bound, temperature, check_integer("n_qubits", n_qubits), _WIDEST_MARGIN)

    @classmethod
    def for_tolerance(cls, bound: float, temperature: float, tolerance: float) -> "QumodeGrid":
        """The smallest grid that keeps the error of every occupation within `tolerance`."""
        tolerance = max(check_positive("tolerance", tolerance), 1e-14)
        return smallest_grid(bound, temperature, tolerance)

    @property
    def size(self) -> int:
        """The number of points."""
        return 2**self.n_qubits

    @property
    def positions(self) -> np.ndarray:
        """The position of each basis state."""
        return self.start + self.spacing * np.arange(self.size)

    @property
    def momenta(self) -> np.ndarray:
        """The momentum of each basis state before the read-out's Fourier transform."""
        return 2 * np.pi * np.fft.fftfreq(self.size) / self.spacing

    @property
    def qubit_momenta(self) -> np.ndarray:
        """The momentum that each qubit adds when it is 1; the last one's is negative."""
        steps = 2.0 ** np.arange(self.n_qubits)
        steps[-1] *= -1
        return 2 * np.pi * steps / self.size / self.spacing

    def amplitudes(self, width: float, displacement: float = 0.0) -> np.ndarray:
        """The logistic pointer state in the position basis, for T1 = `width`.

        Each point gets the root of its bin's mass, not of the density: the error then falls
        exponentially in the number of points, and not as the square of their spacing.
        """
        distance, half = np.abs(self.positions - displacement) / width, self.spacing / width / 2
        log_mass = -np.logaddexp(0, distance - half) - np.logaddexp(0, -distance - half)
        amplitudes = np.exp((log_mass - log_mass.max()) / 2)
        return amplitudes / np.linalg.norm(amplitudes)

    def momentum_amplitudes(self, width: float, displacement: float = 0.0) -> np.ndarray:
        """The same state in the momentum basis."""
        return np.fft.fft(self.amplitudes(width, displacement), norm="ortho")

    def error(self, bound: float, temperature: float) -> float:
        """A bound on the error of any occupation, for eigenvalues from 0 to `bound`."""
        low = self.start - self.spacing / 2
        margin = min(-low, low + self.size * self.spacing - bound) / temperature
        return min(1.0, float(_error(np.array(self.spacing / temperature), np.array(margin))))


def smallest_grid(
    bound: float, temperature: float, tolerance: float, n_qubits: int | None = None
) -> QumodeGrid:
    """`QumodeGrid.for_tolerance` for any precision; or the best grid of `n_qubits`, if given."""
    ratio = check_positive("bound / temperature", bound / temperature)
    check_positive("temperature", temperature)
    widest = _WIDEST_MARGIN if tolerance >= 1e-14 else 500.0
    count = int(n_qubits or max(2, math.floor(math.log2(ratio)) - 3))
    while True:
        grid = _best_grid(bound, temperature, count, widest)
        if n_qubits or grid.error(bound, temperature) <= tolerance:
            return grid
        count += 1


def _best_grid(bound: float, temperature: float, n_qubits: int, widest: float) -> QumodeGrid:
    """Wider margins clip less of the tails, and leave the points further apart."""
    margins = np.arange(2.0, widest, 0.25)
    spacings = (bound / temperature + 2 * margins) / 2.0**n_qubits
    best = int(np.argmin(_error(spacings, margins)))
    spacing = float(spacings[best] * temperature)
    return QumodeGrid(n_qubits, float(spacing / 2 - margins[best] * temperature), spacing)


def _error(spacing: np.ndarray, margin: np.ndarray) -> np.ndarray:
    """Aliasing, the clipped tails, and their interference with the peak, in units of T.

    The exponents follow from the logistic's poles at ±iπT and from its tails. The factors are
    rounded up from the worst case over eigenvalues and thresholds, which a test scans.
    """
    return 2 * np.exp(-(np.pi**2) / spacing) + 2 * np.exp(-margin) + 3e-3 * np.exp(-margin / 2)
