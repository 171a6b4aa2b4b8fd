"""A series gives the Fermi function within the error that it claims."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import eval_chebyt, expit

from skqpca.theory._series import ChebyshevSeries, FourierSeries

every_series = pytest.mark.parametrize("kind", [FourierSeries, ChebyshevSeries])


def moments_of(series, eigenvalues):
    orders, ones = np.arange(1, series.count + 1), np.ones((len(eigenvalues), 1))
    if isinstance(series, ChebyshevSeries):
        return np.hstack([ones, eval_chebyt(orders, eigenvalues[:, None] / series.bound)])
    waves = np.exp(1j * np.pi * np.outer(eigenvalues, orders) / series.bound)
    return np.hstack([ones, waves.real, waves.imag])


@every_series
@given(ratio=st.floats(-2, 2.4), digits=st.floats(1, 11), warming=st.sampled_from([1, 1, 1.7, 30]))
def test_the_error_holds_for_any_eigenvalue_and_any_warmer_filter(kind, ratio, digits, warming):
    bound, tolerance, rng = 3.0, 10**-digits, np.random.default_rng(0)
    coldest = bound / 10**ratio
    series, temperature = kind.for_tolerance(bound, coldest, tolerance), coldest * warming
    eigenvalues = np.append([0, bound], rng.uniform(0, bound, 150))
    potentials = rng.uniform(-bound / 2 - 5 * temperature, 1.5 * bound + 5 * temperature, 60)
    terms = series.coefficients(expit((series.nodes[:, None] - potentials) / temperature))
    expected = expit((eigenvalues[:, None] - potentials) / temperature)
    error = np.abs(moments_of(series, eigenvalues) @ terms - expected).max()
    assert error <= series.error(temperature) + 1e-13
    assert series.error(coldest) <= 1.001 * tolerance


@every_series
@pytest.mark.parametrize("ratio", [3, 200])
def test_weights_are_the_transpose_and_constants_need_no_moment(kind, ratio):
    series, rng = kind.for_tolerance(ratio, 1, 1e-4), np.random.default_rng(0)
    values = rng.normal(size=(len(series.nodes), 2))
    moments = rng.normal(size=1 + series.parts * series.count)
    assert_allclose(series.weights(moments) @ values, moments @ series.coefficients(values))
    constant = series.coefficients(np.ones((len(series.nodes), 1)))[:, 0]
    assert_allclose(constant, np.eye(len(moments))[0], atol=1e-14)


@pytest.mark.parametrize("ratio", [0.5, 4, 16, 80, 1000])
@pytest.mark.parametrize("tolerance", [1e-2, 1e-6])
def test_shots_are_not_amplified(ratio, tolerance):
    envelope = FourierSeries.for_tolerance(ratio, 1, tolerance).envelope(1)
    assert np.linalg.norm(envelope) < 1
