"""Loading states, and the probes made from them, against Qiskit's Statevector."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from qiskit import QuantumCircuit
from qiskit.circuit.library import zz_feature_map
from qiskit.quantum_info import Statevector

from skqpca import circuits


def unit_rows(n_rows, dimension, is_complex, seed=0):
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(n_rows, dimension)) + 0.7
    if is_complex:
        rows = rows + 1j * rng.normal(size=rows.shape)
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def covariance_of(rows):
    return np.cov(rows.T, bias=True)


def amplitudes(circuit):
    """One row for each value of the qubits beyond the data register."""
    return Statevector(circuit).data.reshape(-1, 2 ** circuit.qregs[0].size)


def flagged(circuit):
    rows = amplitudes(circuit)
    return rows[len(rows) // 2 :]


def reduced(rows, dimension):
    return (rows.T @ rows.conj())[:dimension, :dimension]


def circuit_states():
    """Three bound circuits with global phases, and their statevectors."""
    bound = [zz_feature_map(2, reps=1).assign_parameters(x) for x in unit_rows(3, 2, False)]
    for phase, circuit in enumerate(bound):
        circuit.global_phase += 0.7 * phase
    return bound, np.array([Statevector(circuit).data for circuit in bound])


@given(st.integers(1, 17), st.booleans(), st.integers(0, 99))
def test_prepare_state_is_exact_with_its_phase(dimension, is_complex, seed):
    state = unit_rows(1, dimension, is_complex, seed)[0]
    state[:-1] *= np.random.default_rng(seed).integers(2, size=dimension - 1)
    state /= np.linalg.norm(state)
    found = Statevector(circuits.prepare_state(state)).data
    assert_allclose(found, np.pad(state, (0, len(found) - dimension)), atol=1e-14)


@pytest.mark.parametrize("is_complex", [False, True])
def test_data_loader_gives_each_index_its_state(is_complex):
    rows = unit_rows(5, 3, is_complex)
    loader = circuits.data_loader(rows)
    for index, row in enumerate(rows):
        found = Statevector.from_int(4 * index, 32).evolve(loader).data.reshape(8, 4)
        assert_allclose(found[index, :3], row, atol=1e-14)


@pytest.mark.parametrize("kind", ["real", "complex", "circuits"])
def test_omega_and_chi_hold_the_average_and_the_mean(kind):
    states = rows = unit_rows(5, 3, kind == "complex")
    if kind == "circuits":
        states, rows = circuit_states()
    n_rows, dimension = rows.shape
    omega = amplitudes(circuits.purified_average(states))
    assert_allclose(omega[:n_rows, :dimension], rows / np.sqrt(n_rows), atol=1e-12)
    chi = amplitudes(circuits.mean_branch(states))
    assert_allclose(chi[0, :dimension], rows.mean(axis=0), atol=1e-12)
    assert_allclose(reduced(chi, dimension), reduced(rows, dimension) / n_rows, atol=1e-12)


def test_compact_branch_needs_one_more_qubit_than_the_data():
    rows = unit_rows(500, 4, True)
    branch = circuits.compact_mean_branch(covariance_of(rows), rows.mean(axis=0))
    assert [register.size for register in branch.qregs] == [2, 3]
    assert_allclose(amplitudes(branch)[0], rows.mean(axis=0), atol=1e-14)
    assert_allclose(reduced(amplitudes(branch), 4), reduced(rows, 4) / 500, atol=1e-14)


def branches(rows):
    return [
        circuits.mean_branch(rows),
        circuits.compact_mean_branch(covariance_of(rows), rows.mean(axis=0)),
    ]


@pytest.mark.parametrize("is_complex", [False, True])
def test_centering_succeeds_with_a_quarter_of_nu(is_complex):
    rows, (state,) = unit_rows(3, 3, is_complex), unit_rows(1, 3, is_complex, seed=1)
    centred = state - rows.mean(axis=0)
    for branch in branches(rows):
        success = flagged(circuits.centered_input(state, branch))
        assert_allclose(success[0, :3], centred / 2, atol=1e-12)
        assert_allclose(np.linalg.norm(success) ** 2, np.linalg.norm(centred) ** 2 / 4)


@pytest.mark.parametrize("weight", [0, 0.3, 5])
def test_unequal_weights_centre_an_input_of_any_length(weight):
    rows, (state,) = unit_rows(3, 4, True), unit_rows(1, 4, True, seed=1)
    success = flagged(circuits.centered_input(state, branches(rows)[1], weight=weight))
    assert_allclose(success[0], (weight * state - rows.mean(axis=0)) / (1 + weight), atol=1e-14)


def test_centering_works_on_circuits_alone():
    states, rows = circuit_states()
    success = flagged(circuits.centered_input(states[2], circuits.mean_branch(states[:2])))
    assert_allclose(success[0], (rows[2] - rows[:2].mean(axis=0)) / 2, atol=1e-12)


@pytest.mark.parametrize("is_complex", [False, True])
def test_covariance_probe_succeeds_with_a_quarter_of_the_variance(is_complex):
    rows = unit_rows(5, 3, is_complex)
    for branch in branches(rows):
        state = reduced(flagged(circuits.covariance_probe(branch)), 3)
        assert_allclose(state, covariance_of(rows) / 4, atol=1e-14)


@pytest.mark.parametrize("dimension", [1, 3, 4, 5])
def test_mixed_probe_leaves_the_padding_empty(dimension):
    state = reduced(amplitudes(circuits.maximally_mixed_probe(dimension)), dimension)
    assert_allclose(state, np.eye(dimension) / dimension, atol=1e-14)


def measured():
    circuit = QuantumCircuit(1)
    circuit.measure_all()
    return circuit


BRANCH = circuits.mean_branch(np.eye(2))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: circuits.prepare_state([1, 1]), "unit norm"),
        (lambda: circuits.prepare_state([np.nan, 1]), "NaN"),
        (lambda: circuits.prepare_state("ab"), "array of numbers"),
        (lambda: circuits.data_loader([]), "non-empty"),
        (lambda: circuits.data_loader([[1, 0], [0, 0]]), "unit norm"),
        (lambda: circuits.data_loader(QuantumCircuit(1)), "list"),
        (lambda: circuits.data_loader([QuantumCircuit(1), QuantumCircuit(2)]), "equally many"),
        (lambda: circuits.data_loader([zz_feature_map(2)]), "assign_parameters"),
        (lambda: circuits.data_loader([measured()]), "gates only"),
        (lambda: circuits.compact_mean_branch([[1, 2], [0, 1]]), "Hermitian"),
        (lambda: circuits.compact_mean_branch([[1, 2], [2, 1]]), "semidefinite"),
        (lambda: circuits.compact_mean_branch(np.zeros((2, 2))), "not zero"),
        (lambda: circuits.compact_mean_branch(np.ones((2, 3))), "square"),
        (lambda: circuits.compact_mean_branch(np.eye(2), [1, 0, 0]), "3 entries"),
        (lambda: circuits.centered_input([1, 0, 0], BRANCH), "same feature map"),
        (lambda: circuits.centered_input([1, 0], BRANCH, weight=-1), "weight"),
        (lambda: circuits.covariance_probe(QuantumCircuit(2)), "named 'data'"),
        (lambda: circuits.covariance_probe(np.eye(2)), "QuantumCircuit"),
        (lambda: circuits.maximally_mixed_probe(0), "dimension"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()
