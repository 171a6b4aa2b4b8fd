"""The compiled evolution on Aer's statevector method."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from tqdm.auto import tqdm

from skqpca._data._cholesky import pivoted_cholesky
from skqpca._data._rows import squared_moduli, squared_norms
from skqpca._limits import qubits_for
from skqpca._storage._format import stored
from skqpca.backends._execute._base import EffectsExecutor, Executor, Experiment, Seeds
from skqpca.backends._execute._dispatcher import Dispatcher
from skqpca.backends._plan._cost import Cost, Need
from skqpca.backends._plan._plan import CovariancePlan, Plan, ProbeList
from skqpca.theory._channel import momentum_evolutions
from skqpca.theory._grid import QumodeGrid
from skqpca.theory._spectrum import spectral_bound

MAX_BATCH_QUBITS = 25
# The state, Aer's copy of it, and the arrays that it is read into.
_BYTES_AN_AMPLITUDE = 64
SECONDS_A_PRODUCT = 2e-9
# The entries of all the unitaries in one fused gate.
_FUSED_ENTRIES = 2**22


@stored("compiled_simulation")
@dataclass(frozen=True)
class CompiledAer(EffectsExecutor):
    """Runs probes through exp(−i p ⊗ C), many at a time: a reference register labels them.

    If a whole basis fits in one run, that gives the effects. Otherwise each probe is run.
    """

    matrix: np.ndarray
    grid: QumodeGrid
    temperature: float
    max_seconds: float | None
    max_memory_gb: float | None

    name, runs_empty_probes = "aer", True

    @property
    def data_qubits(self) -> int:
        return qubits_for(len(self.matrix))

    @cached_property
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
        runs = -(-n_vectors // 2**self.reference_qubits)
        return Cost(runs, runs, seconds=runs * products * SECONDS_A_PRODUCT)

    def need_for(self, n_vectors: int) -> Need:
        matrices = sum(2 ** len(group) for group in self.fused_qubits) * 4.0**self.data_qubits
        return Need(
            f"Simulating {n_vectors:,} states on {self.grid.n_qubits} control and "
            f"{self.data_qubits} data qubits",
            self.cost(n_vectors).seconds,
            _BYTES_AN_AMPLITUDE * (2.0**self.n_qubits + matrices / 2),
        )

    def finding(self, plan: Plan) -> tuple[int, Need]:
        return 1, self.need_for(len(self.matrix) + (not self.fits_one_run) * plan.evolution.rank)

    def need(self, experiment: Experiment, probes: ProbeList) -> Need:
        if self.fits_one_run:
            return Need("A product with the effects", 0, 0)
        return self.need_for(len(probes) * len(probes[0]))

    def probe_cost(self, plan: Plan) -> Cost:
        return Cost()

    def describe(self) -> dict[str, Any]:
        return {"backend": "aer", "qubits": self.n_qubits}

    @staticmethod
    def find(plan: CovariancePlan, verbose: bool) -> np.ndarray:
        """The whole POVM, K_q† K_q for each q, from one run on a maximally entangled probe."""
        simulation = CompiledAer(plan.matrix, plan.evolution.grid, plan.temperature, None, None)
        images = simulation.kraus_images(np.eye(len(plan.matrix)))
        effects = (images.conj() @ images.transpose(0, 2, 1))[None]
        return effects if plan.matrix.dtype.kind == "c" else effects.real.copy()

    def prepared(self, experiment: Experiment, dispatcher: Dispatcher) -> Executor:
        return super().prepared(experiment, dispatcher) if self.fits_one_run else self

    def run(
        self, experiment: Experiment, probes: ProbeList, seeds: Seeds, dispatcher: Dispatcher
    ) -> np.ndarray:
        if self.fits_one_run:
            return super().run(experiment, probes, seeds, dispatcher)
        histograms, groups, shots = CompiledAer.histograms, [probes], experiment.shots
        if not isinstance(probes, np.ndarray):
            # C = F F†, so the columns of F are the parts of the covariance probe.
            groups = [np.eye(len(self.matrix))[None], pivoted_cholesky(self.matrix).T[None]]
            histograms = dispatcher.cached(histograms)

        def run() -> np.ndarray:
            rates = np.concatenate([histograms(self, g, experiment.verbose) for g in groups])
            return rates if shots is None else self.draw(rates, shots, seeds)

        cost = Cost(shots=len(probes) * (experiment.plan.shots or 0))
        cost = sum((self.cost(len(group) * len(group[0])) for group in groups), cost)
        return dispatcher.simulate(cost, (len(probes), 1, self.grid.size), run)

    def draw(self, rates: np.ndarray, shots: np.ndarray, seeds: Seeds) -> np.ndarray:
        """No shot fails here, and a seed's draws are those of the bins alone."""
        rates = np.maximum(rates, 0)
        for (rate,), seed in zip(rates, seeds, strict=True):
            if 0 < (total := rate.sum()) < np.inf:
                rate[:] = np.random.default_rng(seed).multinomial(shots[0], rate / total) / shots[0]
        return rates

    def kraus_images(self, vectors: np.ndarray) -> np.ndarray:
        """K_q v for each position q and vector v, from one run: (n_bins, n_vectors, r)."""
        from qiskit import QuantumCircuit
        from qiskit.circuit.library import QFTGate

        from skqpca.backends._execute._aer import final_state, multiplexer

        grid, n, length = self.grid, self.data_qubits, np.linalg.norm(vectors)
        probe = np.zeros((1 << (len(vectors) - 1).bit_length(), 2**n), dtype=complex)
        probe[: len(vectors), : len(self.matrix)] = vectors / length
        first = probe.size.bit_length() - 1
        circuit = QuantumCircuit(first + grid.n_qubits)
        # `initialize` would reset the qubits first, which takes longer than all the rest.
        circuit.set_statevector(np.kron(grid.momentum_amplitudes(self.temperature), probe.ravel()))
        for group in self.fused_qubits:
            unitaries = momentum_evolutions(self.matrix, grid.qubit_momenta[group])
            circuit.append(multiplexer(unitaries), [*range(n), *(first + group).tolist()])
        circuit.append(QFTGate(grid.n_qubits), circuit.qubits[first:])
        images = final_state(circuit).reshape(grid.size, -1, 2**n)
        return images[:, : len(vectors), : len(self.matrix)] * length

    def histograms(self, probes: Any, verbose: bool) -> np.ndarray:
        """The chance of each position, of shape (n_probes, 1, n_bins)."""
        vectors = probes.reshape(-1, len(self.matrix))
        result = np.zeros((len(vectors), self.grid.size))
        # Unit vectors share a run without the long ones drowning the short.
        lengths = np.linalg.norm(vectors, axis=1)
        live, step = np.flatnonzero(lengths), 2**self.reference_qubits
        for start in tqdm(range(0, len(live), step), desc="Aer", disable=not verbose):
            batch = live[start : start + step]
            images = self.kraus_images(vectors[batch] / lengths[batch, None])
            result[batch] = squared_moduli(images).sum(axis=2).T * lengths[batch, None] ** 2
        sums, energies = result.reshape(len(probes), -1, self.grid.size), squared_norms(probes)
        return sums.sum(axis=1, keepdims=True) / np.where(energies > 0, energies, 1)[:, None, None]

    def postselect(
        self, operator: np.ndarray, parts: np.ndarray, window: tuple[float, float], admit: Any
    ) -> np.ndarray:
        grid = _aligned_grid(spectral_bound(operator), self.temperature, *window)
        simulation = replace(self, matrix=operator, grid=grid)
        admit(simulation.need_for(len(parts)))
        is_kept = (window[0] < grid.positions) & (grid.positions <= window[1])
        state, step = np.zeros(operator.shape, dtype=complex), 2**simulation.reference_qubits
        parts = parts[parts.any(axis=1)]
        for start in range(0, len(parts), step):
            images = simulation.kraus_images(parts[start : start + step])[is_kept]
            state += np.einsum("qpi,qpj->ij", images, images.conj(), optimize=True)
        return state

    def circuit(self, plan: Plan, probe: Any) -> Any:
        from skqpca.circuits._compiled import labelled_measurement

        vectors = np.eye(len(self.matrix)) if isinstance(probe, str) else probe
        return labelled_measurement(self.matrix, self.grid, self.temperature, vectors)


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
