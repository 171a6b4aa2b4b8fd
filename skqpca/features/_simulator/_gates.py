"""Translate Qiskit circuits and their operations into steps."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from skqpca.features._simulator._angles import Formula, to_formula
from skqpca.features._simulator._rewrite import constant_step, controlled, inverted, placed, raised
from skqpca.features._simulator._steps import Step, make_step

if TYPE_CHECKING:
    from qiskit.circuit import Parameter, QuantumCircuit

    Columns = Mapping[Parameter, int]

# Gates wider than this are decomposed where possible, instead of being stored as a matrix.
_MATRIX_QUBITS = 6
# Non-commuting Hamiltonians are diagonalised up to this width, and expanded in a series past it.
_SPECTRAL_QUBITS = 8


def circuit_steps(circuit: QuantumCircuit, columns: Columns) -> list[Step]:
    """Return the steps of a circuit, global phase included."""
    steps = []
    if circuit.global_phase != 0:
        steps.append(_global_phase(to_formula(circuit.global_phase, columns)))
    positions = {qubit: i for i, qubit in enumerate(circuit.qubits)}
    for instruction in circuit.data:
        qubits = [positions[qubit] for qubit in instruction.qubits]
        steps += placed(_operation_steps(instruction.operation, columns), qubits)
    return steps


def _operation_steps(operation: Any, columns: Columns) -> list[Step]:
    """Return the steps of one operation, on qubits 0, 1, ..."""
    from qiskit.circuit import AnnotatedOperation, Barrier, Delay
    from qiskit.quantum_info import Clifford

    if isinstance(operation, Barrier | Delay):
        return []
    if isinstance(operation, AnnotatedOperation):
        return _annotated_steps(operation, columns)
    if isinstance(operation, Clifford):
        return circuit_steps(operation.to_circuit(), columns)
    check_unitary(operation)
    if (steps := _library_steps(operation, columns)) is not None:
        return steps

    is_matrix = has_matrix(operation) and not _is_parameterised(operation)
    if is_matrix and operation.num_qubits <= _MATRIX_QUBITS:
        return [_matrix_step(operation)]
    if (definition := definition_of(operation)) is not None:
        return circuit_steps(definition, columns)
    if is_matrix:
        return [_matrix_step(operation)]
    raise ValueError(
        f"The circuit's {operation.name!r} instruction is opaque: it has neither a definition nor "
        "a matrix free of parameters. Give it a definition, or replace it with standard gates."
    )


def check_unitary(operation: Any) -> None:
    from qiskit.circuit import ControlFlowOp, Reset
    from qiskit.circuit.library import Initialize

    if isinstance(operation, ControlFlowOp):
        cause, remedy = "is control flow", "Unroll it, or use controlled gates."
    elif isinstance(operation, Initialize):
        cause, remedy = "resets its qubits", "Use QuantumCircuit.prepare_state instead."
    elif isinstance(operation, Reset):
        cause, remedy = "is not reversible", "Remove it: every qubit already starts in |0>."
    elif operation.num_clbits:
        cause = "writes to classical bits"
        remedy = "Remove the measurements, for example with circuit.remove_final_measurements()."
    else:
        return
    raise ValueError(
        f"The circuit must be unitary, but its {operation.name!r} instruction {cause}. {remedy}"
    )


def _is_parameterised(operation: Any) -> bool:
    return any(getattr(value, "parameters", None) for value in getattr(operation, "params", ()))


def has_matrix(operation: Any) -> bool:
    from qiskit.circuit import Gate

    method = getattr(type(operation), "to_matrix", None)
    return method is not None and (method is not Gate.to_matrix or hasattr(operation, "__array__"))


def definition_of(operation: Any) -> QuantumCircuit | None:
    from qiskit.exceptions import QiskitError

    try:
        return getattr(operation, "definition", None)
    except (TypeError, ValueError, RuntimeError, QiskitError) as error:
        if not _is_parameterised(operation):
            raise ValueError(
                f"The circuit's {operation.name!r} gate cannot be decomposed ({error}). Replace it "
                "with standard gates."
            ) from error
        raise ValueError(
            f"The circuit's {operation.name!r} gate cannot be decomposed while its parameters are "
            "unbound. If it loads a row as amplitudes, as raw_feature_vector does, pass "
            'feature_map="amplitude". Otherwise build its definition from standard gates and '
            "parameter expressions."
        ) from error


def _matrix_step(operation: Any) -> Step:
    matrix = np.array(operation.to_matrix(), dtype=complex, order="C")
    if not np.abs(matrix.conj().T @ matrix - np.eye(len(matrix))).max() < 1e-4:
        raise ValueError(
            f"The matrix of the circuit's {operation.name!r} gate is not unitary, so it would not "
            "give normalised states. Correct the matrix."
        )
    return constant_step(matrix)


def _global_phase(angle: Formula) -> Step:
    return make_step("phase", (), angle, weights=(1.0, 1.0))


def _library_steps(gate: Any, columns: Columns) -> list[Step] | None:
    """Return the steps of a gate with a closed form, or None for any other."""
    from qiskit.circuit import ControlledGate, library

    # Neither names nor isinstance will do: a custom gate can reuse a name or override a matrix.
    kind = getattr(gate, "base_class", None)
    qubits = range(gate.num_qubits)
    rotations = {library.RXGate: "X", library.RYGate: "Y", library.RXXGate: "XX"}
    rotations |= {library.RYYGate: "YY", library.RZXGate: "ZX"}
    phases = {library.PhaseGate: (0.0, 1.0), library.U1Gate: (0.0, 1.0)}
    phases |= {library.RZGate: (-0.5, 0.5), library.RZZGate: (-0.5, 0.5)}

    def angle(index: int = 0) -> Formula:
        return to_formula(gate.params[index], columns)

    if kind in rotations:
        return [make_step("rotation", qubits, angle(), label=rotations[kind], weight=0.5)]
    if kind in phases:
        return [make_step("phase", qubits, angle(), weights=phases[kind])]
    if kind is library.GlobalPhaseGate:
        return [_global_phase(angle())]
    if kind is library.UGate and _is_parameterised(gate):
        return [
            make_step("phase", qubits, angle(2), weights=(0.0, 1.0)),
            make_step("rotation", qubits, angle(0), label="Y", weight=0.5),
            make_step("phase", qubits, angle(1), weights=(0.0, 1.0)),
        ]
    if kind is library.RVGate:
        return [make_step("axis", qubits, angle(0), angle(1), angle(2))]
    if kind is library.UnitaryGate:
        return [_matrix_step(gate)]
    if kind is library.DiagonalGate:
        return [make_step("diagonal", qubits, entries=np.array(gate.params, dtype=complex))]
    if kind is library.PermutationGate:
        return _swaps(gate.pattern)
    if kind is library.HamiltonianGate:
        return [_spectral_step(gate.params[0], qubits, angle(1))]
    # Where Qiskit gives this gate no matrix, it stands for the product formula of its definition.
    if kind is library.PauliEvolutionGate and has_matrix(gate):
        return _evolution_steps(gate.operator, angle())
    if isinstance(gate, ControlledGate):
        # Other bases can omit part of the gate, such as CU's phase, or hold stale parameters.
        bases = {*rotations, *phases, library.XGate, library.YGate, library.ZGate, library.HGate}
        base, n_controls = gate.base_gate, gate.num_ctrl_qubits
        if (
            getattr(base, "base_class", None) in bases
            and gate.num_qubits == n_controls + base.num_qubits
            and (_is_parameterised(gate) or n_controls > 1)
        ):
            steps = _operation_steps(base, columns)
            return controlled(steps, base.num_qubits, n_controls, gate.ctrl_state)
    return None


def _swaps(pattern: Sequence[int]) -> list[Step]:
    """Return the swaps that bring qubit ``pattern[i]`` to position i."""
    steps, order = [], list(range(len(pattern)))
    for position, qubit in enumerate(pattern):
        if (source := order.index(qubit)) != position:
            order[position], order[source] = order[source], order[position]
            steps.append(make_step("permutation", (position, source), sources=(0, 2, 1, 3)))
    return steps


def _spectral_step(hamiltonian: np.ndarray, qubits: Sequence[int], time: Formula) -> Step:
    energies, vectors = np.linalg.eigh(hamiltonian)
    return make_step("spectral", qubits, time, energies=energies, vectors=vectors)


def _evolution_steps(operator: Any, time: Formula) -> list[Step]:
    """Return exp(-itH) exactly, for H the sum of a PauliEvolutionGate's operators."""
    from qiskit.quantum_info import SparseObservable, SparsePauliOp

    hamiltonian = SparsePauliOp.sum(
        [
            SparsePauliOp.from_sparse_observable(part)
            if isinstance(part, SparseObservable)
            else part
            for part in (operator if isinstance(operator, list) else [operator])
        ]
    ).simplify(atol=0, rtol=0)
    qubits = range(hamiltonian.num_qubits)
    labels = tuple(label[::-1] for label in hamiltonian.paulis.to_labels())
    weights = tuple(hamiltonian.coeffs.real.tolist())

    if all(hamiltonian.paulis.commutes(pauli).all() for pauli in hamiltonian.paulis):
        return [
            make_step("rotation", qubits, time, label=label, weight=weight)
            for label, weight in zip(labels, weights, strict=True)
        ]
    if len(qubits) <= _SPECTRAL_QUBITS:
        return [_spectral_step(hamiltonian.to_matrix(), qubits, time)]
    return [make_step("evolution", qubits, time, labels=labels, weights=weights)]


def _annotated_steps(operation: Any, columns: Columns) -> list[Step]:
    from qiskit.circuit import ControlModifier, InverseModifier

    steps = _operation_steps(operation.base_op, columns)
    width = operation.base_op.num_qubits
    for modifier in operation.modifiers:
        if isinstance(modifier, InverseModifier):
            steps = inverted(steps)
        elif isinstance(modifier, ControlModifier):
            steps = controlled(steps, width, modifier.num_ctrl_qubits, modifier.ctrl_state)
            width += modifier.num_ctrl_qubits
        else:
            steps = raised(steps, width, float(modifier.power))
    return steps
