"""How far a soft filter can be from hard PCA, or from another soft filter."""

import math

import numpy as np
from numpy.typing import ArrayLike

from skqpca._checks import check_integer, check_positive
from skqpca.theory._filters import occupations
from skqpca.theory._inputs import Spectrum, check_rank, decompose
from skqpca.theory._solvers import rank_thresholds


def max_entropy(dimension: int, rank: float) -> float:
    """``d h(k/d)``, the largest Fermi–Dirac entropy at ``Tr M = k`` (Corollary 3.3).

    h is the binary entropy. The value lies between ``k log(d/k)`` and ``k log(d/k) + k``.

    Parameters
    ----------
    dimension : int
        d. It may be too large for a float, as ``2**2000`` is.
    rank : float
        k, from 0 to d.
    """
    dimension = check_integer("dimension", dimension)
    rank = check_rank(rank, dimension, ends=True)
    if rank in (0, dimension):
        return 0.0
    numerator, denominator = rank.as_integer_ratio()
    # h is symmetric, and its smaller argument x is the one that a float holds accurately.
    whole = dimension * denominator
    part = min(numerator, whole - numerator)
    fraction = part / whole
    remainder = -(1 - fraction) * math.log1p(-fraction) / fraction if fraction else 1.0
    return part / denominator * (math.log(whole) - math.log(part) + remainder)


def energy_gap_bound(dimension: int, rank: float, temperature: float) -> float:
    """``Tr(C P_k) − Tr(C M_k) ≤ T d h(k/d)``, whatever the covariance (Corollary 3.3).

    Parameters
    ----------
    dimension : int
        d.
    rank : float
        k, from 0 to d.
    temperature : float
        T, in units of variance.

    Returns
    -------
    float
        The most variance that softening can lose.
    """
    return check_positive("temperature", temperature) * max_entropy(dimension, rank)


def temperature_for_error(dimension: int, rank: float, error: float) -> float:
    """``T = ε / (d h(k/d))``, at or below which softening loses at most ε (Corollary 3.3).

    Parameters
    ----------
    dimension : int
        d.
    rank : float
        k, strictly between 0 and d.
    error : float
        ε, in units of variance.

    Examples
    --------
    >>> round(temperature_for_error(64, 10, 0.1), 5)
    0.00361
    """
    check_rank(rank, check_integer("dimension", dimension))
    return check_positive("error", error) / max_entropy(dimension, rank)


def projector_distance_bound(covariance: ArrayLike, rank: int, temperature: float) -> float:
    """``‖M_k − P_k‖ ≤ ε_k = exp(−g / T)``, with ``g = min(λ_k − μ_k, μ_k − λ_{k+1})`` (§4.3).

    The norm is the operator norm, so ε_k also bounds the change in any normalised score. If μ_k
    lies outside the gap, the paper's condition fails and the result is the trivial bound, 1.

    Parameters
    ----------
    covariance : array-like of shape (d,) or (d, d)
    rank : int
        k, from 0 to d.
    temperature : float

    Examples
    --------
    >>> round(projector_distance_bound([3.0, 1.0], 1, 0.25), 4)
    0.0183
    """
    spectrum = decompose(covariance)
    kept = int(check_rank(rank, spectrum.dimension, whole=True, ends=True))
    return _projector_distance(spectrum, kept, check_positive("temperature", temperature))


def component_distance_bound(covariance: ArrayLike, rank: int, temperature: float) -> float:
    """``‖D_k − |u_k⟩⟨u_k|‖ ≤ ε_k + ε_{k−1}``, with ε from `projector_distance_bound` (§4.3).

    It also bounds the error of entry k of a normalised energy profile (§4.5).

    Parameters
    ----------
    covariance : array-like of shape (d,) or (d, d)
    rank : int
        k, from 1 to d.
    temperature : float
    """
    spectrum = decompose(covariance)
    check_rank(check_integer("rank", rank), spectrum.dimension, ends=True)
    temperature = check_positive("temperature", temperature)
    return sum(_projector_distance(spectrum, kept, temperature) for kept in (rank - 1, rank))


def filter_trace_distance(
    covariance: ArrayLike, first: float, second: float, temperature: float
) -> float:
    """``‖M_μ − M_μ′‖₁ = |Tr M_μ − Tr M_μ′|`` (§4.3).

    So a threshold that misses its rank by η moves no normalised score by more than η.

    Parameters
    ----------
    covariance : array-like of shape (d,) or (d, d)
    first, second : float
        μ and μ′.
    temperature : float
    """
    eigenvalues = decompose(covariance).eigenvalues
    one, other = (occupations(eigenvalues, point, temperature) for point in (first, second))
    return abs(float(np.sum(one - other)))


def _projector_distance(spectrum: Spectrum, rank: int, temperature: float) -> float:
    if rank in (0, spectrum.dimension):
        return 0.0
    threshold = rank_thresholds(spectrum, np.array([rank]), temperature)
    above, below = threshold.logits(spectrum.eigenvalues[rank - 1 : rank + 1], temperature)[:, 0]
    return math.exp(-max(min(above, -below), 0))
