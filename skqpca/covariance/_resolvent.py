"""Quadratic forms of a Fermi function of a matrix, in a third of an eigendecomposition's time."""

import numpy as np
from scipy.linalg import lapack
from scipy.special import expit

_MOST_ERROR = 1e-10


class FermiFractions:
    """(f(λ) − f(0)) / λ as Re Σ_p c_p / (λ − ζ_p), for 0 ≤ λ ≤ `largest`.

    The poles of f itself are μ + iπT (2n + 1). These begin alike and then thin out, and least
    squares gives the c_p. Everything is in units of T.
    """

    def __init__(self, threshold: float, temperature: float, largest: float) -> None:
        self.temperature, middle = temperature, threshold / temperature
        heights = [np.pi]
        while heights[-1] < 30 * max(abs(middle), 30):
            heights.append(max(heights[-1] + 2 * np.pi, 1.2 * heights[-1]))
        self.poles = middle + 1j * np.array(heights)
        low, high = np.arcsinh([-middle, largest / temperature - middle])
        points = middle + np.sinh(np.linspace(low, high, 1000))
        terms = points[:, None] / (points[:, None] - self.poles)
        terms, wanted = (
            np.hstack([terms.real, -terms.imag]),
            expit(points - middle) - expit(-middle),
        )
        parts = np.linalg.lstsq(terms, wanted, rcond=1e-15)[0]
        self.coefficients = parts[: len(heights)] + 1j * parts[len(heights) :]
        self.is_accurate = bool(np.abs(terms @ parts - wanted).max() < _MOST_ERROR)

    def forms(self, matrix: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """vᵀ g(A) v for each row v, where g is this function. The real `matrix` A is lost."""
        diagonal, beside, turned = _tridiagonal(matrix, vectors.T)
        diagonal, beside = diagonal / self.temperature, beside / self.temperature
        # With A − ζ = L D Lᵀ, the form is Σ_i (L⁻¹ v)_i² / D_i. No D_i comes within π of zero.
        pivots = diagonal[0] - self.poles
        solved = np.tile(turned[0].astype(complex), (len(pivots), 1))
        total = np.zeros(len(vectors))
        for entry, coupling, row in zip(diagonal[1:], beside, turned[1:], strict=True):
            total += np.einsum("p,pv->v", self.coefficients / pivots, solved * solved).real
            solved *= (-coupling / pivots)[:, None]
            solved.real += row
            pivots = entry - self.poles - coupling**2 / pivots
        return (total + ((self.coefficients / pivots) @ solved**2).real) / self.temperature


def _tridiagonal(matrix: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, ...]:
    """The diagonal and the off-diagonal of Qᵀ A Q, and Qᵀ `columns`."""
    work = int(lapack.dsytrd_lwork(len(matrix), lower=True)[0])
    packed, diagonal, beside, factors, first_status = lapack.dsytrd(
        matrix.T, lower=True, lwork=work, overwrite_a=True
    )
    rest, _, status = lapack.dormqr(
        "L", "T", packed[1:, :-1], factors, columns[1:], lwork=64 * (columns.shape[1] + 65)
    )
    if first_status or status:
        raise np.linalg.LinAlgError(f"LAPACK rejected its argument {-(first_status or status)}.")
    return diagonal, beside, np.ascontiguousarray(np.vstack([columns[:1], rest]))
