"""Hadamard tests and the block encoding, against dense matrices."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from qiskit import transpile
from qiskit.quantum_info import DensityMatrix, Operator, Statevector
from reference import unit_states
from scipy.linalg import expm

from skqpca import circuits

STATES = unit_states(3, 2)


def covariance_of(states, center=True):
    states = states - center * states.mean(axis=0)
    return states.T @ states.conj() / len(states)


def mean_sign(circuit, simulate=Statevector):
    measured = next(step.qubits[0] for step in circuit.data if step.name == "measure")
    state = simulate(circuit.remove_final_measurements(inplace=False))
    return state.probabilities([circuit.find_bit(measured).index]) @ [1, -1]


@pytest.mark.parametrize("center", [True, False])
@pytest.mark.parametrize("states", [STATES, np.abs(unit_states(2, 3))], ids=["complex", "real"])
def test_the_block_is_the_covariance_and_the_walk_gives_its_polynomials(states, center):
    branch, matrix, d = circuits.mean_branch(states), covariance_of(states, center), len(states.T)
    unitary = Operator(circuits.block_encoding(branch, center=center)).data
    assert_allclose(unitary[:d, :d], matrix, atol=1e-12)
    assert_allclose(unitary @ unitary, np.eye(len(unitary)), atol=1e-12)
    walk = Operator(circuits.walk_step(branch, center=center)).data
    third = 4 * matrix @ matrix @ matrix - 3 * matrix
    assert_allclose((walk @ walk @ walk)[:d, :d], third, atol=1e-12)


@pytest.mark.parametrize("steps", [0, 1, 2])
def test_the_ancilla_reads_a_chebyshev_moment(steps):
    matrix, state = covariance_of(STATES), unit_states(1, 2, seed=4)[0]
    branch = circuits.compact_mean_branch(matrix, STATES.mean(axis=0))
    test = circuits.hadamard_test(
        circuits.prepare_state(state), circuits.block_evolution(branch, steps)
    )
    polynomial = [np.eye(2), matrix, 2 * matrix @ matrix - np.eye(2)][steps]
    assert_allclose(mean_sign(test), np.vdot(state, polynomial @ state).real, atol=1e-12)
    assert str(test.draw(fold=-1)).count("c-U") == steps


@given(d=st.integers(1, 9), time=st.floats(-9, 9), phase=st.floats(-4, 4))
def test_both_hadamard_tests_read_the_moment(d, time, phase):
    matrix, state = covariance_of(unit_states(5, d), False), unit_states(1, d, seed=3)[0]
    expected = (np.exp(-1j * phase) * np.vdot(state, expm(1j * time * matrix) @ state)).real
    evolution = circuits.controlled_evolution(matrix, time)
    plain = circuits.hadamard_test(circuits.prepare_state(state), evolution, phase=phase)
    shallow = circuits.shallow_hadamard_test(state, matrix, time, phase=phase)
    assert_allclose([mean_sign(plain), mean_sign(shallow)], expected, atol=1e-9)
    n = shallow.num_qubits - 1
    assert shallow.count_ops()["cx"] == 2 ** (n + 1) - n - 2


def test_swap_rounds_on_one_qubit_approach_the_moment():
    state, grid = unit_states(1, 2, seed=4)[0], circuits.QumodeGrid(1, 0, np.pi / 0.8)
    evolution = circuits.swap_evolution(circuits.mean_branch(STATES[:2]), grid, rounds=8)
    test = circuits.hadamard_test(circuits.prepare_state(state), evolution, phase=np.pi / 2)
    found = mean_sign(transpile(test, basis_gates=["u", "cx"]), DensityMatrix)
    moment = np.vdot(state, expm(0.8j * covariance_of(STATES[:2])) @ state)
    assert found == pytest.approx(moment.imag, rel=0.1)


def test_bad_input_is_named():
    branch, probe = circuits.mean_branch(STATES), circuits.prepare_state([1, 0])
    with pytest.raises(ValueError, match="one qubit named 'ancilla'"):
        circuits.hadamard_test(probe, circuits.walk_step(branch))
    with pytest.raises(ValueError, match="2 data qubits, but the probe has 1"):
        circuits.hadamard_test(probe, circuits.controlled_evolution(np.eye(3), 1))
    with pytest.raises(ValueError, match="time must be a finite"):
        circuits.controlled_evolution(np.eye(2), np.nan)
    with pytest.raises(ValueError, match="2 entries, and covariance 3 rows"):
        circuits.shallow_hadamard_test([1, 0], np.eye(3), 1)
    with pytest.raises(ValueError, match="steps"):
        circuits.block_evolution(branch, -1)
    with pytest.raises(ValueError, match="register named 'index'"):
        circuits.block_encoding(probe)
