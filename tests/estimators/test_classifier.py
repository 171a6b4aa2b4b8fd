import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import graded, unit_states

from skqpca import SoftSubspaceClassifier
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
