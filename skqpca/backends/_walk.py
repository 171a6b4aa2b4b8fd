"""What the walk of reflections has to measure, where other evolutions read a matrix."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from skqpca._caller import warn_caller
from skqpca.backends._base import FitContext
from skqpca.covariance._loaded import LoadedCovariance
from skqpca.theory._spectrum import CoarseSpectrum, spectrum_from_moments

# Exact moments of a few modes need no more than this to place the modes that a walk can resolve.
_MOST_STEPS = 16
# At this T, the first moments all get a fair share of the shots.
_COLD = 0.05


def with_variance(backend: Any, reduced: LoadedCovariance, context: FitContext) -> LoadedCovariance:
    """With Tr C and Tr C², from one step of the covariance probe."""
    variance, first, _ = _moments(backend, reduced, context, rounds=1)
    purity = context.dispatcher.decide(lambda: (variance + first) / 2 / variance**2, lambda: 1.0)
    if not reduced.is_centered and purity < 0.5 / reduced.size:
        warn_caller(
            f"The walk finds Tr C² = {purity:.2g}, and {reduced.size} states have at least "
            f"{1 / reduced.size:.2g}, so the scores will be mostly noise. Take more shots, or use "
            "shallower circuits or a better device."
        )
    purity = float(np.clip(purity, 1 / reduced.size, 1))
    return replace(reduced, total_variance=float(variance), purity=purity)


def walk_spectrum(backend: Any, reduced: LoadedCovariance, context: FitContext) -> CoarseSpectrum:
    if backend._is_live:
        raise ValueError(
            "Through a sampler, evolution='reflections' has no spectrum to choose from, so it "
            "needs a temperature, a number as n_components, and the default objective. Try "
            "temperature=0.1 with n_components=0.7: the circuits' depth grows as 1 / T."
        )
    rounds = min(2 * reduced.size, _MOST_STEPS)
    moments = _moments(backend, reduced, context, rounds=rounds, shots=None)
    # A dry run has to guess. One strong mode gives about the warmest T.
    guess = np.append(0.96, np.full(reduced.size - 1, 0.04 / reduced.size)).cumsum() * moments[0]
    return context.dispatcher.decide(
        lambda: spectrum_from_moments(moments, reduced.size),
        lambda: CoarseSpectrum(guess, guess, 1e-6, len(moments)),
    )


def _moments(backend: Any, reduced: Any, context: FitContext, **params: Any) -> np.ndarray:
    """Tr C T_j(2C − I), from j = 0."""
    short = copy.copy(backend).set_params(**params)
    return short._measure(reduced, _COLD, context).calibration.moments[0]
