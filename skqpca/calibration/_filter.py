"""Filters and the ladder: quantiles of the position under the two probes (paper §4.3, §4.4)."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import log_expit

from skqpca._storage._format import stored
from skqpca.backends._base import Measurement
from skqpca.covariance._reduced import ReducedCovariance
from skqpca.theory._filling import Thresholds


@stored("filter")
@dataclass(frozen=True)
class Filter:
    """A calibrated M. The two columns of `response` are M and I − M.

    Attributes
    ----------
    probe, mass
        What was calibrated: the trace of M ("rank") or that of C M ("variance").
    multiplier
        Appendix C's λ, for that objective. If it is negative, M is the tail *below* the threshold.
        If it is zero, M is a multiple of I and the threshold plays no part.
    """

    measurement: Measurement
    threshold: Thresholds
    response: np.ndarray
    soft_rank: float
    probe: str
    mass: float
    multiplier: float | None = None

    @property
    def is_upper_tail(self) -> bool:
        return self.multiplier is None or self.multiplier > 0

    @property
    def temperature(self) -> float:
        """T; for Appendix C that is T′ / λ, with its sign."""
        if self.multiplier == 0:
            return math.inf
        return self.measurement.temperature * (1 if self.is_upper_tail else -1)

    @property
    def retained_variance(self) -> float:
        outcomes = self.measurement.variance_outcomes
        return float(np.clip(outcomes @ self.response[:-1, 0], 0, outcomes.sum()))

    @property
    def outcomes(self) -> np.ndarray:
        """The histogram that was calibrated."""
        measurement = self.measurement
        return measurement.rank_outcomes if self.probe == "rank" else measurement.variance_outcomes


@stored("ladder")
@dataclass(frozen=True)
class Ladder:
    """The thresholds μ_1 … μ_K. Column k of `response` is D_k; the last is I − M_K.

    `variances` are Tr(C ·) of those K + 1 columns.
    """

    thresholds: Thresholds
    response: np.ndarray
    variances: np.ndarray

    @property
    def n_rungs(self) -> int:
        return len(self.thresholds.base)


def quantiles(
    measurement: Measurement, reduced: ReducedCovariance, probe: str, masses: np.ndarray
) -> Thresholds:
    """The μ with Tr M, or Tr C M, equal to each mass; ±inf for none and for all there is."""
    if probe == "rank":
        outcomes, log_null, total = measurement.rank_outcomes, reduced.log_null, reduced.dimension
        is_full = masses >= min(total, 1e300)
    else:
        outcomes, log_null = measurement.variance_outcomes, -math.inf
        is_full = masses >= outcomes.sum()
    base, offset = np.where(is_full, -np.inf, np.inf), np.zeros(len(masses))
    if (inside := (masses > 0) & ~is_full).any():
        found = measurement.quantiles(outcomes, masses[inside], log_null)
        base[inside], offset[inside] = found.base, found.offset
    return Thresholds(base, offset)


def filter_for(
    measurement: Measurement, reduced: ReducedCovariance, probe: str, mass: float
) -> Filter:
    """The filter of a soft rank (Theorem 4.4) or of a retained variance (§4.4)."""
    threshold = quantiles(measurement, reduced, probe, np.array([mass], dtype=float))
    response = measurement.response(threshold)
    rank = mass if probe == "rank" else trace(measurement, reduced, threshold)
    return Filter(measurement, threshold, response, float(rank), probe, float(mass))


def trace(
    measurement: Measurement, reduced: ReducedCovariance, threshold: Thresholds, below: bool = False
) -> float:
    """Tr M: measured on the reduced space, and computed for the null space beyond it."""
    measured = measurement.rank_outcomes @ measurement.response(threshold)[:-1, int(below)]
    logit = threshold.logits(np.zeros(1), measurement.temperature).item()
    with np.errstate(over="ignore"):
        null = np.exp(reduced.log_null + log_expit(-logit if below else logit))
    return float(np.clip(measured, 0, reduced.size) + null)


def ladder_for(measurement: Measurement, reduced: ReducedCovariance, n_rungs: int) -> Ladder:
    thresholds = quantiles(measurement, reduced, "rank", np.arange(1.0, n_rungs + 1))
    response = measurement.response(thresholds)
    return Ladder(
        thresholds, response, np.maximum(measurement.variance_outcomes @ response[:-1], 0)
    )


def error_bound(soft: Filter, reduced: ReducedCovariance) -> float:
    """How far a normalised score can be from the exact one, the threshold's error included.

    The exact threshold lies between those of the target plus and minus the measurement's error.
    Moving μ changes no occupation by more than it changes the trace, nor by more than
    tanh(Δμ / 4T).
    """
    measurement = soft.measurement
    error = measurement.error + measurement.shot_error
    if error == 0:
        return reduced.tail_error(soft.threshold.values[0], measurement.temperature)
    total = soft.outcomes.sum()
    mass = soft.mass if soft.is_upper_tail else total - soft.mass
    ends = quantiles(measurement, reduced, soft.probe, mass + error * total * np.array([-1, 1]))
    by_distance = math.tanh(abs(ends.values[0] - ends.values[1]) / (4 * measurement.temperature))
    by_trace = 2 * reduced.size * error
    if soft.probe == "variance":
        by_trace += abs(measurement.rank_outcomes @ measurement.response(ends)[:-1, 1])
    return min(1.0, error + min(by_distance, by_trace))
