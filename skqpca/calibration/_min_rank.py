"""Appendix C: the filter expit((λ C − 1) / T′) of least trace that retains a variance."""

import copy
import math
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from skqpca.backends._base import Backend, FitContext, Measurement
from skqpca.calibration._filter import Filter, trace
from skqpca.covariance._reduced import ReducedCovariance
from skqpca.theory._filling import Thresholds

_SEARCH_STEPS = 10


def min_rank_filter(
    measure: Callable[[float], Measurement],
    reduced: ReducedCovariance,
    share: float,
    entropy_scale: float,
) -> Filter:
    """Search for λ on the covariance probe. Each λ is a measurement at T′ / |λ|, cut at 1 / λ."""
    variance = reduced.total_variance
    at_zero = float(expit(-1 / entropy_scale))
    if math.isclose(share, at_zero, rel_tol=1e-12):
        return filter_at(measure(variance), reduced, 0.0, share)
    sign = math.copysign(1, share - at_zero)

    @cache
    def excess(size: float) -> float:
        """For λ = sign × size / Tr C, the distance to the target, which rises with the size."""
        if size == 0:
            return sign * (at_zero - share)
        measurement = measure(entropy_scale * variance / size)
        noise.append(measurement.error + measurement.shot_error / 4)
        soft = filter_at(measurement, reduced, sign * size / variance, share)
        return sign * (soft.retained_variance / variance - share)

    noise: list[float] = []
    low, high = 0.0, 1.0
    while excess(high) < 0:
        low, high = high, 2 * high
        if high > 1e18:
            raise ValueError(
                f"No multiplier retains a share of {share!r}. Move it away from 0 and 1."
            )
    precision = float(np.clip(max(noise) * min(entropy_scale, 1), 1e-15, 1e-3))
    size = brentq(excess, low, high, xtol=1e-300, rtol=precision, maxiter=500)
    size = max(size, 1e-14)
    measurement = measure(entropy_scale * variance / size)
    return filter_at(measurement, reduced, sign * size / variance, share)


def admit_search(
    backend: Backend,
    reduced: ReducedCovariance,
    share: float,
    entropy_scale: float,
    context: FitContext,
) -> None:
    """Refuse the whole search at once, if surveys show that it would end on too large a run."""
    pilot = min_rank_filter(
        lambda temperature: backend._survey(reduced, temperature, context),
        reduced,
        share,
        entropy_scale,
    )
    if backend.max_seconds is not None:
        backend = copy.copy(backend).set_params(max_seconds=backend.max_seconds / _SEARCH_STEPS)
    try:
        backend._admit(reduced, pilot.measurement.temperature)
    except ValueError as error:
        raise ValueError(
            f"objective='min_rank' takes about {_SEARCH_STEPS} measurements, which share "
            f"max_seconds. For one of them: {error}"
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


def multiplier_slope(soft: Filter) -> np.ndarray:
    """The derivative of a histogram's response by log λ, up to its sign. λ moves both μ and T."""
    measurement, threshold = soft.measurement, soft.threshold.values[0]
    temperature, positions = measurement.temperature, measurement.positions
    window = Thresholds.at(threshold + np.array([1, -1]) * temperature / 8)
    density = measurement.response(window)[:-1, 1] / (temperature / 4)
    # The pointer's characteristic function is x / sinh x, at x = π T p. So a change of log T
    # multiplies each frequency by 1 − x coth x, which can be done to the weights instead.
    x = 2 * np.pi**2 * temperature * np.fft.rfftfreq(len(positions), positions[1] - positions[0])
    spectrum = np.fft.rfft(measurement.response(soft.threshold)[:-1, 0])
    warming = np.fft.irfft(spectrum * np.append(0, 1 - x[1:] / np.tanh(x[1:])))
    return np.append(threshold * density - warming, 0)  # The null space has λ C = 0.
