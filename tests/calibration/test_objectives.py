"""Absolute variance targets, and Appendix C's objective."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import graded, normal
from scipy.linalg import funm
from scipy.optimize import brentq
from scipy.special import expit

from skqpca import SoftPCAAnomalyDetector, SoftQuantumPCA
from skqpca.backends import AerBackend

X = graded()
both_backends = pytest.mark.parametrize(("backend", "error"), [("exact", 1e-9), ("aer", 1e-4)])


@both_backends
@pytest.mark.parametrize("objective", ["max_variance", "min_rank"])
def test_variance_target_is_retained(backend, error, objective):
    model = SoftQuantumPCA(
        1, softness=0.2, variance_target=11, objective=objective, backend=backend
    )
    assert_allclose(model.fit(X).principal_score(X).mean(), 11, rtol=error)


@both_backends
@pytest.mark.parametrize(("share", "scale"), [(0.9, 0.2), (0.5, 1), (0.1, 1), (expit(-1), 1)])
@pytest.mark.parametrize("rows", [X, normal(4, 9)], ids=["tall", "wide"])
def test_min_rank_is_the_filter_of_appendix_c(backend, error, share, scale, rows):
    covariance, identity = np.cov(rows.T, bias=True), np.eye(rows.shape[1])

    def soft(multiplier):
        return funm(
            (multiplier * covariance - identity) / scale, lambda x: 1 / (1 + np.exp(-x))
        ).real

    multiplier = brentq(
        lambda x: (covariance @ soft(x)).trace() / covariance.trace() - share, -2, 5, xtol=1e-15
    )
    model = SoftQuantumPCA(share, temperature=scale, objective="min_rank", backend=backend).fit(
        rows
    )
    assert_allclose(model.multiplier_, multiplier, atol=error)
    assert_allclose(model.soft_rank_, soft(multiplier).trace(), atol=10 * error)
    assert_allclose(1 / model.chemical_potential_, model.multiplier_)
    assert_allclose(scale / model.temperature_, model.multiplier_)
    basis = rows.mean(axis=0) + identity
    assert_allclose(model.principal_score(basis), soft(multiplier).diagonal(), atol=error)
    assert_allclose(model.residual(basis), 1 - soft(multiplier).diagonal(), atol=error)
    if model.multiplier_ > 0:
        assert model.transform(rows).shape == (len(rows), model.n_components_)
        return
    for method in (model.transform, model.energy_profile, model.score):
        with pytest.raises(ValueError, match="no ladder"):
            method(rows)


@pytest.mark.parametrize("share", [0.1, 0.9])
def test_a_min_rank_detector_keeps_its_rate(share):
    detector = SoftPCAAnomalyDetector(share, softness=1, objective="min_rank").fit(graded(2000))
    assert 0.035 < (detector.predict(graded(4000, seed=1)) < 0).mean() < 0.065


@pytest.mark.parametrize("n_components", [2, "auto"])
def test_min_rank_needs_a_variance(n_components):
    with pytest.raises(ValueError, match="needs a variance"):
        SoftQuantumPCA(n_components, objective="min_rank").fit(X)


@pytest.mark.parametrize(("share", "rows"), [(0.98, X), (0.15, X), (0.6, normal(4, 9))])
def test_standard_errors_follow_the_multiplier(share, rows):
    model = SoftQuantumPCA(share, temperature=1, objective="min_rank", output="scores")
    fresh = normal(3, rows.shape[1], seed=5)
    exact = model.fit(rows).principal_score(fresh, normalize=True)
    model.set_params(backend=AerBackend(shots=20_000))
    deviations = []
    for seed in range(30):
        scores = model.set_params(random_state=seed).fit(rows).principal_score(fresh, True)
        deviations.append((scores - exact) / model.standard_error(fresh, normalize=True))
    assert_allclose(np.sqrt(np.mean(np.square(deviations), axis=0)), 1, atol=0.4)
