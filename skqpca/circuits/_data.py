"""Loading the training states: U_data, |Ω⟩ and |χ_m⟩ (§4.1)."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from qiskit import QuantumCircuit, QuantumRegister

from skqpca._checks import check_array, check_hermitian
from skqpca._data._cholesky import pivoted_cholesky
from skqpca._limits import qubits_for
from skqpca.circuits._inputs import as_preparations, as_states
from skqpca.circuits._multiplexed import multiplexed
from skqpca.circuits._rotations import boxed, load, padded

States: TypeAlias = ArrayLike | Sequence[QuantumCircuit]


def prepare_state(amplitudes: ArrayLike) -> QuantumCircuit:
    """Prepare a pure state exactly, global phase included, from RY, RZ and CX gates.

    Parameters
    ----------
    amplitudes : array-like of shape (d,)
        A real or complex unit vector. It is padded with zeros to a power of two.

    Returns
    -------
    QuantumCircuit
        On the register ``data``.

    Examples
    --------
    >>> from qiskit.quantum_info import Statevector
    >>> Statevector(prepare_state([0.6, 0, -0.8])).data.real.round(6) + 0
    array([ 0.6,  0. , -0.8,  0. ])
    """
    state = padded(as_states("amplitudes", amplitudes, 1)[None], 1)
    circuit = QuantumCircuit(QuantumRegister(qubits_for(state.size), "data"), name="state")
    load(circuit, state)
    return circuit


def data_loader(states: States) -> QuantumCircuit:
    """``U_data |i⟩|0⟩ = |i⟩|φ_i⟩``.

    Parameters
    ----------
    states : array-like of shape (N, d), or list of QuantumCircuit
        Unit vectors, or circuits of equal width that prepare them. Circuits are never simulated.
        Gates that they share are applied once, and only angles that differ depend on the index.

    Returns
    -------
    QuantumCircuit
        On the registers ``data`` and ``index``.
    """
    return _loader(states)[0]


def purified_average(states: States) -> QuantumCircuit:
    """``|Ω⟩ = Σ_i |i⟩|φ_i⟩ / √N``. Discarding the index leaves ``ρ̄ = Σ_i |φ_i⟩⟨φ_i| / N``.

    Parameters
    ----------
    states : array-like of shape (N, d), or list of QuantumCircuit
        As in `data_loader`. N need not be a power of two.

    Returns
    -------
    QuantumCircuit
        On the registers ``data`` and ``index``.
    """
    return _average(states)[0]


def mean_branch(states: States) -> QuantumCircuit:
    """``|χ_m⟩ = (U_N† ⊗ I)|Ω⟩ = |0⟩|m⟩ + |⊥⟩``, where m is the mean of the states.

    Discarding the index still leaves ρ̄, so this state serves both substeps of a round.

    Parameters
    ----------
    states : array-like of shape (N, d), or list of QuantumCircuit
        As in `data_loader`.

    Returns
    -------
    QuantumCircuit
        On the registers ``data`` and ``index``.
    """
    circuit, uniform = _average(states)
    circuit.append(boxed(uniform.inverse(), "U_N†"), circuit.qregs[1])
    circuit.name = "χ_m"
    return circuit


def compact_mean_branch(covariance: ArrayLike, mean: ArrayLike | None = None) -> QuantumCircuit:
    """``|χ_m⟩`` on at most n + 1 index qubits, however many training states there are.

    With a Cholesky factor ``C = B B†``, the state is ``(|0⟩|m⟩ + Σ_j |j⟩|B_j⟩) / √s``, where
    ``s = Tr C + ⟨m|m⟩``. Unit training states have s = 1. Otherwise evolve for s times as long.

    Parameters
    ----------
    covariance : array-like of shape (d, d)
        C, positive semidefinite and not zero.
    mean : array-like of shape (d,), optional
        m. Without it the state purifies ``C / Tr C``, for an evolution with ``center=False``.

    Returns
    -------
    QuantumCircuit
        On the registers ``data`` and ``index``.
    """
    matrix = check_hermitian("covariance", covariance, (2,))
    scale = matrix.diagonal().real.max()
    parts = pivoted_cholesky(matrix).T if scale > 0 else None
    if parts is None or np.abs(parts.T @ parts.conj() - matrix).max() > 1e-4 * scale:
        raise ValueError("covariance must be positive semidefinite and not zero.")
    if mean is not None:
        vector = check_array("mean", mean, (1,))
        if len(vector) != len(matrix):
            raise ValueError(f"mean has {len(vector)} entries, and covariance {len(matrix)} rows.")
        parts = np.vstack([vector, parts])
    return purification(parts, "χ_m")


def purification(parts: np.ndarray, name: str) -> QuantumCircuit:
    """``Σ_j |j⟩|parts[j]⟩``, normalised, on the registers ``data`` and ``index``."""
    circuit = _registers(qubits_for(parts.shape[1]), len(parts), name)
    load(circuit, padded(parts, 2 ** qubits_for(len(parts))).reshape(1, -1))
    return circuit


def _registers(n_qubits: int, n_states: int, name: str) -> QuantumCircuit:
    index = QuantumRegister(qubits_for(n_states), "index")
    return QuantumCircuit(QuantumRegister(n_qubits, "data"), index, name=name)


def _loader(states: States) -> tuple[QuantumCircuit, int]:
    """U_data, and N."""
    if isinstance(states, QuantumCircuit):
        raise ValueError("states must be a list with one bound circuit for each training state.")
    given = list(states) if isinstance(states, list | tuple) else []
    if not any(isinstance(state, QuantumCircuit) for state in given):
        vectors = as_states("states", states, 2)
        circuit = _registers(qubits_for(vectors.shape[1]), len(vectors), "U_data")
        load(circuit, padded(vectors, 2 ** qubits_for(len(vectors))))
        return circuit, len(vectors)
    return multiplexed(as_preparations("states", given)), len(given)


def _average(states: States) -> tuple[QuantumCircuit, QuantumCircuit]:
    """The circuit for |Ω⟩, and U_N."""
    loader, count = _loader(states)
    uniform = prepare_state(np.full(count, count**-0.5))
    circuit = QuantumCircuit(*loader.qregs, name="Ω")
    circuit.append(boxed(uniform, "U_N"), circuit.qregs[1])
    circuit.append(boxed(loader, "U_data"), circuit.qubits)
    return circuit, uniform
