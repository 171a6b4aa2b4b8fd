"""The covariance of feature states and its Gram counterpart (§4.1)."""

import numpy as np
from numpy.typing import ArrayLike

from skqpca._checks import check_array, check_hermitian


def feature_covariance(states: ArrayLike) -> np.ndarray:
    """``C = ρ̄ − |m⟩⟨m|``: the mean of ``|φ_i⟩⟨φ_i|``, centred on the mean m (Proposition 4.1).

    For unit states, ``Tr C = 1 − ⟨m|m⟩``. For real rows, C is the sample covariance of §2.

    Parameters
    ----------
    states : array-like of shape (N, d)
        One vector of amplitudes a row, real or complex.

    Returns
    -------
    ndarray of shape (d, d)

    Examples
    --------
    >>> feature_covariance([[1, 0], [0, 1]])
    array([[ 0.25, -0.25],
           [-0.25,  0.25]])
    """
    states = check_array("states", states, (2,))
    centered = states - states.mean(axis=0)
    return centered.T @ centered.conj() / len(states)


def centered_gram(gram: ArrayLike) -> np.ndarray:
    """``K_c = H K H``, with ``H = I − 11ᵀ / N`` (Remark 4.2).

    ``K_c / N`` has the same non-zero eigenvalues as `feature_covariance`.

    Parameters
    ----------
    gram : array-like of shape (N, N)
        The amplitudes ``K_ij = ⟨φ_i|φ_j⟩``, not their squared moduli.

    Returns
    -------
    ndarray of shape (N, N)
    """
    gram = check_hermitian("gram", gram, (2,))
    means = gram.mean(axis=0)
    return gram - means - means.conj()[:, None] + means.mean().real
