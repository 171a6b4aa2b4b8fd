"""Reading the position density and the filter off a fitted model, through any backend."""

import math
from typing import Any

import numpy as np
from scipy.special import expit, log_expit

from skqpca.calibration._exactly import whole_model
from skqpca.calibration._filter import quantiles
from skqpca.calibration._model import Model
from skqpca.theory._filling import Thresholds

# A logistic peak has fallen to 1% of its height this many T from its centre.
_TAIL = 6.0


def read_spectrum(estimator: Any, n_bins: int) -> dict[str, Any]:
    """The arguments of `SpectrumDisplay`. No circuit is run."""
    model = whole_model(estimator._model)
    reduced, measurement = model.reduced, model.measurement
    temperature, potential = measurement.temperature, estimator.chemical_potential_
    thresholds = np.array(getattr(estimator, "thresholds_", []), dtype=float)
    edges, linear_width = _bins(model, np.append(thresholds, potential), n_bins)

    # The first and last windows lie beyond the edges.
    windows = measurement.response(Thresholds.at(edges[::-1]))[:, -2:0:-1]
    # Some backends keep directions of no variance. Without those, all give the same picture.
    counts = measurement.rank_outcomes @ windows[:-1]
    counts -= max(reduced.size - reduced.rank, 0) * windows[-1]
    null_modes = reduced.dimension - min(reduced.rank, reduced.size)

    positions = edges
    if math.isfinite(potential):
        step = potential + temperature * np.linspace(-10, 10, 81)
        positions = np.union1d(edges, step.clip(edges[0], edges[-1]))
    if model.filter.multiplier == 0:
        occupations = np.full(len(positions), estimator.retained_variance_ratio_)
    else:
        occupations = expit((positions - potential) / estimator.temperature_)
    return {
        "edges": edges,
        "counts": np.maximum(counts, 0),
        "null_counts": _null_counts(edges / temperature, null_modes),
        "null_modes": null_modes,
        "thresholds": thresholds,
        "positions": positions,
        "occupations": occupations,
        "linear_width": linear_width,
    }


def _bins(model: Model, marks: np.ndarray, n_bins: int) -> tuple[np.ndarray, float | None]:
    """Edges that are evenly spaced on the axis, and its linear width if that is an asinh axis."""
    temperature, marks = model.measurement.temperature, marks[np.isfinite(marks)]
    # Half a mode lies above this point, so no eigenvalue does.
    top = quantiles(model.measurement, model.reduced, "rank", np.array([0.5])).values[0]
    high = max(top + _TAIL * temperature, marks.max(initial=0) + 2 * temperature)
    low = min(-_TAIL * temperature, marks.min(initial=0) - 2 * temperature)
    detail = max(marks[marks > 0].min(initial=high), _TAIL * temperature, 1e-12 * high)
    if high < 10 * detail:
        margin = 0.03 * (high - low)
        return np.linspace(low - margin, high + margin, n_bins + 1), None
    width = detail / 2
    start, stop = np.arcsinh(np.array([low, high]) / width)
    margin = 0.03 * (stop - start)
    return width * np.sinh(np.linspace(start - margin, stop + margin, n_bins + 1)), float(width)


def _null_counts(edges: np.ndarray, n_modes: int) -> np.ndarray:
    """n (F(b) − F(a)) for each bin (a, b), in the log domain because n can be 2^1000."""
    if n_modes == 0:
        return np.zeros(len(edges) - 1)
    shares = log_expit(edges[1:]) + log_expit(-edges[:-1]) + np.log(-np.expm1(-np.diff(edges)))
    return np.exp(np.minimum(math.log(n_modes) + shares, 690))
