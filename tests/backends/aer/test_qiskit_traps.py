"""Known faults of Qiskit and Aer, each on an input that would show it here."""

import numpy as np
import pytest
from models import fitted
from numpy.testing import assert_allclose
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_aer.primitives import SamplerV2

from skqpca import circuits
from skqpca.backends import AerBackend, ChannelBackend, SamplerBackend
from skqpca.backends._execute._aer import final_state, run_checked, unboxed
from skqpca.backends._execute._aer_noise import NoisyDevice
from skqpca.features import CircuitMap

ROWS = np.random.default_rng(0).normal(size=(12, 2)) * [1, 0.3] + [0.3, 0.2]


def assert_same_as_bound_states(circuit, parameters, rows):
    bound = [circuit.assign_parameters(dict(zip(parameters, row, strict=True))) for row in rows]
    states = np.array([Statevector(each).data for each in bound])
    expected = fitted("exact", states, feature_map="statevector", center=True)
    model = fitted("aer", rows, feature_map=CircuitMap(circuit))
    assert_allclose(model.transform(rows), expected.transform(states), atol=1e-4)


def test_controlled_rotations_are_bound_correctly():
    parameters, circuit = [Parameter(name) for name in "abc"], QuantumCircuit(2)
    circuit.h([0, 1])
    for gate, parameter in zip((circuit.cry, circuit.cp, circuit.crz), parameters, strict=True):
        gate(parameter, 0, 1)
    assert_same_as_bound_states(circuit, parameters, np.random.default_rng(0).normal(size=(8, 3)))


def test_column_ten_reaches_x10():
    parameters, circuit = [Parameter(f"x{column}") for column in range(12)], QuantumCircuit(1)
    for column, parameter in enumerate(parameters):
        (circuit.rz if column % 2 else circuit.ry)(parameter, 0)
    assert_same_as_bound_states(circuit, parameters, np.random.default_rng(0).normal(size=(8, 12)))


def test_the_inverse_of_a_preparation_runs_on_aer():
    """|χ_m⟩ undoes the uniform superposition, here of a number that is no power of two."""
    rows = ROWS[:5] / np.linalg.norm(ROWS[:5], axis=1, keepdims=True)
    assert_allclose(final_state(unboxed(circuits.mean_branch(rows)))[:2], rows.mean(axis=0))


@pytest.mark.parametrize("ripple", [1e-4, 1e-5, 1e-6, 1e-7])
def test_nearly_uniform_amplitudes_are_exact(ripple):
    state = 1 + ripple * np.random.default_rng(0).normal(size=16)
    state /= np.linalg.norm(state)
    assert_allclose(final_state(circuits.prepare_state(state)), state, rtol=0, atol=1e-14)


def test_transpiling_keeps_final_swaps_and_tiny_rotations():
    circuit = QuantumCircuit(2, 2)
    circuit.h(0)
    for _ in range(1000):
        circuit.crz(1e-7, 1, 0)
        circuit.x(1)
        circuit.sx(0)
        circuit.sxdg(0)
    circuit.sx(0)
    circuit.swap(0, 1)
    expected = Statevector(circuit).probabilities()
    assert abs(expected[0] - 0.5) > 1e-5
    circuit.measure([0, 1], [0, 1])
    native = NoisyDevice(NoiseModel(), 2, "density_matrix").fitted(circuit)
    order = [step.qubits[0] for step in sorted(native.data[-2:], key=lambda s: repr(s.clbits))]
    state = Statevector(native.remove_final_measurements(inplace=False))
    found = state.probabilities([native.find_bit(qubit).index for qubit in order])
    assert_allclose(found, expected, atol=1e-10)


def test_a_global_phase_survives_control():
    plain, turned = QuantumCircuit(1), QuantumCircuit(1, global_phase=0.7)
    branch = circuits.mean_branch([plain, turned])
    assert_allclose(Statevector(branch).data[0], (1 + np.exp(0.7j)) / 2)
    probe = transpile(
        circuits.centered_input(turned, branch), basis_gates=["u", "cx"], optimization_level=1
    )
    success = Statevector(probe).probabilities([probe.num_qubits - 1])[1]
    assert success == pytest.approx(abs(np.exp(0.7j) - 1) ** 2 / 16)


def test_the_spread_over_seeds_is_binomial_with_resets():
    """Had neighbouring seeds shared their trajectories, the spread would all but vanish."""
    backend = AerBackend("swap", 40, 2, 1, noise_model=NoiseModel())
    measurement = fitted(backend, ROWS, center=False)._fitted_model().measurement
    experiment, seeds = measurement.experiment, [[seed] for seed in range(60)]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("skqpca.backends._execute._simulators._method", lambda *_: "statevector")
        rates = measurement.executor.run(experiment, ["rank"] * 60, seeds, measurement.dispatcher)
    upper = rates[:, 0, 2:].sum(axis=1)
    assert upper.var() / (upper.mean() * (1 - upper.mean()) / 40) == pytest.approx(1, abs=0.5)


def test_a_seeded_sampler_does_not_give_all_rows_the_same_noise():
    backend = SamplerBackend(StatevectorSampler(seed=0), shots=200, control_qubits=4)
    model, near = fitted(backend, ROWS), ROWS[0] + 1e-9 * np.arange(40)[:, None]
    scores = model.principal_score(near, normalize=True)
    assert scores.var() / (scores.mean() * (1 - scores.mean()) / 200) > 0.4


def test_copies_are_loaded_by_reset_and_gates_so_that_shot_branching_is_right():
    model = fitted(ChannelBackend(2, 2), ROWS, center=False, temperature=0.5)
    circuit = transpile(model.to_circuit(), basis_gates=["u", "cx"], optimization_level=1)
    simulator = AerSimulator(method="statevector", shot_branching_enable=True)
    counts = run_checked(simulator, circuit, shots=20_000, seed_simulator=0).get_counts()
    found = [counts.int_outcomes().get(position, 0) / 20_000 for position in range(4)]
    assert_allclose(found, model._fitted_model().measurement.rank_outcomes / 2, atol=0.015)


def test_statevector_sampler_draws_a_reset_once_which_is_why_it_is_refused():
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cx(0, 1)
    circuit.reset(0)
    circuit.measure_all()
    assert len(StatevectorSampler(seed=0).run([circuit]).result()[0].data.meas.get_counts()) == 1


def test_a_failed_job_raises():
    circuit = QuantumCircuit(20)
    circuit.h(range(20))
    circuit.save_statevector()
    with pytest.raises(RuntimeError, match="Aer could not run"):
        run_checked(AerSimulator(method="statevector", max_memory_mb=1), circuit, shots=1)


def test_aers_sampler_gets_no_gate_that_it_rejects():
    """On two data qubits, where the unitaries and the Fourier transform need synthesis."""
    rows = np.random.default_rng(0).normal(size=(12, 3))
    model = fitted(SamplerBackend(SamplerV2(seed=0)), rows)
    assert_allclose(model.transform(rows[:2]), fitted("exact", rows).transform(rows[:2]), atol=0.05)
