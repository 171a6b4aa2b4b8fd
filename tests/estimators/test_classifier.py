import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reference import graded, unit_states
from sklearn.datasets import load_digits, load_iris
from sklearn.metrics import log_loss
from sklearn.model_selection import cross_val_predict, cross_val_score
from sklearn.neighbors import NearestCentroid

from skqpca import SoftQuantumPCA, SoftSubspaceClassifier
from skqpca.features import CoherentMap

X = np.r_[graded(20), np.full((1, 4), 9.0), np.full((6, 4), -7.1)]
Y = np.array(["spread"] * 20 + ["alone"] + ["flat"] * 6)


@pytest.mark.parametrize("backend", ["exact", "aer"])
def test_a_class_without_variance_is_its_mean(backend):
    model = SoftSubspaceClassifier(backend=backend).fit(X, Y)
    assert_array_equal(model.classes_, ["alone", "flat", "spread"])
    distances = ((X[:, None] - X[20:22]) ** 2).sum(axis=2)
    assert_allclose(-model.decision_function(X)[:, :2], distances, atol=1e-12)
    assert_array_equal(model.soft_rank_, [0, 0, 3])
    assert_array_equal(model.predict(X), Y)


@pytest.mark.parametrize("n_landmarks", [None, 5])
def test_that_distance_is_taken_in_feature_space(n_landmarks):
    model = SoftSubspaceClassifier(feature_map=CoherentMap(0.01, n_landmarks)).fit(X, Y)
    kernel = np.exp(-0.01 * ((X[:, None] - X[20:22]) ** 2).sum(axis=2))
    assert_allclose(-model.decision_function(X)[:, :2], 2 - 2 * kernel, atol=1e-12)


def test_one_uncentred_state_is_a_subspace():
    states = unit_states(2, 4)
    model = SoftSubspaceClassifier(feature_map="statevector").fit(states, [0, 1])
    assert_array_equal(model.predict(states * np.exp(2j)), [0, 1])


def test_a_class_that_cannot_meet_the_target_is_named():
    with pytest.raises(ValueError, match="Class spread: n_components=25"):
        SoftSubspaceClassifier(25, feature_map="coherent").fit(X, Y)


def two_clouds(n_rare, width, shift, seed=0):
    """300 common rows and a few rare ones with their labels, then fresh rows of each class."""
    normal = np.random.default_rng(seed).standard_normal
    rows = np.r_[normal((300, width)), normal((n_rare, width)) + shift]
    labels = np.repeat([0, 1], [300, n_rare])
    return rows, labels, normal((300, width)), normal((300, width)) + shift


@pytest.mark.parametrize(
    ("n_rare", "width", "shift", "options"),
    [
        (12, 20, 1.5, {}),
        (1, 20, 1.5, {}),
        (3, 60, 0.7, {}),
        (100, 20, 0.7, {}),
        (12, 20, 1.0, {"n_components": 0.9}),
        (12, 20, 1.0, {"feature_map": "coherent"}),
        (12, 20, 1.5, {"feature_map": "amplitude"}),
    ],
    ids=str,
)
def test_a_rare_class_is_found_as_often_as_by_its_centroid(n_rare, width, shift, options):
    rows, labels, common, rare = two_clouds(n_rare, width, shift)
    model = SoftSubspaceClassifier(**options).fit(rows, labels)
    assert model.predict(rare).mean() >= NearestCentroid().fit(rows, labels).predict(rare).mean()
    assert model.predict(common).mean() < 0.15


def test_a_class_with_over_half_the_rows_of_another_can_be_rare():
    rows, fresh = np.split(np.random.default_rng(0).normal(size=(460, 50)), [160])
    labels = np.repeat([0, 1], [100, 60])
    model = SoftSubspaceClassifier().fit(rows + 0.7 * labels[:, None], labels)
    assert model.predict(fresh + 0.7).mean() > 0.95
    assert model.predict(fresh).mean() < 0.05


def test_without_centring_a_rare_class_is_found_by_its_direction():
    rows, labels, common, rare = two_clouds(12, 20, 1.5)
    model = SoftSubspaceClassifier(center=False).fit(rows, labels)
    assert model.predict(rare).mean() > 0.9
    assert model.predict(common).mean() < 0.02


def test_a_class_that_fits_every_row_is_pointed_out():
    with pytest.warns(UserWarning, match="keeps every dimension"):
        SoftSubspaceClassifier(None).fit(*two_clouds(12, 20, 1.5)[:2])


def test_a_rare_class_that_differs_by_its_subspace_alone_is_told_by_that():
    normal = np.random.default_rng(0).standard_normal
    common, rare = (normal((400, 3)) @ normal((3, 20)) + 0.1 * normal((400, 20)) for _ in range(2))
    model = SoftSubspaceClassifier().fit(np.r_[common[:200], rare[:12]], [0] * 200 + [1] * 12)
    assert model.predict(rare[12:]).mean() > 0.95
    assert model.predict(common[200:]).mean() < 0.02


def test_a_rare_class_leaves_the_residuals_of_ample_ones_alone():
    rows, labels = load_digits(return_X_y=True)
    kept = (labels < 3) | ((labels == 3) & (np.arange(len(rows)) < 60))
    scores = SoftSubspaceClassifier().fit(rows[kept], labels[kept]).decision_function(rows)
    for label in range(3):
        alone = SoftQuantumPCA("auto", softness=0.4).fit(rows[labels == label])
        assert_allclose(-scores[:, label], alone.residual(rows))


def test_a_row_at_the_common_mean_is_common():
    rows = np.r_[np.eye(4), -np.eye(4), np.full((1, 4), 5.0)]
    model = SoftSubspaceClassifier().fit(rows, [1] * 8 + [0])
    assert model.predict(np.zeros((1, 4))) == 1


def test_copies_weights_and_storage_leave_a_class_rare():
    rows, labels, _, rare = two_clouds(12, 20, 1.5)
    model = SoftSubspaceClassifier().fit(rows, labels)
    counts = np.where(labels, 25, 1)
    for other in (
        SoftSubspaceClassifier().fit(rows, labels, sample_weight=counts / 7),
        SoftSubspaceClassifier().fit(rows.repeat(counts, axis=0), labels.repeat(counts)),
        pickle.loads(pickle.dumps(model)),
    ):
        assert_allclose(other.decision_function(rare), model.decision_function(rare))


def test_rare_quantum_states_are_compared_alike_on_circuits():
    states, labels = unit_states(40, 4), [0] * 36 + [1] * 4
    exact, aer = (
        SoftSubspaceClassifier(temperature=0.1, feature_map="statevector", backend=backend)
        .fit(states, labels)
        .decision_function(states)
        for backend in ("exact", "aer")
    )
    assert_allclose(aer, exact, atol=1e-6)


@settings(max_examples=15)
@given(st.integers(1, 30), st.integers(1, 6), st.integers(-100, 100), st.integers(0, 99))
def test_probabilities_agree_with_predict_in_any_unit(n_rare, width, exponent, seed):
    rows, labels, common, _ = two_clouds(n_rare, width, 1.0, seed)
    unit = 10.0**exponent
    model = SoftSubspaceClassifier().fit(rows * unit, labels)
    chances = model.predict_proba(common * unit)
    assert_allclose(chances.sum(axis=1), 1)
    assert_array_equal(chances.argmax(axis=1), model.predict(common * unit))
    expected = SoftSubspaceClassifier().fit(rows, labels).predict_proba(common)
    assert_allclose(chances, expected, atol=1e-6)


@pytest.mark.parametrize("load", [load_digits, load_iris])
def test_confidence_is_near_the_accuracy(load):
    rows, labels = load(return_X_y=True)
    chances = cross_val_predict(SoftSubspaceClassifier(), rows, labels, method="predict_proba")
    assert abs(chances.max(axis=1).mean() - (chances.argmax(axis=1) == labels).mean()) < 0.06
    assert log_loss(labels, chances) < 0.2
    areas = cross_val_score(SoftSubspaceClassifier(), rows, labels, scoring="roc_auc_ovr")
    assert areas.mean() > 0.98
