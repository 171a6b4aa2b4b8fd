"""The ancilla's observables on perfect gates.

The probe is entangled with a reference register, so the ancilla's two branches hold the whole
operator that it controls, and one run serves all rows.
"""

import numpy as np
from qiskit import QuantumCircuit
from scipy.linalg import expm

from skqpca import circuits
from skqpca._limits import qubits_for
from skqpca.backends._execute._aer import saved_data, simulate_powers, unboxed
from skqpca.backends._plan._circuits import HadamardBuilder, ancilla_grid
from skqpca.backends._plan._evolution import Setting
from skqpca.backends._plan._plan import CovariancePlan


def simulate_observables(plan: CovariancePlan) -> np.ndarray:
    """What each of the evolution's settings measures: (n_settings, r, r)."""
    evolution, builder = plan.evolution, plan.builder()
    count, size = evolution.series.count, evolution.size
    if evolution.swaps:
        angles = builder.first_time * plan.time * np.arange(1, count + 1)
        operators = np.array(
            [[_rounds(builder, angle, rounds) for angle in angles] for rounds in evolution.stages]
        )
    elif evolution.loads_copies:
        operators = _controlled_blocks(builder.evolution(Setting(0, 1, 0.0)), size, count)[None]
    else:
        step = expm(1j * builder.first_time * plan.matrix)
        operators = simulate_powers(np.eye(size), step, count + 1)[1][1:].reshape(1, -1, size, size)
    # A test of phase φ measures the Hermitian part of exp(−iφ) times the operator.
    turned = np.concatenate([operators, -1j * operators][: evolution.series.parts], axis=1)
    turned = turned.reshape(-1, size, size)
    observables = (turned + turned.conj().transpose(0, 2, 1)) / 2
    return observables if evolution.is_complex else observables.real.copy()


def _rounds(builder: HadamardBuilder, angle: float, rounds: int) -> np.ndarray:
    """Aer runs one round. Each has fresh copies, so all of them together are its power."""
    evolution, branch = builder.plan.evolution, builder.branch
    n, k, grid = evolution.data_qubits, evolution.index_qubits, ancilla_grid(angle)
    substeps = [circuits.empirical_swap(grid, n, 1 / rounds)]
    if evolution.is_centered:
        substeps.append(circuits.selector_swap(grid, n, k, 1 / rounds))
    one_round = np.eye(evolution.size, dtype=complex)
    for substep in substeps:
        circuit = QuantumCircuit(2 * n + k + 2)
        copy = range(n, 2 * n + k)
        circuit.compose(branch, copy, inplace=True)
        circuit.compose(
            substep, [*range(substep.num_qubits - 2), 2 * n + k, 2 * n + k + 1], inplace=True
        )
        # Unloading the copy returns the ancilla's idle branch to 0, where the other overlaps it.
        circuit.compose(branch.inverse(), copy, inplace=True)
        one_round = _controlled_blocks(circuit, evolution.size, 1)[0] @ one_round
    return np.linalg.matrix_power(one_round, rounds)


def _controlled_blocks(step: QuantumCircuit, size: int, count: int) -> np.ndarray:
    """What 1 … count steps do to the data, where the ancilla is 1 and the rest end in 0.

    The data are the step's first qubits, and the ancilla is its last.
    """
    n, width, step = qubits_for(size), step.num_qubits, unboxed(step)
    circuit = QuantumCircuit(width + n)
    circuit.h([*range(n), width - 1])
    circuit.cx(range(n), range(width, width + n))
    places = np.arange(size)[:, None] + (np.arange(size) << width) + (1 << width - 1)
    for index in range(count):
        circuit.compose(step, range(width), inplace=True, copy=False)
        circuit.save_amplitudes(places.ravel().tolist(), label=str(index))
    data = saved_data(circuit)
    blocks = np.array([data[str(index)] for index in range(count)])
    return blocks.reshape(count, size, size) * np.sqrt(2 ** (n + 1))
