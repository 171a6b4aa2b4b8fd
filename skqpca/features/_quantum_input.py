"""Quantum data, in whatever container it came, as one array."""

from collections.abc import Callable
from typing import Any

import numpy as np

from skqpca._limits import MAX_STATE_BYTES
from skqpca._storage._qiskit import is_circuit
from skqpca.features._preparation import Preparation, on_own_qubits, without_spare_qubits
from skqpca.features._simulator._program import compile_circuit


def round_off(rows: Any) -> float:
    """How far from a valid state the rounding of this dtype can have moved a row."""
    return 1e-4 if rows.dtype in (np.float32, np.complex64) else 1e-6


def refuse_circuits(X: Any) -> None:
    """For a map of classical rows. NumPy would take a circuit for a list of its instructions."""
    items: Any = X if isinstance(X, list | tuple) else [X]
    if getattr(X, "dtype", None) == np.dtype(object):
        items = np.asarray(X).ravel()
    if len(items) and is_circuit(items[0]):
        raise ValueError(
            "X holds circuits, and this feature map takes rows of numbers. Pass "
            "feature_map='overlap' (with no circuit of its own), at any width, or 'statevector', "
            "up to 24 qubits."
        )


def as_preparations(X: Any) -> np.ndarray:
    """A list of circuits as one column of objects."""
    if is_circuit(X) or not hasattr(X, "__len__") or not len(X):
        raise ValueError(
            f"X must be a list of one or more circuits; got {type(X).__name__}. Put a single "
            "circuit in a list."
        )
    items = X if isinstance(X, list | tuple) else np.asarray(X)
    if isinstance(items, np.ndarray) and items.shape[1:] == (1,):
        items = items[:, 0]
    rows = np.empty((len(items), 1), dtype=object)
    for index, item in enumerate(items):
        if not is_circuit(item):
            raise ValueError(
                f"Row {index} is a {type(item).__name__}, and not a QuantumCircuit. Rows of "
                "parameters take OverlapMap(circuit), and state vectors feature_map='statevector'."
            )
        rows[index, 0] = state = _of_bound(Preparation.of, item, index)
        if state.n_qubits != rows[0, 0].n_qubits:
            raise ValueError(
                f"Row {index} is a circuit of {state.n_qubits} qubits, but row 0 has "
                f"{rows[0, 0].n_qubits}. All must be of one width."
            )
    return rows


def stack_states(X: Any, ndim: int, from_vector: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """An array with `ndim` axes. Circuits and `Statevector`s pass through `from_vector`."""
    if isinstance(X, list | tuple) or (getattr(X, "ndim", 0) == 1 and X.dtype == object):
        X = _from_objects(list(X), ndim, from_vector)
    array = np.asarray(X)
    if array.ndim == 3 and array.shape[2] == 1 < array.shape[1]:  # Kets as columns.
        array = (
            array[..., 0] if ndim == 2 else np.array([from_vector(ket) for ket in array[..., 0]])
        )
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
    widths = (on_own_qubits(item)[0].num_qubits for item in items if is_circuit(item))
    n_qubits = max(widths, default=0)
    if (size := 16 * len(items) * 2 ** (n_qubits * (ndim - 1))) > MAX_STATE_BYTES:
        raise ValueError(
            f"{len(items)} states of {n_qubits} qubits need 2^{size.bit_length() - 1} bytes; the "
            f"limit is {MAX_STATE_BYTES // 2**30} GiB. Use fewer qubits or fewer states, or "
            "feature_map='overlap', which forms no vector."
        )
    states: list[np.ndarray] = []
    for index, item in enumerate(items):
        if is_circuit(item):
            state = _of_bound(_prepared_state, item, index)
        else:  # QuTiP's objects give their array by a method.
            state = np.asarray(item.full() if hasattr(item, "full") else item)
        is_column = state.ndim == 2 and state.shape[1] == 1 < len(state)
        if is_column or (state.ndim == 1 and hasattr(item, "num_qubits")):
            state = from_vector(state.ravel())
        if states and state.shape != states[0].shape:
            raise ValueError(
                f"Row {index} has shape {state.shape}, but row 0 has {states[0].shape}. "
                "All states must be of one size."
            )
        states.append(state)
    return states


def _prepared_state(circuit: Any) -> np.ndarray:
    circuit, n_qubits = on_own_qubits(circuit)
    states = compile_circuit(circuit, []).states(np.empty((1, 0)))
    return without_spare_qubits(states, 2**n_qubits)[0]


def _of_bound(convert: Callable[[Any], Any], circuit: Any, index: int) -> Any:
    if circuit.num_parameters:
        raise ValueError(
            f"Row {index} is a circuit with unbound parameters. Bind them with "
            "assign_parameters, or give the circuit to the feature map and its values as X."
        )
    try:
        return convert(circuit)
    except ValueError as error:
        raise ValueError(f"Row {index}: {error}") from error
