"""The hard projector of §2 and the Fermi–Dirac filter of §3."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from skqpca._checks import check_positive
from skqpca.theory._inputs import check_rank, check_real, decompose, decompose_variance, logits


def hard_projector(covariance: ArrayLike, rank: int) -> np.ndarray:
    """The projector ``P_k = Σ_{j ≤ k} |u_j⟩⟨u_j|`` of ordinary PCA (Proposition 2.1).

    It maximises ``Tr(C M)`` over ``0 ⪯ M ⪯ I`` with ``Tr M = k``. If ``λ_k = λ_{k+1}`` it is one
    optimum of many.

    Parameters
    ----------
    covariance : array-like of shape (d,) or (d, d)
    rank : int
        k, from 0 to d.

    Returns
    -------
    ndarray of the shape of `covariance`
    """
    spectrum = decompose(covariance)
    kept = check_rank(rank, spectrum.dimension, whole=True, ends=True)
    return spectrum.operator((np.arange(spectrum.dimension) < kept).astype(float))


def occupations(covariance: ArrayLike, chemical_potential: float, temperature: float) -> np.ndarray:
    """The eigenvalues ``m_j = 1 / (1 + exp((μ − λ_j) / T))`` of the filter (§3).

    Parameters
    ----------
    covariance : array-like of shape (d,) or (d, d)
    chemical_potential : float
        μ. It may be infinite.
    temperature : float

    Returns
    -------
    ndarray of shape (d,)
        In the order of a spectrum, and by falling eigenvalue for a matrix.

    Examples
    --------
    >>> occupations([1.0, 3.0, 2.0], 2.0, 0.5).round(3)
    array([0.119, 0.881, 0.5  ])
    """
    spectrum = decompose(covariance)
    return spectrum.listed(_occupy(spectrum.eigenvalues, chemical_potential, temperature))


def fermi_dirac_filter(
    covariance: ArrayLike, chemical_potential: float, temperature: float
) -> np.ndarray:
    """The soft filter ``M = (I + exp((μ I − C) / T))⁻¹`` (Proposition 3.2).

    Parameters
    ----------
    covariance : array-like of shape (d,) or (d, d)
    chemical_potential : float
        μ. +inf gives ``M = 0``, and -inf gives ``M = I``.
    temperature : float

    Returns
    -------
    ndarray of the shape of `covariance`
    """
    spectrum = decompose(covariance)
    return spectrum.operator(_occupy(spectrum.eigenvalues, chemical_potential, temperature))


def explained_variance_limit(covariance: ArrayLike, share: float) -> np.ndarray:
    """The filter ``P_{K−1} + a |u_K⟩⟨u_K|`` that retains a share ϑ as T → 0 (Proposition 4.11).

    K is the least rank at which hard PCA reaches ϑ, and ``a = (ϑ Tr C − Σ_{j < K} λ_j) / λ_K``.
    No effect of smaller trace retains ϑ. The paper takes λ_K to be simple; here, equal
    eigenvalues divide the remainder evenly, as they do at every T.

    Parameters
    ----------
    covariance : array-like of shape (d,) or (d, d)
        A spectrum or a Hermitian matrix, positive semidefinite.
    share : float
        ϑ, strictly between 0 and 1.

    Returns
    -------
    ndarray of the shape of `covariance`

    Examples
    --------
    >>> explained_variance_limit([4.0, 2.0, 2.0], 0.75)
    array([1. , 0.5, 0.5])
    """
    spectrum = decompose_variance(covariance)
    eigenvalues = spectrum.eigenvalues / spectrum.eigenvalues[0]
    cumulative = np.cumsum(eigenvalues)
    target = check_positive("share", share, below=1) * cumulative[-1]
    critical = eigenvalues[np.searchsorted(cumulative, target)]
    # Diagonalising a matrix splits a repeated eigenvalue by rounding.
    rounding = 0 if spectrum.basis.ndim == 1 else 8 * len(eigenvalues) * np.finfo(float).eps
    tied = np.abs(eigenvalues - critical) <= rounding
    full = (eigenvalues > critical) & ~tied
    fraction = (target - eigenvalues[full].sum()) / eigenvalues[tied].sum()
    return spectrum.operator(full + tied * np.clip(fraction, 0, 1))


def _occupy(eigenvalues: np.ndarray, chemical_potential: float, temperature: float) -> np.ndarray:
    threshold = check_real("chemical_potential", chemical_potential, infinite=True)
    return expit(logits(eigenvalues, threshold, check_positive("temperature", temperature)))
