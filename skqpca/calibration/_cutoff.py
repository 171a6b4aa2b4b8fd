"""Where hard PCA would cut, and the eigenvalues on either side: the scale that `softness` uses."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import log_expit

from skqpca.backends._base import Backend, FitContext
from skqpca.calibration._request import Request
from skqpca.covariance._reduced import ReducedCovariance
from skqpca.theory._filling import fill_spectrum
from skqpca.theory._spectrum import CoarseSpectrum

FIRST_STEPS, MOST_STEPS = 32, 2048
# How far the estimate's errors may move the scale: for the search to end, and at the very most.
_SETTLED, _USABLE = 0.015, 0.25
# A tie exactly at the share is never resolved, so that question gets only so many products.
_WORK_FOR_A_TIE = 2**31


@dataclass(frozen=True)
class Cutoff:
    """Hard PCA keeps `rank` modes. `last` is the least non-zero eigenvalue among them.

    `values` are the falling eigenvalues, as the `spectrum` shows them if there is one.
    """

    rank: int
    last: float
    next: float
    values: np.ndarray
    spectrum: CoarseSpectrum | None = None

    @property
    def scale(self) -> float:
        """The logarithmic mean (a − b) / ln(a / b), with b at least a / 1000."""
        ratio = max(self.next / self.last, 1e-3)
        return self.last * ((ratio - 1) / math.log(ratio) if ratio != 1 else 1.0)


def find_cutoff(
    backend: Backend,
    reduced: ReducedCovariance,
    request: Request,
    context: FitContext,
    spectrum: CoarseSpectrum | None = None,
) -> Cutoff:
    """A circuit backend estimates the spectrum, unless the one at hand is sharp enough."""
    if reduced.eigenvalues is not None:
        values = reduced.eigenvalues
        return _cutoff(values, _hard_rank(np.cumsum(values), 1e-12, reduced, request), reduced)
    spectrum = spectrum or backend._estimate_spectrum(reduced, FIRST_STEPS, context)
    while True:
        rank = _hard_rank(spectrum.ceilings, 1e-9, reduced, request)
        cutoff, doubt = _cutoff(spectrum.values, rank, reduced, spectrum), 0.0
        if request.temperature is None:
            warmest = _cutoff(spectrum.values + spectrum.errors, rank, reduced).scale
            doubt = warmest / cutoff.scale - 1
            # If even the warmest T that is left needs too large a circuit, searching on is futile.
            backend._admit(reduced, warmest * request.softness, context)
        is_rank_open = (
            _hard_rank(spectrum.floors, 1e-9, reduced, request) != rank
            and spectrum.steps * reduced.size**2 * (spectrum.steps + 64 * reduced.size)
            < _WORK_FOR_A_TIE
        )
        if spectrum.steps >= MOST_STEPS and doubt > _USABLE:
            raise ValueError(
                f"Eigenvalue {rank} is below {spectrum.blur / spectrum.values[0]:.0e} of the "
                "largest, too faint for a circuit to find the temperature from. Keep fewer "
                "components, give temperature, or use backend='exact'."
            )
        if spectrum.steps >= MOST_STEPS or (doubt <= _SETTLED and not is_rank_open):
            return cutoff
        spectrum = backend._estimate_spectrum(
            reduced, finer_steps(spectrum, doubt / _SETTLED), context
        )


def finer_steps(spectrum: CoarseSpectrum, sharper: float) -> int:
    """The steps of an estimate that is about that many times as sharp, within reason."""
    doublings = math.ceil(math.log(min(max(sharper, 2), 16), 4))
    return min(spectrum.steps << doublings, MOST_STEPS)


def _hard_rank(sums: np.ndarray, error: float, reduced: ReducedCovariance, request: Request) -> int:
    """The rank that hard PCA would keep, given the running sums of the eigenvalues."""
    if request.kind == "rank":
        return math.ceil(request.value)
    wanted = (request.share(reduced) - error) * reduced.total_variance
    rank = min(int(np.count_nonzero(sums < wanted)) + 1, reduced.rank)
    return min(rank, reduced.dimension - 1) if request.kind == "auto" else rank


def _cutoff(
    values: np.ndarray,
    rank: int,
    reduced: ReducedCovariance,
    spectrum: CoarseSpectrum | None = None,
) -> Cutoff:
    index = max(1, min(rank, reduced.rank))
    following = float(values[index] if index < reduced.rank else 0)
    return Cutoff(rank, float(values[index - 1]), following, values, spectrum)


def cooled(
    values: np.ndarray, reduced: ReducedCovariance, rank: float, temperature: float
) -> float:
    """The highest T up to this one at which (d − k) expit(−μ/T) < k / 100, for these eigenvalues.

    Otherwise a vast null space, however thinly occupied, would take the trace from the data.
    """
    if rank >= reduced.dimension:
        return temperature
    log_spare = math.log(
        reduced.dimension - rank if reduced.dimension < 2**60 else reduced.dimension
    )

    def is_cold(trial: float) -> bool:
        filled = fill_spectrum(
            values, np.ones(len(values)), np.array([rank]), trial, reduced.log_null
        )
        return log_spare + log_expit(-filled.values[0] / trial) < math.log(rank / 100)

    warm = None
    while not is_cold(temperature):
        warm, temperature = temperature, temperature / 2
    for _ in range(0 if warm is None else 12):
        assert warm is not None
        middle = temperature * math.sqrt(warm / temperature)
        warm, temperature = (warm, middle) if is_cold(middle) else (middle, temperature)
    return temperature
