import dataclasses
import pickle
import subprocess
import sys
import tracemalloc

import joblib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from qiskit.circuit import (
    AnnotatedOperation,
    ControlModifier,
    Gate,
    InverseModifier,
    Parameter,
    ParameterVector,
    PowerModifier,
    QuantumCircuit,
    library,
)
from qiskit.quantum_info import (
    SparseObservable,
    SparsePauliOp,
    Statevector,
    random_clifford,
    random_hermitian,
    random_statevector,
    random_unitary,
)

from skqpca.features._simulator._program import compile_circuit, ordered_parameters

x, y, z = Parameter("x"), Parameter("y"), Parameter("z")
STANDARD = {
    name: gate
    for name, gate in sorted(library.get_standard_gate_name_mapping().items())
    if isinstance(gate, Gate)
}
ANGLES = [
    x,
    -y,
    0.3,
    2 * (np.pi - x) * (np.pi - y),
    x / (y * z),
    x - (y - z),
    -(x**2) + 2**z,
    (1 + x * x) ** -y,
    x.sin() * y.cos() - z.tan(),
    (x / 2).arcsin() + (y / 2).arccos() * z.arctan(),
    abs(x).log() + y.exp() * z.sign(),
    (1j * x).exp() + (1j * x).exp().conjugate(),
]


def compiled(circuit):
    return compile_circuit(circuit, ordered_parameters(circuit))


def rows_for(circuit, n_rows=3):
    return np.random.default_rng(0).uniform(-1.4, 1.4, (n_rows, circuit.num_parameters))


def assert_matches_qiskit(circuit, n_rows=3):
    parameters, X = ordered_parameters(circuit), rows_for(circuit, n_rows)
    bound = [circuit.assign_parameters(dict(zip(parameters, row, strict=True))) for row in X]
    states = compiled(circuit).states(X)
    assert states.dtype == np.complex128
    assert_allclose(states, [Statevector(each).data for each in bound], rtol=0, atol=1e-10)


def on_generic_state(operation):
    """Apply an operation, on shuffled qubits, to a state that has no symmetry."""
    generator = np.random.default_rng(1)
    circuit = QuantumCircuit(operation.num_qubits + 1)
    for qubit in circuit.qubits:
        circuit.u(*generator.uniform(0.3, 2.8, 3), qubit)
    circuit.append(operation, generator.permutation(circuit.num_qubits)[1:].tolist())
    return circuit


def custom_gate(angle=x, name="custom"):
    inner = QuantumCircuit(1, global_phase=angle / 3)
    inner.rx(2 * angle, 0)
    inner.t(0)
    outer = QuantumCircuit(2, global_phase=0.4, name=name)
    outer.append(inner.to_gate(), [1])
    outer.sx(0)
    outer.cx(1, 0)
    outer.p(angle, 0)
    outer.cx(1, 0)
    return outer.to_gate()


def ising(n_qubits):
    terms = [("ZZ", [i, i + 1], 0.7) for i in range(n_qubits - 1)] + [("", [], 0.2)]
    return SparsePauliOp.from_sparse_list([*terms, ("X", [0], -0.4), ("Y", [1], 0.9)], n_qubits)


class MatrixOnly(Gate):
    def __init__(self, matrix, params=()):
        super().__init__("matrix_only", len(matrix).bit_length() - 1, list(params))
        self.matrix = matrix

    def __array__(self, dtype=None, copy=None):
        return np.array(self.matrix, dtype=dtype)


@st.composite
def random_circuits(draw):
    angles = st.sampled_from(ANGLES)
    circuit = QuantumCircuit(5, global_phase=draw(angles))
    circuit.h(range(5))
    for name in draw(st.lists(st.sampled_from(list(STANDARD)), min_size=1, max_size=12)):
        gate = STANDARD[name].base_class(*(draw(angles) for _ in STANDARD[name].params))
        circuit.append(gate, draw(st.permutations(range(5)))[: gate.num_qubits])
    return circuit


@settings(max_examples=60)
@given(random_circuits())
def test_random_circuits_equal_statevector_with_phase(circuit):
    assert_matches_qiskit(circuit)


@given(st.lists(st.tuples(st.permutations(range(4)), st.integers(0, 3)), max_size=4))
def test_phases_inside_cx_ladders(ladders):
    circuit = QuantumCircuit(4)
    circuit.h(range(4))
    for (a, b, c, _), qubit in ladders:
        circuit.cx([a, b, a], [b, c, c])
        circuit.rz(x, qubit)
        circuit.cx([a, b, a], [c, c, b])
    assert_matches_qiskit(circuit)


@pytest.mark.parametrize("name", STANDARD)
def test_each_standard_gate_plain_and_under_an_open_control(name):
    gate = STANDARD[name]
    assert_matches_qiskit(on_generic_state(gate))
    if 0 < gate.num_qubits <= 2:
        assert_matches_qiskit(on_generic_state(gate.control(2, ctrl_state=1, annotated=False)), 1)


OPERATIONS = {
    "nested": custom_gate,
    "borrowed name": lambda: custom_gate(name="rzz"),
    "controlled nested": lambda: custom_gate().control(1, ctrl_state=0, annotated=False),
    "open cu": lambda: library.CUGate(x, y, z, x * y, ctrl_state=0),
    "wide mcx": lambda: library.MCXGate(7, ctrl_state=37),
    "wide mcphase": lambda: library.MCPhaseGate(x, 6),
    "several targets": lambda: library.MCMTGate(library.HGate(), 2, 2),
    "rv": lambda: library.RVGate(x, 0.3, y * z),
    "unitary": lambda: library.UnitaryGate(random_unitary(8, seed=0)),
    "cyclic unitary": lambda: library.UnitaryGate(np.roll(np.eye(8), 1, axis=0)),
    "wide matrix only": lambda: MatrixOnly(random_unitary(128, seed=0).data),
    "diagonal": lambda: library.DiagonalGate(np.exp(1j * np.arange(8)).tolist()),
    "permutation": lambda: library.PermutationGate([2, 4, 3, 0, 1]),
    "state preparation": lambda: library.StatePreparation(random_statevector(8, seed=0)),
    "clifford": lambda: random_clifford(3, seed=0),
    "wide qft": lambda: library.QFTGate(7),
    "wide pauli": lambda: library.PauliGate("XYZIXYY"),
    "hamiltonian": lambda: library.HamiltonianGate(random_hermitian(4, seed=0), x),
    "commuting evolution": lambda: library.PauliEvolutionGate(
        SparsePauliOp(["XYI", "YXZ", "III"], [0.3, -1.1, 0.5]), x * y
    ),
    "evolution": lambda: library.PauliEvolutionGate(ising(3), x),
    "wide evolution": lambda: library.PauliEvolutionGate(ising(9), 3 * x),
    "projector evolution": lambda: library.PauliEvolutionGate(
        [SparseObservable("1X"), SparseObservable("+Z")], x
    ),
    "zz map": lambda: library.zz_feature_map(4),
    "pauli map": lambda: library.pauli_feature_map(3, paulis=["Y", "XZ", "ZYZ"]),
}


@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
@pytest.mark.parametrize("name", OPERATIONS)
def test_other_operations_equal_statevector(name):
    assert_matches_qiskit(on_generic_state(OPERATIONS[name]()), 2)


@pytest.mark.parametrize(
    "modifiers",
    [
        [InverseModifier()],
        [ControlModifier(2, ctrl_state=2), InverseModifier(), ControlModifier(1)],
        [PowerModifier(-3)],
        [PowerModifier(0)],
        [PowerModifier(100)],
        [ControlModifier(1), PowerModifier(0.3), InverseModifier()],
    ],
)
def test_annotated_operations(modifiers):
    circuit = on_generic_state(AnnotatedOperation(custom_gate(), modifiers))
    X = rows_for(circuit)
    numeric = [AnnotatedOperation(custom_gate(value), modifiers) for value in X[:, 0]]
    expected = [Statevector(on_generic_state(operation)).data for operation in numeric]
    assert_allclose(compiled(circuit).states(X), expected, rtol=0, atol=1e-10)
    assert_matches_qiskit(on_generic_state(numeric[0]), 1)


def test_the_root_of_minus_one_takes_qiskits_branch():
    assert_matches_qiskit(on_generic_state(AnnotatedOperation(library.YGate(), PowerModifier(0.5))))


@pytest.mark.parametrize("annotated", [False, True])
def test_a_global_phase_survives_under_control(annotated):
    phase = QuantumCircuit(1, global_phase=0.7).to_gate()
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.append(phase.control(1, annotated=annotated), [0, 1])
    expected = np.array([[1, np.exp(0.7j), 0, 0]]) / np.sqrt(2)
    assert_allclose(compiled(circuit).states(np.empty((1, 0))), expected, atol=1e-12)


def test_barriers_and_delays_are_ignored_and_real_gates_give_real_states():
    circuit = QuantumCircuit(2, 1)
    circuit.ry(x, 1)
    circuit.barrier()
    circuit.delay(10, 0)
    states = compiled(circuit).states(np.array([[1.0]]))
    assert_allclose(states, [[np.cos(0.5), 0, np.sin(0.5), 0]])
    assert not states.imag.any()


def test_any_text_can_name_a_parameter():
    a, b, c = Parameter("sin"), Parameter("2"), Parameter("θ (rad) + 1i")
    assert_matches_qiskit(on_generic_state(library.RYGate(2 * a.sin() * b - c)))


def test_an_expression_that_qiskit_prints_ambiguously_is_never_misread():
    circuit = on_generic_state(library.RYGate(2 / -(z / x)))
    try:
        assert_matches_qiskit(circuit)
    except ValueError as error:
        assert "plain Parameter" in str(error)


def test_rows_are_independent_and_temporaries_are_small():
    circuit = library.zz_feature_map(8)
    program, X = compiled(circuit), rows_for(circuit, 600)
    tracemalloc.start()
    states = program.states(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * states.nbytes
    assert_allclose(states[-1], Statevector(circuit.assign_parameters(X[-1])).data, atol=1e-10)
    assert program.states(X[:0]).shape == (0, 256)


def test_wide_gates_compile_without_their_matrices():
    circuit = QuantumCircuit(30)
    for gate in [
        library.MCXGate(29),
        library.QFTGate(30),
        library.PermutationGate(np.roll(range(30), 1).tolist()),
        library.PauliEvolutionGate(ising(30), x),
    ]:
        circuit.append(gate, range(30))
    assert len(pickle.dumps(compiled(circuit))) < 10**6


def is_plain(value):
    if type(value) is dict:
        return is_plain(list(value.items()))
    if type(value) in (tuple, list):
        return all(map(is_plain, value))
    return type(value) in (int, float, str) or (type(value) is np.ndarray and value.dtype != object)


@pytest.mark.parametrize("name", OPERATIONS)
def test_programs_are_plain_and_reproducible(name):
    first, second = (compiled(on_generic_state(OPERATIONS[name]())) for _ in range(2))
    assert is_plain(dataclasses.asdict(first))
    assert joblib.hash(first) == joblib.hash(second)


def test_a_program_runs_without_qiskit():
    script = (
        "import pickle, sys; pickle.load(sys.stdin.buffer).states([[0.1, 0.2]]);"
        "assert 'qiskit' not in sys.modules"
    )
    stored = pickle.dumps(compiled(library.zz_feature_map(2)))
    subprocess.run([sys.executable, "-c", script], input=stored, check=True)


def product_circuit(parameters):
    circuit = QuantumCircuit(len(parameters))
    for qubit, parameter in enumerate(parameters):
        circuit.ry(parameter, qubit)
    return circuit


@pytest.mark.parametrize(
    "parameters", [[Parameter(f"x{i}") for i in range(12)], list(ParameterVector("v", 12))]
)
def test_parameters_sort_naturally(parameters):
    assert ordered_parameters(product_circuit(parameters[::-1])) == parameters


def test_an_explicit_order_decides_the_columns():
    circuit = product_circuit([x, y])
    program = compile_circuit(circuit, ordered_parameters(circuit, ["y", x]))
    assert_allclose(program.states(np.array([[np.pi, 0]])), [[0, 0, 1, 0]], atol=1e-12)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        (["x"], "'y' 0 times"),
        (["x", x, y], "'x' 2 times"),
        ([x, y, z], "the circuit's are"),
        ([0, 1], "the circuit's are"),
        ([x, Parameter("y")], "not the circuit's own"),
        ("xy", "sequence"),
        ({x, y}, "sequence"),
    ],
)
def test_an_order_must_list_exactly_the_circuits_parameters(parameters, message):
    with pytest.raises(ValueError, match=message):
        ordered_parameters(product_circuit([x, y]), parameters)


@pytest.mark.parametrize(
    ("add", "message"),
    [
        (lambda c: c.measure(0, 0), "remove_final_measurements"),
        (lambda c: c.reset(0), "'reset'"),
        (lambda c: c.initialize([0, 1], 0), "prepare_state"),
        (lambda c: c.if_test((0, 1), QuantumCircuit(1), [0], []), "control flow"),
        (lambda c: c.append(Gate("mystery", 1, []), [0]), "'mystery' instruction is opaque"),
        (lambda c: c.append(MatrixOnly(np.eye(2), [x]), [0]), "Give it a definition"),
        (lambda c: c.append(MatrixOnly(np.ones((2, 2))), [0]), "not unitary"),
        (lambda c: c.rx(np.inf, 0), "finite real"),
    ],
)
def test_what_is_not_a_known_unitary_is_refused(add, message):
    circuit = QuantumCircuit(1, 1)
    add(circuit)
    with pytest.raises(ValueError, match=message):
        compiled(circuit)


@pytest.mark.parametrize("angle", [x.log(), x**0.5, 1 / (x + 2), x.arcsin(), x + 1j * (x - 1)])
def test_a_row_outside_the_domain_is_quoted(angle):
    with pytest.raises(ValueError, match=r"-2\.0 in column 0"):
        compiled(product_circuit([angle])).states(np.array([[1.0], [-2.0]]))


def test_rows_must_be_real_and_as_wide_as_the_parameters():
    program = compiled(product_circuit([x, y]))
    with pytest.raises(ValueError, match="2 parameters"):
        program.states(np.zeros((4, 3)))
    with pytest.raises(ValueError, match="must be real"):
        program.states(np.ones((4, 2)) * 1j)


def test_an_expression_that_cannot_be_checked_anywhere_is_refused():
    distant, nowhere = QuantumCircuit(1), QuantumCircuit(1)
    distant.ry((x - 1000).log(), 0)
    nowhere.ry((x * x + 2).arcsin(), 0)
    expected = Statevector(distant.assign_parameters([1003])).data
    assert_allclose(compile_circuit(distant, [x]).states(np.array([[1003.0]]))[0], expected)
    with pytest.raises(ValueError, match="cannot be read"):
        compile_circuit(nowhere, [x])
