"""The noiseless swap circuit on Aer, with its gates fused.

A density matrix grows fourfold with each qubit, so blocks of the whole circuit are replaced
by equivalent instructions on fewer qubits. Aer derives each of them by running the block.

- A substep asks of the index only whether it is 0. So "reset, then load |χ_m⟩" becomes one channel
  on the copy and a single selector qubit.
- Between the Bell transforms a substep is diagonal, and needs no work qubit.
- The circuit is cut after the post-selection. What follows is linear in the probe, so r² runs give
  its effects (half as many for real states), and each probe then needs only its preparation run.
"""

import itertools

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import DiagonalGate
from qiskit.quantum_info import Kraus
from qiskit_aer import AerSimulator
from tqdm.auto import tqdm

from skqpca import circuits
from skqpca.backends._execute._aer import final_state, run_checked, unboxed
from skqpca.backends._plan._circuits import Builder
from skqpca.backends._plan._plan import CovariancePlan, Probe
from skqpca.circuits._swap import bell_transform, swap_phases


def prepared_state(builder: Builder, probe: Probe) -> np.ndarray:
    """The data register's density matrix on success. Its trace is the probability of that."""
    circuit, evolution = builder.probe(probe), builder.plan.evolution
    amplitudes = final_state(unboxed(circuit))
    if circuit.qregs[-1].name == "flag":
        amplitudes = amplitudes[len(amplitudes) // 2 :]
    parts = amplitudes.reshape(-1, 2**evolution.data_qubits)[:, : evolution.size]
    return parts.T @ parts.conj()


def simulate_swap_effects(plan: CovariancePlan, verbose: bool) -> np.ndarray:
    """The effect of each position at each stage: (n_stages, n_bins, r, r)."""
    evolution, basis = plan.evolution, np.eye(plan.evolution.size)
    phases = (1, 1j) if evolution.is_complex else (1,)
    pairs = list(itertools.combinations(range(evolution.size), 2))
    shape = (len(evolution.stages), evolution.grid.size, evolution.size, evolution.size)
    effects = np.zeros(shape, dtype=plan.matrix.dtype)
    total = evolution.n_basis_probes * sum(evolution.stages)
    with tqdm(total=total, desc="Aer", unit="round", disable=not verbose) as bar:
        for rounds, stage in zip(evolution.stages, effects, strict=True):
            one_round = fused_round(plan, plan.time / rounds)
            for i, unit in enumerate(basis):
                stage[:, i, i] = _positions(plan, unit, one_round, rounds)
                bar.update(rounds)
            for (i, j), phase in itertools.product(pairs, phases):
                mixed = _positions(plan, (basis[i] + phase * basis[j]) / 2**0.5, one_round, rounds)
                interference = mixed - (stage[:, i, i] + stage[:, j, j]) / 2
                stage[:, i, j] += interference / phase
                stage[:, j, i] += interference * phase
                bar.update(rounds)
    return effects


def fused_round(plan: CovariancePlan, step: float) -> QuantumCircuit:
    """One round on the qubits data, copy, selector (if there is a mean substep) and pointer."""
    evolution, n = plan.evolution, plan.evolution.data_qubits
    circuit = QuantumCircuit(2 * n + evolution.is_centered + evolution.grid.n_qubits)
    pairs, pointer = range(2 * n), range(2 * n + evolution.is_centered, circuit.num_qubits)
    parts = final_state(plan.builder().branch).reshape(-1, 2**n)
    bell = bell_transform(n)
    for selectors in range(1 + evolution.is_centered):
        if selectors:
            # The selector is 0 beside m, and 1 beside every other part.
            parts = np.hstack([parts, parts])
            parts[0, 2**n :] = parts[1:, : 2**n] = 0
        circuit.append(_replacement(parts).to_instruction(), range(n, 2 * n + selectors))
        circuit.compose(bell, pairs, inplace=True)
        diagonal = _diagonal(swap_phases(evolution.grid, n, selectors, step), 2 * n + selectors)
        circuit.append(DiagonalGate(diagonal), [*pairs, *[2 * n] * selectors, *pointer])
        circuit.compose(bell.inverse(), pairs, inplace=True)
    return circuit


def _replacement(parts: np.ndarray) -> Kraus:
    """The channel that discards its input and prepares Σ |part⟩⟨part|."""
    parts = parts[np.linalg.norm(parts, axis=1) > 1e-14]
    return Kraus([np.outer(part, unit) for part in parts for unit in np.eye(parts.shape[1])])


def _diagonal(phases: QuantumCircuit, work: int) -> np.ndarray:
    """The phases that a diagonal block gives to the basis states whose work qubit is 0."""
    circuit = phases.copy_empty_like()
    circuit.h([qubit for qubit in range(circuit.num_qubits) if qubit != work])
    amplitudes = final_state(circuit.compose(unboxed(phases))).reshape(-1, 2, 2**work)[:, 0].ravel()
    return amplitudes * np.sqrt(len(amplitudes))


def _positions(
    plan: CovariancePlan, state: np.ndarray, one_round: QuantumCircuit, rounds: int
) -> np.ndarray:
    grid, circuit = plan.evolution.grid, one_round.copy_empty_like()
    pointer = circuit.qubits[-grid.n_qubits :]
    circuit.compose(circuits.prepare_state(state), inplace=True)
    circuit.compose(circuits.qumode_state(grid, plan.temperature), pointer, inplace=True)
    for _ in range(rounds):
        circuit.compose(one_round, inplace=True, copy=False)
    readout = circuits.position_readout(grid).remove_final_measurements(inplace=False)
    circuit.compose(unboxed(readout), pointer, inplace=True)
    circuit.save_probabilities(pointer)
    simulator = AerSimulator(method="density_matrix", fusion_enable=False)
    return np.asarray(run_checked(simulator, circuit, shots=1).data()["probabilities"])
