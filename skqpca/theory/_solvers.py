"""The default solver: the filter for a rank or a variance share, and the ladder of all ranks."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from skqpca._checks import check_positive
from skqpca.theory._filling import Thresholds, fill_spectrum, window_occupations
from skqpca.theory._inputs import Spectrum, check_rank, decompose, decompose_variance


@dataclass(frozen=True, eq=False)
class Filter:
    """An operator ``M = Σ_j m_j |u_j⟩⟨u_j|``, held as the logits of its occupations."""

    _spectrum: Spectrum
    _logits: np.ndarray

    @property
    def eigenvalues(self) -> np.ndarray:
        """The λ_j: in the order of a spectrum, and falling for a matrix."""
        return self._spectrum.listed(self._spectrum.eigenvalues).copy()

    @property
    def occupations(self) -> np.ndarray:
        """The m_j, in the order of `eigenvalues`."""
        return self._spectrum.listed(expit(self._logits))

    @property
    def vacancies(self) -> np.ndarray:
        """``1 − m_j``, with full relative accuracy where m_j is close to 1."""
        return self._spectrum.listed(expit(-self._logits))

    @property
    def effect(self) -> np.ndarray:
        """M, in the shape of the covariance."""
        return self._spectrum.operator(expit(self._logits))

    @property
    def soft_rank(self) -> float:
        """``Tr M``."""
        return float(self.occupations.sum())

    @property
    def retained_variance(self) -> float:
        """``Tr(C M)``."""
        return float(self.eigenvalues @ self.occupations)


@dataclass(frozen=True, eq=False, repr=False)
class SoftFilter(Filter):
    """The optimum of soft PCA, as `solve_rank` and `solve_variance` return it.

    Attributes
    ----------
    temperature : float
        T.
    base, offset : float
        ``μ = base + offset``, where the base is an eigenvalue. The occupations come from the
        two parts, since at a low T their rounded sum no longer meets the target.
    chemical_potential : float
        That sum.
    eigenvalues, occupations, vacancies : ndarray of shape (d,)
        λ_j, m_j and ``1 − m_j``: in the order of a spectrum, and by falling λ_j for a matrix.
    effect : ndarray of the shape of the covariance
        M.
    soft_rank, retained_variance : float
        ``Tr M`` and ``Tr(C M)``.
    """

    temperature: float
    base: float
    offset: float

    @property
    def chemical_potential(self) -> float:
        """μ, rounded to one float."""
        return self.base + self.offset

    def __repr__(self) -> str:
        return (
            f"SoftFilter(soft_rank={self.soft_rank:g}, "
            f"chemical_potential={self.chemical_potential:g}, temperature={self.temperature:g})"
        )


def solve_rank(covariance: ArrayLike, rank: float, temperature: float) -> SoftFilter:
    """The filter with ``Tr M = k``, which maximises ``Tr(C M) + T S(M)`` (Proposition 3.2).

    The trace is met to 1e-10 for ``T / λ_1`` from 1e-12 to 1e6, with ties and wide gaps.

    Parameters
    ----------
    covariance : array-like of shape (d,) or (d, d)
    rank : float
        k, from 0 to d. It need not be whole. The two ends give ``M = 0`` and ``M = I``.
    temperature : float

    Examples
    --------
    >>> solve_rank([3.0, 1.0], 1, 0.5)
    SoftFilter(soft_rank=1, chemical_potential=2, temperature=0.5)
    """
    spectrum = decompose(covariance)
    rank = check_rank(rank, spectrum.dimension, ends=True)
    temperature = check_positive("temperature", temperature)
    thresholds = rank_thresholds(spectrum, np.array([rank]), temperature)
    return _filter_at(spectrum, thresholds, temperature)


def solve_variance(covariance: ArrayLike, share: float, temperature: float) -> SoftFilter:
    """The filter with ``Tr(C M) = ϑ Tr C`` (§4.4). It is `solve_rank`'s at its own trace.

    Parameters
    ----------
    covariance : array-like of shape (d,) or (d, d)
        A spectrum or a Hermitian matrix, positive semidefinite.
    share : float
        ϑ, strictly between 0 and 1. For an absolute variance γ, pass ``γ / Tr C``.
    temperature : float
    """
    spectrum = decompose_variance(covariance)
    temperature = check_positive("temperature", temperature)
    weights = spectrum.eigenvalues / spectrum.eigenvalues[0]
    mass = check_positive("share", share, below=1) * weights.sum()
    thresholds = fill_spectrum(spectrum.eigenvalues, weights, np.array([mass]), temperature)
    return _filter_at(spectrum, thresholds, temperature)


def rank_ladder(covariance: ArrayLike, temperature: float) -> np.ndarray:
    """The falling thresholds μ_k with ``Tr M = k``, for k from 1 to d − 1 (Theorem 4.4).

    μ_k is the ``1 − k/d`` quantile of the position, for the maximally mixed probe.

    Parameters
    ----------
    covariance : array-like of shape (d,) or (d, d)
    temperature : float

    Returns
    -------
    ndarray of shape (d − 1,)
    """
    spectrum = decompose(covariance)
    temperature = check_positive("temperature", temperature)
    return rank_thresholds(spectrum, np.arange(1, spectrum.dimension), temperature).values


def soft_components(covariance: ArrayLike, temperature: float) -> np.ndarray:
    """The soft components ``D_k = M_k − M_{k−1}``, with ``M_0 = 0`` and ``M_d = I`` (§4.3).

    Each is a density matrix, they sum to I, and as T → 0 each tends to ``|u_k⟩⟨u_k|``.

    Parameters
    ----------
    covariance : array-like of shape (d,) or (d, d)
    temperature : float

    Returns
    -------
    ndarray of shape (d, d) or (d, d, d)
        Entry ``k − 1`` is D_k, in the shape of `covariance`.
    """
    spectrum = decompose(covariance)
    return spectrum.operator(_component_occupations(spectrum, temperature))


def explained_variance_curve(covariance: ArrayLike, temperature: float) -> np.ndarray:
    """The share ``Tr(C M_k) / Tr C`` that each soft rank k from 1 to d retains (§4.4).

    Parameters
    ----------
    covariance : array-like of shape (d,) or (d, d)
        A spectrum or a Hermitian matrix, positive semidefinite.
    temperature : float

    Returns
    -------
    ndarray of shape (d,)
        Rising to 1, and never above the curve of hard PCA.

    Examples
    --------
    >>> explained_variance_curve([6.0, 3.0, 1.0], 0.5).round(3)
    array([0.585, 0.876, 1.   ])
    """
    spectrum = decompose_variance(covariance)
    retained = np.cumsum(_component_occupations(spectrum, temperature) @ spectrum.eigenvalues)
    return retained / retained[-1]


def rank_thresholds(spectrum: Spectrum, ranks: np.ndarray, temperature: float) -> Thresholds:
    """A threshold for each rank, the infinite ones of ranks 0 and d included."""
    base, offset = np.where(ranks == 0, math.inf, -math.inf), np.zeros(len(ranks))
    inside = (ranks > 0) & (ranks < spectrum.dimension)
    weights = np.ones(spectrum.dimension)
    found = fill_spectrum(spectrum.eigenvalues, weights, ranks[inside], temperature)
    base[inside], offset[inside] = found.base, found.offset
    return Thresholds(base, offset)


def _component_occupations(spectrum: Spectrum, temperature: float) -> np.ndarray:
    """⟨u_j|D_k|u_j⟩, with a row for each k."""
    temperature = check_positive("temperature", temperature)
    if spectrum.dimension == 1:
        return np.ones((1, 1))
    ladder = rank_thresholds(spectrum, np.arange(1, spectrum.dimension), temperature)
    return window_occupations(spectrum.eigenvalues, ladder, temperature).T


def _filter_at(spectrum: Spectrum, thresholds: Thresholds, temperature: float) -> SoftFilter:
    logits = thresholds.logits(spectrum.eigenvalues, temperature)[:, 0]
    base, offset = float(thresholds.base[0]), float(thresholds.offset[0])
    return SoftFilter(spectrum, logits, temperature, base, offset)
