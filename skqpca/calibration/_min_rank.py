"""Appendix C: the filter expit((λ C − 1) / T′) of least trace that retains a variance."""

import copy
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import expit

from skqpca.backends._base import Backend, FitContext, Measurement
from skqpca.calibration._cutoff import FIRST_STEPS, MOST_STEPS, finer_steps
from skqpca.calibration._filter import Filter, trace
from skqpca.calibration._request import Request
from skqpca.covariance._reduced import ReducedCovariance
from skqpca.theory._filling import Thresholds
from skqpca.theory._min_rank import solve_min_rank
from skqpca.theory._spectrum import CoarseSpectrum

_CORRECTIONS = 5
# How far the corrections may move log λ.
_REACH = 0.5


def min_rank_filter(
    measure: Callable[[float], Measurement],
    reduced: ReducedCovariance,
    request: Request,
    backend: Backend,
    context: FitContext,
    spectrum: CoarseSpectrum | None,
) -> Filter:
    """Search for λ on the covariance probe. Each λ is a measurement at T′ / |λ|, cut at 1 / λ.

    Circuits are dear, so a coarse spectrum (the one at hand, if it is sharp enough) finds λ first,
    and a few measurements only correct it.
    """
    share, scale = request.share(reduced), request.temperature or request.softness
    variance = reduced.total_variance

    def measured(multiplier: float) -> Filter:
        temperature = scale / abs(multiplier) if multiplier else variance
        return filter_at(
            replace(measure(temperature), spectrum=spectrum), reduced, multiplier, share
        )

    if reduced.eigenvalues is not None:
        return measured(_multiplier(reduced.eigenvalues, variance, share, scale))
    spectrum = spectrum or backend._estimate_spectrum(reduced, FIRST_STEPS, context)
    while True:
        pilot = _multiplier(spectrum.values, variance, share, scale)
        doubt = 10 * spectrum.errors.max() * abs(pilot) / scale
        if doubt <= 1 or spectrum.steps >= MOST_STEPS:
            break
        spectrum = backend._estimate_spectrum(reduced, finer_steps(spectrum, doubt), context)
    if pilot == 0:
        return measured(0.0)

    # Under shots, further corrections would only chase their noise.
    corrections = 1 if backend.shots else _CORRECTIONS
    _admit_all(backend, reduced, scale / abs(pilot), corrections + 1, context)
    soft, shift = measured(pilot), 0.0
    ends = [_retained(spectrum.values, pilot * math.exp(step), scale) for step in (-1e-4, 1e-4)]
    slope = (ends[1] - ends[0]) / 2e-4

    def next_shift() -> float | None:
        excess = soft.retained_variance - soft.mass
        if abs(excess) <= variance * min(soft.measurement.error, 1e-6) or not slope:
            return None
        return float(np.clip(shift - excess / slope, -_REACH, _REACH))

    for _ in range(corrections):
        if (found := context.dispatcher.decide(next_shift, lambda: _REACH)) is None:
            break
        soft, shift = measured(pilot * math.exp(found)), found
    return soft


def _retained(values: np.ndarray, multiplier: float, scale: float) -> float:
    return float(values @ expit((multiplier * values - 1) / scale))


def _multiplier(values: np.ndarray, variance: float, share: float, scale: float) -> float:
    """The λ at which these eigenvalues retain the share of the variance."""
    if math.isclose(share, float(expit(-1 / scale)), rel_tol=1e-12):
        return 0.0
    if (share := share * (variance / values.sum())) >= 1:
        raise ValueError("No multiplier retains so nearly all of the variance. Ask for less.")
    return solve_min_rank(values, share, scale).multiplier


def _admit_all(
    backend: Backend,
    reduced: ReducedCovariance,
    temperature: float,
    count: int,
    context: FitContext,
) -> None:
    """Refuse the whole search at once, if its measurements together would take too long."""
    if backend.max_seconds is not None:
        backend = copy.copy(backend).set_params(max_seconds=backend.max_seconds / count)
    try:
        backend._admit(reduced, temperature, context)
    except ValueError as error:
        raise ValueError(
            f"objective='min_rank' takes up to {count} measurements, which share max_seconds. "
            f"For one of them: {error}"
        ) from error


def filter_at(
    measurement: Measurement, reduced: ReducedCovariance, multiplier: float, share: float
) -> Filter:
    """The filter of a given λ, from a measurement at T′ / |λ|. At λ = 0, M = share × I."""
    mass = share * reduced.total_variance
    if multiplier == 0:
        threshold = Thresholds.at(np.inf)
        response = np.tile([share, 1 - share], (len(measurement.rank_outcomes) + 1, 1))
        rank = share * float(min(reduced.dimension, 1e308))
    else:
        threshold = Thresholds.at(1 / multiplier)
        response = measurement.response(threshold)[:, :: 1 if multiplier > 0 else -1].copy()
        rank = trace(measurement, reduced, threshold, below=multiplier < 0)
    return Filter(measurement, threshold, response, rank, "variance", mass, multiplier)
