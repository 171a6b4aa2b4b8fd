"""The ways to apply exp(−i p ⊗ C) to the paper's pointer."""

import math
from dataclasses import dataclass
from typing import Any

from skqpca._storage._format import stored
from skqpca.backends._plan._evolution import Evolution, swap_error
from skqpca.theory._grid import QumodeGrid


@dataclass(frozen=True)
class PointerEvolution(Evolution):
    """One circuit for each stage, which moves a pointer on this `grid`."""

    grid: QumodeGrid

    readout = "pointer"

    @property
    def control_qubits(self) -> int:
        return self.grid.n_qubits

    @property
    def _pointer_gates(self) -> int:
        """The CX gates that prepare the pointer and read it."""
        m = self.grid.n_qubits
        return 2 * (2**m - 2) + m * (m - 1) + 3 * (m // 2)


def _load_evolution(**fields: Any) -> Evolution:
    """The format gives both evolutions one tag, and no stages to the compiled one."""
    return (SwapEvolution if fields["stages"] else CompiledEvolution)(**fields)


@stored("layout", load=_load_evolution, stages="levels")
class CompiledEvolution(PointerEvolution):
    """One controlled unitary for each pointer qubit, computed from the matrix C."""

    name, loads_copies = "compiled", False

    def two_qubit_gates(self, stage: int = 0) -> int:
        n = self.data_qubits
        # The quantum Shannon decomposition of a unitary on n + 1 qubits. Past two qubits,
        # Qiskit can miss its last saving of one gate.
        unitary = (23 * 4 ** (n + 1) - 72 * 2 ** (n + 1) + 64) // 48 + (n > 1)
        return self._pointer_gates + self._probe_gates + self.grid.n_qubits * unitary


@stored("layout", load=_load_evolution, stages="levels")
class SwapEvolution(PointerEvolution):
    """The paper's rounds of partial swaps with copies of the data states."""

    name, loads_copies, swaps = "swap", True, True
    remedy = (
        "ChannelBackend gives the swap circuit's noiseless statistics in closed form, for any "
        "number of rounds. Or raise temperature or tolerance, set richardson=2, or give fewer "
        "rounds"
    )

    def two_qubit_gates(self, stage: int = 0) -> int:
        return self._pointer_gates + self._swap_gates(stage)


def round_scale(time: float, mean_share: float, temperature: float) -> float:
    """The rounds at which the probe is, on average, swapped for a copy once.

    A substep swaps with probability Δ² ⟨p²⟩, where ⟨p²⟩ = 1 / (12 T²). The linear term stands for
    the odd orders in Δp, which lead when T exceeds the total variance.
    """
    ratio = min(time / temperature, 1e100)
    return (1 + mean_share) * (ratio**2 / 12 + ratio / 16)


def round_error(scale: float, stages: tuple[int, ...]) -> float:
    """A bound on the error of any probability, after extrapolating from these rounds.

    The form follows from the moments of p. The factors are rounded up from the worst case over
    data, probes and thresholds, which a test scans.
    """
    return min(1.0, error_factor(len(stages)) * swap_error(scale, stages))


def error_factor(n_stages: int) -> float:
    return 1.5 * math.factorial(n_stages) * 1.35 ** (n_stages - 1)
