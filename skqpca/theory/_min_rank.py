"""Appendix C: the filter of least soft rank that retains a given variance."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import expit, log_expit, logit

from skqpca._checks import check_positive
from skqpca.theory._inputs import check_real, decompose, decompose_variance, logits
from skqpca.theory._solvers import Filter


@dataclass(frozen=True, eq=False, repr=False)
class MinRankFilter(Filter):
    """The optimum of Appendix C's program, as `solve_min_rank` returns it.

    Attributes
    ----------
    multiplier : float
        λ, of either sign or zero.
    entropy_scale : float
        T′.
    chemical_potential, temperature : float
        ``1 / λ`` and ``T′ / λ``, at which `fermi_dirac_filter` gives the same M. They exist only
        for λ > 0, and raise a ValueError otherwise.
    eigenvalues, occupations, vacancies, effect, soft_rank, retained_variance
        As in `SoftFilter`.
    """

    multiplier: float
    entropy_scale: float

    @property
    def chemical_potential(self) -> float:
        """``1 / λ``."""
        if self.multiplier <= 0:
            raise ValueError(
                f"The multiplier is {self.multiplier:g}, so this filter has no chemical potential "
                "or temperature. Lower entropy_scale, or ask for a share above "
                f"{expit(-1 / self.entropy_scale):g}."
            )
        return 1 / self.multiplier

    @property
    def temperature(self) -> float:
        """``T′ / λ``."""
        return self.entropy_scale * self.chemical_potential

    def __repr__(self) -> str:
        return (
            f"MinRankFilter(soft_rank={self.soft_rank:g}, "
            f"multiplier={self.multiplier:g}, entropy_scale={self.entropy_scale:g})"
        )


def min_rank_filter(covariance: ArrayLike, multiplier: float, entropy_scale: float) -> np.ndarray:
    """``M = (I + exp((I − λ C) / T′))⁻¹`` (Proposition C.1).

    Parameters
    ----------
    covariance : array-like of shape (d,) or (d, d)
    multiplier : float
        λ, of either sign or zero.
    entropy_scale : float
        T′, which has no units.

    Returns
    -------
    ndarray of the shape of `covariance`
    """
    spectrum = decompose(covariance)
    scaled = check_real("multiplier", multiplier) * spectrum.eigenvalues
    entropy_scale = check_positive("entropy_scale", entropy_scale)
    return spectrum.operator(expit(logits(scaled, 1.0, entropy_scale)))


def solve_min_rank(covariance: ArrayLike, share: float, entropy_scale: float) -> MinRankFilter:
    """Minimise ``Tr M − T′ S(M)`` subject to ``Tr(C M) = ϑ Tr C`` (Proposition C.1).

    The multiplier λ has the sign of ``ϑ − 1 / (1 + exp(1 / T′))``. When it is negative, the
    filter favours the modes of least variance.

    Parameters
    ----------
    covariance : array-like of shape (d,) or (d, d)
        A spectrum or a Hermitian matrix, positive semidefinite.
    share : float
        ϑ, strictly between 0 and 1. For an absolute variance γ, pass ``γ / Tr C``.
    entropy_scale : float
        T′, which has no units.

    Examples
    --------
    >>> solve_min_rank([3.0, 1.0], 0.1, 1.0).occupations.round(3)
    array([0.073, 0.18 ])
    """
    spectrum = decompose_variance(covariance)
    share = check_positive("share", share, below=1)
    entropy_scale = check_positive("entropy_scale", entropy_scale)
    eigenvalues = spectrum.eigenvalues
    weights = eigenvalues[eigenvalues > 0] / eigenvalues[0]

    filled = np.concatenate([[0.0], np.cumsum(weights)])
    mass = share * filled[-1]
    slack = 8 * np.finfo(float).eps * mass
    split = min(int(np.searchsorted(filled, mass + slack, "right")) - 1, len(weights) - 1)
    surplus = mass - filled[split]
    log_surplus = math.log(surplus) if surplus > slack else -math.inf

    # The unknown is the logit x of the last mode that the mass reaches, so λ = (1 + T′ x) / pivot.
    # Unlike λ, it keeps the occupations accurate however small T′ is.
    last = split if surplus > slack else split - 1
    pivot = float(eigenvalues[last])
    ratios = eigenvalues / pivot
    spacings = logits((eigenvalues - pivot) / pivot, 0.0, entropy_scale)
    log_weights = np.log(weights)

    def excess(stretched: float) -> float:
        """log(electrons) − log(holes + surplus), which does not underflow in a wide gap."""
        with np.errstate(over="ignore"):
            exponents = (spacings + ratios * math.sinh(stretched))[: len(weights)]
        electrons = np.logaddexp.reduce(log_weights[split:] + log_expit(exponents[split:]))
        holes = log_weights[:split] + log_expit(-exponents[:split])
        return float(electrons - np.logaddexp.reduce(holes, initial=log_surplus))

    # Were all eigenvalues equal to c, the root would be λ c = drive.
    even = float(logit(share))
    drive = 1 + entropy_scale * even
    if drive == 0:
        return MinRankFilter(spectrum, np.full(len(ratios), even), 0.0, entropy_scale)
    with np.errstate(over="ignore"):
        ends = even + logits(drive * (weights[last] / weights[[0, -1]] - 1), 0.0, entropy_scale)
    low, high = np.sort(np.arcsinh(np.clip(ends, -1e200, 1e200)))
    root = math.sinh(brentq(excess, low - 1, high + 1, xtol=1e-20, maxiter=500))
    multiplier = math.copysign((1 + entropy_scale * root) / pivot, drive)
    return MinRankFilter(spectrum, spacings + ratios * root, multiplier, entropy_scale)
