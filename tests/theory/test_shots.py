"""Shot counts, in seeded simulations of the ideal measurement and by exact probabilities."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit
from scipy.stats import beta, binom

from skqpca import theory

SPECTRUM = np.array([0.3, 0.15, 0.1, 0.1, 0.03, 0.01, 0.0, 0.0])
TEMPERATURE, RISK, TRIALS = 0.05, 0.1, 600


@pytest.fixture
def generator():
    return np.random.default_rng(0)


def measure(generator, shots, weights=None):
    return generator.choice(SPECTRUM, shots, p=weights) + generator.logistic(0, TEMPERATURE, shots)


def filled(thresholds):
    return expit((SPECTRUM - np.asarray(thresholds)[..., None]) / TEMPERATURE)


def assert_enough_and_not_wasteful(worst_error, shots, error):
    """The count meets its risk, and a tenth of it does not."""

    def failure_rate(count):
        return np.mean([worst_error(count) > error for _ in range(TRIALS)])

    assert failure_rate(shots) <= RISK < failure_rate(shots // 10)


def rank_errors(generator, ranks):
    def worst_error(shots):
        thresholds = theory.empirical_thresholds(measure(generator, shots), np.divide(ranks, 8))
        return np.abs(filled(thresholds).sum(axis=-1) - ranks).max()

    return worst_error


def miss_probability(dimension, rank, error, shots):
    """The tail probability at a sample quantile is a uniform order statistic, so Beta."""
    place = shots * rank // dimension + 1
    tail = beta(place, shots + 1 - place)
    return tail.cdf((rank - error) / dimension) + tail.sf((rank + error) / dimension)


def test_shots_for_all_ranks(generator):
    shots = theory.shots_for_all_ranks(8, 0.4, failure_probability=RISK)
    assert shots == math.ceil(200 * math.log(20))
    assert_enough_and_not_wasteful(rank_errors(generator, np.arange(1, 8)), shots, 0.4)


@pytest.mark.parametrize("rank", [1, 4])
def test_shots_for_rank(generator, rank):
    shots = theory.shots_for_rank(8, rank, 0.3, failure_probability=RISK)
    assert_enough_and_not_wasteful(rank_errors(generator, rank), shots, 0.3)


@given(st.integers(2, 10**4), st.floats(0, 1), st.floats(-1, 2), st.integers(1, 15), st.booleans())
def test_shots_for_rank_meet_the_exact_risk(dimension, place, log_error, digits, mirrored):
    rank, error, risk = round((dimension - 1) ** place), 10**log_error, 10.0**-digits
    rank = dimension - rank if mirrored else rank
    shots = theory.shots_for_rank(dimension, rank, error, failure_probability=risk)
    assert miss_probability(dimension, rank, error, shots) <= risk


@pytest.mark.parametrize(("error", "risk", "actual"), [(20, 0.01, 0.0132), (1, 1e-9, 2.39e-9)])
def test_counter_example_published_bernstein_count_is_too_small(error, risk, actual):
    published = math.ceil((2 * 999 / error**2 + 2000 / (3 * error)) * math.log(2 / risk))
    corrected = theory.shots_for_rank(1000, 1, error, failure_probability=risk)
    assert miss_probability(1000, 1, error, published) / actual == pytest.approx(1, abs=0.005)
    assert miss_probability(1000, 1, error, corrected) < risk < actual


def test_shots_for_rank_fraction(generator):
    shots = theory.shots_for_rank_fraction(0.05, failure_probability=RISK)
    assert_enough_and_not_wasteful(rank_errors(generator, 3), shots, 0.05 * 8)


def test_shots_for_variance(generator):
    weights, shares = SPECTRUM / SPECTRUM.sum(), np.linspace(0.05, 0.95, 10)

    def worst_error(shots):
        thresholds = theory.empirical_thresholds(measure(generator, shots, weights), shares)
        return np.abs(filled(thresholds) @ weights - shares).max()

    shots = theory.shots_for_variance(0.05, failure_probability=RISK)
    assert_enough_and_not_wasteful(worst_error, shots, 0.05)


def test_shots_for_absolute_variance(generator):
    total, targets = SPECTRUM.sum(), np.linspace(0.1, 0.6, 6)

    def worst_error(runs):
        positions = measure(generator, runs, SPECTRUM / total)
        positions[generator.random(runs) > total / 4] = -100
        thresholds = theory.empirical_thresholds(positions, targets / 4)
        return np.abs(filled(thresholds) @ SPECTRUM - targets).max()

    runs = theory.shots_for_variance(0.15, failure_probability=RISK, absolute=True)
    assert_enough_and_not_wasteful(worst_error, runs, 0.15)


@pytest.mark.parametrize("absolute", [False, True])
@pytest.mark.parametrize("share", [0.02, 0.5, 0.8])
def test_shots_for_bisection(generator, share, absolute):
    weights = SPECTRUM if absolute else SPECTRUM / SPECTRUM.sum()
    target, acceptance = share * weights.sum(), 0.25 if absolute else 1

    def retained(multipliers):
        return expit((multipliers[:, None] * SPECTRUM - 1) / 0.4) @ weights

    def failure_rate(n_steps, shots):
        low, high = np.full(TRIALS, -50.0), np.full(TRIALS, 50.0)
        for _ in range(n_steps):
            middle = (low + high) / 2
            seen = generator.binomial(shots, acceptance * retained(middle)) / shots
            short = seen < acceptance * target
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return np.mean(np.abs(retained((low + high) / 2) - target) > 0.005)

    budget = theory.shots_for_bisection(
        0.005, 0.4, 50, max_eigenvalue=0.3, failure_probability=RISK, absolute=absolute
    )
    assert budget.n_steps == 12
    assert budget.shots == 12 * math.ceil(2 * math.log(24 / RISK) / (0.005 * acceptance) ** 2)
    assert failure_rate(budget.n_steps, budget.shots_per_step) <= RISK
    assert failure_rate(budget.n_steps // 4, budget.shots_per_step) > RISK


def test_mean_centering_attempts(generator):
    runs = 200 + generator.negative_binomial(200, 0.5 / 4, size=5000)
    assert theory.centering_attempts(200, 0.5) == pytest.approx(runs.mean(), rel=0.005)
    assert np.mean(runs > theory.centering_attempts(200, 0.5)) > 0.45
    assert np.mean(runs > theory.centering_attempts(200, 0.5, failure_probability=0.01)) < 0.015


@given(st.integers(1, 10**5), st.floats(1e-3, 4), st.floats(1e-9, 0.9))
def test_centering_attempts_are_the_least_that_meet_the_risk(shots, squared_norm, risk):
    runs = theory.centering_attempts(shots, squared_norm, failure_probability=risk)
    enough, too_few = binom.cdf(shots - 1, [runs, runs - 1], squared_norm / 4)
    assert enough * (1 - 1e-9) <= risk < too_few * (1 + 1e-9)
