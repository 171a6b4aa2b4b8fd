"""Handing circuits to Aer, and checking that it ran them."""

from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction
from qiskit.circuit.library import QFTGate
from qiskit_aer import AerSimulator

from skqpca._limits import qubits_for


def run_checked(
    simulator: AerSimulator, circuit: QuantumCircuit | list[QuantumCircuit], **options: Any
) -> Any:
    """The result of one job. Aer reports a failure in its result, and raises nothing."""
    result = simulator.run(circuit, **options).result()
    if not result.success:
        raise RuntimeError(f"Aer could not run the circuit: {result.status}")
    return result


def final_state(circuit: QuantumCircuit) -> np.ndarray:
    """The statevector after a circuit of Aer's own instructions and Fourier transforms."""
    # The transpiler is not needed for these, and may drop the transform's final swaps.
    runnable = circuit.decompose(gates_to_decompose=[QFTGate])
    runnable.save_statevector()
    return np.asarray(saved_data(runnable)["statevector"])


def saved_data(circuit: QuantumCircuit) -> dict[str, Any]:
    """What the circuit's save instructions hold after one run on a statevector."""
    # On a small state, Aer's threads only compete with BLAS's.
    simulator = AerSimulator(method="statevector", statevector_parallel_threshold=17)
    return run_checked(simulator, circuit, shots=1).data()


def multiplexer(unitaries: np.ndarray) -> Instruction:
    """Applies unitary c, padded to whole qubits, where its last qubits hold the number c.

    Written as one matrix, most of the work would go into its blocks of zeros.
    """
    count, size, _ = unitaries.shape
    blocks = np.tile(np.eye(2 ** qubits_for(size), dtype=complex), (count, 1, 1))
    blocks[:, :size, :size] = unitaries
    return Instruction("multiplexer", qubits_for(size) + qubits_for(count), 0, list(blocks))


def simulate_powers(
    first: np.ndarray, second: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The powers 0 … count − 1 of two unitaries, as the two branches of one Hadamard test.

    The probe is entangled with a reference, so each branch of the state is a whole matrix.
    """
    size, n = len(first), qubits_for(len(first))
    state = np.zeros((2, 2**n, 2**n), dtype=complex)
    state[:, :size, :size] = np.eye(size) / np.sqrt(2 * size)
    circuit, step = QuantumCircuit(2 * n + 1), multiplexer(np.array([first, second]))
    circuit.set_statevector(state.ravel())
    for power in range(count):
        if power:
            circuit.append(step, [*range(n), 2 * n], copy=False)
        circuit.save_statevector(label=str(power))
    data = saved_data(circuit)
    powers = np.empty((2, count, size, size), dtype=complex)
    for power in range(count):
        branches = np.asarray(data.pop(str(power))).reshape(state.shape)[:, :size, :size]
        powers[:, power] = branches.transpose(0, 2, 1) * np.sqrt(2 * size)
    return powers[0].reshape(count, -1), powers[1].reshape(count, -1)


def unboxed(circuit: QuantumCircuit) -> QuantumCircuit:
    """The same gates, taken out of their labelled blocks.

    Aer's statevector method knows them all but RCCX, and this is far quicker than transpiling.
    """
    result = circuit.copy_empty_like()
    for step in circuit.data:
        if step.name in ("block", "rccx"):
            result.compose(
                unboxed(step.operation.definition), step.qubits, inplace=True, copy=False
            )
        else:
            result.append(step, copy=False)
    return result
