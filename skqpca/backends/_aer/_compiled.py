"""The compiled evolution on Aer's statevector method."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import expm
from tqdm.auto import tqdm

from skqpca._data._rows import squared_moduli, squared_norms
from skqpca._limits import qubits_for
from skqpca._storage._format import stored
from skqpca.backends._base import EffectsMeasurement
from skqpca.backends._histogram import HistogramMeasurement
from skqpca.backends._ledger import Cost, charge, ledger
from skqpca.backends._planning._advice import check_budget
from skqpca.backends._survey import spectral_bound
from skqpca.covariance._reduced import Probes, ReducedCovariance
from skqpca.theory._grid import QumodeGrid

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

MAX_BATCH_QUBITS = 25
# The state, Aer's copy of it, and the arrays that it is read into.
_BYTES_AN_AMPLITUDE = 64
SECONDS_A_PRODUCT = 2e-9
# The entries of all the unitaries in one fused gate.
_FUSED_ENTRIES = 2**22


@stored("compiled_simulation")
@dataclass(frozen=True)
class CompiledSimulation:
    """Runs probes through exp(−i p ⊗ C), many at a time: a reference register labels them."""

    matrix: np.ndarray
    grid: QumodeGrid
    temperature: float
    max_seconds: float | None
    max_memory_gb: float | None

    @property
    def data_qubits(self) -> int:
        return qubits_for(len(self.matrix))

    @property
    def reference_qubits(self) -> int:
        """As many as the data register has, if they fit."""
        room = MAX_BATCH_QUBITS
        if self.max_memory_gb is not None:
            room = min(room, int(np.log2(self.max_memory_gb * 2**30 / _BYTES_AN_AMPLITUDE)))
        return int(np.clip(room - self.grid.n_qubits - self.data_qubits, 0, self.data_qubits))

    @property
    def n_qubits(self) -> int:
        return self.grid.n_qubits + self.data_qubits + self.reference_qubits

    @property
    def fits_one_run(self) -> bool:
        return self.reference_qubits == self.data_qubits

    def n_runs(self, n_vectors: int) -> int:
        return -(-n_vectors // 2**self.reference_qubits)

    @property
    def fused_qubits(self) -> list[np.ndarray]:
        """Groups of control qubits whose unitaries Aer applies in one pass over the state."""
        room = int(np.log2(_FUSED_ENTRIES)) - 2 * self.data_qubits
        count = -(-self.grid.n_qubits // int(np.clip(min(room, 2 + self.reference_qubits), 1, 6)))
        return np.array_split(np.arange(self.grid.n_qubits), count)

    def cost(self, n_vectors: int) -> Cost:
        side, groups = 2.0**self.data_qubits, self.fused_qubits
        products = 2.0**self.n_qubits * (side * len(groups) + 20 * self.grid.n_qubits)
        # Each control qubit takes a matrix exponential, and Aer copies each fused unitary.
        products += side**2 * (self.grid.n_qubits * side + 20 * len(groups) * 2 ** len(groups[0]))
        runs = self.n_runs(n_vectors)
        return Cost(runs, runs, seconds=runs * products * SECONDS_A_PRODUCT)

    def admit(self, n_vectors: int) -> None:
        matrices = sum(2 ** len(group) for group in self.fused_qubits) * 4.0**self.data_qubits
        check_budget(
            f"Simulating {n_vectors:,} states on {self.grid.n_qubits} control and "
            f"{self.data_qubits} data qubits",
            self.cost(n_vectors).seconds,
            _BYTES_AN_AMPLITUDE * (2.0**self.n_qubits + matrices / 2),
            self.max_seconds,
            self.max_memory_gb,
        )

    def kraus_images(self, vectors: np.ndarray) -> np.ndarray:
        """K_q v for each position q and vector v, from one run: (n_bins, n_vectors, r)."""
        from qiskit import QuantumCircuit
        from qiskit.circuit.library import QFTGate

        from skqpca.backends._aer._jobs import final_state, multiplexer

        grid, n, length = self.grid, self.data_qubits, np.linalg.norm(vectors)
        probe = np.zeros((1 << (len(vectors) - 1).bit_length(), 2**n), dtype=complex)
        probe[: len(vectors), : len(self.matrix)] = vectors / length
        first = probe.size.bit_length() - 1
        circuit = QuantumCircuit(first + grid.n_qubits)
        # `initialize` would reset the qubits first, which takes longer than all the rest.
        circuit.set_statevector(np.kron(grid.momentum_amplitudes(self.temperature), probe.ravel()))
        for group in self.fused_qubits:
            unitaries = np.eye(len(self.matrix), dtype=complex)[None]
            for momentum in grid.qubit_momenta[group]:
                unitary = expm(-1j * momentum * self.matrix)
                unitaries = np.concatenate([unitaries, unitaries @ unitary])
            circuit.append(multiplexer(unitaries), [*range(n), *(first + group).tolist()])
        circuit.append(QFTGate(grid.n_qubits), circuit.qubits[first:])
        images = final_state(circuit).reshape(grid.size, -1, 2**n)
        return images[:, : len(vectors), : len(self.matrix)] * length

    def histograms(self, vectors: np.ndarray, verbose: bool) -> np.ndarray:
        """‖K_q v‖², of shape (n_vectors, n_bins)."""
        self.admit(len(vectors))
        result = np.zeros((len(vectors), self.grid.size))
        if ledger().is_rehearsal:
            return result + squared_norms(vectors)[:, None] / self.grid.size
        # Unit vectors share a run without the long ones drowning the short.
        lengths = np.linalg.norm(vectors, axis=1)
        live, step = np.flatnonzero(lengths), 2**self.reference_qubits
        for start in tqdm(range(0, len(live), step), desc="Aer", disable=not verbose):
            batch = live[start : start + step]
            images = self.kraus_images(vectors[batch] / lengths[batch, None])
            result[batch] = squared_moduli(images).sum(axis=2).T * lengths[batch, None] ** 2
        return result


def _aligned_grid(bound: float, temperature: float, lower: float, upper: float) -> QumodeGrid:
    """A fine grid with the window's ends on edges of bins.

    Coherences converge only as the square of the spacing, and a state cannot be interpolated
    between bins. Moving the grid is the same as displacing the pointer by the paper's δ.
    """
    spacing, margin = temperature / 8, 30 * temperature
    if np.isfinite(upper - lower):
        spacing = (upper - lower) / np.ceil((upper - lower) / spacing)
    edge = next((end for end in (lower, upper) if np.isfinite(end)), 0.0)
    start = edge - spacing * (np.ceil((edge + margin) / spacing) - 0.5)
    n_qubits = int(np.ceil(np.log2((bound + margin - start) / spacing + 1)))
    return QumodeGrid(n_qubits, float(start), float(spacing))


def simulate_effects(matrix: np.ndarray, grid: QumodeGrid, temperature: float) -> np.ndarray:
    """The whole POVM, K_q† K_q for each q, from one run on a maximally entangled probe."""
    images = CompiledSimulation(matrix, grid, temperature, None, None).kraus_images(
        np.eye(len(matrix))
    )
    effects = images.conj() @ images.transpose(0, 2, 1)
    return effects if matrix.dtype.kind == "c" else effects.real.copy()


@dataclass(frozen=True, kw_only=True)
class _CompiledMeasurement(HistogramMeasurement):
    simulation: CompiledSimulation

    def without_shots(self) -> "_CompiledMeasurement":
        return replace(self, shots=None)

    def postselect(
        self, operator: np.ndarray, parts: np.ndarray, lower: float, upper: float
    ) -> np.ndarray:
        grid = _aligned_grid(spectral_bound(operator), self.temperature, lower, upper)
        simulation = replace(self.simulation, matrix=operator, grid=grid)
        simulation.admit(len(parts))
        is_kept = (lower < grid.positions) & (grid.positions <= upper)
        state, step = np.zeros(operator.shape, dtype=complex), 2**simulation.reference_qubits
        parts = parts[parts.any(axis=1)]
        for start in range(0, len(parts), step):
            images = simulation.kraus_images(parts[start : start + step])[is_kept]
            state += np.einsum("qpi,qpj->ij", images, images.conj(), optimize=True)
        return state

    def circuit(self, reduced: ReducedCovariance, vector: np.ndarray | None) -> "QuantumCircuit":
        from skqpca.circuits._compiled import labelled_measurement

        vectors = np.eye(reduced.size) if vector is None else vector[None]
        return labelled_measurement(self.simulation.matrix, self.grid, self.temperature, vectors)


@stored("compiled_povm")
@dataclass(frozen=True, kw_only=True)
class PovmMeasurement(EffectsMeasurement, _CompiledMeasurement):
    """Holds the effect of each bin, of shape (n_bins, r, r), so that scoring runs no circuit."""

    effects: np.ndarray

    def histograms(self, probes: Probes) -> np.ndarray:
        states = probes.vectors.conj().transpose(0, 2, 1) @ probes.vectors
        exact = states.reshape(len(states), -1) @ self.effects.reshape(len(self.effects), -1).T
        return self.draw(exact.real, probes)

    def _operators(self, response: np.ndarray) -> np.ndarray:
        return np.tensordot(response[:-1].T, self.effects, axes=1)


@stored("compiled_probes")
@dataclass(frozen=True, kw_only=True)
class ProbeMeasurement(_CompiledMeasurement):
    """Runs Aer again for every batch of probes, where the POVM would not fit in memory."""

    verbose: bool

    def histograms(self, probes: Probes) -> np.ndarray:
        n_probes, n_parts, size = probes.vectors.shape
        charge(self.simulation.cost(n_probes * n_parts))
        parts = self.simulation.histograms(probes.vectors.reshape(-1, size), self.verbose)
        return self.draw(parts.reshape(n_probes, n_parts, -1).sum(axis=1), probes)

    def energies(self, probes: Probes, response: np.ndarray) -> np.ndarray:
        self.simulation.admit(probes.vectors.shape[0] * probes.vectors.shape[1])
        return super().energies(probes, response)
