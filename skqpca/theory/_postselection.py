"""What the measurement leaves in the data register (§4.3 and §4.5)."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_expit

from skqpca._checks import check_array, check_positive
from skqpca.theory._inputs import check_probe, check_real, decompose, logits

# Γ_ij ≤ δ / (2 sinh(δ/2)) has underflowed long before this separation δ = |λ_i − λ_j| / T.
_FAR_APART = 1e4


def window_overlaps(
    eigenvalues: ArrayLike, temperature: float, lower: float, upper: float
) -> np.ndarray:
    """Overlaps ``Γ_ij = ∫ √(g(q − λ_i) g(q − λ_j)) dq`` over the window ``lower < q ≤ upper``.

    g is the logistic density of width T (§4.5). With σ the logistic function, ``λ_i ≥ λ_j`` and
    ``δ = (λ_i − λ_j) / T``, the integral is ``log(1 + (e^δ − 1) y) / (2 sinh(δ/2))``, where
    ``y = σ((upper − λ_i)/T) σ((λ_j − lower)/T) (1 − e^{(lower − upper)/T})``.

    Parameters
    ----------
    eigenvalues : array-like of shape (d,)
        The λ_i, in any order. The result keeps that order.
    temperature : float
    lower, upper : float
        The ends of the window, in the units of the eigenvalues. Either may be infinite.

    Returns
    -------
    ndarray of shape (d, d)
        Symmetric and positive semidefinite. ``Γ_ii`` is the chance that mode i lands in the window.

    Examples
    --------
    >>> window_overlaps([1.0, 0.0], 0.25, 0.5, float("inf")).round(3)
    array([[0.881, 0.276],
           [0.276, 0.119]])
    """
    eigenvalues = check_array("eigenvalues", eigenvalues, (1,), real=True)
    temperature = check_positive("temperature", temperature)
    lower = check_real("lower", lower, infinite=True)
    upper = check_real("upper", upper, infinite=True)
    if lower > upper:
        raise ValueError(f"lower must not exceed upper; got {lower!r} and {upper!r}. Swap them.")
    if lower == upper:
        return np.zeros((len(eigenvalues), len(eigenvalues)))

    larger = np.maximum.outer(eigenvalues, eigenvalues)
    smaller = np.minimum.outer(eigenvalues, eigenvalues)
    separation = np.minimum(logits(larger, smaller, temperature), _FAR_APART)
    # A tie gives log(0) = -inf, which the series below handles.
    with np.errstate(divide="ignore", over="ignore"):
        log_mass = (
            log_expit(logits(upper, larger, temperature))
            + log_expit(logits(smaller, lower, temperature))
            + np.log(-np.expm1(logits(lower, upper, temperature)))
        )
        log_growth = separation + np.log(-np.expm1(-separation))

    # Γ = e^{δ/2} y log(1 + z) / z with z = (e^δ − 1) y, and log(1 + z) / z = 1 − z/2 + …
    log_argument = np.maximum(log_growth + log_mass, -40.0)
    log_ratio = np.log(np.logaddexp(0, log_argument)) - log_argument
    return np.exp(separation / 2 + log_mass + np.where(log_argument > -40, log_ratio, 0))


def kraus_operator(covariance: ArrayLike, position: float, temperature: float) -> np.ndarray:
    """The Kraus density ``K_q = Σ_j √g(q − λ_j) |u_j⟩⟨u_j|`` of one outcome (Proposition 4.8).

    Parameters
    ----------
    covariance : array-like of shape (d,) or (d, d)
    position : float
        The outcome q, in the units of the eigenvalues.
    temperature : float
        T, the width of the logistic density g.

    Returns
    -------
    ndarray of the shape of `covariance`
    """
    spectrum = decompose(covariance)
    temperature = check_positive("temperature", temperature)
    distances = logits(check_real("position", position), spectrum.eigenvalues, temperature)
    log_density = log_expit(distances) + log_expit(-distances) - math.log(temperature)
    return spectrum.operator(np.exp(log_density / 2))


def postselected_state(
    covariance: ArrayLike,
    temperature: float,
    lower: float,
    upper: float = math.inf,
    *,
    probe: ArrayLike | None = None,
) -> np.ndarray:
    """The data register given ``lower < q ≤ upper``: ``Γ_ij ρ_ij / Σ_k Γ_kk ρ_kk`` (§4.5).

    The entries are in the eigenbasis of C, and Γ is `window_overlaps`. For the maximally mixed
    probe this is the window's effect divided by its trace (Proposition 4.8).

    Parameters
    ----------
    covariance : array-like of shape (d,) or (d, d)
    temperature : float
    lower, upper : float
        The ends of the window. Without `upper` it is the tail ``q > lower``.
    probe : array-like of shape (d,) or (d, d), optional
        Amplitudes or a density matrix, normalised here. The default is ``I / d``.

    Returns
    -------
    ndarray of shape (d, d)
        A density matrix, in the basis of the input.
    """
    spectrum = decompose(covariance)
    overlaps = window_overlaps(spectrum.eigenvalues, temperature, lower, upper)
    if probe is None:
        state = np.eye(spectrum.dimension) / spectrum.dimension
    else:
        state = spectrum.to_modes(check_probe(probe, spectrum.dimension))
    kept = overlaps * (np.outer(state, state.conj()) if state.ndim == 1 else state)
    probability = np.trace(kept).real
    if probability < np.finfo(float).tiny:
        raise ValueError(
            f"The probe never lands in the window ({lower!r}, {upper!r}], so no state is left. "
            "Move the window towards the probe's eigenvalues, or raise the temperature."
        )
    return spectrum.from_modes(kept / probability)
