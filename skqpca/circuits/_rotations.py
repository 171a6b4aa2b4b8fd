"""Exact state loading from RY, RZ and CX gates, and the boxes that keep drawings short.

Qiskit's ``StatePreparation`` loses about 5e-6 on nearly uniform amplitudes, and its inverse
crashes Aer. Uniformly controlled rotations have neither fault, and a known number of gates.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Gate

from skqpca._limits import qubits_for


def padded(states: np.ndarray, n_rows: int) -> np.ndarray:
    """The rows with zeros appended: to a whole number of qubits, and to `n_rows` rows."""
    result = np.zeros((n_rows, 2 ** qubits_for(states.shape[1])), dtype=states.dtype)
    result[: len(states), : states.shape[1]] = states
    return result


def multiplex(
    circuit: QuantumCircuit, axis: str, angles: np.ndarray, controls: Sequence[int], target: int
) -> None:
    """Rotate `target` by ``angles[c]`` when the controls hold c, with one CX for each angle."""
    if angles.any():
        gray_rotations(circuit, axis, gray_angles(angles).tolist(), controls, target)


def gray_angles(angles: np.ndarray) -> np.ndarray:
    """Between CX gates in Gray-code order, each rotation adds with the sign of a Walsh function."""
    walsh = angles.reshape((2,) * (len(angles).bit_length() - 1))
    for bit in range(walsh.ndim):
        low, high = np.take(walsh, 0, bit), np.take(walsh, 1, bit)
        walsh = np.stack([low + high, low - high], axis=bit) / 2
    steps = np.arange(len(angles))
    return walsh.ravel()[steps ^ (steps >> 1)]


def gray_rotations(
    circuit: QuantumCircuit,
    axis: str,
    angles: Sequence[Any],
    controls: Sequence[int],
    target: int,
    close: bool = True,
) -> None:
    """The gates for these `gray_angles`. The CX that would `close` them is the last control's."""
    rotate = circuit.ry if axis == "y" else circuit.rz
    codes = [step ^ (step >> 1) for step in range(len(angles))]
    for angle, code, following in zip(angles, codes, [*codes[1:], 0], strict=True):
        rotate(angle, target)
        if controls and (following or close):
            circuit.cx(controls[(code ^ following).bit_length() - 1], target)


def mark(circuit: QuantumCircuit, controls: Sequence[int], value: int, target: int) -> None:
    """Turn `target` over where the controls hold `value`."""
    multiplex(circuit, "y", np.pi * (np.arange(2 ** len(controls)) == value), controls, target)


def load(circuit: QuantumCircuit, states: np.ndarray) -> None:
    """|i⟩|0⟩ → |i⟩|states[i]⟩ up to each row's length, with i on the circuit's last qubits."""
    n_qubits, is_real = circuit.num_qubits, not states.imag.any()
    states = states / np.abs(states).max()
    for target in reversed(range(qubits_for(states.shape[1]))):
        halves = states.reshape(-1, 2, 2**target)
        # The last rotation can give real amplitudes their signs, which saves the RZ gates.
        sides = halves[..., 0].real if is_real and not target else np.linalg.norm(halves, axis=2)
        angles = 2 * np.arctan2(sides[:, 1], sides[:, 0])
        multiplex(circuit, "y", angles, range(target + 1, n_qubits), target)
    if not is_real:
        diagonal(circuit, np.angle(states).ravel())


def diagonal(circuit: QuantumCircuit, phases: np.ndarray) -> None:
    """The factor ``exp(i phases[c])`` where the circuit's qubits hold c."""
    for target in range(n_qubits := circuit.num_qubits):
        multiplex(circuit, "z", phases[1::2] - phases[::2], range(target + 1, n_qubits), target)
        phases = (phases[1::2] + phases[::2]) / 2
    circuit.global_phase += phases[0]


def boxed(circuit: QuantumCircuit, label: str) -> Gate:
    """The circuit as one gate, which a drawing shows by its label."""
    plain = circuit.copy_empty_like(name="block")
    for step in circuit.data:
        if step.name != "barrier":
            plain.append(step, copy=False)
    gate = Gate("block", circuit.num_qubits, [], label=label)
    gate.definition = plain
    return gate


def controlled(circuit: QuantumCircuit, label: str) -> Gate:
    """The circuit, global phase included, under the control of a new first qubit."""
    result = QuantumCircuit(circuit.num_qubits + 1)
    if _idles_without_rotations(circuit):
        result.p(circuit.global_phase, 0)
        for step in circuit.data:
            qubits = [circuit.find_bit(qubit).index + 1 for qubit in step.qubits]
            if step.name == "cx":
                result.cx(*qubits)
            else:
                (result.cry if step.name == "ry" else result.crz)(step.params[0], 0, *qubits)
    else:
        result.append(boxed(circuit, label).control(1, annotated=False), result.qubits)
    return boxed(result, label)


def _idles_without_rotations(circuit: QuantumCircuit) -> bool:
    """Whether the CX gates cancel among themselves, so that only the rotations need a control."""
    if not set(circuit.count_ops()) <= {"ry", "rz", "cx"}:
        return False
    start = {qubit: 1 << position for position, qubit in enumerate(circuit.qubits)}
    parities = dict(start)
    for step in circuit.data:
        if step.name == "cx":
            parities[step.qubits[1]] ^= parities[step.qubits[0]]
    return parities == start
