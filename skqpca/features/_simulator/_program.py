"""Evaluate a parameterised Qiskit circuit for many rows at once."""

from __future__ import annotations

import copy
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from skqpca.features._simulator._gates import circuit_steps
from skqpca.features._simulator._rewrite import shortened
from skqpca.features._simulator._steps import Step, run

if TYPE_CHECKING:
    from qiskit.circuit import Parameter, QuantumCircuit

# Rows are evaluated in blocks of about this many amplitudes, which stay in the processor's cache.
_BLOCK_AMPLITUDES = 2**16
_MIN_BLOCK_ROWS = 32


@dataclass(frozen=True, eq=False)
class Program:
    """A compiled circuit. It holds plain data only, and runs without Qiskit.

    Attributes
    ----------
    n_qubits : int
        The circuit's width.
    n_parameters : int
        The number of columns that a row must have.
    steps : tuple of dict
        The operations, in the format of `skqpca.features._simulator._steps`.
    """

    n_qubits: int
    n_parameters: int
    steps: tuple[Step, ...] = field(repr=False)

    def states(self, X: np.ndarray) -> np.ndarray:
        """Return the state that the circuit prepares from |0...0> for each row.

        Parameters
        ----------
        X : ndarray of shape (n_rows, n_parameters)
            The values of the parameters.

        Returns
        -------
        states : complex ndarray of shape (n_rows, 2**n_qubits)
            Amplitudes in Qiskit's little-endian order, global phase included.
        """
        if np.iscomplexobj(X):
            raise ValueError("The parameters of a circuit must be real, but X is complex.")
        X = np.asarray(X, dtype=np.float64)
        if X.ndim != 2 or X.shape[1] != self.n_parameters:
            raise ValueError(
                f"X must have one column for each of the circuit's {self.n_parameters} "
                f"parameters; got an array of shape {X.shape}."
            )
        dimension = 2**self.n_qubits
        states = np.empty((len(X), dimension), dtype=np.complex128)
        size = max(_MIN_BLOCK_ROWS, _BLOCK_AMPLITUDES // dimension)
        for start in range(0, len(X), size):
            rows = X[start : start + size]
            block = np.zeros((dimension, len(rows)), dtype=np.complex128)
            block[0] = 1
            run(self.steps, block.reshape((2,) * self.n_qubits + (-1,)), rows)
            states[start : start + size] = block.T
        return states


def ordered_parameters(
    circuit: QuantumCircuit, parameters: Iterable[Parameter | str] | None = None
) -> list[Parameter]:
    """Return the circuit's parameters in the order in which the columns of X reach them.

    Parameters
    ----------
    circuit : QuantumCircuit
        The parameterised circuit.
    parameters : sequence of Parameter or str, optional
        Each of the circuit's parameters once, or its name. By default names are sorted with their
        numbers read as numbers, so that x2 comes before x10.

    Returns
    -------
    parameters : list of Parameter
        One for each column.

    Examples
    --------
    >>> from qiskit.circuit import Parameter, QuantumCircuit
    >>> circuit = QuantumCircuit(1)
    >>> _ = circuit.ry(Parameter("x10") * Parameter("x2"), 0)
    >>> [parameter.name for parameter in ordered_parameters(circuit)]
    ['x2', 'x10']
    """
    from qiskit.circuit import Parameter

    by_name = {parameter.name: parameter for parameter in circuit.parameters}
    natural = sorted(by_name, key=_natural_key)
    if parameters is None:
        return [by_name[name] for name in natural]
    if isinstance(parameters, str | set | frozenset) or not isinstance(parameters, Iterable):
        raise ValueError(
            f"parameters must be a sequence of Parameter objects or names; got {parameters!r}."
        )

    names = []
    for item in parameters:
        name = item.name if isinstance(item, Parameter) else item
        if not isinstance(name, str) or name not in by_name:
            raise ValueError(f"parameters lists {item!r}, but the circuit's are {natural}.")
        if isinstance(item, Parameter) and item != by_name[name]:
            raise ValueError(
                f"parameters lists a Parameter named {name!r} that is not the circuit's own "
                "Parameter of that name. Pass the circuit's objects, or their names."
            )
        names.append(name)
    counts = Counter(names)
    if wrong := [f"{name!r} {counts[name]} times" for name in natural if counts[name] != 1]:
        raise ValueError(
            "parameters must list each of the circuit's parameters once, but it lists "
            f"{', '.join(wrong)}."
        )
    return [by_name[name] for name in names]


def compile_circuit(circuit: QuantumCircuit, parameters: Sequence[Parameter]) -> Program:
    """Analyse a unitary circuit once, so that it can be evaluated on whole arrays.

    Parameters
    ----------
    circuit : QuantumCircuit
        Barriers and delays are ignored. Measurements, resets, control flow and opaque gates are
        refused.
    parameters : sequence of Parameter
        The circuit's parameters, in the order of the columns.

    Returns
    -------
    program : Program
        It shares no data with the circuit.

    Examples
    --------
    >>> from qiskit.circuit import Parameter, QuantumCircuit
    >>> circuit = QuantumCircuit(1)
    >>> _ = circuit.ry(2 * Parameter("x").arccos(), 0)
    >>> program = compile_circuit(circuit, ordered_parameters(circuit))
    >>> program.states(np.array([[0.6], [0.8]])).real
    array([[0.6, 0.8],
           [0.8, 0.6]])
    """
    columns = {p: i for i, p in enumerate(ordered_parameters(circuit, parameters))}
    # A gate caches its definition when asked for it, which would change the caller's circuit.
    steps = circuit_steps(copy.deepcopy(circuit), columns)
    return Program(circuit.num_qubits, len(columns), tuple(shortened(steps)))


def _natural_key(name: str) -> tuple[list[str | int], str]:
    parts = re.split(r"(\d+)", name)
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], name
