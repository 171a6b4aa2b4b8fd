import numpy as np
import pytest

from skqpca import theory

PAIR = [2.0, 1.0]

REFUSALS = [
    (lambda: theory.solve_rank([], 1, 1), "covariance must be a non-empty 1-D or 2-D"),
    (lambda: theory.solve_rank(np.ones((2, 2, 2)), 1, 1), r"got shape \(2, 2, 2\)"),
    (lambda: theory.solve_rank(["a", "b"], 1, 1), "dense array of numbers"),
    (lambda: theory.solve_rank([1, np.nan], 1, 1), "NaN or infinity"),
    (lambda: theory.solve_rank(np.ones((3, 2)), 1, 1), "square.*feature_covariance"),
    (lambda: theory.solve_rank([[1, 1], [0, 1]], 1, 1), "must be Hermitian"),
    (lambda: theory.solve_rank([1, 1j], 1, 1), "real if 1-D"),
    (lambda: theory.solve_rank(PAIR, 3, 1), "from 0 to the dimension, 2; got 3"),
    (lambda: theory.solve_rank(PAIR, True, 1), "rank must be a number"),
    (lambda: theory.solve_rank(PAIR, 1, 0), "temperature must be a positive"),
    (lambda: theory.solve_variance(PAIR, 1, 1), r"share must be a number in \(0, 1\)"),
    (lambda: theory.solve_variance([1, -1], 0.5, 1), "positive semidefinite"),
    (lambda: theory.solve_min_rank([0, 0], 0.5, 1), "not zero"),
    (lambda: theory.hard_projector(PAIR, 1.5), "whole number"),
    (lambda: theory.occupations(PAIR, np.nan, 1), "chemical_potential must be a real number"),
    (lambda: theory.fermi_dirac_entropy([1.2, 0]), "between 0 and 1"),
    (lambda: theory.retained_variance(PAIR, np.eye(2)), "two matrices or two diagonals"),
    (lambda: theory.dual_objective(PAIR, 2, 0, 1), "strictly between 0 and the dimension"),
    (lambda: theory.dual_objective(PAIR, 1, np.inf, 1), "finite real number"),
    (lambda: theory.dual_derivative(PAIR, 1, 0, 1, order=0), "order must be 1, 2 or 3"),
    (lambda: theory.solve_gradient(PAIR, 1, 1, step_size=3), "at most 4T/d = 2"),
    (lambda: theory.solve_newton(PAIR, 1, 1, start=5), r"bracket, \[1.0, 2.0\]"),
    (lambda: theory.newton_iteration_bound(PAIR, 1, 0.01, 0.4, 1e-6), "smaller radius"),
    (lambda: theory.component_distance_bound(PAIR, 0, 1), "rank must be an integer"),
    (lambda: theory.temperature_for_error(4, 4, 0.1), "strictly between"),
    (lambda: theory.tail_probability(PAIR, 0, 1, probe=[1, 0, 0]), r"shape \(2,\)"),
    (lambda: theory.tail_probability(PAIR, 0, 1, probe=[0, 0]), "probe is zero"),
    (lambda: theory.tail_probability(PAIR, 0, 1, probe=[[0, 1], [1, 0]]), "semidefinite"),
    (lambda: theory.empirical_thresholds(PAIR, 2), "pass k / d"),
    (lambda: theory.window_overlaps([1j], 1, 0, 1), "real numbers"),
    (lambda: theory.window_overlaps(PAIR, 1, 1, 0), "lower must not exceed upper"),
    (lambda: theory.postselected_state(PAIR, 1e-6, 3), "never lands in the window"),
    (lambda: theory.centered_gram(PAIR), "gram must be a non-empty 2-D"),
    (lambda: theory.shots_for_variance(0.1, failure_probability=1), "failure_probability"),
    (lambda: theory.shots_for_all_ranks(2**1000, 0.1), "exceeds 1e308"),
    (lambda: theory.shots_for_all_ranks(2**2000, 0.1), "exceeds 1e308"),
    (lambda: theory.shots_for_rank(2**2000, 3, 0.1), "exceeds 1e308"),
    (lambda: theory.centering_attempts(10, 5), r"squared_norm must be in \(0, 4\]"),
]


@pytest.mark.parametrize(("call", "message"), REFUSALS, ids=[message for _, message in REFUSALS])
def test_bad_input_is_refused_with_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_single_precision_rounding_is_accepted():
    rows = np.random.default_rng(0).normal(size=(5, 40)).astype(np.float32)
    assert theory.solve_variance(rows.T @ rows, 0.9, 0.1).soft_rank < 5
