"""Quantum data, in whatever container it came, as one array."""

from collections.abc import Callable
from typing import Any

import numpy as np

from skqpca._limits import MAX_STATE_BYTES
from skqpca._storage._qiskit import is_circuit
from skqpca.features._simulator._program import compile_circuit


def round_off(rows: Any) -> float:
    """How far from a valid state the rounding of this dtype can have moved a row."""
    return 1e-4 if rows.dtype in (np.float32, np.complex64) else 1e-6


def stack_states(X: Any, ndim: int, from_vector: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """An array with `ndim` axes. Circuits and `Statevector`s pass through `from_vector`."""
    if isinstance(X, list | tuple) or (getattr(X, "ndim", 0) == 1 and X.dtype == object):
        X = _from_objects(list(X), ndim, from_vector)
    array = np.asarray(X)
    if array.dtype.kind not in "fc":
        try:
            array = array.astype(complex)
        except (TypeError, ValueError) as error:
            raise ValueError(f"Quantum data must hold only numbers: {error}") from error
    if array.ndim != ndim or 0 in array.shape or len(set(array.shape[1:])) != 1:
        shape = "(n_states, d)" if ndim == 2 else "(n_states, d, d)"
        raise ValueError(
            f"Expected quantum data of shape {shape}; got {array.shape}. Put a single state in a "
            "list. State vectors take feature_map='statevector', and matrices 'density_matrix'."
        )
    return array


def _from_objects(
    items: list[Any], ndim: int, from_vector: Callable[[np.ndarray], np.ndarray]
) -> list[np.ndarray]:
    n_qubits = max((item.num_qubits for item in items if is_circuit(item)), default=0)
    if (size := 16 * len(items) * 2 ** (n_qubits * (ndim - 1))) > MAX_STATE_BYTES:
        raise ValueError(
            f"{len(items)} states of {n_qubits} qubits need 2^{size.bit_length() - 1} bytes; the "
            f"limit is {MAX_STATE_BYTES // 2**30} GiB. Use fewer qubits or fewer states."
        )
    states: list[np.ndarray] = []
    for index, item in enumerate(items):
        state = _prepared_state(item, index) if is_circuit(item) else np.asarray(item)
        if state.ndim == 1 and hasattr(item, "num_qubits"):
            state = from_vector(state)
        if states and state.shape != states[0].shape:
            raise ValueError(
                f"Row {index} has shape {state.shape}, but row 0 has {states[0].shape}. "
                "All states must be of one size."
            )
        states.append(state)
    return states


def _prepared_state(circuit: Any, index: int) -> np.ndarray:
    if circuit.num_parameters:
        raise ValueError(
            f"Row {index} is a circuit with unbound parameters. Bind them with "
            "assign_parameters, or pass the circuit as feature_map and its values as X."
        )
    try:
        return compile_circuit(circuit, []).states(np.empty((1, 0)))[0]
    except ValueError as error:
        raise ValueError(f"Row {index}: {error}") from error
