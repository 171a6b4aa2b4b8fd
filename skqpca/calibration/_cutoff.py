"""Where hard PCA would cut, and the eigenvalues on either side: the scale that `softness` uses."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import log_expit

from skqpca._data._rows import squared_norms
from skqpca.backends._base import Backend, FitContext, Measurement
from skqpca.calibration._filter import filter_for
from skqpca.calibration._request import Request
from skqpca.covariance._cholesky import pivoted_cholesky
from skqpca.covariance._reduced import ReducedCovariance

# The search ends once T is this share of the last kept eigenvalue: at the latest, and at the
# earliest if its estimates have settled.
_COLDEST, _WARMEST = 1 / 64, 1 / 6
_SETTLED = 0.08


@dataclass(frozen=True)
class Cutoff:
    """Hard PCA keeps `rank` modes. `last` is the least non-zero eigenvalue among them."""

    rank: int
    last: float
    next: float

    @property
    def scale(self) -> float:
        """The logarithmic mean (a − b) / ln(a / b), with b at least a / 1000."""
        ratio = max(self.next / self.last, 1e-3)
        return self.last * ((ratio - 1) / math.log(ratio) if ratio != 1 else 1.0)


def find_cutoff(
    backend: Backend, reduced: ReducedCovariance, request: Request, context: FitContext
) -> Cutoff:
    if reduced.eigenvalues is not None:
        values = reduced.eigenvalues
        return _cutoff(values, _hard_rank(np.cumsum(values), 1e-12, reduced, request), reduced)

    # A ceiling on the last kept eigenvalue refuses a hopeless search before it starts.
    ceiling = _ceiling(reduced, request)
    if request.temperature is None:
        backend._admit(reduced, ceiling * request.softness)
    temperature, before = ceiling / 4, None
    while True:
        measurement = backend._survey(reduced, temperature, context)
        cutoff, rival = _measured_cutoffs(measurement, reduced, request)
        slack = _SETTLED + min(measurement.shot_error, 0.1)
        is_settled = (
            before is not None
            and abs(math.log(cutoff.scale / before.scale)) < slack
            and abs(math.log(cutoff.scale / rival.scale)) < slack
            and (request.kind != "auto" or rival.rank == cutoff.rank)
        )
        if temperature <= cutoff.last * (_WARMEST if is_settled else _COLDEST):
            return cutoff
        temperature, before = min(temperature, cutoff.last) / 2, cutoff


def _hard_rank(sums: np.ndarray, error: float, reduced: ReducedCovariance, request: Request) -> int:
    """The rank that hard PCA would keep, given the running sums of the eigenvalues."""
    if request.kind == "rank":
        return math.ceil(request.value)
    wanted = (request.share(reduced) - error) * reduced.total_variance
    rank = min(int(np.count_nonzero(sums < wanted)) + 1, reduced.rank)
    return min(rank, reduced.dimension - 1) if request.kind == "auto" else rank


def _cutoff(values: np.ndarray, rank: int, reduced: ReducedCovariance) -> Cutoff:
    index = max(1, min(rank, reduced.rank))
    return Cutoff(
        rank, float(values[index - 1]), float(values[index] if index < reduced.rank else 0)
    )


def _measured_cutoffs(
    measurement: Measurement, reduced: ReducedCovariance, request: Request
) -> tuple[Cutoff, Cutoff]:
    """The cutoffs at the highest and at the lowest rank that this measurement leaves possible.

    The variance in window k, Tr(C D_k), tends to λ_k. The sum of the k largest eigenvalues is at
    least Tr(C M_k), and at most the dual value μ_k k + d E[(q − μ_k)₊].
    """
    ranks = np.arange(1.0, reduced.size)
    error = measurement.error + measurement.shot_error / 2
    values, ceilings = np.array([reduced.total_variance]), np.empty(0)
    if len(ranks):
        thresholds = measurement.quantiles(measurement.rank_outcomes, ranks, -math.inf)
        values = measurement.variance_outcomes @ measurement.response(thresholds)[:-1]
        excess = np.maximum(measurement.positions[:, None] - thresholds.values, 0)
        ceilings = thresholds.values * ranks + measurement.rank_outcomes @ excess
    floors = np.cumsum(values)
    # An eigenvalue below the measurement's error cannot be resolved, and must not end at zero.
    values = np.maximum(values, reduced.total_variance * min(error, 1e-4))
    highest = _hard_rank(floors, min(measurement.error, 1e-5), reduced, request)
    lowest = min(highest, _hard_rank(ceilings, 0, reduced, request))
    return _cutoff(values, highest, reduced), _cutoff(values, lowest, reduced)


def _ceiling(reduced: ReducedCovariance, request: Request) -> float:
    """No eigenvalue past the first k exceeds what k steps of Cholesky leave of the trace."""
    variance = reduced.total_variance
    steps = squared_norms(pivoted_cholesky(reduced.matrix).T)
    left = np.cumsum(steps[::-1])[::-1]
    largest = variance * float(np.linalg.norm(reduced.matrix / variance))
    # The k largest eigenvalues sum to at most √k times the Frobenius norm.
    most = np.sqrt(np.arange(1, len(steps) + 1)) * largest
    rank = max(1, min(_hard_rank(most, 1e-12, reduced, request), len(steps)))
    return float(min(left[rank - 1], variance / rank, largest / math.sqrt(rank)))


def cooled(
    measure: Callable[[float], Measurement],
    reduced: ReducedCovariance,
    rank: float,
    temperature: float,
) -> float:
    """The highest T up to this one at which (d − k) expit(−μ/T) < k / 100.

    Otherwise a vast null space, however thinly occupied, would take the trace from the data.
    """
    if rank >= reduced.dimension:
        return temperature
    log_spare = math.log(
        reduced.dimension - rank if reduced.dimension < 2**60 else reduced.dimension
    )

    def is_cold(measurement: Measurement) -> bool:
        threshold = filter_for(measurement, reduced, "rank", rank).threshold.values[0]
        return log_spare + log_expit(-threshold / measurement.temperature) < math.log(rank / 100)

    warm = None
    while not is_cold(measurement := measure(temperature)):
        warm, temperature = temperature, temperature / 2
    # Each bisection step runs a circuit, and T only has to be within 25%.
    for _ in range(0 if warm is None else 3 if measurement.error else 12):
        assert warm is not None
        middle = temperature * math.sqrt(warm / temperature)
        warm, temperature = (warm, middle) if is_cold(measure(middle)) else (middle, temperature)
    return temperature
