"""The walk of reflections as a backend, against the exact model of the state vectors."""

import itertools
import pickle
from unittest.mock import Mock

import numpy as np
import pytest
import skops.io
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import transpile
from qiskit.circuit.library import CXGate, XGate, real_amplitudes
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Statevector
from qiskit_aer.noise import NoiseModel
from samplers import CoinFlips, Connection, Ideal

from skqpca import (
    SoftPCAAnomalyDetector,
    SoftQuantumPCA,
    SoftSubspaceClassifier,
    estimate_fit,
    estimate_resources,
)
from skqpca.backends import AerBackend, SamplerBackend
from skqpca.backends._execute._aer_walk import WalkAer
from skqpca.datasets import make_quench_circuits
from skqpca.features import OverlapMap
from skqpca.features._overlap import OverlapEncoder

OPTIONS = {"n_qubits": 2, "n_steps": 1, "field_spread": 3, "disorder": 1}
TRAIN = make_quench_circuits(3, random_state=1, **OPTIONS)
NEW = make_quench_circuits(2, fault_angle=0.7, random_state=2, **OPTIONS)
AER = AerBackend("reflections", tolerance=0.01)


def model(backend, **params):
    defaults = {"n_components": 0.7, "temperature": 0.1, "output": "scores"}
    feature_map = "statevector" if backend == "exact" else "overlap"
    return SoftQuantumPCA(**{"feature_map": feature_map, "backend": backend, **defaults, **params})


@pytest.fixture(autouse=True)
def no_overlaps(monkeypatch):
    monkeypatch.delattr(OverlapEncoder, "evaluate")


@pytest.mark.parametrize(
    "params",
    [
        {},
        {"n_components": 2},
        {"center": True},
        {"center": True, "n_components": 1},
    ],
)
def test_scores_and_profiles_are_within_the_tolerance(params):
    ours, exact = (model(b, **params).fit(TRAIN, sample_weight=[1, 2, 3]) for b in (AER, "exact"))
    assert ours.report_.error_bound <= 0.01
    assert ours.total_variance_ == pytest.approx(exact.total_variance_)
    for method in "principal_score", "energy_profile":
        found, expected = (getattr(m, method)(NEW, normalize=True) for m in (ours, exact))
        np.testing.assert_allclose(found, expected, atol=ours.report_.error_bound)


@pytest.mark.parametrize("center", [False, True])
def test_softness_finds_the_exact_temperature(center):
    params = {"temperature": None, "softness": 1, "center": center}
    ours, exact = (model(backend, **params).fit(TRAIN) for backend in (AER, "exact"))
    assert ours.temperature_ == pytest.approx(exact.temperature_, rel=0.01)


def test_it_runs_where_no_vector_fits():
    circuits = make_quench_circuits(3, n_qubits=32, n_steps=1, field_spread=0.5, random_state=0)
    angles = np.array([[step.params[0] for step in c.get_instructions("rx")] for c in circuits])
    expected = SoftQuantumPCA(0.7, temperature=0.3, feature_map="angle", center=False)
    found = model(AER, temperature=0.3).fit(circuits[:2]).principal_score(circuits[2:])
    np.testing.assert_allclose(
        found, expected.fit(angles[:2]).principal_score(angles[2:]), atol=0.01
    )


def test_the_detector_and_the_classifier_agree_with_the_exact_ones():
    template, X = real_amplitudes(2, reps=0), np.random.default_rng(0).normal(size=(7, 2))
    for build, y in [
        (lambda **p: SoftPCAAnomalyDetector(cv=2, false_alarm_rate=0.3, **p), None),
        (lambda **p: SoftSubspaceClassifier(0.7, **p), [0, 0, 0, 0, 0, 1, 1]),
    ]:
        shared = {"temperature": 0.2, "center": False}
        ours = build(feature_map=OverlapMap(template), backend=AER, **shared).fit(X, y)
        expected = build(feature_map=template, **shared).fit(X, y).decision_function(X[:3] + 0.3)
        np.testing.assert_allclose(ours.decision_function(X[:3] + 0.3), expected, atol=0.01)


@pytest.mark.parametrize("center", [False, True])
def test_a_sampler_spends_its_estimate_and_agrees(center):
    sampler, params = Connection(Ideal(0)), {"temperature": 0.2, "center": center}
    ours = model(SamplerBackend(sampler, shots=30_000, evolution="reflections", rounds=2), **params)
    cost = estimate_fit(ours, TRAIN)
    assert not sampler.jobs
    assert ours.fit(TRAIN).report_.total_shots == cost.shots == sampler.shots
    np.testing.assert_allclose(
        ours.transform(NEW), model("exact", **params).fit(TRAIN).transform(NEW), atol=0.04
    )
    loaded = pickle.loads(pickle.dumps(ours))
    with pytest.raises(ValueError, match="no sampler"):
        loaded.transform(NEW)
    loaded.set_params(backend__sampler=Ideal(), backend__max_total_shots=50_000)
    with pytest.raises(ValueError, match="Nothing was sent"):
        loaded.transform(NEW)


@pytest.mark.parametrize("params", [{}, {"n_components": 1}, {"center": True}])
def test_the_standard_error_is_the_spread_under_shots(params, monkeypatch):
    found, run = {}, WalkAer.rates

    def once(self, experiment, probes):
        if (key := (experiment.plan.evolution.rounds, isinstance(probes, tuple))) not in found:
            found[key] = run(self, experiment, probes)
        return found[key]

    monkeypatch.setattr(WalkAer, "rates", once)
    fitted = model(AerBackend("reflections", shots=4000, rounds=2), temperature=0.2, **params)
    scores = [
        fitted.set_params(random_state=seed).fit(TRAIN[:2]).principal_score(NEW[:1])
        for seed in range(20)
    ]
    assert 0.6 < np.std(scores) / fitted.standard_error(NEW[:1])[0] < 1.5


@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.integers(1, 4), st.integers(0, 10**6), st.booleans())
def test_any_circuits_are_scored_within_the_bound(width, seed, center):
    *train, new = (random_circuit(width, 1, min(width, 2), seed=seed + i) for i in range(3))
    for angle, circuit in enumerate(train):
        circuit.ry(angle + 0.5, 0)
        circuit.append(CXGate() if width > 1 else XGate(), [0, width - 1][:width])
    ours, exact = (model(b, temperature=0.3, center=center).fit(train) for b in (AER, "exact"))
    np.testing.assert_allclose(ours.transform([new]), exact.transform([new]), atol=0.01)


def test_a_run_that_proves_slow_is_stopped(monkeypatch):
    fitted, clock = model(AER).fit(TRAIN[:1]), itertools.count(step=500)
    monkeypatch.setattr("skqpca.backends._execute._aer_walk.time", Mock(monotonic=clock.__next__))
    with pytest.raises(ValueError, match="max_seconds"):
        fitted.transform(NEW)
    assert next(clock) == 1000


def test_coin_flips_draw_a_warning():
    wide = make_quench_circuits(2, n_qubits=4, random_state=0)
    with pytest.warns(UserWarning, match="mostly noise"):
        model(SamplerBackend(CoinFlips(), evolution="reflections", rounds=1)).fit(wide)


@pytest.mark.parametrize("copies", [1, 2])
def test_one_state_cannot_be_centred(copies):
    padded = TRAIN[0].copy()
    padded.rx(0, 0)
    with pytest.raises(ValueError, match="no variance"):
        model(AER, center=True).fit([TRAIN[0], padded][:copies])


def test_trim_is_refused_since_it_needs_overlaps():
    with pytest.raises(ValueError, match="trim"):
        SoftPCAAnomalyDetector(feature_map="overlap", backend=AER, trim=0.1).fit(TRAIN)


def test_a_stored_model_scores_alike():
    fitted = model(AER).fit(TRAIN)
    loaded = skops.io.loads(skops.io.dumps(fitted), trusted=[SoftQuantumPCA])
    np.testing.assert_allclose(loaded.transform(NEW), fitted.transform(NEW), atol=1e-9)


@pytest.mark.parametrize("center", [False, True])
def test_resources_are_those_of_the_fitted_circuit(center):
    fitted = model(AER, center=center, temperature=0.2).fit(TRAIN)
    needs = estimate_resources(fitted, evolution="reflections", error=0.02)
    plain = transpile(fitted.to_circuit(), basis_gates=["u", "cx"], optimization_level=0)
    assert (needs.qubits, needs.two_qubit_gates) == (plain.num_qubits, plain.count_ops()["cx"])
    assert (
        needs.circuits == fitted.report_.moments == len(fitted.to_circuit(NEW[0]).metadata["steps"])
    )


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"output": "coordinates"}, "no signed coordinates"),
        ({"feature_map": "statevector"}, "feature_map='overlap'"),
        ({"feature_map": OverlapMap(kernel="fidelity")}, "amplitude"),
        ({"temperature": 1e-3, "backend": AerBackend("reflections", max_seconds=5)}, "max_seconds"),
        ({"backend": AerBackend("reflections", noise_model=NoiseModel())}, "no noise_model"),
        (
            {"backend": SamplerBackend(Ideal(), evolution="reflections"), "temperature": None},
            "needs a temperature",
        ),
    ],
)
def test_what_the_walk_cannot_do_is_refused(params, message):
    with pytest.raises(ValueError, match=message):
        model(AER).set_params(**params).fit(TRAIN)


def test_resources_need_circuits():
    vectors = [Statevector(circuit) for circuit in TRAIN]
    for problem in 4, model("exact").fit(vectors):
        with pytest.raises(ValueError, match="feature_map='overlap'"):
            estimate_resources(problem, temperature=0.1, evolution="reflections")
