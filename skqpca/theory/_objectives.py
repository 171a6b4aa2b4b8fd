"""The entropy, the two programs, the dual and the reconstruction error."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import entr, expit

from skqpca._checks import ROUNDING, check_hermitian, check_integer, check_positive, is_integer
from skqpca.theory._inputs import check_rank, check_real, decompose, logits


def fermi_dirac_entropy(effect: ArrayLike) -> float:
    """``S(M) = −Tr[M log M] − Tr[(I − M) log(I − M)]``, in nats (Definition 3.1).

    Parameters
    ----------
    effect : array-like of shape (d,) or (d, d)
        M, or its eigenvalues, with ``0 ⪯ M ⪯ I``.
    """
    effect = check_hermitian("effect", effect)
    values = effect if effect.ndim == 1 else np.linalg.eigvalsh(effect)
    if values.min() < -ROUNDING or values.max() > 1 + ROUNDING:
        raise ValueError(
            "effect must have its eigenvalues between 0 and 1; "
            f"they run from {values.min():g} to {values.max():g}."
        )
    values = np.clip(values, 0, 1)
    return float(np.sum(entr(values) + entr(1 - values)))


def retained_variance(covariance: ArrayLike, effect: ArrayLike) -> float:
    """``Tr(C M)``, which hard PCA maximises (Proposition 2.1).

    Parameters
    ----------
    covariance, effect : array-like, both of shape (d,) or both of shape (d, d)
        C and M, as Hermitian matrices or as their diagonals.
    """
    return float(np.vdot(*_check_pair(covariance, effect)).real)


def primal_objective(covariance: ArrayLike, effect: ArrayLike, temperature: float) -> float:
    """``Tr(C M) + T S(M)``, which soft PCA maximises at a fixed ``Tr M`` (§3).

    Parameters
    ----------
    covariance, effect : array-like, both of shape (d,) or both of shape (d, d)
        C and M, as Hermitian matrices or as their diagonals.
    temperature : float
    """
    temperature = check_positive("temperature", temperature)
    return retained_variance(covariance, effect) + temperature * fermi_dirac_entropy(effect)


def min_rank_objective(effect: ArrayLike, entropy_scale: float) -> float:
    """``Tr M − T′ S(M)``, which Appendix C minimises at a fixed ``Tr(C M)``.

    Parameters
    ----------
    effect : array-like of shape (d,) or (d, d)
        M, or its eigenvalues.
    entropy_scale : float
        T′, which has no units.
    """
    entropy_scale = check_positive("entropy_scale", entropy_scale)
    effect = check_hermitian("effect", effect)
    trace = effect.sum() if effect.ndim == 1 else np.trace(effect).real
    return float(trace) - entropy_scale * fermi_dirac_entropy(effect)


def reconstruction_error(covariance: ArrayLike, effect: ArrayLike) -> float:
    """``E‖y − M y‖² = Tr C − 2 Tr(C M) + Tr(C M²)``, for y of covariance C (Appendix A).

    Parameters
    ----------
    covariance, effect : array-like, both of shape (d,) or both of shape (d, d)
        C and M, as Hermitian matrices or as their diagonals.

    Examples
    --------
    On a tie, a fractional filter beats a projector of the same trace:

    >>> reconstruction_error([1, 1], [0.5, 0.5]), reconstruction_error([1, 1], [1, 0])
    (0.5, 1.0)
    """
    covariance, effect = _check_pair(covariance, effect)
    # Tr(C (I − M)²) is the same sum, without its cancellation when M is close to I.
    if effect.ndim == 1:
        return float(covariance @ (1 - effect) ** 2)
    rejected = np.eye(len(effect)) - effect
    return float(np.vdot(covariance, rejected @ rejected).real)


def dual_objective(
    covariance: ArrayLike, rank: float, chemical_potential: float, temperature: float
) -> float:
    """``Φ(μ) = μ k + T Tr log(I + exp((C − μ I) / T))`` (Proposition 3.2).

    Its minimum over μ equals the maximum of `primal_objective`.

    Parameters
    ----------
    covariance : array-like of shape (d,) or (d, d)
    rank : float
        k, strictly between 0 and d.
    chemical_potential : float
        μ.
    temperature : float
    """
    return Dual(covariance, rank, temperature).value(
        check_real("chemical_potential", chemical_potential)
    )


def dual_derivative(
    covariance: ArrayLike,
    rank: float,
    chemical_potential: float,
    temperature: float,
    *,
    order: int = 1,
) -> float:
    """A derivative of the dual with respect to μ (Proposition 3.2 and Theorem B.2).

    ``Φ′ = k − Tr M``, ``Φ″ = Tr[M (I − M)] / T`` and ``Φ‴ = −Tr[M (I − M) (I − 2M)] / T²``.

    Parameters
    ----------
    covariance, rank, chemical_potential, temperature
        As in `dual_objective`.
    order : {1, 2, 3}, default=1
        Which derivative.
    """
    if not (is_integer(order) and 1 <= order <= 3):
        raise ValueError(f"order must be 1, 2 or 3; got {order!r}.")
    dual = Dual(covariance, rank, temperature)
    derivative = (dual.slope, dual.curvature, dual.curvature_slope)[order - 1]
    return derivative(check_real("chemical_potential", chemical_potential))


def dual_smoothness(dimension: int, temperature: float) -> float:
    """``L = d / (4T)``. For every μ, ``0 < Φ″ ≤ L`` and ``|Φ‴| ≤ L / T`` (Appendix B).

    Parameters
    ----------
    dimension : int
        d.
    temperature : float
    """
    return check_integer("dimension", dimension) / (4 * check_positive("temperature", temperature))


def chemical_potential_bracket(
    covariance: ArrayLike, rank: float, temperature: float
) -> tuple[float, float]:
    """The interval ``[λ_d, λ_1] + T log((d − k) / k)``, which holds the optimal μ (Appendix B).

    Parameters
    ----------
    covariance, rank, temperature
        As in `dual_objective`.

    Returns
    -------
    lower, upper : float
    """
    return Dual(covariance, rank, temperature).bracket


class Dual:
    """The dual of one problem, diagonalised once so that a solver can evaluate it often."""

    def __init__(self, covariance: ArrayLike, rank: float, temperature: float) -> None:
        self.eigenvalues = decompose(covariance).eigenvalues
        self.dimension = len(self.eigenvalues)
        self.rank = check_rank(rank, self.dimension)
        self.temperature = check_positive("temperature", temperature)
        shift = self.temperature * (math.log(self.dimension - self.rank) - math.log(self.rank))
        self.bracket = float(self.eigenvalues[-1] + shift), float(self.eigenvalues[0] + shift)

    def value(self, point: float) -> float:
        smoothing = np.log1p(np.exp(-np.abs(self._logits(point)))).sum()
        hard = point * self.rank + np.maximum(self.eigenvalues - point, 0).sum()
        return float(hard + self.temperature * smoothing)

    def slope(self, point: float) -> float:
        # Whole modes are counted apart from holes and electrons, which k − Σ m_j would round away.
        exponents = self._logits(point)
        minorities, filled = expit(-np.abs(exponents)), exponents > 0
        return float(self.rank - filled.sum() + np.where(filled, minorities, -minorities).sum())

    def mode_curvatures(self, point: float) -> np.ndarray:
        exponents = self._logits(point)
        return expit(exponents) * expit(-exponents) / self.temperature

    def curvature(self, point: float) -> float:
        return float(self.mode_curvatures(point).sum())

    def curvature_slope(self, point: float) -> float:
        skews = np.tanh(self._logits(point) / 2)
        return float(self.mode_curvatures(point) @ skews) / self.temperature

    def _logits(self, point: float) -> np.ndarray:
        return logits(self.eigenvalues, point, self.temperature)


def _check_pair(covariance: ArrayLike, effect: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    covariance = check_hermitian("covariance", covariance)
    effect = check_hermitian("effect", effect)
    if covariance.shape != effect.shape:
        raise ValueError(
            f"covariance has shape {covariance.shape} and effect has shape {effect.shape}; "
            "pass two matrices or two diagonals, of one size."
        )
    return covariance, effect
