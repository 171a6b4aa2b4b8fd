"""One loader for many circuits, in which only the angles that differ depend on the index."""

from collections.abc import Sequence

import numpy as np
from qiskit import QuantumCircuit, QuantumRegister

from skqpca._limits import qubits_for
from skqpca.circuits._alignment import aligned
from skqpca.circuits._rotations import boxed, diagonal, multiplex
from skqpca.features._preparation import CX, RX, RY, RZ, RZZ, Preparation, append_gates


def multiplexed(states: Sequence[Preparation], idle: float = 0.0) -> QuantumCircuit:
    """``Σ |i⟩⟨i| ⊗ U_i`` on the registers ``data`` and ``index``. Spare indices repeat circuits.

    With an `idle` angle it has the same gates, but all indices get the first circuit, to within it.
    """
    data = QuantumRegister(max(state.width for state in states), "data")
    index = QuantumRegister(qubits_for(len(states)), "index")
    circuit = QuantumCircuit(data, index, name="U_data")
    phases = np.array([state.phase for state in states], dtype=float)

    def spread(angles: np.ndarray) -> np.ndarray:
        angles = np.resize(angles, 2**index.size)
        return angles[0] + idle * (angles != angles[0]) if idle else angles

    def rotate(kind: int, first: int, last: int, angles: np.ndarray) -> None:
        if not np.ptp(angles):
            append_gates(circuit, [(kind, first, last, angles[0])])
            return
        gate = QuantumCircuit(index.size + 1)
        multiplex(gate, "y" if kind == RY else "z", spread(angles), range(1, gate.num_qubits), 0)
        around = {RX: [(RY, last, last, -np.pi / 2)], RZZ: [(CX, first, last, 0.0)]}.get(kind, [])
        append_gates(circuit, around)
        circuit.append(boxed(gate, "R_i"), [data[last], *index], copy=False)
        append_gates(circuit, [(*step, -angle) for *step, angle in around])  # type: ignore[misc]

    for (kind, first, last), angles in _in_one_sweep(*aligned(states)):
        if kind != CX or angles.all():
            rotate(kind, first, last, angles)
            continue
        # CX is exp(iπ (1 − Z)(1 − X) / 4), and at the angle 0 it is absent.
        rotate(RZ, first, first, angles / 2)
        circuit.h(last)
        rotate(RZ, last, last, angles / 2)
        rotate(RZZ, first, last, -angles / 2)
        circuit.h(last)
        phases += angles / 4
    gate = QuantumCircuit(index.size)
    diagonal(gate, spread(phases))
    circuit.append(boxed(gate, "phase_i"), index, copy=False)
    return circuit


def _in_one_sweep(steps: np.ndarray, table: np.ndarray) -> list[tuple[list[int], np.ndarray]]:
    """Each gate after the highest qubit that it depends on, so that the index passes along once."""
    reach: dict[int, int] = {}
    keys = []
    for _, first, last in steps.tolist():
        keys.append(max(reach.get(first, first), reach.get(last, last)))
        reach[first] = reach[last] = keys[-1]
    return [(steps[place].tolist(), table[place]) for place in np.argsort(keys, kind="stable")]
