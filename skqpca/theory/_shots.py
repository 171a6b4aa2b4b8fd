"""How many shots a calibration needs.

The counts cover sampling error alone. The error of the simulated evolution comes on top.
"""

import math
import sys
from dataclasses import dataclass

from scipy.special import betaincc

from skqpca._checks import check_flag, check_integer, check_positive, is_number
from skqpca.theory._inputs import check_rank

# The centring circuit keeps a vector z with probability ⟨z|z⟩ / 4 (§4.1).
_CENTERING_COST = 4


@dataclass(frozen=True)
class BisectionBudget:
    """The plan that `shots_for_bisection` returns.

    Attributes
    ----------
    n_steps : int
        How often to halve the interval. The result is the middle of what is left.
    shots_per_step : int
        The shots behind each decision.
    """

    n_steps: int
    shots_per_step: int

    @property
    def shots(self) -> int:
        """The shots of the whole search."""
        return self.n_steps * self.shots_per_step


def shots_for_all_ranks(dimension: int, error: float, *, failure_probability: float = 0.05) -> int:
    """``S = d² log(2/δ) / (2 η²)`` shots give ``|Tr M − k| ≤ η`` for all k at once (Theorem 4.4).

    Parameters
    ----------
    dimension : int
        d.
    error : float
        η, in units of rank.
    failure_probability : float, default=0.05
        δ, the chance that the error is exceeded.

    Returns
    -------
    int
        Shots of the maximally mixed probe.
    """
    size = _as_float(check_integer("dimension", dimension))
    return _uniform_shots(size / check_positive("error", error), failure_probability)


def shots_for_rank(
    dimension: int, rank: float, error: float, *, failure_probability: float = 0.05
) -> int:
    """``S = (2K(d − K)/η² + 4d/(3η)) log(2/δ)`` shots give ``|Tr M − K| ≤ η`` for one rank K.

    Proposition 4.6 has ``2d/(3η)``. That bounds the count above the true threshold, but is too
    few for a threshold taken from the samples, whose misses are decided at the tail
    probabilities ``(K ± η) / d``, where the variance can be larger.

    Parameters
    ----------
    dimension : int
        d.
    rank : float
        K, strictly between 0 and d.
    error : float
        η, in units of rank.
    failure_probability : float, default=0.05
        δ, the chance that the error is exceeded.

    Returns
    -------
    int
        Shots of the maximally mixed probe. Near ``K = d/2``, `shots_for_all_ranks` is smaller.

    Examples
    --------
    >>> shots_for_rank(64, 3, 0.5), shots_for_all_ranks(64, 0.5)
    (6031, 30220)
    """
    size = _as_float(check_integer("dimension", dimension))
    rank, error = check_rank(rank, dimension), check_positive("error", error)
    spread = 2 * rank * (size - rank) / error + 4 * size / 3
    return _round_up(spread / error * _log_confidence(failure_probability))


def shots_for_rank_fraction(error: float, *, failure_probability: float = 0.05) -> int:
    """``S = log(2/δ) / (2 η²)`` shots give ``|Tr M − k| / d ≤ η``, whatever d (Corollary 4.7).

    Parameters
    ----------
    error : float
        η, strictly between 0 and 1.
    failure_probability : float, default=0.05
        δ, the chance that the error is exceeded.

    Returns
    -------
    int
        Shots of the maximally mixed probe.
    """
    return _uniform_shots(1 / check_positive("error", error, below=1), failure_probability)


def shots_for_variance(
    error: float, *, failure_probability: float = 0.05, absolute: bool = False
) -> int:
    """``S = log(2/δ) / (2 η²)`` shots give every retained share to η (Proposition 4.10).

    Parameters
    ----------
    error : float
        η, strictly between 0 and 1.
    failure_probability : float, default=0.05
        δ, the chance that the error is exceeded.
    absolute : bool, default=False
        Make η an error in ``Tr(C M)``, for unit feature states. That is 4 times the joint
        probability of preparing the probe and passing the threshold (Remark 4.9), so S grows
        16-fold, and then counts failed preparations too.

    Returns
    -------
    int
        Shots in which the covariance probe was prepared, unless `absolute`. See
        `centering_attempts` for the runs that this takes.
    """
    scale = _CENTERING_COST if check_flag("absolute", absolute) else 1
    return _uniform_shots(scale / check_positive("error", error, below=1), failure_probability)


def shots_for_bisection(
    error: float,
    entropy_scale: float,
    max_multiplier: float,
    *,
    max_eigenvalue: float = 1.0,
    failure_probability: float = 0.05,
    absolute: bool = False,
) -> BisectionBudget:
    """The budget for bisecting Appendix C's multiplier on ``[−Λ, Λ]`` (Proposition C.3).

    The paper gives orders of growth; these constants make them sufficient. Half of η goes to
    noise: ``2 log(2n/δ) / η²`` shots hold all n estimates to η/2, by Hoeffding's inequality. The
    share has slope at most ``λ_1 / (4T′)``, so ``n = log₂(Λ λ_1 / (2 T′ η))`` steps do the rest.

    Parameters
    ----------
    error : float
        η, the error in the retained share, strictly between 0 and 1.
    entropy_scale : float
        T′.
    max_multiplier : float
        Λ, a bound on the size of the true multiplier.
    max_eigenvalue : float, default=1.0
        A bound on λ_1. The default holds for unit feature states.
    failure_probability : float, default=0.05
        δ, the chance that the error is exceeded.
    absolute : bool, default=False
        As in `shots_for_variance`.
    """
    error = check_positive("error", error, below=1)
    log_halvings = (
        math.log2(check_positive("max_multiplier", max_multiplier))
        + math.log2(check_positive("max_eigenvalue", max_eigenvalue))
        - math.log2(check_positive("entropy_scale", entropy_scale))
        - math.log2(2 * error)
    )
    n_steps = max(1, math.ceil(log_halvings))
    risk = check_positive("failure_probability", failure_probability, below=1) / n_steps
    shots = shots_for_variance(error / 2, failure_probability=risk, absolute=absolute)
    return BisectionBudget(n_steps, shots)


def centering_attempts(
    shots: int, squared_norm: float, *, failure_probability: float | None = None
) -> int:
    """The runs that yield S centred preparations: ``4 S / ν`` on average (§4.1 and §4.4).

    Parameters
    ----------
    shots : int
        S, the successful preparations wanted.
    squared_norm : float
        ``ν = ⟨z|z⟩`` for a centred input, or ``Tr C`` for the covariance probe. Unit feature
        states keep it at or below 4.
    failure_probability : float, optional
        The mean number of runs falls short about half of the time. With this set, the result is
        the least number that falls short with at most this chance.

    Examples
    --------
    >>> centering_attempts(1000, 0.5), centering_attempts(1000, 0.5, failure_probability=0.01)
    (8000, 8562)
    """
    shots = check_integer("shots", shots)
    if not (is_number(squared_norm) and 0 < squared_norm <= _CENTERING_COST):
        raise ValueError(
            f"squared_norm must be in (0, 4], as it is for unit states; got {squared_norm!r}."
        )
    success = float(squared_norm) / _CENTERING_COST
    enough = _round_up(shots / success)
    if failure_probability is None:
        return enough
    risk = check_positive("failure_probability", failure_probability, below=1)

    def falls_short(attempts: int) -> bool:
        return betaincc(float(shots), float(attempts - shots + 1), success) > risk

    too_few = shots - 1
    while falls_short(enough):
        too_few, enough = enough, 2 * enough
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        too_few, enough = (middle, enough) if falls_short(middle) else (too_few, middle)
    return enough


def _uniform_shots(resolution: float, failure_probability: float) -> int:
    """The Dvoretzky–Kiefer–Wolfowitz count, which holds a whole empirical CDF to 1 / resolution."""
    return _round_up(_log_confidence(failure_probability) / 2 * resolution * resolution)


def _log_confidence(failure_probability: float) -> float:
    return math.log(2 / check_positive("failure_probability", failure_probability, below=1))


def _as_float(dimension: int) -> float:
    return float(dimension) if dimension <= sys.float_info.max else math.inf


def _round_up(count: float) -> int:
    if math.isinf(count):
        raise ValueError(
            "The number of shots exceeds 1e308. Allow a larger error, or in a large dimension "
            "ask for a fraction of the rank or of the variance."
        )
    return max(1, math.ceil(count))
