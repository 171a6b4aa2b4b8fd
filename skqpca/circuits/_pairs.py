"""The circuits that measure the overlap of two states."""

from qiskit import ClassicalRegister, QuantumCircuit

from skqpca.circuits._multiplexed import multiplexed
from skqpca.features._preparation import Preparation, append_gates

# An angle that does nothing measurable, but that no level of the transpiler deletes.
_IDLE_ANGLE = 1e-5


def pair_test(
    bra: Preparation, ket: Preparation, part: int | None, is_idle: bool = False
) -> QuantumCircuit:
    """It reads 0 with the probability ``|⟨bra|ket⟩|²`` or, given a `part`, ``(1 + x) / 2``.

    x is the overlap's real part for 0, and its imaginary part for 1. An idle test is that of the
    bra with itself, and has as many gates.
    """
    if part is None:
        blank = QuantumCircuit(max(bra.width, ket.width))
        circuit = append_gates(blank.copy(), (bra if is_idle else ket).gates)
        circuit.barrier()  # Gates that cancelled would spare some pairs the others' noise.
        circuit.compose(append_gates(blank, bra.gates).inverse(), inplace=True)
        read = circuit.qubits
    else:
        loader = multiplexed([bra, ket], _IDLE_ANGLE * is_idle)
        circuit, read = loader.copy_empty_like(), loader.qubits[-1:]
        circuit.h(read)
        circuit.compose(loader, inplace=True)
        if part:
            circuit.sdg(read)
        circuit.h(read)
    circuit.add_register(bits := ClassicalRegister(len(read), "data_bits"))
    circuit.measure(read, bits)
    return circuit
