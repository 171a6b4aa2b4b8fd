"""The width and depth of a circuit, from formulas alone."""

import math
from dataclasses import dataclass

import numpy as np

from skqpca._limits import qubits_for
from skqpca._storage._format import stored
from skqpca.theory._grid import QumodeGrid

MAX_RICHARDSON = 8


def richardson_levels(rounds: int, richardson: int) -> tuple[int, ...]:
    return tuple(rounds >> level for level in range(richardson + 1))


def round_scale(time: float, mean_share: float, temperature: float) -> float:
    """The rounds at which the probe is, on average, swapped for a copy once.

    A substep swaps with probability Δ² ⟨p²⟩, where ⟨p²⟩ = 1 / (12 T²). The linear term stands for
    the odd orders in Δp, which lead when T exceeds the total variance.
    """
    ratio = min(time / temperature, 1e100)
    return (1 + mean_share) * (ratio**2 / 12 + ratio / 16)


def round_error(scale: float, levels: tuple[int, ...]) -> float:
    """A bound on the error of any probability, after extrapolating from these rounds.

    The form follows from the moments of p. The factors are rounded up from the worst case over
    data, probes and thresholds, which a test scans.
    """
    terms = (min(scale / rounds, 1e30) for rounds in levels)
    return min(1.0, _error_factor(len(levels)) * math.prod(terms))


def rounds_for(scale: float, richardson: int, tolerance: float) -> int:
    """The least multiple of 2^richardson whose `round_error` is within the tolerance."""
    n_levels = richardson + 1
    fewest = scale * (_error_factor(n_levels) / tolerance) ** (1 / n_levels) / 2 ** (richardson / 2)
    return max(1, math.ceil(fewest)) << richardson


def _error_factor(n_levels: int) -> float:
    return 1.5 * math.factorial(n_levels) * 1.35 ** (n_levels - 1)


@stored("layout")
@dataclass(frozen=True)
class Layout:
    """The sizes of the circuits that measure a covariance of this size and rank.

    Attributes
    ----------
    levels
        The rounds of each circuit that a probe goes through, falling. Empty for the compiled
        evolution.
    is_centered
        Whether rounds have a mean substep, and probes are post-selected.
    """

    grid: QumodeGrid
    levels: tuple[int, ...]
    size: int
    rank: int
    is_centered: bool
    is_complex: bool

    @property
    def weights(self) -> np.ndarray:
        """The weight of each level in the polynomial extrapolation to 1/R = 0."""
        levels = self.levels or (1,)
        return np.array([math.prod(a / (a - b) for b in levels if b != a) for a in levels], float)

    @property
    def data_qubits(self) -> int:
        return qubits_for(self.size)

    @property
    def index_qubits(self) -> int:
        return qubits_for(self.rank + self.is_centered)

    @property
    def n_qubits(self) -> int:
        """The width of the widest circuit: a data register, its copy or reference, and the rest."""
        width = self.grid.n_qubits + 2 * self.data_qubits
        return width + (self.index_qubits + 1 + self.is_centered if self.levels else 0)

    @property
    def n_basis_probes(self) -> int:
        """The pure probes whose outcomes give those of all others."""
        return self.size**2 if self.is_complex else self.size * (self.size + 1) // 2

    def state_copies(self, rounds: int) -> int:
        """The copies of |χ_m⟩ that one shot uses, its centring included."""
        return 2 * rounds + 1 if self.is_centered else rounds

    def two_qubit_gates(self, rounds: int) -> int:
        """The CX gates of the deepest circuit with this many rounds, if all qubits are coupled."""
        m, n, k = self.grid.n_qubits, self.data_qubits, self.index_qubits
        layers = 2 if self.is_complex else 1
        pointer = 2 * (2**m - 2) + m * (m - 1) + 3 * (m // 2)
        branch = layers * (2 ** (n + k) - 2)
        probe = max(4**n - 2, branch)
        if not self.levels:
            # The quantum Shannon decomposition of a unitary on n + 1 qubits. Past two qubits,
            # Qiskit can miss its last saving of one gate.
            unitary = (23 * 4 ** (n + 1) - 72 * 2 ** (n + 1) + 64) // 48 + (n > 1)
            return pointer + probe + m * unitary
        one_round = branch + 8 * n + 2 * m
        if self.is_centered:
            one_round += branch + 8 * n + 4 * m + 2 ** (k + 1)
            probe = max(probe, layers * (3 * 2**n + 3 * 2 ** (n + k) - 8) + 2 ** (k + 1))
        return pointer + probe + rounds * one_round

    @property
    def gates_per_probe(self) -> float:
        """The CX gates of all levels together."""
        return sum(float(self.two_qubit_gates(rounds)) for rounds in self.levels or (0,))
