import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reference import Paper, graded, low_rank, normal
from scipy.stats import multivariate_normal, ortho_group
from sklearn.decomposition import PCA

from skqpca import SoftQuantumPCA
from skqpca.backends import AerBackend

X = graded()
shapes = st.tuples(st.integers(3, 12), st.integers(2, 9), st.integers(0, 1000))


@pytest.mark.parametrize("shape", [(80, 7), (7, 30)])
def test_cold_limit_is_pca_with_its_signs(shape):
    rows, fresh = normal(*shape) + 2, normal(5, shape[1], seed=1)
    model, hard = (
        SoftQuantumPCA(4, temperature=1e-12).fit(rows),
        PCA(4, svd_solver="full").fit(rows),
    )
    assert_allclose(model.transform(fresh), hard.transform(fresh), atol=1e-10)
    assert_allclose(model.explained_variance_ratio_, hard.explained_variance_ratio_)
    restored = hard.inverse_transform(hard.transform(fresh))
    assert_allclose(model.inverse_transform(model.transform(fresh)), restored, atol=1e-9)
    assert_allclose(model.denoise(fresh), restored, atol=1e-10)


@pytest.mark.parametrize("shape", [(40, 5), (5, 12)])
@pytest.mark.parametrize(
    ("backend", "error"), [("exact", 1e-9), ("aer", 1e-4), (AerBackend(shots=10**7), 0.02)], ids=str
)
def test_denoise_applies_the_filter_and_inverse_undoes_transform(shape, backend, error):
    rows, fresh = normal(*shape) + 2, normal(5, shape[1], seed=1)
    model = SoftQuantumPCA(2, temperature=0.5, backend=backend, random_state=0).fit(rows)
    paper = Paper(rows, 0.5)
    expected = paper.mean + (fresh - paper.mean) @ paper.filter(paper.threshold(2))
    assert_allclose(model.denoise(fresh), expected, atol=error)
    coordinates = model.transform(fresh)
    assert_allclose(model.transform(model.inverse_transform(coordinates)), coordinates, atol=error)


def test_outputs_are_the_methods_of_those_names():
    model = SoftQuantumPCA(2, temperature=1).fit(X)
    for output, expected in {
        "profile": model.energy_profile(X),
        "normalized_profile": model.energy_profile(X, normalize=True),
        "scores": np.c_[model.principal_score(X), model.residual(X)],
    }.items():
        other = model.recalibrate(output=output)
        assert_allclose(other.transform(X), expected)
        with pytest.raises(ValueError, match="lost their signs"):
            other.inverse_transform(expected)


@pytest.mark.parametrize("backend", ["exact", "aer"])
def test_full_rank_keeps_everything(backend):
    model = SoftQuantumPCA(4, backend=backend).fit(X)
    assert not model.residual(X).any()
    assert_allclose(model.inverse_transform(model.transform(X)), X, atol=1e-6)


def test_a_tiny_residual_keeps_its_digits():
    rows = np.r_[np.eye(2), -np.eye(2)] * [1, 1e-3]
    model = SoftQuantumPCA(1, temperature=0.005).fit(rows)
    assert_allclose(model.residual([[1, 0]]), np.exp(-(0.5 - 5e-7) / 0.01), rtol=1e-9)


def test_score_is_a_bound_that_tends_to_probabilistic_pca():
    rows, fresh = low_rank(100, 6, 2, 0.3), low_rank(20, 6, 2, 0.3, seed=1)
    covariance = PCA(2).fit(rows).get_covariance() * 99 / 100
    expected = multivariate_normal(rows.mean(axis=0), covariance).logpdf(fresh).mean()
    assert_allclose(SoftQuantumPCA(2, temperature=1e-9).fit(rows).score(fresh), expected)

    model, paper = SoftQuantumPCA(2, temperature=0.5).fit(rows), Paper(rows, 0.5)
    parts = [*paper.components(2), np.eye(6) - paper.filter(paper.threshold(2))]
    precision = sum(part * part.trace() / (paper.covariance @ part).trace() for part in parts)
    assert (
        model.score(fresh)
        < multivariate_normal(paper.mean, np.linalg.inv(precision)).logpdf(fresh).mean()
    )


@pytest.mark.parametrize("backend", ["exact", "aer"])
def test_recalibrate_equals_a_fit_and_reuses_the_measurement(backend):
    model = SoftQuantumPCA(variance_target=9, softness=0.3, backend=backend).fit(X)
    before = model.transform(X)
    for params, runs in [({"n_components": 3}, 0), ({"temperature": 0.2}, 1)]:
        other = model.recalibrate(**params)
        assert other.temperature_ == params.get("temperature", model.temperature_)
        assert other.report_.circuits == runs * (backend == "aer")
        assert_allclose(other.transform(X), SoftQuantumPCA(**other.get_params()).fit_transform(X))
    assert model.recalibrate(n_components=3).soft_rank_ == 3
    assert_allclose(model.recalibrate(softness=0.6).temperature_, 2 * model.temperature_)
    assert_allclose(model.transform(X), before)
    with pytest.raises(ValueError, match="cannot change feature_map"):
        model.recalibrate(feature_map="angle")


@pytest.mark.parametrize("backend", ["exact", "aer"])
def test_explained_variance_curve_covers_all_ranks(backend):
    model, paper = SoftQuantumPCA(1, temperature=0.7, backend=backend).fit(X), Paper(X, 0.7)
    shares = [
        (paper.covariance @ paper.filter(paper.threshold(k))).trace() / paper.covariance.trace()
        for k in (1, 2, 3, 2.5)
    ]
    assert_allclose(model.explained_variance_curve(), [*shares[:3], 1], atol=1e-6)
    assert_allclose(
        model.explained_variance_curve([2.5, 0, 1]), [shares[3], 0, shares[0]], atol=1e-6
    )


@given(shapes, st.floats(-12, 3), st.floats(0, 1))
def test_trace_holds_and_energy_is_conserved(shape, log_temperature, fraction):
    rows, d = normal(*shape), shape[1]
    rank = 1.001 + fraction * (d - 1.001)
    model = SoftQuantumPCA(rank, temperature=10**log_temperature).fit(rows)
    basis = rows.mean(axis=0) + np.eye(d)
    scores = model.principal_score(basis)
    assert_allclose(scores.sum(), rank, atol=1e-8)
    assert_allclose(scores + model.residual(basis), 1, atol=1e-8)
    assert (np.diff(model.thresholds_) <= 0).all()


@given(shapes, st.floats(-6, 6), st.sampled_from([1, 0.7, "auto"]))
def test_scores_follow_rotations_shifts_and_units(shape, log_unit, target):
    rows, unit = normal(shape[0] + 3, *shape[1:]), 10**log_unit
    moved = unit * (rows @ ortho_group.rvs(shape[1], random_state=0) + 5)
    first, second = (SoftQuantumPCA(target, softness=0.3).fit(data[3:]) for data in (rows, moved))
    assert_allclose(second.residual(moved) / unit**2, first.residual(rows), atol=1e-8)
