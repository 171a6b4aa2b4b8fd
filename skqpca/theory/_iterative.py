"""Appendix B: gradient descent and Newton's method on the dual, and how long they take."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from skqpca._checks import check_flag, check_integer, check_positive
from skqpca.theory._certificates import temperature_for_error
from skqpca.theory._inputs import check_real, decompose
from skqpca.theory._objectives import Dual, dual_smoothness
from skqpca.theory._solvers import solve_rank


@dataclass(frozen=True, eq=False)
class IterationHistory:
    """A run of `solve_gradient` or `solve_newton`.

    Attributes
    ----------
    iterates, dual_values, gradients : ndarray of shape (n_iterations + 1,)
        μ_t, ``Φ(μ_t)`` and ``Φ′(μ_t) = k − Tr M``, from the start to the result.
    converged : bool
        Whether the last gradient is within the tolerance.
    """

    iterates: np.ndarray
    dual_values: np.ndarray
    gradients: np.ndarray
    converged: bool

    @property
    def chemical_potential(self) -> float:
        """The last iterate."""
        return float(self.iterates[-1])

    @property
    def n_iterations(self) -> int:
        """The number of steps taken."""
        return len(self.iterates) - 1


def solve_gradient(
    covariance: ArrayLike,
    rank: float,
    temperature: float,
    *,
    start: float | None = None,
    step_size: float | None = None,
    max_iterations: int = 10_000,
    tolerance: float = 1e-10,
) -> IterationHistory:
    """Projected gradient descent, ``μ ← Π(μ − η Φ′(μ))`` (Algorithm 3).

    Π clips to `chemical_potential_bracket`. The method is slow unless T is comparable to the gap
    at rank k, so check ``converged``; `solve_rank` has no such limit.

    Parameters
    ----------
    covariance : array-like of shape (d,) or (d, d)
    rank : float
        k, strictly between 0 and d.
    temperature : float
    start : float, optional
        μ_0, inside the bracket. The default is its middle.
    step_size : float, optional
        η, at most ``4T / d``, which is the default.
    max_iterations : int, default=10000
        The most steps to take.
    tolerance : float, default=1e-10
        Stop once ``|Tr M − k|`` is this small.
    """
    dual = Dual(covariance, rank, temperature)
    longest = 1 / dual_smoothness(dual.dimension, temperature)
    length = longest if step_size is None else check_positive("step_size", step_size)
    if length > longest and not math.isclose(length, longest):
        raise ValueError(
            f"step_size must be at most 4T/d = {longest:g} for the descent to converge; "
            f"got {step_size!r}."
        )
    return _iterate(
        dual, lambda point, slope: point - length * slope, start, max_iterations, tolerance
    )


def solve_newton(
    covariance: ArrayLike,
    rank: float,
    temperature: float,
    *,
    start: float | None = None,
    safeguard: bool = True,
    max_iterations: int = 200,
    tolerance: float = 1e-10,
) -> IterationHistory:
    """Newton's method, ``μ ← Π(μ − Φ′(μ) / Φ″(μ))`` (Algorithm 4), safeguarded by bisection.

    The paper's step can overshoot into a cycle that never ends. The safeguard shrinks the
    bracket by the sign of each gradient, and bisects when a step would leave it or has not halved
    over two iterations.

    Parameters
    ----------
    covariance, rank, temperature, start, tolerance
        As in `solve_gradient`.
    safeguard : bool, default=True
        False runs the algorithm as published.
    max_iterations : int, default=200
        The most steps to take.

    Examples
    --------
    >>> round(solve_newton([3.0, 1.0], 1, 0.5, start=1.0).chemical_potential, 9)
    2.0
    """
    dual = Dual(covariance, rank, temperature)
    safeguard = check_flag("safeguard", safeguard)
    low, high = dual.bracket
    moves = [math.inf, math.inf]

    def step(point: float, slope: float) -> float:
        nonlocal low, high
        curvature = dual.curvature(point)
        proposal = point - (slope / curvature if curvature else math.copysign(math.inf, slope))
        if safeguard:
            low, high = (point, high) if slope < 0 else (low, point)
            if not (low < proposal < high and abs(proposal - point) < moves[-2] / 2):
                proposal = (low + high) / 2
            moves.append(abs(proposal - point))
        return proposal

    return _iterate(dual, step, start, max_iterations, tolerance)


def gradient_gap_bound(covariance: ArrayLike, temperature: float, n_iterations: int) -> float:
    """``Φ(μ_N) − Φ(μ*) ≤ d (λ_1 − λ_d)² / (8 T N)``, at the default step size (Theorem B.1).

    Parameters
    ----------
    covariance : array-like of shape (d,) or (d, d)
    temperature : float
    n_iterations : int
        N, the steps of `solve_gradient`.
    """
    eigenvalues = decompose(covariance).eigenvalues
    spread = float(eigenvalues[0] - eigenvalues[-1])
    smoothness = dual_smoothness(len(eigenvalues), temperature)
    return smoothness * spread * spread / (2 * check_integer("n_iterations", n_iterations))


def gradient_iteration_bound(
    covariance: ArrayLike, rank: float, error: float, *, temperature: float | None = None
) -> int:
    """Steps that bring the dual within ε of its minimum: ``d (λ_1 − λ_d)² / (8 T ε)``.

    At the default temperature this is ``d² h(k/d) (λ_1 − λ_d)² / (8 ε²)``. Theorem B.1 goes on to
    replace ``d h(k/d)`` with the smaller ``k log(d/k)``, and that many steps can be too few.

    Parameters
    ----------
    covariance : array-like of shape (d,) or (d, d)
    rank : float
        k, strictly between 0 and d.
    error : float
        ε, in the units of the eigenvalues.
    temperature : float, optional
        T. The default is `temperature_for_error` at the same ε.
    """
    eigenvalues = decompose(covariance).eigenvalues
    default = temperature_for_error(len(eigenvalues), rank, error)
    gap = gradient_gap_bound(eigenvalues, default if temperature is None else temperature, 1)
    return max(1, math.ceil(gap / error))


def newton_error_constant(
    covariance: ArrayLike, rank: float, temperature: float, radius: float
) -> float:
    """``c = d / (8 T² m)``, such that ``|μ_{t+1} − μ*| ≤ c |μ_t − μ*|²`` (Theorem B.2).

    It holds for a step without the safeguard, from within `radius` of μ*. m bounds Φ″ from below
    on that interval: the term of each mode has one peak, so it is least at one of the two ends.

    Parameters
    ----------
    covariance, rank, temperature
        As in `solve_gradient`.
    radius : float
        The furthest that μ_t may be from μ*.

    Returns
    -------
    float
        Infinite where Φ″ underflows.
    """
    dual = Dual(covariance, rank, temperature)
    radius = check_positive("radius", radius)
    root = solve_rank(dual.eigenvalues, rank, temperature).chemical_potential
    ends = dual.mode_curvatures(root - radius), dual.mode_curvatures(root + radius)
    floor = 2 * dual.temperature * float(np.minimum(*ends).sum())
    return dual_smoothness(dual.dimension, temperature) / floor if floor else math.inf


def newton_iteration_bound(
    covariance: ArrayLike, rank: float, temperature: float, radius: float, error: float
) -> int:
    """Steps that take ``|μ − μ*|`` from r to ε: ``log₂(log(c ε) / log(c r))`` (Theorem B.2).

    Parameters
    ----------
    covariance, rank, temperature, radius
        As in `newton_error_constant`, which gives c. The radius r must be below ``1 / c``.
    error : float
        ε, the distance from μ* to reach.
    """
    constant = newton_error_constant(covariance, rank, temperature, radius)
    if check_positive("error", error) >= radius:
        return 0
    if constant * radius >= 1:
        raise ValueError(
            f"Quadratic convergence is certain only if radius × constant < 1; got {radius:g} × "
            f"{constant:g}. Use a smaller radius or a higher temperature."
        )
    return math.ceil(math.log2(math.log(constant * error) / math.log(constant * radius)))


def _iterate(
    dual: Dual,
    step: Callable[[float, float], float],
    start: float | None,
    max_iterations: int,
    tolerance: float,
) -> IterationHistory:
    """Apply `step(point, slope)`, clipped to the bracket, until the slope is within tolerance."""
    max_iterations = check_integer("max_iterations", max_iterations)
    tolerance = check_positive("tolerance", tolerance)
    low, high = dual.bracket
    point = (low + high) / 2 if start is None else check_real("start", start)
    if not low <= point <= high:
        raise ValueError(
            f"start must lie in chemical_potential_bracket, [{low!r}, {high!r}]; got {start!r}."
        )
    points, slopes = [point], [dual.slope(point)]
    while abs(slopes[-1]) > tolerance and len(points) <= max_iterations:
        points.append(min(max(step(points[-1], slopes[-1]), low), high))
        slopes.append(dual.slope(points[-1]))
    values = np.array([dual.value(point) for point in points])
    return IterationHistory(
        np.array(points), values, np.array(slopes), converged=abs(slopes[-1]) <= tolerance
    )
