"""The loader of circuits and the walk of reflections, against dense linear algebra."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Operator, Statevector

from skqpca import circuits
from skqpca.datasets import make_quench_circuits


def chebyshev(states, weights, center, order):
    """The mean state, and T_order(2C − I)."""
    vectors = np.array([Statevector(state).data for state in states])
    mean = center * np.average(vectors, axis=0, weights=weights)
    covariance = (vectors - mean).T * weights @ (vectors - mean).conj() / sum(weights)
    values, modes = np.linalg.eigh(covariance)
    return mean, modes * np.polynomial.Chebyshev.basis(order)(2 * values - 1) @ modes.conj().T


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(1, 3), st.integers(1, 5), st.integers(0, 10**6))
def test_the_loader_prepares_unrelated_circuits_with_their_phases(width, count, seed):
    states = [random_circuit(width, 3, max_operands=width, seed=seed + i) for i in range(count)]
    loaded = Statevector(circuits.purified_average(states)).data.reshape(-1, 2**width)
    expected = [Statevector(state).data / np.sqrt(count) for state in states]
    np.testing.assert_allclose(loaded[:count], expected, atol=1e-10)


def cx_count(circuit):
    return transpile(circuit, basis_gates=["u", "cx"], optimization_level=0).count_ops()["cx"]


@given(st.integers(1, 4), st.sampled_from([2, 3, 20]), st.integers(0, 10**6))
@example(2, 20, 6)  # Two circuits have their stray gate on one qubit, but in different layers.
def test_only_the_gates_that_differ_cost_more(n_steps, width, seed):
    plain = {"n_qubits": width, "n_steps": n_steps, "field_spread": 0, "disorder": 0}
    states = make_quench_circuits(4, fault_angle=0.5, random_state=seed, **plain)
    extra = cx_count(circuits.data_loader(states)) - cx_count(states[0])
    # A rotation with an angle for each of four indices takes four CX gates.
    assert extra <= 4 * 4
    assert (extra > 0) == any(state != states[0] for state in states)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("missing", range(4))
def test_layers_that_look_alike_are_paired_by_their_angles(missing, order):
    states = [QuantumCircuit(2), QuantumCircuit(2)]
    for layer in range(4):
        for state in states[layer == missing :]:
            state.ry(0.1 + layer, [0, 1])
            state.rzz(0.2 + layer, 0, 1)
    # Only the three gates of one layer depend on the index, at two CX gates each.
    assert cx_count(circuits.data_loader(states[::order])) == cx_count(states[1]) + 3 * 2


@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize(("width", "weights"), [(1, [1, 1]), (2, [1, 2, 3]), (4, [1, 1, 1, 1])])
def test_the_reflection_test_measures_each_moment(width, weights, center):
    state, *states = (random_circuit(width, 2, 2, seed=seed) for seed in range(len(weights) + 1))
    for order in range(1, 5):
        mean, matrix = chebyshev(states, weights, center, order)
        vector = Statevector(state).data - mean
        test = circuits.reflection_test(state, states, order, weights=weights, center=center)
        registers = {register.name: register for register in test.qregs}
        final = Statevector(test.remove_final_measurements(inplace=False))

        def zeros(*names, test=test, final=final, registers=registers):
            qubits = [test.find_bit(q).index for name in names for q in registers.get(name, [])]
            return final.probabilities(qubits)[0] if qubits else 1

        chance = zeros("label", "index")
        if order % 2:
            chance = zeros("label", "data") - center * zeros("label", "data", "index")
        moment = (2 * chance - zeros("label")) * (4 if center else 1)
        assert moment == pytest.approx((vector.conj() @ matrix @ vector).real, abs=1e-10)


@pytest.mark.parametrize("center", [False, True])
def test_steps_of_the_walk_hold_the_chebyshev_polynomials(center):
    states = [random_circuit(2, 2, 2, seed=seed) for seed in range(3)]
    step = Operator(circuits.reflection_step(states, weights=[3, 1, 2], center=center))
    expected = chebyshev(states, [3, 1, 2], center, 3)[1]
    np.testing.assert_allclose(step.power(3).data[::4, ::4], expected, atol=1e-10)


def test_the_block_encoding_and_the_centred_input_take_the_same_loader():
    state, *states = (random_circuit(2, 2, 2, seed=seed) for seed in range(4))
    (mean, matrix), branch = chebyshev(states, [1, 1, 1], True, 1), circuits.mean_branch(states)
    block = Operator(circuits.block_encoding(branch)).data[:4, :4]
    np.testing.assert_allclose(2 * block - np.eye(4), matrix, atol=1e-10)
    flagged = Statevector(circuits.centered_input(state, branch)).data.reshape(2, -1)[1, :4]
    np.testing.assert_allclose(2 * flagged, Statevector(state).data - mean, atol=1e-10)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"order": 0}, "order"),
        ({"weights": [1, -1]}, "weights"),
        ({"state": random_circuit(3, 1, seed=0)}, "one width"),
        ({"states": np.eye(4)}, "list with one bound circuit"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    state, *states = make_quench_circuits(3, n_qubits=2)
    with pytest.raises(ValueError, match=message):
        circuits.reflection_test(**{"state": state, "states": states, "order": 1, **arguments})
