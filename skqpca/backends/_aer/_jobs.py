"""Handing circuits to Aer, and checking that it ran them."""

from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import QFTGate
from qiskit_aer import AerSimulator


def run_checked(simulator: AerSimulator, circuit: QuantumCircuit, **options: Any) -> Any:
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
    # On a small state, Aer's threads only compete with BLAS's.
    simulator = AerSimulator(method="statevector", statevector_parallel_threshold=17)
    result = run_checked(simulator, runnable, shots=1)
    return np.asarray(result.get_statevector())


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
