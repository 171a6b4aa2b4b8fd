"""The ancilla on perfect gates, under each evolution."""

import pickle
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import fitted
from numpy.testing import assert_allclose, assert_array_equal
from qiskit import transpile
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from reference import Paper, normal, unit_states
from scipy.linalg import expm
from sklearn.datasets import load_iris
from sklearn.preprocessing import normalize, scale

from skqpca import SoftQuantumPCA, estimate_resources
from skqpca.backends import AerBackend
from skqpca.theory._spectrum import estimate_spectrum

REAL = normalize(normal(9, 3) * [1, 0.6, 0.3] + [0.6, 0.4, 0])
COMPLEX = unit_states(9, 3) + 0.5
COMPLEX /= np.linalg.norm(COMPLEX, axis=1, keepdims=True)
every_evolution = pytest.mark.parametrize("evolution", ["compiled", "swap", "block"])


def ancilla(evolution="compiled", **options):
    return AerBackend(evolution, readout="ancilla", **options)


def paper_scores(states, temperature, center=True, target=1):
    paper = Paper(states, temperature, center)
    kept = paper.energy(paper.filter(paper.threshold(target)), states)
    return kept / paper.energy(np.eye(paper.size), states)


@every_evolution
@pytest.mark.parametrize("center", [True, False])
@pytest.mark.parametrize("states", [REAL, COMPLEX], ids=["real", "complex"])
def test_scores_are_within_the_error_bound(evolution, center, states):
    model = fitted(ancilla(evolution), states, center=center, temperature=0.1)
    error = np.abs(model.principal_score(states, True) - paper_scores(states, 0.1, center)).max()
    assert error <= model.report_.error_bound <= 1e-4


@pytest.mark.parametrize("evolution", ["swap", "block"])
def test_it_is_the_circuit_that_centres(evolution, monkeypatch):
    """With the gates that subtract the mean disabled, the scores leave their bound."""
    if evolution == "block":
        from skqpca.circuits import _block

        phase = _block._phase_if_zero
        monkeypatch.setattr(
            _block, "_phase_if_zero", lambda c, z, ones, a: phase(c, z, ones, a * (len(ones) < 2))
        )
    else:
        from skqpca import circuits

        swap = circuits.selector_swap
        monkeypatch.setattr(circuits, "selector_swap", lambda *a: swap(*a).copy_empty_like())
    model = fitted(ancilla(evolution), REAL, temperature=0.1)
    assert np.abs(model.principal_score(REAL, True) - paper_scores(REAL, 0.1)).max() > 0.02


@settings(max_examples=15)
@given(
    rounds=st.integers(4, 3000),
    richardson=st.integers(0, 2),
    temperature=st.floats(0.05, 3),
    shift=st.floats(0, 3),
)
def test_the_bound_on_few_rounds_holds(rounds, richardson, temperature, shift):
    states = normalize(normal(6, 2) + shift)
    backend = ancilla("swap", rounds=rounds, richardson=richardson, tolerance=1e-3)
    model = fitted(backend, states, temperature=temperature)._model
    paper, measurement = Paper(states, temperature), model.measurement
    expected = paper.filter(model.filter.threshold.values[0])
    found = measurement.apply(np.eye(2), model.filter.response[:, :1])
    assert np.linalg.norm(found - expected, 2) <= measurement.error


def test_the_walk_scores_iris_to_a_millionth_in_standard_gates(monkeypatch):
    rows, jobs, run = scale(load_iris().data), [], AerSimulator.run
    monkeypatch.setattr(AerSimulator, "run", lambda *a, **k: jobs.append(a[1]) or run(*a, **k))
    model = fitted(AerBackend("block", tolerance=1e-6), rows, temperature=0.1)
    error = np.abs(model.principal_score(rows, True) - paper_scores(normalize(rows), 0.1)).max()
    assert error <= model.report_.error_bound <= 1e-6
    assert model.report_.rounds <= 60
    (circuit,) = jobs
    gates = {"h", "x", "p", "ry", "cx", "cswap", "mcphase", "save_amplitudes"}
    assert set(circuit.count_ops()) <= gates


@pytest.mark.parametrize(
    "options",
    [{}, {"evolution": "block", "rounds": 2}, {"evolution": "swap", "rounds": 2, "richardson": 1}],
    ids=["compiled", "block", "swap"],
)
@pytest.mark.parametrize("mitigate", [True, False])
def test_whole_circuits_give_what_the_entangled_run_gives(options, mitigate):
    rows = COMPLEX[:2, :2] / np.linalg.norm(COMPLEX[:2, :2], axis=1, keepdims=True)
    fresh, params = unit_states(1, 2), {"center": True, "temperature": 1, "n_components": 0.6}
    ideal, gates = (
        fitted(ancilla(tolerance=0.5, **options, **more), rows, **params)
        for more in ({}, {"noise_model": NoiseModel(), "mitigate": mitigate})
    )
    assert_allclose(gates.transform(fresh), ideal.transform(fresh), atol=1e-6)
    assert_allclose(gates.explained_variance_, ideal.explained_variance_, atol=1e-6)


@pytest.mark.parametrize(
    ("evolution", "params"),
    [
        ("compiled", {}),
        ("compiled", {"n_components": 0.7}),
        ("swap", {}),
        ("block", {"n_components": 0.7}),
    ],
)
def test_standard_errors_match_the_spread_over_seeds(evolution, params, tmp_path):
    backend = ancilla(evolution, shots=50_000, tolerance=0.02)
    models = [
        fitted(backend, REAL, temperature=0.2, random_state=seed, memory=tmp_path, **params)
        for seed in range(60)
    ]
    for flag in (False, True):
        scores = np.array([model.principal_score(REAL[:4], flag) for model in models])
        errors = np.array([model.standard_error(REAL[:4], flag) for model in models[:5]])
        assert np.mean(scores.std(axis=0) / errors.mean(axis=0)) == pytest.approx(1, abs=0.2)
    expected = paper_scores(REAL, 0.2, target=params.get("n_components", 1))[:4]
    assert np.abs(scores - expected).max() < models[0].report_.error_bound


def test_the_least_rank_is_found_with_and_without_shots():
    params = {"objective": "min_rank", "n_components": 0.7, "temperature": 0.3}
    expected = fitted("exact", REAL, **params).principal_score(REAL)
    assert_allclose(fitted(ancilla(), REAL, **params).principal_score(REAL), expected, atol=1e-4)
    model = fitted(ancilla(shots=100_000), REAL, **params)
    errors = model.standard_error(REAL)
    assert (np.abs(model.principal_score(REAL) - expected) < 4 * errors).all()
    assert errors.max() < 0.02


@every_evolution
def test_a_warmer_temperature_runs_no_circuit_and_a_colder_one_does(evolution, monkeypatch):
    model = pickle.loads(pickle.dumps(fitted(ancilla(evolution), REAL, temperature=0.1)))
    with monkeypatch.context() as patch:
        patch.setattr(AerSimulator, "run", None)
        warm = model.recalibrate(temperature=0.4, n_components=2)
        back = warm.recalibrate(temperature=0.1, n_components=1)
    assert warm.report_.circuits == warm.report_.total_circuits == 0
    error = np.abs(warm.principal_score(REAL, True) - paper_scores(REAL, 0.4, target=2)).max()
    assert error <= warm.report_.error_bound < 1e-4
    assert_array_equal(back.transform(REAL), model.transform(REAL))
    cold = model.recalibrate(temperature=0.05)
    assert cold.report_.circuits > 0
    assert_allclose(cold.principal_score(REAL, True), paper_scores(REAL, 0.05), atol=1e-4)


def test_to_circuit_gives_the_last_cosine_and_the_weights_of_all():
    model, paper = fitted(ancilla(), REAL), Paper(REAL, 0.25)
    circuit, state = model.to_circuit(REAL[0]), normalize(REAL[:1] - paper.mean)[0]
    moments = [state @ expm(1j * t * paper.covariance) @ state for t in circuit.metadata["times"]]
    final = Statevector(circuit.remove_final_measurements(inplace=False))
    assert final.probabilities([2]) @ [1, -1] == pytest.approx(moments[-1].real)
    score = np.r_[1, np.real(moments), np.imag(moments)] @ circuit.metadata["weights"]
    assert score == pytest.approx(paper_scores(REAL, 0.25)[0], abs=1e-4)


@pytest.mark.parametrize("states", [REAL, COMPLEX], ids=["real", "complex"])
@pytest.mark.parametrize(("evolution", "rounds"), [("swap", 5), ("block", None)])
def test_resources_are_those_of_the_circuit(evolution, rounds, states):
    model = fitted(ancilla(evolution, tolerance=0.025, rounds=rounds), states, center=True)
    needs = estimate_resources(model, evolution=evolution, readout="ancilla", rounds=rounds)
    report, circuits = model.report_, [model.to_circuit(x) for x in (None, states[0])]
    assert (needs.rounds, needs.circuits) == (report.rounds, report.moments)
    assert needs.qubits == report.qubits == max(circuit.num_qubits for circuit in circuits)
    gates = transpile(circuits[1], basis_gates=["u", "cx"], optimization_level=0).count_ops()["cx"]
    assert gates <= needs.two_qubit_gates <= 1.3 * gates


@every_evolution
def test_resources_need_no_simulation_at_any_size(evolution):
    small, large = (
        estimate_resources(2**40, temperature=t, error=1e-6, evolution=evolution, readout="ancilla")
        for t in (1e-9, 1e-12)
    )
    assert large.circuits / small.circuits == pytest.approx(1000, rel=1e-3)
    assert 0 < large.systematic_error <= 1e-6


@pytest.mark.parametrize(
    ("backend", "message"),
    [
        (AerBackend(readout="qumode"), "readout must be one of"),
        (AerBackend("block", readout="pointer"), "pointer cannot read"),
        (ancilla(control_qubits=3), "control_qubits sizes the pointer"),
        (ancilla("block", richardson=1), "richardson belongs"),
        (ancilla(rounds=3), "no rounds"),
        (ancilla(mitigate="yes"), "mitigate"),
        (ancilla("block", rounds=10**9), r"steps of the walk.*evolution='compiled'"),
    ],
)
def test_bad_options_are_named(backend, message):
    with pytest.raises(ValueError, match=message):
        fitted(backend, REAL)


def test_too_cold_a_filter_is_refused_before_its_series_is_built():
    with pytest.raises(ValueError, match=r"as many moments.*Raise softness"):
        fitted(ancilla(), REAL, temperature=1e-12)


@pytest.mark.parametrize("target", [1, 0.8, "auto"])
@pytest.mark.parametrize("states", [REAL, COMPLEX], ids=["real", "complex"])
def test_the_block_encoding_finds_its_temperature_with_no_exponential(states, target, monkeypatch):
    model = SoftQuantumPCA(target, softness=1, feature_map="statevector")
    expected = model.fit(states).temperature_, model.n_components_
    for name, module in list(sys.modules.items()):
        if name.startswith(("skqpca", "scipy.linalg")) and vars(module).get("expm") is expm:
            monkeypatch.setattr(module, "expm", None)
    model.set_params(backend=AerBackend("block", tolerance=1e-3)).fit(states)
    assert (model.temperature_, model.n_components_) == pytest.approx(expected, rel=0.02)


@settings(max_examples=30)
@given(st.lists(st.floats(1e-9, 1) | st.sampled_from([0.5, 0.501]), min_size=1, max_size=8))
def test_a_walks_spectrum_brackets_the_sums_of_the_eigenvalues(values):
    turn = np.linalg.qr(normal(len(values), len(values)))[0]
    spectrum = estimate_spectrum(turn * values @ turn.T, 32, walks=True)
    sums = np.cumsum(sorted(values, reverse=True))
    assert (spectrum.floors - 1e-9 * sums <= sums).all()
    assert (sums <= spectrum.ceilings + 1e-9 * sums).all()
    assert (spectrum.ceilings - spectrum.floors <= len(values) * spectrum.blur).all()


@pytest.mark.parametrize("evolution", ["compiled", "block"])
def test_a_warmer_filter_of_least_rank_runs_no_circuit(evolution):
    model = SoftQuantumPCA(0.7, temperature=0.3, objective="min_rank", feature_map="amplitude")
    expected = model.fit(REAL).recalibrate(temperature=0.6).principal_score(REAL)
    warmer = model.set_params(backend=ancilla(evolution)).fit(REAL).recalibrate(temperature=0.6)
    assert warmer.report_.total_circuits == 0
    assert_allclose(warmer.principal_score(REAL), expected, atol=1e-4)
