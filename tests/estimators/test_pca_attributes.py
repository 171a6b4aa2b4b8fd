import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import graded, low_rank, normal
from sklearn.decomposition import PCA
from sklearn.model_selection import GridSearchCV

from skqpca import SoftQuantumPCA

X = graded()


@pytest.mark.parametrize("whiten", [False, True])
@pytest.mark.parametrize("shape", [(80, 7), (9, 30)])
def test_cold_attributes_are_those_of_pca(shape, whiten):
    rows, fresh = normal(*shape) + 2, normal(5, shape[1], seed=1)
    ours = SoftQuantumPCA(4, softness=1e-9, whiten=whiten).fit(rows)
    theirs = PCA(4, whiten=whiten, svd_solver="full").fit(rows)
    for name in ("components_", "mean_", "singular_values_", "noise_variance_", "n_samples_"):
        assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-9)
    coordinates = theirs.transform(fresh)
    assert_allclose(ours.transform(fresh), coordinates, atol=1e-9)
    assert_allclose(ours.inverse_transform(coordinates), theirs.inverse_transform(coordinates))
    # Under `whiten`, PCA scales its covariance twice.
    assert_allclose(ours.get_covariance(), PCA(4).fit(rows).get_covariance(), atol=1e-9)
    assert_allclose(ours.get_precision() @ ours.get_covariance(), np.eye(shape[1]), atol=1e-9)
    assert_allclose(ours.score_samples(fresh).mean(), ours.score(fresh))


def test_whitening_uses_the_columns_own_variances():
    weights = np.arange(len(X)) % 3
    model = SoftQuantumPCA(3, temperature=3, whiten=True).fit(X, sample_weight=weights)
    assert_allclose(model.transform(np.repeat(X, weights, axis=0)).var(axis=0, ddof=1), 1)


def test_a_direction_without_variance_is_whitened_to_zero():
    values = SoftQuantumPCA(5, whiten=True).fit(normal(5, 40)).transform(normal(50, 40, seed=1))
    assert not values[:, 4].any()
    assert 0.1 < abs(values).max() < 10


@pytest.mark.parametrize("shape", [(30, 4), (5, 12)])
def test_none_keeps_as_many_components_as_pca(shape):
    assert SoftQuantumPCA(None).fit_transform(normal(*shape)).shape == (shape[0], min(shape))


def test_rbf_is_the_coherent_map():
    first, second = (SoftQuantumPCA(2, feature_map=name) for name in ("rbf", "coherent"))
    assert_allclose(first.fit_transform(X), second.fit_transform(X), atol=1e-12)


@pytest.mark.parametrize(
    ("params", "advice"),
    [
        ({"n_components": "mle"}, "GridSearchCV"),
        ({"feature_map": "poly"}, "Nystroem"),
        ({"whiten": True, "output": "scores"}, "StandardScaler"),
    ],
)
def test_a_refused_habit_says_what_to_do(params, advice):
    with pytest.raises(ValueError, match=advice):
        SoftQuantumPCA(**params).fit(X)


def test_an_attribute_without_meaning_says_why():
    model = SoftQuantumPCA(2, feature_map="rbf").fit(X)
    for name in ("components_", "mean_", "singular_values_", "noise_variance_"):
        with pytest.raises(AttributeError, match="feature_map='linear'"):
            getattr(model, name)


@pytest.mark.parametrize(
    "extra", [np.ones((300, 1)), np.eye(2)[np.arange(300) % 2] / 5], ids=["constant", "one-hot"]
)
def test_a_direction_without_variance_does_not_decide_a_search(extra):
    rows = np.c_[low_rank(300, 20, 3, 0.1), extra]
    search = GridSearchCV(SoftQuantumPCA(), {"n_components": range(1, 22)}, cv=3).fit(rows)
    assert search.best_params_["n_components"] in (3, 4)


def test_the_likelihood_of_few_rows_is_near_the_true_one():
    truth = -20 * (1 + np.log(2 * np.pi))
    assert 1.5 * truth < SoftQuantumPCA().fit(normal(5, 40)).score(normal(30, 40, seed=1)) < truth


def test_a_search_without_labels_over_the_map_warns():
    search = GridSearchCV(SoftQuantumPCA(2, feature_map="rbf"), {"feature_map__gamma": [0.1, 1]})
    with pytest.warns(UserWarning, match="only k and T"):
        search.fit(X[:50])


@pytest.mark.parametrize("params", [{}, {"backend": "aer"}, {"feature_map": "rbf"}])
def test_a_fit_without_randomness_leaves_the_global_generator_alone(params):
    generator = np.random.mtrand._rand
    before = generator.get_state()
    SoftQuantumPCA(2, **params).fit(X[:12])
    assert (generator.get_state()[1] == before[1]).all()
    assert generator.get_state()[2] == before[2]


def test_fit_transform_goes_through_the_methods_of_a_subclass():
    class Doubled(SoftQuantumPCA):
        def transform(self, X):
            return 2 * super().transform(X)

    assert_allclose(Doubled(2).fit_transform(X), 2 * SoftQuantumPCA(2).fit_transform(X))
