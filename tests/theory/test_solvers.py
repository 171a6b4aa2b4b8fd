import dataclasses
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq
from scipy.special import expit, log_expit

from skqpca import theory
from skqpca.theory._filling import fill_spectrum

SPECTRA = {
    "spread": np.random.default_rng(0).random(200),
    "ties": np.repeat([1.0, 0.5, 0.0], [3, 4, 5]),
    "flat": np.full(7, 3.0),
    "near_ties": 1 + 1e-12 * np.arange(9),
    "wide_gap": np.array([1, 0.99, 1e-9, 1e-10, 0]),
    "decades": 1e80 * np.logspace(0, -18, 19),
}
COLD_TO_HOT = np.logspace(-12, 6, 19)


@pytest.mark.parametrize("name", SPECTRA)
def test_rank_is_met_from_cold_to_hot(name):
    spectrum = SPECTRA[name]
    for temperature in COLD_TO_HOT * spectrum.max():
        for rank in (1e-9, 1, 2, 2.5, 3 + 1e-11, len(spectrum) - 1, len(spectrum) - 1e-9):
            found = theory.solve_rank(spectrum, rank, temperature)
            assert math.fsum(found.occupations) == pytest.approx(rank, abs=1e-10, rel=0)
            levels = ((spectrum - found.base) - found.offset) / temperature
            assert_allclose(found.occupations, expit(levels), rtol=1e-13)


@pytest.mark.parametrize("name", SPECTRA)
def test_share_is_met_from_cold_to_hot(name):
    spectrum = SPECTRA[name]
    boundary = spectrum.max() / spectrum.sum()
    for scale in COLD_TO_HOT:
        for share in (1e-9, 0.3, boundary, 0.95, 1 - 1e-12, 1 - 2**-53):
            for found in (
                theory.solve_variance(spectrum, share, scale * spectrum.max()),
                theory.solve_min_rank(spectrum, share, scale),
            ):
                assert found.retained_variance / spectrum.sum() / share == pytest.approx(1, 1e-10)


def test_trace_of_the_matrix_is_met_on_ties(rotate):
    for temperature in COLD_TO_HOT:
        effect = theory.solve_rank(rotate(SPECTRA["ties"]), 5, temperature).effect
        assert np.trace(effect) == pytest.approx(5, abs=1e-10, rel=0)


@pytest.mark.parametrize("temperature", [1e-2, 1e-6, 1e-12])
def test_threshold_in_a_wide_gap_balances_holes_and_electrons(temperature):
    # One hole against three electrons: exp((μ − 1) / T) = 3 exp(−μ / T).
    found = theory.solve_rank([1, 0, 0, 0], 1, temperature)
    assert found.chemical_potential == pytest.approx(0.5 + temperature * np.log(3) / 2, abs=1e-14)
    # Weighted by variance: 3 exp((1 − 3λ) / T′) = exp((λ − 1) / T′).
    multiplier = theory.solve_min_rank([3, 1], 0.75, temperature).multiplier
    assert multiplier == pytest.approx(0.5 + temperature * np.log(3) / 4, abs=1e-14)


@pytest.mark.parametrize("log_null", [0.0, 5.0, 700.0, 1400.0])
def test_filling_counts_a_null_space_of_any_size(log_null):
    eigenvalues, weights = np.array([1, 0.5, 0.5, 0.1]), np.array([1, 2, 1e-6, 0.5])
    masses = np.array([1e-6, 1, 2.2, weights.sum(), 4])
    for temperature in COLD_TO_HOT:
        found = fill_spectrum(eigenvalues, weights, masses, temperature, log_null)
        null = np.exp(log_null + log_expit(found.logits(np.zeros(1), temperature)[0]))
        filled = weights @ expit(found.logits(eigenvalues, temperature))
        assert_allclose(filled + null, masses, rtol=1e-10)


def test_extreme_ranks_give_zero_and_identity(covariance):
    assert_array_equal(theory.solve_rank(covariance, 0, 0.1).effect, 0)
    assert_allclose(theory.solve_rank(covariance, 4, 0.1).effect, np.eye(4), atol=1e-14)
    assert_array_equal(theory.soft_components([2.0], 0.1), [[1]])
    assert theory.rank_ladder([2.0], 0.1).shape == (0,)


def test_result_is_frozen_and_keeps_small_vacancies():
    found = theory.solve_rank([0, 1], 1, 0.005)
    assert_array_equal(found.eigenvalues, [0, 1])
    assert_allclose(found.vacancies, [1, np.exp(-100)])
    with pytest.raises(dataclasses.FrozenInstanceError):
        found.temperature = 1


def test_variance_filter_lies_on_the_rank_path(covariance):
    found = theory.solve_variance(covariance, 0.8, 0.1)
    assert np.trace(covariance @ found.effect) == pytest.approx(0.8 * np.trace(covariance))
    by_rank = theory.solve_rank(covariance, found.soft_rank, 0.1)
    assert_allclose(by_rank.effect, found.effect, atol=1e-13)


def test_ladder_components_and_curve_match_the_matrix_exponential(covariance, reference_filter):
    def excess(point, rank):
        return np.trace(reference_filter(covariance, point, 0.2)).real - rank

    ladder = [brentq(excess, -1, 2, args=(rank,), xtol=1e-14) for rank in (1, 2, 3)]
    filters = np.array([*(reference_filter(covariance, point, 0.2) for point in ladder), np.eye(4)])
    components = np.diff(filters, axis=0, prepend=0)
    shares = np.einsum("ij,kji->k", covariance, filters) / np.trace(covariance)
    assert_allclose(theory.rank_ladder(covariance, 0.2), ladder, atol=1e-12)
    assert_allclose(theory.soft_components(covariance, 0.2), components, atol=1e-12)
    assert_allclose(theory.explained_variance_curve(covariance, 0.2), shares, atol=1e-12)


@pytest.mark.parametrize("multiplier", [-3.0, -0.01, 0.0, 0.01, 4.0])
def test_multiplier_of_any_sign_is_recovered(covariance, reference_filter, multiplier):
    expected = reference_filter(multiplier * covariance, 1, 0.7)
    share = (np.trace(covariance @ expected) / np.trace(covariance)).real
    found = theory.solve_min_rank(covariance, share, 0.7)
    assert found.multiplier == pytest.approx(multiplier, abs=1e-12)
    assert_allclose(found.effect, expected, atol=1e-13)
    assert_allclose(theory.min_rank_filter(covariance, multiplier, 0.7), expected, atol=1e-13)


def test_positive_multiplier_gives_a_fermi_dirac_filter(covariance, reference_filter):
    found = theory.solve_min_rank(covariance, 0.8, 0.4)
    expected = reference_filter(covariance, found.chemical_potential, found.temperature)
    assert_allclose(found.effect, expected, atol=1e-13)


def test_counter_example_small_share_leaves_the_fermi_dirac_family():
    negative = theory.solve_min_rank([3, 1], 0.1, 1.0)
    assert negative.multiplier < 0
    assert negative.occupations[0] < negative.occupations[1]
    zero = theory.solve_min_rank([3, 1], expit(-1), 1.0)
    assert zero.multiplier == pytest.approx(0, abs=1e-15)
    assert_allclose(zero.occupations, expit(-1))
    with pytest.raises(ValueError, match=r"no chemical potential.*share above 0\.2689"):
        _ = negative.temperature


@pytest.mark.parametrize("rank", [1, 2, 2.6])
@pytest.mark.parametrize("temperature", [0.05, 0.25, 1.0])
def test_three_solvers_agree(covariance, rank, temperature):
    expected = theory.solve_rank(covariance, rank, temperature).chemical_potential
    for solve in (theory.solve_gradient, theory.solve_newton):
        run = solve(covariance, rank, temperature)
        assert run.converged
        assert run.chemical_potential == pytest.approx(expected, abs=1e-9)


def test_history_records_the_published_steps():
    spectrum, start = np.array([1, 0.5, 0]), 0.7
    filled = expit((spectrum - start) / 0.3)
    slope, curvature = 1 - filled.sum(), filled @ (1 - filled) / 0.3
    descent = theory.solve_gradient(spectrum, 1, 0.3, start=start, step_size=0.1, max_iterations=1)
    assert_allclose(descent.iterates, [start, start - 0.1 * slope])
    assert descent.gradients[0] == pytest.approx(slope)
    assert descent.dual_values[0] == pytest.approx(start - 0.3 * np.log(1 - filled).sum())
    assert (descent.n_iterations, descent.converged) == (1, False)
    newton = theory.solve_newton(spectrum, 1, 0.3, start=start)
    assert newton.iterates[1] == pytest.approx(start - slope / curvature)


def test_counter_example_projected_newton_cycles():
    spectrum = [1, 0.5, 0.5, 0]
    published = theory.solve_newton(spectrum, 2, 0.05, start=0.8, safeguard=False)
    assert not published.converged
    assert_allclose(published.iterates[1:], np.tile([0, 0.3, 1, 0.7], 50), atol=1e-3)
    assert theory.solve_newton(spectrum, 2, 0.05, start=0.8).iterates[-1] == pytest.approx(0.5)


def test_newton_survives_a_curvature_that_underflows():
    run = theory.solve_newton([1, 0.5, 0.5, 0], 2, 1e-5, start=0.8)
    assert run.converged
    assert run.chemical_potential == pytest.approx(0.5)


def test_counter_example_published_gradient_count_is_too_small():
    spectrum, rank, error = [1.0] * 63 + [0.0], 62, 0.2
    temperature = theory.temperature_for_error(64, rank, error)
    start, _ = theory.chemical_potential_bracket(spectrum, rank, temperature)
    root = theory.solve_rank(spectrum, rank, temperature).chemical_potential
    published = math.ceil(64 * rank * math.log(64 / rank) / (8 * error**2))
    corrected = theory.gradient_iteration_bound(spectrum, rank, error)
    run = theory.solve_gradient(spectrum, rank, temperature, start=start, max_iterations=corrected)
    gaps = run.dual_values - theory.dual_objective(spectrum, rank, root, temperature)
    assert (published, corrected) == (394, 1780)
    assert gaps[published] == pytest.approx(0.36, abs=0.005)
    assert gaps[-1] < error


@pytest.mark.parametrize("temperature", [1e-12, 1e-4, 0.01, 1, 1e6])
@pytest.mark.parametrize(
    "eigenvalues", [1 / np.arange(1, 301), np.repeat([1, 0.5, 1e-9], 100)], ids=["falling", "tied"]
)
def test_every_rung_of_a_long_ladder_holds_its_mass(eigenvalues, temperature):
    masses = np.arange(1.0, 300)
    found = fill_spectrum(eigenvalues, np.ones(300), masses, temperature)
    assert_allclose(expit(found.logits(eigenvalues, temperature)).sum(axis=0), masses, rtol=1e-11)
