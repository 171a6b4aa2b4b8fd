"""Overlaps that are measured through a sampler: their values, their cost, and their storage."""

import pickle
from contextlib import nullcontext
from types import SimpleNamespace

import numpy as np
import pytest
import skops.io
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import qasm2
from qiskit.circuit import Parameter
from qiskit.circuit.library import real_amplitudes
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Statevector
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error
from qiskit_aer.primitives import SamplerV2
from samplers import CoinFlips, Connection, Ideal
from sklearn.base import clone
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.model_selection import GridSearchCV

from skqpca import SoftPCAAnomalyDetector, SoftQuantumPCA, SoftSubspaceClassifier, estimate_fit
from skqpca.datasets import make_quench_circuits
from skqpca.features import KernelMap, OverlapMap

CIRCUITS = make_quench_circuits(9, n_qubits=2, field_spread=1.5, random_state=0)
TRAIN, NEW = CIRCUITS[:7], CIRCUITS[7:]
FAR = [make_quench_circuits(1, n_qubits=2, field=h, random_state=0)[0] for h in (0, 1.5)]
KERNELS = pytest.mark.parametrize("kernel", ["amplitude", "fidelity"])


def model(kernel="fidelity", center=False, memory=None, **params):
    options = {"temperature": 0.1, "output": "scores", "center": center, "memory": memory}
    return SoftQuantumPCA(0.7, feature_map=OverlapMap(kernel=kernel, **params), **options)


def expected(train, new, kernel, center=False):
    """The scores of the explicit vectors, or of their projectors."""
    states = np.array([Statevector(circuit).data for circuit in [*train, *new]])
    if kernel == "fidelity":
        states = np.einsum("ni,nj->nij", states, states.conj()).reshape(len(states), -1)
    exact = model(center=center).set_params(feature_map="statevector")
    return exact.fit(states[: len(train)]).transform(states[len(train) :])


@KERNELS
@settings(max_examples=3, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.booleans())
def test_many_shots_give_the_exact_model_of_any_circuits(kernel, seed, center):
    *train, new = (random_circuit(2, 1, seed=seed + offset) for offset in range(3))
    fitted = model(kernel, center, sampler=Ideal(), shots=200_000)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("skqpca.features._overlap._NO_OVERLAP", 0)
        found = fitted.fit(train).transform([new])
    np.testing.assert_allclose(found, expected(train, [new], kernel, center), atol=1e-3)


def test_few_shots_stay_within_the_bound_and_backends_agree():
    measured = model(sampler=Ideal(0), shots=500).fit(TRAIN)
    error = np.abs(measured.transform(NEW) - expected(TRAIN, NEW, "fidelity")).max()
    assert 1e-3 < error < measured.report_.error_bound < 0.5
    on_aer = clone(measured).set_params(backend="aer")
    with pytest.warns(UserWarning, match="no upper bound"):
        estimate_fit(on_aer, TRAIN)
    np.testing.assert_allclose(on_aer.fit(TRAIN).transform(NEW), measured.transform(NEW), atol=1e-4)


def test_the_standard_error_errs_high_but_not_far():
    fits = [model(sampler=Ideal(seed), shots=2000).fit(FAR) for seed in range(12)]
    spread = np.std([fitted.principal_score(NEW[1:]) for fitted in fits])
    assert 0.3 < spread / fits[0].standard_error(NEW[1:])[0] < 1.2


@KERNELS
def test_the_references_undo_a_devices_damping_and_bias(kernel):
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.004, 2), "cx")
    noise.add_all_qubit_readout_error(ReadoutError([[0.9, 0.1], [0.01, 0.99]]))
    sampler = SamplerV2(seed=0, options={"backend_options": {"noise_model": noise}})
    longer = NEW[0].copy()
    longer.cx([0] * 4, [1] * 4)  # The same state, by other gates.
    found = model(kernel, sampler=sampler).fit(FAR).transform([NEW[0], longer])
    np.testing.assert_allclose(found, expected(FAR, [NEW[0]] * 2, kernel), atol=0.03)


def test_it_measures_where_no_vector_fits():
    sampler = SamplerV2(seed=0, options={"backend_options": {"method": "matrix_product_state"}})
    *train, new = make_quench_circuits(3, n_qubits=70, n_steps=1, field_spread=0.7, random_state=0)
    fitted = model(sampler=sampler, shots=1000)
    assert estimate_fit(fitted, train).seconds < 60
    exact = model().fit(train).transform([new])
    np.testing.assert_allclose(fitted.fit(train).transform([new]), exact, atol=0.05)


def test_landmarks_stop_at_the_shot_noise():
    few, many = (model(sampler=Ideal(), shots=n).fit(TRAIN).report_ for n in (100, 200_000))
    # Seven references, and then 6, 5, 4, … pairs for each landmark.
    assert few.total_circuits == 7 + 6 < many.total_circuits < 7 + 21


@KERNELS
def test_the_estimate_bounds_the_fit_and_the_cap_holds(kernel):
    fitted = model(kernel, sampler=(sampler := Connection(Ideal())), n_landmarks=2)
    cost = estimate_fit(fitted, TRAIN)
    with pytest.raises(ValueError, match="Nothing was sent"):
        fitted.set_params(feature_map__max_total_shots=cost.shots - 1).fit(TRAIN)
    assert not sampler.jobs
    fitted.set_params(feature_map__max_total_shots=cost.shots).fit(TRAIN)
    assert fitted.report_.total_shots == sampler.shots == cost.shots
    assert (cost.jobs, cost.two_qubit_gates) == (len(sampler.jobs), max(sampler.two_qubit_gates))
    with pytest.raises(ValueError, match="Nothing was sent"):
        fitted.set_params(feature_map__max_total_shots=5000).transform(NEW)
    assert sampler.shots == cost.shots


def test_folds_and_searches_measure_no_pair_twice():
    template, X = real_amplitudes(2, reps=0), np.random.default_rng(0).uniform(0, 2, (8, 2))
    feature_map = OverlapMap(template, kernel="fidelity", sampler=Connection(Ideal(0)))
    options = {"feature_map": feature_map, "center": False}
    SoftPCAAnomalyDetector(0.5, false_alarm_rate=0.2, cv=2, **options).fit_predict(X)
    search = GridSearchCV(SoftSubspaceClassifier(0.5, **options), {"softness": [0.3, 1]}, cv=2)
    search.fit(X, [0, 1] * 4)
    sent = [qasm2.dumps(circuit) for circuit in feature_map.sampler.circuits]
    assert len(set(sent)) == len(sent) <= 8 * 9 / 2


def test_another_sampler_or_more_shots_measure_anew():
    fitted = model(sampler=Ideal(0), shots=500).fit(TRAIN[:3])
    assert fitted.fit(TRAIN[:3]).report_.total_circuits == 0
    for change in {"feature_map__sampler": Ideal(1)}, {"feature_map__shots": 600}:
        assert fitted.set_params(**change).fit(TRAIN[:3]).report_.total_circuits > 3


def test_a_class_of_one_state_is_capped_too():
    feature_map = OverlapMap(kernel="fidelity", sampler=(sampler := Connection(Ideal())))
    fitted = SoftSubspaceClassifier(0.9, feature_map=feature_map, center=True)
    fitted.fit(TRAIN[:2], [0, 1]).set_params(feature_map__max_total_shots=1)
    spent = sampler.shots
    with pytest.raises(ValueError, match="Nothing was sent"):
        fitted.predict(NEW)
    assert sampler.shots == spent


@pytest.mark.parametrize("is_same_map", [False, True])
def test_an_interrupted_fit_sends_only_what_is_missing(tmp_path, monkeypatch, is_same_map):
    monkeypatch.setattr("skqpca.backends._execute._sampler.MAX_JOB_CIRCUITS", 4)
    whole = model(sampler=Connection(Ideal())).fit(TRAIN)
    first = model(sampler=(sampler := Connection(Ideal(), failing=[6, 7, 8])), memory=tmp_path)
    with pytest.raises(ConnectionError):
        first.fit(TRAIN)
    again = (first if is_same_map else model(sampler=sampler, memory=tmp_path)).fit(TRAIN)
    assert again.chemical_potential_ == whole.chemical_potential_
    assert len(sampler.jobs) == len(whole.feature_map.sampler.jobs) + 3


def test_a_stored_model_has_no_sampler_and_never_turns_exact():
    fitted = model(sampler=Connection(Ideal())).fit(TRAIN[:3])
    through_skops = skops.io.loads(skops.io.dumps(fitted), trusted=[SoftQuantumPCA])
    for loaded in pickle.loads(pickle.dumps(fitted.compact())), through_skops:
        for call in loaded.transform, clone(loaded).fit:
            with pytest.raises(ValueError, match="feature_map__sampler"):
                call(NEW)
        loaded.set_params(feature_map__sampler=Ideal())
        np.testing.assert_allclose(loaded.transform(NEW), fitted.transform(NEW), atol=1e-6)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"n_components": 1}, None),
        ({"n_components": 4}, "hides the variance"),
        ({"n_components": 0.9999, "center": True}, "hides the variance"),
        ({"n_components": 1, "temperature": 1}, "over 90% of the rank"),
    ],
)
def test_a_cut_that_is_lost_draws_a_warning(params, message):
    circuits = make_quench_circuits(5, n_qubits=3, field_spread=0.6, random_state=0)
    feature_map = OverlapMap(kernel="fidelity", sampler=Ideal(), shots=2000)
    with pytest.warns(UserWarning, match=message) if message else nullcontext():
        SoftQuantumPCA(feature_map=feature_map, **params).fit(circuits)


@KERNELS
def test_a_device_that_leaves_no_signal_draws_a_warning(kernel):
    with pytest.warns(UserWarning) as caught:
        model(kernel, sampler=CoinFlips()).fit(make_quench_circuits(2, n_qubits=3, random_state=0))
    assert any("mostly noise" in str(warning.message) for warning in caught)


def test_the_default_landmarks_are_not_cut_short_in_silence(monkeypatch):
    monkeypatch.setattr("skqpca.features._overlap_map._MOST_MEASURED", 1)
    with pytest.warns(UserWarning, match="Raise n_landmarks"):
        model(sampler=Ideal()).fit(TRAIN)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"shots": 100}, "has no sampler"),
        ({"sampler": "aer"}, "BaseSamplerV2"),
        ({"sampler": Ideal(), "shots": 0}, "shots"),
        ({"sampler": Ideal(), "pass_manager": 1}, "pass_manager"),
    ],
)
def test_a_bad_connection_is_refused(params, message):
    with pytest.raises(ValueError, match=message):
        model(**params).fit(TRAIN)


def test_saving_a_kernel_that_holds_a_token_warns():
    kernel = SimpleNamespace(evaluate=rbf_kernel, fidelity=SimpleNamespace(_sampler=SamplerV2()))
    fitted = SoftQuantumPCA(1, feature_map=KernelMap(kernel)).fit(np.eye(3))
    pickle.dumps(fitted)
    fitted.feature_map.kernel.fidelity._sampler.token = "secret"
    with pytest.warns(UserWarning, match="token or credential"):
        pickle.dumps(fitted)


def test_names_that_qiskit_orders_otherwise_draw_a_warning():
    circuit = real_amplitudes(2, reps=0)
    circuit.assign_parameters([Parameter("x2"), Parameter("x10")], inplace=True)
    with pytest.warns(UserWarning, match="x2 before x10"):
        SoftQuantumPCA(1, feature_map=OverlapMap(circuit)).fit(np.eye(2))
