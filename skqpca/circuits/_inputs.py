"""Checks of the arrays and circuits that the builders are given."""

from typing import Any

import numpy as np
from qiskit import QuantumCircuit, QuantumRegister
from qiskit.circuit import Gate

from skqpca._checks import check_array
from skqpca.features._preparation import Preparation
from skqpca.theory._grid import QumodeGrid


def as_states(name: str, value: Any, ndim: int) -> np.ndarray:
    """Unit vectors along the last axis."""
    states = check_array(name, value, (ndim,))
    norms = np.linalg.norm(states, axis=-1, keepdims=True)
    worst = norms.flat[np.argmax(np.abs(norms - 1))]
    if abs(worst - 1) > 1e-6:
        raise ValueError(f"{name} must have unit norm; got {worst:.6g}. Divide by the norm first.")
    return states / norms


def as_preparations(name: str, circuits: Any) -> list[Preparation]:
    """Bound, unitary circuits of one width, each on its own qubits."""
    if not isinstance(circuits, list | tuple) or not circuits:
        raise ValueError(f"{name} must be a list with one bound circuit for each training state.")
    states = []
    for row, circuit in enumerate(circuits):
        if isinstance(circuit, QuantumCircuit):
            check_unitary(f"{name}[{row}]", circuit)
            states.append(Preparation.of(circuit))
        if len(states) <= row or states[row].n_qubits != states[0].n_qubits:
            raise ValueError(
                f"{name} must be all circuits on equally many qubits; {name}[{row}] is not."
            )
    return states


def check_grid(grid: Any) -> None:
    if not isinstance(grid, QumodeGrid):
        raise ValueError(f"grid must be a QumodeGrid, as from QumodeGrid.covering; got {grid!r}.")


def check_unitary(name: str, circuit: QuantumCircuit) -> None:
    if circuit.num_parameters:
        raise ValueError(f"{name} has unbound parameters. Call assign_parameters first.")
    for step in circuit.data:
        if not isinstance(step.operation, Gate) and step.name != "barrier":
            raise ValueError(
                f"{name} must hold gates only, so that it can be controlled; it has "
                f"{step.name!r}. Remove measurements and resets, and use prepare_state in place "
                "of initialize."
            )


def find_register(name: str, circuit: Any, register: str) -> QuantumRegister:
    """The register of this name, which the builders of this package give their circuits."""
    if not isinstance(circuit, QuantumCircuit):
        raise ValueError(f"{name} must be a QuantumCircuit; got {type(circuit).__name__}.")
    registers = {candidate.name: candidate for candidate in circuit.qregs}
    if register not in registers:
        raise ValueError(
            f"{name} needs a quantum register named {register!r}; it has {list(registers)}. "
            "Build it with skqpca.circuits, or name its registers likewise."
        )
    return registers[register]


def branch_registers(branch: Any) -> tuple[QuantumRegister, QuantumRegister]:
    """The ``data`` and ``index`` registers of a circuit that prepares |χ_m⟩."""
    data, index = (find_register("branch", branch, name) for name in ("data", "index"))
    if branch.qubits != [*data, *index]:
        raise ValueError("branch must have just the registers 'data' and 'index', in that order.")
    check_unitary("branch", branch)
    return data, index
