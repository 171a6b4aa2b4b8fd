"""Every feature map on every backend and route gives the model that the paper defines."""

import pickle
from functools import cache

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse.linalg
from numpy.testing import assert_allclose, assert_array_equal
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2
from reference import MAPS, Paper, data_for, narrow_data_for, states_of

from skqpca import SoftPCAAnomalyDetector, SoftQuantumPCA, SoftSubspaceClassifier
from skqpca.backends import AerBackend, ChannelBackend, SamplerBackend

ANCILLA = AerBackend(readout="ancilla")
TOLERANCE = {"exact": 1e-8, "aer": 1e-4, ANCILLA: 1e-4}
every_map = pytest.mark.parametrize("feature_map", MAPS)
every_backend = pytest.mark.parametrize("backend", TOLERANCE, ids=["exact", "aer", "ancilla"])
every_route = pytest.mark.parametrize("n_rows", [5, 14], ids=["few_rows", "many_rows"])


def output_for(feature_map):
    return "profile" if feature_map == "density_matrix" else "coordinates"


@cache
def problem(feature_map, n_rows, center="auto"):
    X, fresh = data_for(feature_map, n_rows), data_for(feature_map, 6, seed=1)
    states, fresh_states = states_of(feature_map, X, fresh)
    if center == "auto":
        center = feature_map not in ("statevector", "density_matrix")
    temperature = 0.15 if feature_map == "linear" else 0.05
    dimension = n_rows - center if feature_map == "coherent" else None
    return X, fresh, states, fresh_states, Paper(states, temperature, center, dimension)


def fit(feature_map, backend, n_rows, n_components=2, center="auto"):
    X, *_, paper = problem(feature_map, n_rows, center)
    return SoftQuantumPCA(
        n_components,
        temperature=paper.temperature,
        output=output_for(feature_map),
        feature_map=feature_map,
        center=center,
        backend=backend,
    ).fit(X)


@every_map
@every_backend
@every_route
@pytest.mark.parametrize("target", [2, 2.5, 0.8])
def test_scores_follow_the_definitions(feature_map, backend, n_rows, target):
    _, fresh, _, states, paper = problem(feature_map, n_rows)
    model, close = (
        fit(feature_map, backend, n_rows, target),
        {"atol": TOLERANCE[backend], "rtol": 0},
    )
    mu = paper.threshold(target)
    soft, energy = paper.filter(mu), paper.energy(np.eye(paper.size), states)
    score = paper.energy(soft, states)

    assert_allclose(model.principal_score(fresh), score, **close)
    assert_allclose(model.residual(fresh), energy - score, **close)
    assert_allclose(model.residual(fresh, normalize=True), 1 - score / energy, **close)
    error = np.abs(model.principal_score(fresh, normalize=True) - score / energy).max()
    assert error <= model.report_.error_bound + 1e-8
    variance = paper.covariance.trace().real
    assert_allclose(model.total_variance_, variance)
    assert_allclose(model.chemical_potential_, mu, **close)
    assert_allclose(model.soft_rank_, paper.trace(mu), **close)
    retained = (paper.covariance @ soft).trace().real / variance
    assert_allclose(model.retained_variance_ratio_, retained, **close)


@every_map
@every_backend
@every_route
@pytest.mark.parametrize("center", [True, False])
def test_ladder_follows_the_definitions(feature_map, backend, n_rows, center):
    if center and feature_map == "density_matrix":
        with pytest.raises(ValueError, match="cannot be centred"):
            fit(feature_map, backend, n_rows, center=center)
        return
    _, fresh, training, states, paper = problem(feature_map, n_rows, center)
    model = fit(feature_map, backend, n_rows, center=center)
    components, close = paper.components(2), {"atol": TOLERANCE[backend], "rtol": 0}

    assert_allclose(model.thresholds_, [paper.threshold(1), paper.threshold(2)], **close)
    profile = np.column_stack([paper.energy(component, states) for component in components])
    assert_allclose(model.energy_profile(fresh), profile, **close)
    explained = [(paper.covariance @ component).trace().real for component in components]
    assert_allclose(model.explained_variance_, explained, **close)
    if feature_map != "density_matrix":
        on_rows = feature_map in ("angle", "coherent")
        candidates = training - paper.mean if on_rows else np.eye(paper.size)
        assert_allclose(model.transform(fresh), paper.coordinates(2, states, candidates), **close)


# Each pair of a read-out and an executor that the tests above leave out, and its tolerance.
COSTLY = {
    "channel": (ChannelBackend(), 1e-4),
    "aer_swap": (AerBackend("swap", rounds=32, control_qubits=3, richardson=1), 0.03),
    "sampler": (SamplerBackend(SamplerV2(seed=0), shots=20_000, control_qubits=4), 0.03),
    "ancilla_swap": (AerBackend("swap", readout="ancilla"), 1e-4),
    "block": (AerBackend("block"), 1e-4),
    "ancilla_sampler": (SamplerBackend(SamplerV2(seed=0), readout="ancilla"), 0.03),
}


@every_map
@pytest.mark.parametrize("name", COSTLY)
def test_the_costly_backends_follow_the_definitions_in_two_dimensions(feature_map, name):
    backend, tolerance = COSTLY[name]
    X, fresh = narrow_data_for(feature_map)
    training, states = states_of(feature_map, X, fresh)
    center = feature_map not in ("statevector", "density_matrix")
    paper = Paper(training, 0.2, center, 2 if feature_map == "coherent" else None)
    expected = paper.energy(paper.filter(paper.threshold(1)), states)
    expected /= paper.energy(np.eye(paper.size), states)
    model = SoftQuantumPCA(
        1, temperature=0.2, output="scores", feature_map=feature_map, backend=backend
    )
    assert_allclose(model.fit(X).principal_score(fresh, True), expected, atol=tolerance, rtol=0)
    assert np.abs(expected - 0.5).max() > 2 * tolerance  # What no evolution at all would give.


@every_map
@every_route
@pytest.mark.parametrize("readout", ["pointer", "ancilla"])
def test_shots_scatter_about_the_exact_results(feature_map, n_rows, readout):
    fresh = problem(feature_map, n_rows)[1]
    exact = fit(feature_map, "exact", n_rows)
    sampled = fit(feature_map, AerBackend(shots=4_000_000, readout=readout), n_rows)
    error = np.abs(sampled.residual(fresh, True) - exact.residual(fresh, True)).max()
    assert 1e-6 < error <= sampled.report_.error_bound < 0.03
    assert_allclose(sampled.transform(fresh), exact.transform(fresh), atol=0.03)


@every_map
@pytest.mark.parametrize("statistic", ["residual", "normalized_residual", "hotelling", "combined"])
@pytest.mark.parametrize("circuits", ["aer", ANCILLA], ids=["aer", "ancilla"])
def test_detectors_agree_across_backends(feature_map, statistic, circuits):
    X, fresh, *_, paper = problem(feature_map, 14)
    exact, aer = (
        SoftPCAAnomalyDetector(
            3,
            temperature=paper.temperature,
            statistic=statistic,
            false_alarm_rate=0.2,
            cv=2,
            feature_map=feature_map,
            backend=backend,
        ).fit(X)
        for backend in ("exact", circuits)
    )
    assert_allclose(aer.score_samples(fresh), exact.score_samples(fresh), rtol=1e-3)
    assert_allclose(aer.offset_, exact.offset_, rtol=1e-3)


@every_map
@every_backend
def test_classifier_compares_the_residuals_of_its_classes(feature_map, backend):
    X, y = data_for(feature_map, 15), np.arange(15) % 3
    if feature_map == "coherent":
        X /= X.std()  # So that gamma is that of the whole.
    model = SoftSubspaceClassifier(2, temperature=0.1, feature_map=feature_map, backend=backend)
    decisions = model.fit(X, y).decision_function(X)
    fresh = data_for(feature_map, 3, seed=1)
    states = states_of(feature_map, X, fresh)[0]
    center = feature_map not in ("statevector", "density_matrix")
    for label in range(3):
        paper = Paper(states[y == label], 0.1, center, 4 if feature_map == "coherent" else None)
        rejected = np.eye(paper.size) - paper.filter(paper.threshold(2))
        assert_allclose(
            -decisions[:, label], paper.energy(rejected, states), atol=TOLERANCE[backend]
        )


@every_map
@every_backend
@every_route
def test_weights_act_as_repeated_rows(feature_map, backend, n_rows):
    X, fresh, *_ = problem(feature_map, n_rows)
    weights = np.resize([3, 1, 0, 2, 4], n_rows)
    model = fit(feature_map, backend, n_rows)
    expected = model.fit(np.repeat(X, weights, axis=0)).transform(fresh)
    result = model.fit(X, sample_weight=weights).transform(fresh)
    assert_allclose(result, expected, atol=TOLERANCE[backend])


@every_map
@pytest.mark.parametrize("backend", ["exact", "aer", AerBackend(shots=100)], ids=str)
def test_a_row_scores_the_same_in_any_batch_and_after_pickling(feature_map, backend):
    fresh = problem(feature_map, 14)[1]
    model = fit(feature_map, backend, 14)
    saved = pickle.dumps(model)
    together = model.transform(fresh)
    assert_allclose(model.transform(fresh[2:3]), together[2:3], atol=1e-12)
    assert_allclose(model.transform(fresh[::-1]), together[::-1], atol=1e-12)
    assert pickle.dumps(model) == saved
    assert_array_equal(pickle.loads(saved).transform(fresh), together)


@every_map
@every_route
@pytest.mark.parametrize("backend", ["aer", ANCILLA], ids=["aer", "ancilla"])
def test_aer_runs_circuits_and_diagonalises_nothing(feature_map, n_rows, backend, monkeypatch):
    X, fresh = data_for(feature_map, n_rows), data_for(feature_map, 3, seed=1)
    jobs, run = [], AerSimulator.run
    monkeypatch.setattr(AerSimulator, "run", lambda *a, **k: jobs.append(a) or run(*a, **k))

    def forbidden(*args, **kwargs):
        raise AssertionError("An eigensolver or an SVD was called.")

    words = ("eig", "svd", "schur", "pinv", "lstsq", "sqrtm", "matrix_rank", "null_space", "orth")
    for module in (np.linalg, scipy.linalg, scipy.sparse.linalg):
        for name in module.__all__:
            if name.startswith(words):
                monkeypatch.setattr(module, name, forbidden)
    options = {"softness": 0.4, "output": output_for(feature_map), "feature_map": feature_map}
    with pytest.raises(AssertionError, match="eigensolver"):
        SoftQuantumPCA("auto", **options).fit(X)

    model = SoftQuantumPCA("auto", backend=backend, **options).fit(X)
    assert len(jobs) == model.report_.circuits > 0
    assert np.isfinite(model.transform(fresh)).all() and np.isfinite(model.score(fresh))
    if feature_map == "linear":
        assert model.inverse_transform(model.transform(fresh)).shape == model.denoise(fresh).shape
