"""Every deterministic bound of the paper, on generated spectra that include ties."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit
from scipy.stats import bernoulli

from skqpca import theory

SLACK = 1e-10
points = st.floats(-1, 2)
fractions = st.floats(0, 1)


@st.composite
def problems(draw, coldest=-4):
    """A falling spectrum, a whole rank and a temperature."""
    values = st.one_of(st.floats(1e-6, 1), st.sampled_from([0, 0.5, 1]))
    spectrum = np.sort([1.0, *draw(st.lists(values, min_size=1, max_size=7))])[::-1]
    return spectrum, draw(st.integers(1, len(spectrum) - 1)), 10 ** draw(st.floats(coldest, 1))


def optimal_dual(spectrum, rank, temperature):
    effect = theory.solve_rank(spectrum, rank, temperature).effect
    return theory.primal_objective(spectrum, effect, temperature)


@given(problems())
def test_energy_gap(problem):
    spectrum, rank, temperature = problem
    lost = spectrum[:rank].sum() - theory.solve_rank(*problem).retained_variance
    assert -SLACK <= lost <= theory.energy_gap_bound(len(spectrum), rank, temperature) + SLACK


@given(problems())
def test_temperature_for_error(problem):
    spectrum, rank, error = problem
    temperature = theory.temperature_for_error(len(spectrum), rank, error)
    assert temperature * len(spectrum) * bernoulli.entropy(rank / len(spectrum)) == pytest.approx(
        error
    )
    found = theory.solve_rank(spectrum, rank, temperature)
    assert found.retained_variance >= spectrum[:rank].sum() - error


@given(st.lists(fractions, min_size=1, max_size=9))
def test_entropy_is_at_most_that_of_even_occupations(effect):
    assert (
        theory.fermi_dirac_entropy(effect) <= theory.max_entropy(len(effect), sum(effect)) + SLACK
    )


@given(st.integers(1, 10**6), st.floats(1e-9, 1))
def test_max_entropy_lies_between_its_estimates(dimension, fraction):
    rank = fraction * dimension
    lower = rank * math.log(dimension / rank)
    assert lower - SLACK <= theory.max_entropy(dimension, rank) <= lower + rank + SLACK


def test_max_entropy_of_a_register_too_large_for_a_float():
    assert theory.max_entropy(2**2000, 4) == pytest.approx(4 * 1998 * math.log(2) + 4)


@given(problems())
def test_projector_distance(problem):
    spectrum, rank, _ = problem
    distance = np.abs(theory.solve_rank(*problem).effect - (np.arange(len(spectrum)) < rank)).max()
    bound = theory.projector_distance_bound(*problem)
    # The distance is exactly ε / (1 + ε) inside the gap, so the bound is never loose by over 2.
    assert distance - SLACK <= bound <= 2 * distance + SLACK


@given(problems())
def test_component_distance(problem):
    spectrum, _, temperature = problem
    errors = theory.soft_components(spectrum, temperature) - np.eye(len(spectrum))
    for rank, error in enumerate(np.abs(errors).max(axis=1), start=1):
        assert error <= theory.component_distance_bound(spectrum, rank, temperature) + SLACK


def test_component_distance_adds_the_two_neighbouring_gaps():
    bounds = [theory.component_distance_bound([3, 1, 0], rank, 0.02) for rank in (1, 2, 3)]
    assert_allclose(bounds, [np.exp(-50), np.exp(-50) + np.exp(-25), np.exp(-25)])


@given(problems(coldest=-12))
def test_components_are_states_that_resolve_the_identity(problem):
    spectrum, _, temperature = problem
    components = theory.soft_components(spectrum, temperature)
    assert components.min() >= 0
    assert_allclose([components.sum(axis=0), components.sum(axis=1)], 1, atol=SLACK, rtol=0)
    assert np.all(np.diff(theory.rank_ladder(spectrum, temperature)) < 0)
    curve = theory.explained_variance_curve(spectrum, temperature)
    assert np.all(curve <= np.cumsum(spectrum) / spectrum.sum() + SLACK)


@given(first=points, second=points)
def test_trace_distance_is_the_difference_of_traces(covariance, reference_filter, first, second):
    change = reference_filter(covariance, first, 0.3) - reference_filter(covariance, second, 0.3)
    found = theory.filter_trace_distance(covariance, first, second, 0.3)
    assert found == pytest.approx(np.linalg.norm(change, "nuc"), abs=SLACK)


@given(problems())
def test_bracket_holds_the_root(problem):
    spectrum, rank, temperature = problem
    low, high = theory.chemical_potential_bracket(*problem)
    assert high - low == pytest.approx(np.ptp(spectrum))
    assert expit((spectrum - low) / temperature).sum() >= rank - SLACK
    assert expit((spectrum - high) / temperature).sum() <= rank + SLACK


@given(problems(coldest=-2), points)
def test_dual_is_smooth_convex_and_above_the_primal(problem, point):
    spectrum, rank, temperature = problem
    arguments = spectrum, rank, point, temperature
    smoothness = theory.dual_smoothness(len(spectrum), temperature)
    assert 0 < theory.dual_derivative(*arguments, order=2) <= smoothness + SLACK
    assert abs(theory.dual_derivative(*arguments, order=3)) <= smoothness / temperature
    assert theory.dual_objective(*arguments) >= optimal_dual(*problem) - SLACK


@given(problems(), st.sampled_from([0, 1]), st.integers(1, 40))
def test_gradient_gap(problem, end, n_iterations):
    spectrum, _, temperature = problem
    start = theory.chemical_potential_bracket(*problem)[end]
    run = theory.solve_gradient(*problem, start=start, max_iterations=n_iterations)
    bound = theory.gradient_gap_bound(spectrum, temperature, n_iterations)
    assert run.dual_values[-1] - optimal_dual(*problem) <= bound + SLACK
    assert np.all(np.diff(run.dual_values) <= SLACK)


@given(problems(coldest=-2), st.sampled_from([0, 1]), st.floats(0.1, 1))
def test_gradient_iteration_count(problem, end, error):
    spectrum, rank, temperature = problem
    count = theory.gradient_iteration_bound(spectrum, rank, error, temperature=temperature)
    start = theory.chemical_potential_bracket(*problem)[end]
    run = theory.solve_gradient(*problem, start=start, max_iterations=count)
    assert run.dual_values[-1] - optimal_dual(*problem) <= error


@given(problems(coldest=-1), st.sampled_from([-1, 1]), st.floats(0.05, 0.95))
def test_newton_converges_quadratically(problem, side, reach):
    temperature = problem[2]
    root = theory.solve_rank(*problem).chemical_potential
    radius = min(temperature, reach / theory.newton_error_constant(*problem, temperature))
    start = np.clip(root + side * radius, *theory.chemical_potential_bracket(*problem))
    run = theory.solve_newton(*problem, start=start, safeguard=False, tolerance=1e-14)
    errors = np.abs(run.iterates - root)
    constant = theory.newton_error_constant(*problem, radius)
    assert np.all(errors[1:] <= constant * errors[:-1] ** 2 + SLACK)
    count = theory.newton_iteration_bound(*problem, radius, 1e-8)
    assert errors[: count + 1][-1] <= 1e-8


def test_newton_constant_on_a_flat_spectrum():
    # m = d sech²(r / 2T) / (4T), so c = cosh²(r / 2T) / (2T).
    assert theory.newton_error_constant([1, 1], 1, 0.5, 0.3) == pytest.approx(np.cosh(0.3) ** 2)
    assert theory.newton_iteration_bound([1, 1], 1, 0.5, 0.3, 1e-12) == 5
    assert theory.newton_iteration_bound([1, 1], 1, 0.5, 0.3, 0.4) == 0
    assert theory.newton_error_constant([1, 0], 1, 1e-6, 0.1) == math.inf


@settings(max_examples=100)
@given(problems(), st.sampled_from([0, 1]))
def test_safeguarded_newton_converges_from_either_end(problem, end):
    spectrum, rank, temperature = problem
    run = theory.solve_newton(*problem, start=theory.chemical_potential_bracket(*problem)[end])
    filled = expit((spectrum - run.chemical_potential) / temperature).sum()
    assert filled == pytest.approx(rank, abs=2e-10, rel=0)


@given(problems(coldest=-2), st.floats(-50, 50), st.floats(1e-3, 1))
def test_retained_share_rises_with_the_multiplier_at_a_bounded_slope(problem, multiplier, step):
    spectrum, _, entropy_scale = problem
    before, after = (
        spectrum @ theory.min_rank_filter(spectrum, point, entropy_scale) / spectrum.sum()
        for point in (multiplier, multiplier + step)
    )
    assert 0 <= after - before <= step * spectrum[0] / (4 * entropy_scale) + SLACK
