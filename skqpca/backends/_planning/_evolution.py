"""The ways to apply exp(−i p ⊗ C). Each knows its circuit, its width, its cost and its error."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from skqpca._limits import qubits_for
from skqpca._storage._format import stored
from skqpca.backends._channel._closed_form import channel_effects, limit_effects
from skqpca.theory._grid import QumodeGrid

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


@dataclass(frozen=True)
class Evolution(ABC):
    """The circuits that measure a covariance of this size and rank, from formulas alone.

    Attributes
    ----------
    levels
        The rounds of each circuit that a probe goes through, falling.
    is_centered
        Whether the circuit subtracts the mean, so that probes are post-selected.
    """

    grid: QumodeGrid
    levels: tuple[int, ...]
    size: int
    rank: int
    is_centered: bool
    is_complex: bool

    name: ClassVar[str]
    loads_copies: ClassVar[bool]
    """Whether it works from copies of the uncentred states, on qubits that it resets."""
    grid_share: ClassVar[float]
    """The share of the tolerance that the grid may use."""
    remedy: ClassVar[str] = ""
    """What to tell a user whose run is too large, in place of the advice for the data."""

    @staticmethod
    @abstractmethod
    def choose_levels(
        scale: float, tolerance: float, rounds: int | None, richardson: int
    ) -> tuple[tuple[int, ...], float]:
        """The levels for this `round_scale`, and the error that they leave in a probability."""

    @abstractmethod
    def circuit(
        self, matrix: np.ndarray, branch: "QuantumCircuit", time: float, level: int
    ) -> "QuantumCircuit":
        """The evolution of one level. `branch` prepares a copy of the data."""

    @abstractmethod
    def two_qubit_gates(self, level: int = 0) -> int:
        """The CX gates of one level's deepest circuit, if all qubits are coupled."""

    @abstractmethod
    def rank_histogram(
        self, matrix: np.ndarray, mean: np.ndarray | None, temperature: float
    ) -> np.ndarray:
        """What perfect gates would give for the maximally mixed probe, at the first level."""

    @property
    def summary(self) -> str:
        """Its name in an error message."""
        return f"the {self.name} evolution"

    @property
    def weights(self) -> np.ndarray:
        """The weight of each level in a result."""
        return np.ones(1)

    @property
    def rounds(self) -> int:
        return max(self.levels, default=0)

    @property
    def data_qubits(self) -> int:
        return qubits_for(self.size)

    @property
    def index_qubits(self) -> int:
        return qubits_for(self.rank + self.is_centered)

    @property
    def n_qubits(self) -> int:
        """The width of the widest circuit."""
        return self.grid.n_qubits + 2 * self.data_qubits

    @property
    def n_basis_probes(self) -> int:
        """The pure probes whose outcomes give those of all others."""
        return self.size**2 if self.is_complex else self.size * (self.size + 1) // 2

    @property
    def state_copies(self) -> int:
        """The copies of |χ_m⟩ that one shot of the deepest circuit uses, its centring included."""
        return 2 * self.rounds + 1 if self.is_centered else self.rounds

    @property
    def gates_per_probe(self) -> float:
        """The CX gates of all levels together."""
        return sum(float(self.two_qubit_gates(level)) for level in range(len(self.weights)))

    def describe(self) -> dict[str, Any]:
        """Its entries of `report_`."""
        return {"evolution": self.name, "qubits": self.n_qubits, "data_qubits": self.data_qubits}

    def _shared_gates(self) -> tuple[int, int, int]:
        """The CX gates of the pointer with its read-out, of one copy, and of an uncentred probe."""
        m, n = self.grid.n_qubits, self.data_qubits
        branch = (1 + self.is_complex) * (2 ** (n + self.index_qubits) - 2)
        return 2 * (2**m - 2) + m * (m - 1) + 3 * (m // 2), branch, max(4**n - 2, branch)


def _load_evolution(**fields: Any) -> Evolution:
    """The format gives both evolutions one tag, and no levels to the compiled one."""
    return (SwapEvolution if fields["levels"] else CompiledEvolution)(**fields)


@stored("layout", load=_load_evolution)
class CompiledEvolution(Evolution):
    """One controlled unitary for each pointer qubit, computed from the matrix C."""

    name, loads_copies, grid_share = "compiled", False, 1.0

    @staticmethod
    def choose_levels(*_: Any, **__: Any) -> tuple[tuple[int, ...], float]:
        return (), 0.0

    def circuit(self, matrix: np.ndarray, *_: Any, **__: Any) -> "QuantumCircuit":
        from skqpca.circuits import compiled_evolution

        return compiled_evolution(matrix, self.grid)

    def rank_histogram(
        self, matrix: np.ndarray, mean: np.ndarray | None, temperature: float
    ) -> np.ndarray:
        return np.einsum("qii->q", limit_effects(matrix, self.grid, temperature)).real / self.size

    def two_qubit_gates(self, level: int = 0) -> int:
        n, (pointer, _, probe) = self.data_qubits, self._shared_gates()
        # The quantum Shannon decomposition of a unitary on n + 1 qubits. Past two qubits,
        # Qiskit can miss its last saving of one gate.
        unitary = (23 * 4 ** (n + 1) - 72 * 2 ** (n + 1) + 64) // 48 + (n > 1)
        return pointer + probe + self.grid.n_qubits * unitary


@stored("layout", load=_load_evolution)
class SwapEvolution(Evolution):
    """The paper's rounds of partial swaps with copies of the data states."""

    name, loads_copies, grid_share = "swap", True, 0.5
    remedy = (
        "ChannelBackend gives the swap circuit's noiseless statistics in closed form, for any "
        "number of rounds. Or raise temperature or tolerance, set richardson=2, or give fewer "
        "rounds"
    )

    @staticmethod
    def choose_levels(
        scale: float, tolerance: float, rounds: int | None, richardson: int
    ) -> tuple[tuple[int, ...], float]:
        rounds = int(rounds or rounds_for(scale, richardson, tolerance))
        levels = richardson_levels(rounds, richardson)
        return levels, round_error(scale, levels)

    def circuit(
        self, matrix: np.ndarray, branch: "QuantumCircuit", time: float, level: int
    ) -> "QuantumCircuit":
        from skqpca.circuits import swap_evolution

        rounds = self.levels[level]
        return swap_evolution(branch, self.grid, rounds, time=time, center=self.is_centered)

    def rank_histogram(
        self, matrix: np.ndarray, mean: np.ndarray | None, temperature: float
    ) -> np.ndarray:
        effects = channel_effects(matrix, mean, self.grid, temperature, self.rounds)
        return np.einsum("qii->q", effects).real / self.size

    def two_qubit_gates(self, level: int = 0) -> int:
        m, n, k = self.grid.n_qubits, self.data_qubits, self.index_qubits
        pointer, branch, probe = self._shared_gates()
        one_round = branch + 8 * n + 2 * m
        if self.is_centered:
            one_round += branch + 8 * n + 4 * m + 2 ** (k + 1)
            centring = (1 + self.is_complex) * (3 * 2**n + 3 * 2 ** (n + k) - 8) + 2 ** (k + 1)
            probe = max(probe, centring)
        return pointer + probe + self.levels[level] * one_round

    @property
    def summary(self) -> str:
        return f"{self.rounds:,} rounds"

    @property
    def weights(self) -> np.ndarray:
        """Those of the polynomial extrapolation to 1/R = 0."""
        levels = self.levels
        return np.array([math.prod(a / (a - b) for b in levels if b != a) for a in levels], float)

    @property
    def n_qubits(self) -> int:
        return super().n_qubits + self.index_qubits + 1 + self.is_centered

    def describe(self) -> dict[str, Any]:
        return {**super().describe(), "rounds": self.rounds, "richardson": len(self.levels) - 1}


EVOLUTIONS: dict[str, type[Evolution]] = {"compiled": CompiledEvolution, "swap": SwapEvolution}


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
