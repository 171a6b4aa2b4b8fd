"""The distribution of the measured position, and thresholds from samples of it.

Positions are in the units of the eigenvalues: the paper's T2 is 1 and its displacement is 0.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from skqpca._checks import check_array, check_positive
from skqpca.theory._inputs import check_probe, decompose, logits


def position_density(
    covariance: ArrayLike,
    positions: ArrayLike,
    temperature: float,
    *,
    probe: ArrayLike | None = None,
) -> np.ndarray:
    """``f(q) = Σ_j ⟨u_j|ρ|u_j⟩ g(q − λ_j)``, with ``g(x) = sech²(x / 2T) / (4T)`` (§4.3).

    Parameters
    ----------
    covariance : array-like of shape (d,) or (d, d)
    positions : float or array-like of shape (n,)
        The outcomes q, in the units of the eigenvalues.
    temperature : float
        T, the width of each peak.
    probe : array-like of shape (d,) or (d, d), optional
        ρ: amplitudes or a density matrix, normalised here. The default is ``I / d``. The
        covariance matrix itself gives the covariance probe of §4.4.

    Returns
    -------
    ndarray of the shape of `positions`
    """
    exponents, weights = _mixture(covariance, "positions", positions, temperature, probe)
    return (expit(exponents) * expit(-exponents)) @ weights / temperature


def tail_probability(
    covariance: ArrayLike,
    thresholds: ArrayLike,
    temperature: float,
    *,
    probe: ArrayLike | None = None,
) -> np.ndarray:
    """``Pr(q > μ | ρ) = Tr(M_μ ρ)`` (Proposition 4.3).

    This is ``Tr M / d`` for the default probe, the retained share of variance for the covariance
    probe, and the normalised principal score for a centred input.

    Parameters
    ----------
    covariance, temperature, probe
        As in `position_density`.
    thresholds : float or array-like of shape (n,)
        The μ.

    Returns
    -------
    ndarray of the shape of `thresholds`

    Examples
    --------
    >>> tail_probability([3.0, 1.0], [0.0, 2.0, 4.0], 0.1).round(3)
    array([1. , 0.5, 0. ])
    """
    exponents, weights = _mixture(covariance, "thresholds", thresholds, temperature, probe)
    return np.minimum(expit(exponents) @ weights, 1)


def empirical_thresholds(positions: ArrayLike, tail_shares: ArrayLike) -> np.ndarray:
    """``inf {β : at most a share ϑ of the samples exceed β}`` (Algorithms 1 and 2).

    Parameters
    ----------
    positions : array-like of shape (n_shots,)
        Measured positions.
    tail_shares : float or array-like of shape (n,)
        Strictly between 0 and 1: ``k / d`` for a rank, on samples of the maximally mixed probe,
        or ϑ for a variance share, on samples of the covariance probe.

    Returns
    -------
    ndarray of the shape of `tail_shares`

    Examples
    --------
    >>> empirical_thresholds([4.0, 1.0, 3.0, 2.0], [0.25, 0.6])
    array([3., 2.])
    """
    falling = np.sort(check_array("positions", positions, (1,), real=True))[::-1]
    shares = check_array("tail_shares", tail_shares, (0, 1), real=True)
    if shares.min() <= 0 or shares.max() >= 1:
        raise ValueError(
            "tail_shares must lie strictly between 0 and 1; "
            f"they run from {shares.min():g} to {shares.max():g}. For a rank k, pass k / d."
        )
    # Comparing quotients is exact where ϑ × n_shots is whole; that product may round below it.
    exceeding = np.arange(len(falling)) / len(falling)
    return falling[np.searchsorted(exceeding, shares, "right") - 1]


def _mixture(
    covariance: ArrayLike,
    name: str,
    points: ArrayLike,
    temperature: float,
    probe: ArrayLike | None,
) -> tuple[np.ndarray, np.ndarray]:
    """(λ_j − point) / T with the modes on the last axis, and the probe's weight on each mode."""
    spectrum = decompose(covariance)
    points = check_array(name, points, (0, 1), real=True)
    temperature = check_positive("temperature", temperature)
    exponents = logits(spectrum.eigenvalues, points[..., None], temperature)
    if probe is None:
        return exponents, np.full(spectrum.dimension, 1 / spectrum.dimension)
    state = spectrum.to_modes(check_probe(probe, spectrum.dimension))
    weights = np.abs(state) ** 2 if state.ndim == 1 else np.maximum(state.diagonal().real, 0)
    return exponents, weights
