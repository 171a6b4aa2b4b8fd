import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import logm
from scipy.stats import bernoulli

from skqpca import theory


def test_filter_matches_the_matrix_exponential(covariance, reference_filter):
    expected = reference_filter(covariance, 0.4, 0.2)
    assert_allclose(theory.fermi_dirac_filter(covariance, 0.4, 0.2), expected, atol=1e-13)
    assert_allclose(theory.occupations(covariance, 0.4, 0.2), np.linalg.eigvalsh(expected)[::-1])


def test_filter_saturates_without_overflow():
    assert_array_equal(theory.occupations([1, 3, 2], 2, 1e-320), [0, 1, 0.5])
    assert_array_equal(theory.fermi_dirac_filter([1, 3], np.inf, 1), [0, 0])
    assert_array_equal(theory.fermi_dirac_filter([1, 3], -np.inf, 1), [1, 1])


@pytest.mark.parametrize(
    "operator",
    [
        lambda c: theory.hard_projector(c, 2),
        lambda c: theory.fermi_dirac_filter(c, 0.5, 0.2),
        lambda c: theory.min_rank_filter(c, -2, 0.5),
        lambda c: theory.explained_variance_limit(c, 0.7),
        lambda c: theory.kraus_operator(c, 0.5, 0.2),
        lambda c: theory.soft_components(c, 0.2)[1],
        lambda c: theory.solve_rank(c, 1.5, 0.2).effect,
        lambda c: theory.solve_variance(c, 0.7, 0.2).effect,
        lambda c: theory.solve_min_rank(c, 0.7, 0.2).effect,
    ],
)
def test_a_spectrum_stands_for_a_diagonal_matrix(operator):
    spectrum = np.array([0.3, 0.0, 1.0, 0.6])
    spectrum.setflags(write=False)
    assert_allclose(np.diag(operator(spectrum)), operator(np.diag(spectrum)), atol=1e-14)


def test_entropy_matches_the_matrix_logarithm(rotate):
    values = np.array([0.9, 0.5, 0.2])
    effect = rotate(values)
    expected = -sum(np.trace(part @ logm(part)).real for part in (effect, np.eye(3) - effect))
    assert theory.fermi_dirac_entropy(effect) == pytest.approx(expected)
    assert theory.fermi_dirac_entropy(values) == pytest.approx(bernoulli.entropy(values).sum())
    assert theory.fermi_dirac_entropy(rotate([1, 1, 0])) == pytest.approx(0, abs=1e-13)
    assert theory.min_rank_objective([0.5, 0.5], 2) == pytest.approx(1 - 4 * np.log(2))


def test_dual_derivatives_match_finite_differences(covariance):
    def derivative(order, point):
        if order == 0:
            return theory.dual_objective(covariance, 1.5, point, 0.2)
        return theory.dual_derivative(covariance, 1.5, point, 0.2, order=order)

    for order in (1, 2, 3):
        difference = (derivative(order - 1, 0.70001) - derivative(order - 1, 0.69999)) / 2e-5
        assert derivative(order, 0.7) == pytest.approx(difference, rel=1e-7)


def test_dual_slope_keeps_its_sign_in_a_wide_gap():
    assert theory.dual_derivative([1, 0], 1, 0.6, 0.002) / np.exp(-200) == pytest.approx(1)


def test_reconstruction_error_is_the_mean_squared_residual(rotate):
    rows = np.random.default_rng(0).normal(size=(30, 3)) @ rotate([3, 2, 1])
    rows -= rows.mean(axis=0)
    effect = rotate([0.2, 0.9, 0.5])
    expected = np.mean(np.linalg.norm(rows - rows @ effect.T, axis=1) ** 2)
    found = theory.reconstruction_error(theory.feature_covariance(rows), effect)
    assert found == pytest.approx(expected)


def test_on_a_tie_a_fractional_optimum_reconstructs_better(rotate):
    matrix = rotate([3, 2, 2, 1])
    for effect, error in (theory.hard_projector(matrix, 2), 3), (rotate([1, 0.5, 0.5, 0]), 2):
        assert theory.retained_variance(matrix, effect) == pytest.approx(5)
        assert theory.reconstruction_error(matrix, effect) == pytest.approx(error)


@pytest.mark.parametrize(
    ("spectrum", "share", "limit"),
    [
        ([5, 3, 2, 0], 0.6, [1, 1 / 3, 0, 0]),
        ([5, 3, 2, 0], 0.8, [1, 1, 0, 0]),
        ([5, 3, 2, 0], 0.1, [0.2, 0, 0, 0]),
        ([5, 2, 2, 1], 0.6, [1, 0.25, 0.25, 0]),
    ],
)
def test_both_objectives_cool_to_the_explained_variance_limit(rotate, spectrum, share, limit):
    matrix, expected = rotate(spectrum), rotate(limit)
    assert_allclose(theory.explained_variance_limit(matrix, share), expected, atol=1e-13)
    assert_allclose(theory.solve_variance(matrix, share, 1e-3).effect, expected, atol=1e-10)
    assert_allclose(theory.solve_min_rank(matrix, share, 1e-3).effect, expected, atol=1e-10)


def test_feature_covariance_and_centered_gram_share_a_spectrum():
    generator = np.random.default_rng(0)
    states = generator.normal(size=(6, 4)) + 1j * generator.normal(size=(6, 4))
    states /= np.linalg.norm(states, axis=1, keepdims=True)
    mean = states.mean(axis=0)
    mixture = sum(np.outer(state, state.conj()) for state in states) / 6
    matrix = theory.feature_covariance(states)
    assert_allclose(matrix, mixture - np.outer(mean, mean.conj()), atol=1e-15)
    assert np.trace(matrix) == pytest.approx(1 - np.vdot(mean, mean))

    gram, centering = states.conj() @ states.T, np.eye(6) - 1 / 6
    centered = theory.centered_gram(gram)
    assert_allclose(centered, centering @ gram @ centering, atol=1e-15)
    assert_allclose(np.linalg.eigvalsh(centered / 6)[2:], np.linalg.eigvalsh(matrix))
