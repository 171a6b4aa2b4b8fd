"""Each closed form against a general convex solver, over full Hermitian matrices."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from skqpca import theory


class Program:
    """A matrix variable 0 ⪯ M ⪯ I, with the terms that the paper's programs are made of."""

    def __init__(self, matrix):
        size, is_complex = len(matrix), np.iscomplexobj(matrix)
        self.effect, rejected = (
            cp.Variable((size, size), hermitian=is_complex, symmetric=not is_complex)
            for _ in range(2)
        )
        if is_complex:
            self.rank = cp.real(cp.trace(self.effect))
            self.variance = cp.real(cp.trace(matrix @ self.effect))
        else:
            self.rank, self.variance = cp.trace(self.effect), cp.trace(matrix @ self.effect)
        self.entropy = cp.von_neumann_entr(self.effect) + cp.von_neumann_entr(rejected)
        self.is_effect = [self.effect >> 0, rejected >> 0, self.effect + rejected == np.eye(size)]

    def solve(self, objective, constraint):
        problem = cp.Problem(objective, [*self.is_effect, constraint])
        return problem.solve(solver=cp.SCS, eps=1e-9)


@pytest.fixture(params=[0, 1])
def matrix(request, rotate):
    return rotate(np.random.default_rng(request.param).uniform(0.1, 1, 3 + request.param))


def test_hard_projector_is_the_optimum(matrix):
    program = Program(matrix)
    best = program.solve(cp.Maximize(program.variance), program.rank == 2)
    projector = theory.hard_projector(matrix, 2)
    assert_allclose(projector, program.effect.value, atol=1e-6)
    assert theory.retained_variance(matrix, projector) == pytest.approx(best, abs=1e-7)


@pytest.mark.parametrize(("rank", "temperature"), [(1, 0.2), (1.7, 0.5)])
def test_filter_is_the_optimum_and_primal_equals_dual(matrix, rank, temperature):
    program = Program(matrix)
    objective = cp.Maximize(program.variance + temperature * program.entropy)
    best = program.solve(objective, program.rank == rank)
    found = theory.solve_rank(matrix, rank, temperature)
    primal = theory.primal_objective(matrix, found.effect, temperature)
    dual = theory.dual_objective(matrix, rank, found.chemical_potential, temperature)
    assert_allclose(found.effect, program.effect.value, atol=1e-6)
    assert primal == pytest.approx(best, abs=1e-7)
    assert primal == pytest.approx(dual, abs=1e-13)


@pytest.mark.parametrize(("share", "entropy_scale"), [(0.7, 0.5), (0.15, 2.0)])
def test_min_rank_filter_is_the_optimum(matrix, share, entropy_scale):
    program = Program(matrix)
    objective = cp.Minimize(program.rank - entropy_scale * program.entropy)
    best = program.solve(objective, program.variance == share * np.trace(matrix).real)
    found = theory.solve_min_rank(matrix, share, entropy_scale)
    assert_allclose(found.effect, program.effect.value, atol=1e-6)
    assert theory.min_rank_objective(found.effect, entropy_scale) == pytest.approx(best, abs=1e-7)


def test_variance_limit_has_the_least_trace(matrix):
    program = Program(matrix)
    program.solve(cp.Minimize(program.rank), program.variance >= 0.8 * np.trace(matrix).real)
    assert_allclose(theory.explained_variance_limit(matrix, 0.8), program.effect.value, atol=1e-6)
