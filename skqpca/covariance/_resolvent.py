"""A Fermi function of the covariance without some of its rows, from the spectrum with them."""

from functools import lru_cache

import numpy as np
from scipy.interpolate import AAA
from scipy.special import expit

from skqpca.covariance._threads import chunk_mapper

_MOST_ERROR = 1e-10


@lru_cache(maxsize=1)
def fermi_fractions(middle: float) -> tuple[np.ndarray, np.ndarray] | None:
    """The poles ζ and the c in expit(middle − x) = Re Σ c / (x − ζ), for every x ≥ 0.

    None if that is not accurate. It takes seven poles where `middle` is 4, and eleven at 50.
    """
    points = middle + np.sinh(np.linspace(np.arcsinh(-middle), 30, 3000))
    wanted = expit(middle - points)
    near = np.flatnonzero(points < 1e4)[::3]  # Farther points would displace the poles.
    poles = AAA(points[near], wanted[near], rtol=2e-12, clean_up=False).poles()
    # Of a conjugate pair one is enough, and a real pole must not meet an eigenvalue.
    poles = poles[(poles.imag > 0) | ((poles.imag == 0) & (poles.real < 0))]
    terms = 1 / (points[:, None] - poles)
    terms = np.hstack([terms.real, -terms.imag])
    real, imaginary = np.split(parts := np.linalg.lstsq(terms, wanted, rcond=1e-15)[0], 2)
    is_accurate = np.abs(terms @ parts - wanted).max() < _MOST_ERROR
    return (poles, real + 1j * imaginary) if is_accurate else None


def left_out_forms(
    spectrum: np.ndarray, states: np.ndarray, weights: np.ndarray, center: bool, poles: np.ndarray
) -> np.ndarray:
    """⟨z|(C′ − ζ)⁻¹|z⟩ for each pole and each of the real `states`, given in the eigenbasis of C.

    C′, and the mean that z is taken from, are what remains once those states have lost `weights`.
    As in the cross-validation of ridge regression, Woodbury's identity needs only the inverse of
    I − H, where H is the hat matrix among the states that leave.
    """
    remaining, roots = 1 - weights.sum(), np.sqrt(weights)
    modes = states * roots[:, None]
    start = np.eye(len(weights)) - center * np.outer(roots, roots)

    def forms(pole: complex) -> np.ndarray:
        gains = 1 / (spectrum - remaining * pole)
        matrix = np.empty(start.shape, complex)
        matrix.real, matrix.imag = start - _gram(modes, gains.real), -_gram(modes, gains.imag)
        return remaining * (_invert(matrix).diagonal() - 1) / weights - center

    with chunk_mapper(len(poles)) as map_in_order:
        return np.array(list(map_in_order(forms, list(poles))))


def _gram(rows: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """rows diag(factors) rowsᵀ, by symmetric products. The positive factors come first."""
    scaled = rows * np.sqrt(np.abs(factors))
    plus, minus = np.split(scaled, [np.count_nonzero(factors > 0)], axis=1)
    return plus @ plus.T - minus @ minus.T


def _invert(matrix: np.ndarray) -> np.ndarray:
    """In place, for a symmetric matrix with a definite part: twice as fast as `inv`, unpivoted."""
    half = len(matrix) // 2
    if half < 32:
        matrix[:] = np.linalg.inv(matrix)
        return matrix
    first, corner, last = matrix[:half, :half], matrix[:half, half:], matrix[half:, half:]
    solved = _invert(first) @ corner
    last -= corner.T @ solved
    np.matmul(solved, -_invert(last), out=corner)
    first -= corner @ solved.T
    matrix[half:, :half] = corner.T
    return matrix
