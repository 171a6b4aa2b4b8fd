"""A circuit that prepares a state, as plain data: Pauli rotations, CX gates and a phase."""

import copy
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from skqpca._caller import warn_caller
from skqpca._storage._format import stored
from skqpca.features._simulator._gates import check_unitary, definition_of, has_matrix

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

GATES = ("rx", "ry", "rz", "rzz", "cx")
"""Stored models number their gates by this order."""
RX, RY, RZ, RZZ, CX = range(5)

Gate = tuple[int, int, int, float]
"""Its kind, its first and last qubit, and its angle."""


@stored("preparation")
@dataclass(frozen=True, eq=False)
class Preparation:
    """Row j of `steps` holds gate j's kind and its first and last qubit.

    Qubits from `n_qubits` on are spare ones that routing passed through. They end in |0⟩.
    """

    n_qubits: int
    steps: np.ndarray
    angles: np.ndarray
    phase: float

    @classmethod
    def of(cls, circuit: "QuantumCircuit") -> "Preparation":
        """Of a bound, unitary circuit."""
        circuit, n_qubits = on_own_qubits(circuit)
        gates: list[Gate] = []
        phase = _flatten(circuit, range(circuit.num_qubits), gates)
        table = np.array(gates, dtype=float).reshape(-1, 4) + 0.0  # The sum turns -0.0 into 0.0.
        if not np.isfinite(table.sum() + phase):
            raise ValueError("The circuit has an angle that is NaN or infinite. Correct it.")
        return cls(n_qubits, table[:, :3].astype(np.int32), table[:, 3].copy(), phase % (2 * np.pi))

    @property
    def gates(self) -> list[Gate]:
        return list(zip(*self.steps.T.tolist(), self.angles.tolist(), strict=True))

    @property
    def width(self) -> int:
        return max(self.n_qubits, int(self.steps[:, 1:].max(initial=0)) + 1)

    @cached_property
    def key(self) -> int:
        """64 bits that equal circuits share."""
        return _digest(self.n_qubits, self.phase, self.steps, self.angles)

    @cached_property
    def form(self) -> int:
        """64 bits that circuits share if they differ only in their angles."""
        return _digest(self.n_qubits, self.steps)

    def circuit(self) -> "QuantumCircuit":
        from qiskit import QuantumCircuit

        return append_gates(QuantumCircuit(self.width, global_phase=self.phase), self.gates)


def _digest(*parts: Any) -> int:
    numbers = np.concatenate([np.ravel(part) for part in parts], dtype=float)
    return int.from_bytes(hashlib.blake2b(numbers.tobytes(), digest_size=8).digest(), "little")


def append_gates(circuit: "QuantumCircuit", gates: Sequence[Gate]) -> "QuantumCircuit":
    for kind, first, last, angle in gates:
        qubits = (first,) if kind < RZZ else (first, last)
        getattr(circuit, GATES[kind])(*[angle][: kind != CX], *qubits)
    return circuit


def on_own_qubits(circuit: "QuantumCircuit") -> tuple["QuantumCircuit", int]:
    """Undo a transpiler's layout. Returns a circuit, and how many of its qubits hold the state.

    All qubits start alike, so only where each one ends matters. Any others that routing passed
    through come after those, and the rest of the device is dropped.
    """
    if circuit.layout is None:
        return circuit, circuit.num_qubits
    own = [circuit.qubits[index] for index in circuit.layout.final_index_layout()]
    steps = [step for step in circuit.data if step.name not in ("barrier", "delay")]
    used = dict.fromkeys([*own, *(qubit for step in steps for qubit in step.qubits)])
    bits = [*used, *circuit.clbits]
    narrow = type(circuit)(bits, global_phase=circuit.global_phase)
    for step in steps:
        narrow.append(step, copy=False)
    return narrow, len(own)


SPARE_QUBITS_IN_USE = (
    "The circuit has a transpiler's layout, but leaves qubits outside that layout in use. "
    "Transpile it after its last gate has been added."
)


def without_spare_qubits(states: np.ndarray, dimension: int) -> np.ndarray:
    if np.linalg.norm(states[:, dimension:], axis=1).max() > 1e-3:
        raise ValueError(SPARE_QUBITS_IN_USE)
    return np.ascontiguousarray(states[:, :dimension])


def _flatten(circuit: "QuantumCircuit", places: Sequence[int], gates: list[Gate]) -> float:
    """Append the circuit's gates, with qubit i at `places[i]`. Returns the global phase."""
    place, phase = dict(zip(circuit.qubits, places, strict=True)), float(circuit.global_phase)
    for step in circuit.data:
        qubits = [place[qubit] for qubit in step.qubits]
        if not step.is_standard_gate():
            phase += _flatten_custom(step.operation, qubits, gates)
        elif step.name in GATES:
            (angle,) = step.params or [0.0]
            gates.append((GATES.index(step.name), qubits[0], qubits[-1], angle))
        elif step.name in _ROTATIONS:
            rotations, shift = _ROTATIONS[step.name](*map(float, step.params))
            gates += [(kind, qubits[0], qubits[0], angle) for kind, angle in rotations]
            phase += shift
        else:
            phase += _flatten(step.operation.definition, qubits, gates)
    return phase


# Each is the same list of rotations at any angle, so that circuits of one form share their gates.
_ROTATIONS: dict[str, Any] = {
    "id": lambda: ([], 0.0),
    "x": lambda: ([(RX, np.pi)], np.pi / 2),
    "sx": lambda: ([(RX, np.pi / 2)], np.pi / 4),
    "h": lambda: ([(RZ, np.pi), (RY, np.pi / 2)], np.pi / 2),
    "p": lambda angle: ([(RZ, angle)], angle / 2),
    "u": lambda theta, phi, lam: ([(RZ, lam), (RY, theta), (RZ, phi)], (phi + lam) / 2),
}


def _flatten_custom(operation: Any, qubits: list[int], gates: list[Gate]) -> float:
    from qiskit import QuantumCircuit, transpile
    from qiskit.circuit import AnnotatedOperation, Barrier, Delay
    from qiskit.circuit.library import PauliEvolutionGate, PermutationGate
    from qiskit.quantum_info import Clifford

    if isinstance(operation, Barrier | Delay):
        return 0.0
    if isinstance(operation, Clifford):
        return _flatten(operation.to_circuit(), qubits, gates)
    if isinstance(operation, AnnotatedOperation | PermutationGate):
        alone = QuantumCircuit(len(qubits))
        alone.append(operation, alone.qubits)
        options = {"optimization_level": 0, "qubits_initially_zero": False}
        return _flatten(transpile(alone, basis_gates=["u", "cx"], **options), qubits, gates)
    check_unitary(operation)
    is_evolution = isinstance(operation, PauliEvolutionGate)
    if 0 < len(qubits) <= 2 and has_matrix(operation) and not is_evolution:
        return _flatten(_exactly(operation), qubits, gates)
    if is_evolution and not _commutes(operation.operator):
        warn_caller(
            "The terms of a PauliEvolutionGate do not commute, so it is taken as its product "
            "formula, as on a device, and not as the exact evolution. To make that explicit, "
            "pass circuit.decompose()."
        )
    # A gate caches its definition when asked for it, which would change the caller's circuit.
    if (definition := definition_of(copy.copy(operation))) is None:
        raise ValueError(
            f"The circuit's {operation.name!r} instruction has no definition. Give it one, or "
            "replace it with standard gates."
        )
    return _flatten(definition, qubits, gates)


def _commutes(operator: Any) -> bool:
    from qiskit.quantum_info import SparsePauliOp

    parts = operator if isinstance(operator, list) else [operator]
    paulis = SparsePauliOp.sum(
        [p if hasattr(p, "paulis") else SparsePauliOp.from_sparse_observable(p) for p in parts]
    ).paulis
    return all(paulis.commutes(pauli).all() for pauli in paulis)


def _exactly(gate: Any) -> "QuantumCircuit":
    """A gate of one or two qubits, from its matrix. Its definition can be off by 1e-5."""
    from qiskit import QuantumCircuit
    from qiskit.quantum_info import Operator
    from qiskit.synthesis import OneQubitEulerDecomposer, TwoQubitWeylDecomposition

    matrix = np.asarray(gate.to_matrix(), dtype=complex)
    if not Operator(matrix).is_unitary(atol=1e-6):
        raise ValueError(f"The matrix of the circuit's {gate.name!r} gate is not unitary.")
    circuit = QuantumCircuit(gate.num_qubits)

    def turn(*matrices: np.ndarray) -> None:
        for qubit, single in enumerate(matrices):
            *angles, phase = OneQubitEulerDecomposer("U").angles_and_phase(single)
            circuit.u(*angles, qubit)
            circuit.global_phase += phase

    if gate.num_qubits == 1:
        turn(matrix)
        return circuit
    parts = TwoQubitWeylDecomposition(matrix, fidelity=None)
    turn(parts.K2r, parts.K2l)
    for rotate, angle in (circuit.rxx, parts.a), (circuit.ryy, parts.b), (circuit.rzz, parts.c):
        rotate(-2 * angle, 0, 1)
    turn(parts.K1r, parts.K1l)
    circuit.global_phase += parts.global_phase
    return circuit
