"""The read-out by one ancilla: a Hadamard test, which measures one moment of C."""

import numpy as np
from numpy.typing import ArrayLike
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import ParameterVector
from qiskit.circuit.library import UnitaryGate
from scipy import linalg

from skqpca._checks import check_hermitian, is_number
from skqpca._limits import qubits_for
from skqpca.circuits._inputs import as_states, find_register
from skqpca.circuits._rotations import gray_angles, gray_rotations, padded
from skqpca.circuits._thermal import measure_flag, prepared_for


def controlled_evolution(covariance: ArrayLike, time: float) -> QuantumCircuit:
    """``exp(+i C t)`` from the matrix C, under the control of an ancilla.

    Parameters
    ----------
    covariance : array-like of shape (d, d)
        C, real or complex Hermitian.
    time : float
        t.

    Returns
    -------
    QuantumCircuit
        On the registers ``data`` and ``ancilla``.
    """
    unitary = _exponential(covariance, time)
    data = QuantumRegister(qubits_for(len(unitary)), "data")
    circuit = QuantumCircuit(data, QuantumRegister(1, "ancilla"), name="c-exp(iCt)")
    whole = linalg.block_diag(np.eye(2**data.size), unitary, np.eye(2**data.size - len(unitary)))
    circuit.append(UnitaryGate(whole, label=circuit.name, check_input=False), circuit.qubits)
    return circuit


def hadamard_test(
    probe: QuantumCircuit, evolution: QuantumCircuit, *, phase: float = 0.0
) -> QuantumCircuit:
    """Measure ``Pr(0) − Pr(1) = Re exp(−i phase) Tr(ρ V)``, for a controlled unitary V.

    Parameters
    ----------
    probe : QuantumCircuit
        Prepares ρ, as in `thermal_measurement`.
    evolution : QuantumCircuit
        Its last register is the one qubit of control. `controlled_evolution` gives the moments
        ``Tr(ρ exp(iCt))``, and `block_evolution` gives ``Tr(ρ T_j(C))``. `swap_evolution` on
        ``QumodeGrid(1, 0, π / t)`` approaches the former.
    phase : float, default=0.0
        0 gives the real part, and π/2 the imaginary part.

    Returns
    -------
    QuantumCircuit
        Measures the control into the classical register ``sign``, and any flag into ``success``.

    Examples
    --------
    >>> from skqpca.circuits import prepare_state
    >>> evolution = controlled_evolution([[1, 0], [0, 0.2]], time=2.0)
    >>> circuit = hadamard_test(prepare_state([0.6, 0.8]), evolution)
    >>> [register.name for register in circuit.qregs + circuit.cregs]
    ['data', 'ancilla', 'sign']
    """
    find_register("evolution", evolution, "data")
    ancilla = evolution.qregs[-1]
    if ancilla.size != 1 or ancilla.name not in ("ancilla", "pointer"):
        raise ValueError(
            "The last register of evolution must be one qubit named 'ancilla' or 'pointer'; it is "
            f"{ancilla.size} named {ancilla.name!r}. Use controlled_evolution or block_evolution."
        )
    circuit = prepared_for(evolution, probe, ancilla, "Hadamard test")
    circuit.h(ancilla)
    circuit.rz(-_finite("phase", phase), ancilla)
    circuit.compose(evolution, evolution.qubits, inplace=True, copy=False)
    _read(circuit, ancilla)
    return measure_flag(circuit)


def shallow_hadamard_test(
    state: ArrayLike, covariance: ArrayLike, time: float, *, phase: float = 0.0
) -> QuantumCircuit:
    """The outcomes of `hadamard_test` on `controlled_evolution`, in ``2^(n+1) − n − 2`` CX gates.

    The unitary is factored classically as ``V D V†``, with D diagonal. The data are not measured,
    so V is dropped, and V† is folded into the loading of the state. That factoring is as much work
    as diagonalising C.

    Parameters
    ----------
    state : array-like of shape (d,)
        A unit vector, on n qubits.
    covariance : array-like of shape (d, d)
    time, phase : float
        As in those two functions.

    Returns
    -------
    QuantumCircuit
        On the registers ``data`` and ``ancilla``, which is measured into ``sign``.
    """
    vector, (basis, angles) = as_states("state", state, 1), factor_evolution(covariance, time)
    if len(vector) != len(basis):
        raise ValueError(f"state has {len(vector)} entries, and covariance {len(basis)} rows.")
    values = shallow_values(vector[None] @ basis.conj(), angles, _finite("phase", phase))
    return shallow_template(qubits_for(len(vector))).assign_parameters(values)


def factor_evolution(covariance: ArrayLike, time: float) -> tuple[np.ndarray, np.ndarray]:
    """V, and the angles of D, in exp(iCt) = V D V†."""
    triangle, basis = linalg.schur(_exponential(covariance, time), output="complex")
    return basis, np.angle(triangle.diagonal())


def shallow_template(n_qubits: int) -> QuantumCircuit:
    """The gates of `shallow_hadamard_test`, with every angle a parameter.

    Once this is routed, all states and times meet the same gates on the same qubits.
    """
    data, ancilla = QuantumRegister(n_qubits, "data"), QuantumRegister(1, "ancilla")
    circuit, angles = QuantumCircuit(data, ancilla), ParameterVector("θ", 2 ** (n_qubits + 1) - 1)
    for depth in range(n_qubits):
        own, target = angles[2**depth - 1 : 2 ** (depth + 1) - 1], n_qubits - 1 - depth
        gray_rotations(circuit, "y", own, range(target + 1, n_qubits), target, close=False)
    circuit.h(ancilla)
    # The last CX would not change a measurement in the basis of X.
    gray_rotations(circuit, "z", angles[2**n_qubits - 1 :], range(n_qubits), n_qubits, close=False)
    _read(circuit, ancilla)
    return circuit


def shallow_values(parts: np.ndarray, angles: np.ndarray, phase: float) -> np.ndarray:
    """The template's parameters, for the mixture of these rows in the basis where D is diagonal."""
    sizes, values = padded(np.linalg.norm(parts, axis=0)[None], 1)[0], []
    for depth in range(qubits_for(len(sizes))):
        sides = np.linalg.norm(sizes.reshape(2**depth, 2, -1), axis=2)
        # Without its last CX, a rotation leaves the target flipped where the top qubit is 1.
        sides[(len(sides) + 1) // 2 :] = sides[(len(sides) + 1) // 2 :, ::-1].copy()
        values.append(gray_angles(2 * np.arctan2(sides[:, 1], sides[:, 0])))
    return np.concatenate([*values, gray_angles(padded(angles[None], 1)[0] - phase)])


def _exponential(covariance: ArrayLike, time: float) -> np.ndarray:
    return linalg.expm(1j * _finite("time", time) * check_hermitian("covariance", covariance, (2,)))


def _finite(name: str, value: float) -> float:
    if not is_number(value):
        raise ValueError(f"{name} must be a finite number; got {value!r}.")
    return float(value)


def _read(circuit: QuantumCircuit, ancilla: QuantumRegister) -> None:
    circuit.h(ancilla)
    circuit.add_register(sign := ClassicalRegister(1, "sign"))
    circuit.measure(ancilla, sign)
