"""The evolutions and the whole measurement, against matrix exponentials and the logistic."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Operator, Statevector
from qiskit_aer import AerSimulator
from scipy.linalg import expm
from scipy.special import expit

from skqpca import circuits
from skqpca.circuits import QumodeGrid

GRID = QumodeGrid(2, -1.0, 0.9)
STATES = np.array([[1, 0], [0.6, 0.8j]])
COVARIANCE = np.cov(STATES.T, bias=True)


def swap_matrix(n_qubits):
    size = 2**n_qubits
    return np.eye(size**2).reshape(size, size, -1).transpose(1, 0, 2).reshape(size**2, -1)


def with_clean_work(circuit):
    """The unitary where the work qubit, just below the pointer, starts and ends in 0."""
    low = 2 ** (circuit.num_qubits - GRID.n_qubits - 1)
    blocks = Operator(circuit).data.reshape(GRID.size, 2, low, GRID.size, 2, low)
    return blocks[:, 0, :, :, 0].reshape(GRID.size * low, -1)


def outcomes(circuit):
    """Pr(position), jointly with success if there is a flag."""
    circuit = transpile(circuit, basis_gates=["u", "cx"], optimization_level=1)
    read = {step.clbits[0]: step.qubits[0] for step in circuit.data if step.name == "measure"}
    qubits, n_bins = [read[bit] for bit in circuit.clbits], 2 ** circuit.cregs[0].size
    circuit.remove_final_measurements()
    circuit.save_probabilities(qubits)
    result = AerSimulator(method="density_matrix").run(circuit, shots=1).result()
    return result.data()["probabilities"][-n_bins:]


@pytest.mark.parametrize("n_qubits", [1, 2])
def test_empirical_swap_is_the_exponential_of_p_times_swap(n_qubits):
    expected = expm(-0.3j * np.kron(np.diag(GRID.momenta), swap_matrix(n_qubits)))
    found = with_clean_work(circuits.empirical_swap(GRID, n_qubits, 0.3))
    assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize(("n_qubits", "index_qubits"), [(1, 2), (2, 1)])
def test_selector_swap_has_the_opposite_sign_on_index_zero(n_qubits, index_qubits):
    selector = np.diag(np.eye(2**index_qubits)[0])
    generator = np.kron(np.diag(GRID.momenta), np.kron(selector, swap_matrix(n_qubits)))
    found = with_clean_work(circuits.selector_swap(GRID, n_qubits, index_qubits, 0.3))
    assert_allclose(found, expm(0.3j * generator), atol=1e-12)


def test_compiled_evolution_is_the_exponential_of_p_times_c():
    expected = expm(-0.5j * np.kron(np.diag(GRID.momenta), COVARIANCE))
    found = Operator(circuits.compiled_evolution(COVARIANCE, GRID, time=0.5)).data
    assert_allclose(found, expected, atol=1e-12)


def test_qumode_state_is_a_displaced_logistic_in_either_basis():
    grid = QumodeGrid(6, -7.0, 0.25)
    edges = np.append(grid.positions, grid.positions[-1] + grid.spacing) - grid.spacing / 2
    expected = np.diff(expit((edges - 0.8) / 0.3))
    direct = circuits.qumode_state(grid, 0.3, displacement=0.8, basis="position")
    readout = circuits.position_readout(grid).remove_final_measurements(inplace=False)
    transformed = circuits.qumode_state(grid, 0.3, displacement=0.8).compose(readout)
    for circuit in (direct, transformed):
        assert_allclose(Statevector(circuit).probabilities(), expected, atol=1e-10)


def test_tail_is_the_fermi_dirac_filter_at_mu_equal_beta_minus_delta_times_t2():
    t1, t2, delta, state = 0.1, 2.0, 0.37, np.array([0.8, -0.6])
    grid = QumodeGrid(6, delta - 2.0, 0.066)
    evolution = circuits.compiled_evolution(COVARIANCE, grid, time=1 / t2)
    found = outcomes(
        circuits.thermal_measurement(
            circuits.prepare_state(state), evolution, grid, t1, displacement=delta
        )
    )
    for first in (27, 31, 35):
        mu = (grid.positions[first] - grid.spacing / 2 - delta) * t2
        soft = np.linalg.inv(np.eye(2) + expm((mu * np.eye(2) - COVARIANCE) / (t1 * t2)))
        assert found[first:].sum() == pytest.approx((state @ soft @ state).real, abs=1e-6)


def swap_outcomes(t1, t2, rounds=3, n_qubits=3):
    """The paper's own circuit on a centred input, with the same grid in units of variance."""
    unit = QumodeGrid.covering(0.3, 0.5, n_qubits)
    grid = QumodeGrid(n_qubits, unit.start / t2, unit.spacing / t2)
    branch = circuits.mean_branch(STATES)
    evolution = circuits.swap_evolution(branch, grid, rounds, time=1 / t2)
    probe = circuits.centered_input([0, 1], branch)
    return outcomes(circuits.thermal_measurement(probe, evolution, grid, t1))


def test_outcomes_depend_on_t1_and_t2_only_through_their_product():
    expected = swap_outcomes(0.5, 1.0)
    assert_allclose(swap_outcomes(0.05, 10.0), expected, atol=1e-10)
    assert_allclose(swap_outcomes(2.0, 0.25), expected, atol=1e-10)
    assert np.abs(swap_outcomes(1.0, 1.0) - expected).max() > 1e-2


def test_rounds_approach_the_compiled_evolution_as_one_over_r():
    grid, centred = QumodeGrid.covering(0.3, 0.5, 3), np.array([0, 1]) - STATES.mean(axis=0)
    length = np.linalg.norm(centred)
    compiled = circuits.thermal_measurement(
        circuits.prepare_state(centred / length),
        circuits.compiled_evolution(COVARIANCE, grid),
        grid,
        0.5,
    )
    limit = outcomes(compiled) * length**2 / 4
    errors = [np.abs(swap_outcomes(0.5, 1.0, rounds) - limit).max() for rounds in (4, 16)]
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.15)


def test_registers_are_reused_whatever_the_rounds_and_the_probe():
    branch = circuits.mean_branch(np.tile(STATES, (4, 1)))
    for rounds in (1, 5):
        evolution = circuits.swap_evolution(branch, GRID, rounds)
        circuit = circuits.thermal_measurement(
            circuits.covariance_probe(branch), evolution, GRID, 1
        )
        assert {register.name: register.size for register in circuit.qregs} == {
            "data": 1, "copy": 1, "index": 3, "work": 1, "pointer": 2, "flag": 1,
        }  # fmt: skip
        drawing = str(circuit.draw(fold=-1))
        assert drawing.count("χ_m") == 2 * rounds
        assert "success" in drawing and "position" in drawing


EVOLUTION = circuits.compiled_evolution(COVARIANCE, GRID)
PROBE = circuits.prepare_state([1, 0])
BRANCH = circuits.mean_branch(STATES)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: circuits.qumode_state(4, 0.1), "QumodeGrid"),
        (lambda: circuits.qumode_state(GRID, 0), "width"),
        (lambda: circuits.qumode_state(GRID, 1, displacement=50), "on the grid"),
        (lambda: circuits.qumode_state(GRID, 1, basis="fock"), "basis"),
        (lambda: circuits.empirical_swap(GRID, 0, 0.1), "n_qubits"),
        (lambda: circuits.selector_swap(GRID, 1, 0, 0.1), "index_qubits"),
        (lambda: circuits.selector_swap(GRID, 1, 1, np.nan), "step"),
        (lambda: circuits.swap_evolution(BRANCH, GRID, 0), "rounds"),
        (lambda: circuits.swap_evolution(BRANCH, GRID, 1, center="yes"), "center"),
        (lambda: circuits.swap_evolution(PROBE, GRID, 1), "named 'index'"),
        (lambda: circuits.compiled_evolution([[0, 1], [0, 0]], GRID), "Hermitian"),
        (lambda: circuits.thermal_measurement(QuantumCircuit(1), EVOLUTION, GRID, 1), "'data'"),
        (lambda: circuits.thermal_measurement(PROBE, EVOLUTION, QumodeGrid(3, 0, 1), 1), "same"),
        (
            lambda: circuits.thermal_measurement(PROBE.measure_all(False), EVOLUTION, GRID, 1),
            "classical bits",
        ),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()
