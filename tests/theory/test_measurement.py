"""The position distribution and the post-selected state, against quadrature."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad, quad_vec
from scipy.linalg import coshm
from scipy.special import expit
from scipy.stats import logistic

from skqpca import theory

AMPLITUDES = np.array([1, 2j, -1, 0.5])
WINDOWS = [(0.2, 0.7), (0.5, np.inf), (-np.inf, 0.3), (-np.inf, np.inf)]


def reference_kraus(matrix, position, temperature):
    """sech((q − C) / 2T) / (2 √T), without an eigendecomposition."""
    shifted = (position * np.eye(len(matrix)) - matrix) / (2 * temperature)
    return np.linalg.inv(coshm(shifted)) / (2 * np.sqrt(temperature))


@pytest.mark.parametrize("kind", ["mixed", "pure", "covariance"])
def test_tail_is_the_born_probability_and_the_integral(covariance, reference_filter, kind):
    probe, state = {
        "mixed": (None, np.eye(4)),
        "pure": (AMPLITUDES, np.outer(AMPLITUDES, AMPLITUDES.conj())),
        "covariance": (covariance, covariance),
    }[kind]
    expected = np.trace(reference_filter(covariance, 0.5, 0.2) @ state) / np.trace(state)
    integral, _ = quad(lambda q: theory.position_density(covariance, q, 0.2, probe=probe), 0.5, 9)
    assert theory.tail_probability(covariance, 0.5, 0.2, probe=probe) == pytest.approx(expected)
    assert integral == pytest.approx(expected)


@pytest.mark.parametrize("multiplier", [-2, 0, 3])
def test_scaled_covariance_measures_the_min_rank_filter(covariance, reference_filter, multiplier):
    retained = np.trace(covariance @ reference_filter(multiplier * covariance, 1, 0.5))
    found = theory.tail_probability(multiplier * covariance, 1, 0.5, probe=covariance)
    assert found == pytest.approx(retained / np.trace(covariance))


def test_counter_example_eigenvalues_are_maxima_of_the_density():
    positions = np.linspace(-1, 2, 301)
    density = theory.position_density([0, 1], positions, 0.05)
    assert_allclose(density, logistic.pdf(positions, [[0], [1]], 0.05).mean(axis=0))
    turns = np.diff(np.sign(np.diff(density)))
    assert_allclose(positions[1:-1][turns < 0], [0, 1], atol=1e-12)
    assert_allclose(positions[1:-1][turns > 0], [0.5])


@pytest.mark.parametrize("shots", [1, 7, 49, 100])
def test_empirical_threshold_is_the_infimum(shots):
    positions = np.random.default_rng(shots).integers(0, 40, shots)
    for dimension in (7, 49, 100):
        ranks = np.arange(1, dimension)
        above = (positions > positions[:, None]).sum(axis=1)
        expected = [positions[above * dimension <= rank * shots].min() for rank in ranks]
        assert_array_equal(theory.empirical_thresholds(positions, ranks / dimension), expected)


@pytest.mark.parametrize(("lower", "upper"), [*WINDOWS, (0.4, 0.4 + 1e-11), (9, 10)])
def test_overlaps_match_quadrature(lower, upper):
    eigenvalues = np.array([0.3, 1.0, 0.3, 0.3 + 1e-13, -4.0, 0.3 + 1e-7])

    def integrand(position):
        amplitudes = 1 / np.cosh((position - eigenvalues) / 0.4)
        return np.outer(amplitudes, amplitudes) / 0.8

    expected, _ = quad_vec(integrand, max(lower, -20), min(upper, 20), epsrel=1e-14)
    assert_allclose(theory.window_overlaps(eigenvalues, 0.2, lower, upper), expected, rtol=1e-11)


def test_overlaps_at_extreme_distances():
    temperature = 2.0**-40
    eigenvalues = [0, 1, 1 + 2 * temperature, 1, -1]
    apart = 1 / np.sinh(1)  # δ / (2 sinh(δ/2)), the overlap over the whole line, at δ = 2
    expected = np.zeros((5, 5))
    expected[0, 0], expected[1:4, 1:4] = 0.5, [[1, apart, 1], [apart, 1, apart], [1, apart, 1]]
    assert_allclose(theory.window_overlaps(eigenvalues, temperature, 0, 2), expected, rtol=1e-14)
    assert_array_equal(theory.window_overlaps([0, 1], 1e-320, -np.inf, np.inf), np.eye(2))
    assert_array_equal(theory.window_overlaps([0, 1], 1, np.inf, np.inf), 0)


@given(st.lists(st.floats(0, 1), min_size=1, max_size=6), st.floats(-12, 3), st.floats(-1, 2))
def test_overlaps_are_positive_and_add_over_windows(eigenvalues, log_temperature, cut):
    temperature = 10**log_temperature
    below, above, whole = (
        theory.window_overlaps(eigenvalues, temperature, *window)
        for window in [(-np.inf, cut), (cut, np.inf), (-np.inf, np.inf)]
    )
    assert_allclose(below + above, whole, atol=1e-13)
    assert_allclose(np.diag(above), expit((np.array(eigenvalues) - cut) / temperature), atol=1e-15)
    assert_array_equal(above, above.T)
    assert np.linalg.eigvalsh(above).min() > -1e-13


def test_kraus_operator_is_a_hyperbolic_secant(covariance):
    expected = reference_kraus(covariance, 0.4, 0.2)
    assert_allclose(theory.kraus_operator(covariance, 0.4, 0.2), expected, atol=1e-13)


@pytest.mark.parametrize(("lower", "upper"), WINDOWS[:3])
def test_postselected_state_is_the_integral_of_the_instrument(covariance, lower, upper):
    state = np.outer(AMPLITUDES, AMPLITUDES.conj())

    def integrand(position):
        kraus = reference_kraus(covariance, position, 0.2)
        return kraus @ state @ kraus

    kept, _ = quad_vec(integrand, max(lower, -6), min(upper, 7))
    for probe in (AMPLITUDES, state):
        found = theory.postselected_state(covariance, 0.2, lower, upper, probe=probe)
        assert_allclose(found, kept / np.trace(kept), atol=1e-10)


def test_postselected_state_keeps_the_order_of_a_spectrum():
    spectrum = [0.3, 0.0, 1.0, 0.6]
    for probe in (AMPLITUDES, np.outer(AMPLITUDES, AMPLITUDES.conj())):
        found = theory.postselected_state(spectrum, 0.2, 0.5, probe=probe)
        assert_allclose(found, theory.postselected_state(np.diag(spectrum), 0.2, 0.5, probe=probe))


def test_mixed_probe_leaves_the_component_or_the_filter(covariance, reference_filter):
    ladder = theory.rank_ladder(covariance, 0.2)
    first, second = (reference_filter(covariance, point, 0.2) for point in ladder[:2])
    window = theory.postselected_state(covariance, 0.2, ladder[1], ladder[0])
    assert_allclose(window, second - first, atol=1e-13)
    assert_allclose(theory.postselected_state(covariance, 0.2, ladder[1]), second / 2, atol=1e-13)
