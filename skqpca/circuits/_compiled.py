"""The thermal measurement with exp(−i p ⊗ C) compiled from the matrix C."""

import numpy as np
from numpy.typing import ArrayLike
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit.library import QFTGate, StatePreparation, UnitaryGate
from scipy.linalg import block_diag, expm

from skqpca._checks import check_hermitian, check_positive
from skqpca._limits import qubits_for
from skqpca.circuits._inputs import check_grid
from skqpca.circuits._rotations import padded
from skqpca.theory._grid import QumodeGrid


def compiled_evolution(
    covariance: ArrayLike, grid: QumodeGrid, *, time: float = 1.0
) -> QuantumCircuit:
    """``exp(−i t p ⊗ C)`` from the matrix C, with no rounds and no error.

    p is a weighted sum of the pointer's qubits, so each qubit controls one unitary.

    Parameters
    ----------
    covariance : array-like of shape (d, d)
        C, real or complex Hermitian.
    grid : QumodeGrid
        The pointer, which must be in the momentum basis.
    time : float, default=1.0
        t, which is ``1 / T2`` in the paper.

    Returns
    -------
    QuantumCircuit
        On the registers ``data`` and ``pointer``.
    """
    check_grid(grid)
    matrix = check_hermitian("covariance", covariance, (2,)) * check_positive("time", time)
    size = len(matrix)
    data = QuantumRegister(qubits_for(size), "data")
    pointer = QuantumRegister(grid.n_qubits, "pointer")
    circuit = QuantumCircuit(data, pointer, name="exp(-ip⊗C)")
    idle, padding = np.eye(2**data.size), np.eye(2**data.size - size)
    for index, momentum in enumerate(grid.qubit_momenta):
        unitary = block_diag(idle, expm(-1j * momentum * matrix), padding)
        gate = UnitaryGate(unitary, label=f"c-exp(-ip{index}C)", check_input=False)
        circuit.append(gate, [*data, pointer[index]])
    return circuit


def labelled_measurement(
    covariance: np.ndarray, grid: QumodeGrid, temperature: float, vectors: np.ndarray
) -> QuantumCircuit:
    """The measurement on the probe Σ_b |b⟩|v_b⟩, as ideal Aer runs it but for the fusing of gates.

    With the basis vectors for v, the data register holds the maximally mixed probe.
    """
    evolution = compiled_evolution(covariance, grid)
    data, pointer = evolution.qregs
    reference = QuantumRegister((len(vectors) - 1).bit_length(), "reference")
    position = ClassicalRegister(pointer.size, "position")
    circuit = QuantumCircuit(*(register for register in (data, reference, pointer) if register))
    circuit.add_register(position)
    probe = padded(vectors / np.abs(vectors).max(), 2**reference.size).ravel()
    circuit.append(StatePreparation(probe, normalize=True, label="probe"), [*data, *reference])
    circuit.append(StatePreparation(grid.momentum_amplitudes(temperature), label="qumode"), pointer)
    circuit.compose(evolution, [*data, *pointer], inplace=True)
    circuit.append(QFTGate(grid.n_qubits), pointer)
    circuit.measure(pointer, position)
    return circuit
