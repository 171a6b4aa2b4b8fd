"""The compiled evolution on Aer's statevector method."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from tqdm.auto import tqdm

from skqpca._data._rows import squared_moduli
from skqpca._limits import qubits_for
from skqpca._storage._format import stored
from skqpca.backends._histogram import EffectsMeasurement, HistogramMeasurement
from skqpca.backends._planning._sizing import check_budget, spectral_bound
from skqpca.covariance._reduced import Probes, ReducedCovariance
from skqpca.theory._grid import QumodeGrid

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

MAX_BATCH_QUBITS = 25
# The state, Aer's copy of it, and the arrays that it is read into.
_BYTES_AN_AMPLITUDE = 64
_SECONDS_A_PRODUCT = 1.6e-9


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

    def admit(self, n_vectors: int) -> None:
        products = 2.0 ** (self.n_qubits + self.data_qubits) * self.grid.n_qubits
        # Each controlled unitary is also a matrix exponential, which Aer then has to copy.
        products += 40 * 4.0**self.data_qubits * self.grid.n_qubits * (1 + 2**self.data_qubits / 64)
        check_budget(
            f"Simulating {n_vectors:,} states on {self.grid.n_qubits} control and "
            f"{self.data_qubits} data qubits",
            self.n_runs(n_vectors) * products * _SECONDS_A_PRODUCT,
            _BYTES_AN_AMPLITUDE * (2.0**self.n_qubits + self.grid.n_qubits * 4.0**self.data_qubits),
            self.max_seconds,
            self.max_memory_gb,
        )

    def circuit(self, vectors: np.ndarray) -> "QuantumCircuit":
        from skqpca.circuits._compiled import labelled_circuit

        return labelled_circuit(self.matrix, self.grid, self.temperature, vectors)

    def kraus_images(self, vectors: np.ndarray) -> np.ndarray:
        """K_q v for each position q and vector v, from one run: (n_bins, n_vectors, r)."""
        from skqpca.backends._aer._jobs import final_state

        state = final_state(self.circuit(vectors))
        images = state.reshape(self.grid.size, -1, 2**self.data_qubits)
        return images[:, : len(vectors), : len(self.matrix)] * np.linalg.norm(vectors)

    def histograms(self, vectors: np.ndarray, verbose: bool) -> np.ndarray:
        """‖K_q v‖², of shape (n_vectors, n_bins)."""
        self.admit(len(vectors))
        result = np.zeros((len(vectors), self.grid.size))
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
        from skqpca.circuits._compiled import measure_pointer, with_preparation_gates

        vectors = np.eye(reduced.size) if vector is None else vector[None]
        return measure_pointer(with_preparation_gates(self.simulation.circuit(vectors)))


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
        parts = self.simulation.histograms(probes.vectors.reshape(-1, size), self.verbose)
        return self.draw(parts.reshape(n_probes, n_parts, -1).sum(axis=1), probes)

    def energies(self, probes: Probes, response: np.ndarray) -> np.ndarray:
        self.simulation.admit(probes.vectors.shape[0] * probes.vectors.shape[1])
        return super().energies(probes, response)
