"""Resource estimates, against transpiled circuits and fitted backends."""

import dataclasses
from functools import partial

import models
import numpy as np
import pytest
from qiskit import transpile
from qiskit_aer.noise import NoiseModel
from sklearn.datasets import load_iris
from sklearn.exceptions import NotFittedError
from sklearn.preprocessing import scale

from skqpca import SoftQuantumPCA, estimate_resources
from skqpca.backends import AerBackend, ChannelBackend

IRIS = load_iris().data


fitted = partial(models.fitted, temperature=0.5)


def cx_count(circuit):
    return transpile(circuit, basis_gates=["u", "cx"], optimization_level=0).count_ops()["cx"]


@pytest.mark.parametrize(
    ("rows", "params"),
    [
        (IRIS, {}),
        (IRIS[:, :2], {}),
        (IRIS, {"feature_map": "linear"}),
        (IRIS[:, :2], {"feature_map": "zz"}),
        (IRIS[:, :3], {"feature_map": "zz", "center": False}),
        (IRIS[::30], {"feature_map": "angle"}),
    ],
)
def test_swap_counts_match_the_transpiled_circuit(rows, params):
    sizes = {"control_qubits": 4, "rounds": 6}
    circuit = fitted(ChannelBackend(**sizes), rows, **params).to_circuit(rows[0])
    needs = estimate_resources(fitted("exact", rows, **params), **sizes)
    assert needs.qubits == circuit.num_qubits
    # The estimate is for generic states; equal phases or zero amplitudes save gates.
    assert 0.85 * needs.two_qubit_gates <= cx_count(circuit) <= needs.two_qubit_gates
    labels = [step.label for step in circuit.data]
    assert needs.state_copies == labels.count("χ_m") + labels.count("z")


@pytest.mark.parametrize("n_features", [2, 4, 8])
def test_compiled_counts_bound_the_transpiled_circuit(n_features):
    rows = np.random.default_rng(0).normal(size=(30, n_features))
    model = fitted(AerBackend(control_qubits=3, noise_model=NoiseModel()), rows)
    needs, circuit = (
        estimate_resources(model, evolution="compiled", control_qubits=3),
        model.to_circuit(),
    )
    assert (needs.qubits, needs.rounds, needs.state_copies) == (circuit.num_qubits, 0, 0)
    assert 0.5 * needs.two_qubit_gates <= cx_count(circuit) <= needs.two_qubit_gates


@pytest.mark.parametrize("richardson", [0, 2])
@pytest.mark.parametrize("rows", [scale(IRIS), np.tile(scale(IRIS), 5)], ids=["full", "compressed"])
def test_running_with_the_estimate_meets_the_target(rows, richardson):
    exact = fitted("exact", rows)
    needs = estimate_resources(exact, error=0.05, richardson=richardson)
    shots = max(needs.shots, needs.calibration_shots)
    backend = ChannelBackend(richardson=richardson, shots=shots, tolerance=0.025)
    model = fitted(backend, rows, random_state=0)
    report = model.report_
    assert (report.qubits, report.rounds) == (needs.qubits, needs.rounds)
    assert needs.systematic_error <= 0.025 and needs.circuits == richardson + 1
    errors = model.principal_score(rows, True) - exact.principal_score(rows, True)
    assert np.abs(errors).max() < 0.05


def test_scaling_is_the_papers():
    base = estimate_resources(16, temperature=0.01, error=0.1, control_qubits=10)
    colder = estimate_resources(16, temperature=0.005, error=0.1, control_qubits=10)
    finer = estimate_resources(16, temperature=0.01, error=0.05, control_qubits=10)
    assert colder.rounds / base.rounds == pytest.approx(4, rel=0.02)
    assert finer.rounds / base.rounds == pytest.approx(2, rel=0.02)
    assert finer.shots / base.shots == pytest.approx(4, rel=0.01)
    assert base.calibration_shots == pytest.approx(16**2 * np.log(80) / 2 / 0.025**2, abs=1)
    faint = estimate_resources(16, temperature=0.01, error=0.1, total_variance=0.1)
    assert faint.shots / base.shots == pytest.approx(10, rel=0.01)


def test_sizes_far_past_any_simulator():
    needs = estimate_resources(2**100, temperature=1e-3)
    assert (needs.data_qubits, needs.qubits) == (100, 303 + needs.control_qubits)
    with pytest.raises(dataclasses.FrozenInstanceError):
        needs.qubits = 1


@pytest.mark.parametrize("evolution", ["swap", "compiled"])
def test_the_target_is_met_past_the_precision_of_a_simulator(evolution):
    small, large = (
        estimate_resources(2**n, temperature=0.2, evolution=evolution) for n in (30, 100)
    )
    assert large.systematic_error <= 0.025 * (1 + 1e-9)
    assert large.control_qubits > small.control_qubits
    assert 2**70 * small.rounds * 0.99 <= large.rounds <= 2**71 * small.rounds


def test_a_pointer_too_wide_to_simulate_is_still_counted():
    needs = estimate_resources(4, temperature=1e-9)
    assert needs.control_qubits == 30 and needs.systematic_error <= 0.025


@pytest.mark.parametrize(
    ("problem", "options", "message"),
    [
        (4, {}, "Give temperature"),
        (1, {"temperature": 1}, "dimension"),
        (2**300, {"temperature": 1}, "limit"),
        (4, {"temperature": -1}, "temperature"),
        (4, {"temperature": 1, "error": 2}, "error"),
        (4, {"temperature": 1, "error": 1e-300}, "at least 1e-15"),
        (4, {"temperature": 1e-300}, "at least 1e-60"),
        (4, {"temperature": 1, "total_variance": 2}, "at most 1"),
        (4, {"temperature": 1, "evolution": "compiled", "rounds": 3}, "rounds"),
        (IRIS, {}, "fit a model"),
        (fitted("exact", IRIS), {"total_variance": 0.5}, "knows its total variance"),
    ],
)
def test_bad_input_is_named(problem, options, message):
    with pytest.raises(ValueError, match=message):
        estimate_resources(problem, **options)


def test_an_unfitted_model_is_refused():
    with pytest.raises(NotFittedError):
        estimate_resources(SoftQuantumPCA())
