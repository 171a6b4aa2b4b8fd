"""The residuals of a kernel's folds, all from the eigenvectors of the whole model."""

import numpy as np

from skqpca._data._rows import row_keys, squared_norms
from skqpca._data._sample import Sample
from skqpca.alarms._folds import Fold
from skqpca.calibration._model import Model
from skqpca.calibration._setup import Setup
from skqpca.covariance._resolvent import fermi_fractions, left_out_forms
from skqpca.covariance._spaces import KernelSpace
from skqpca.scoring._energies import per_unit_energy

_LEAST_ROWS = 500
# The error is about 1e-11 of a row's energy, so much smaller residuals would lose their digits.
_LEAST_REJECTED = 1e-3
_MOST_THRESHOLD = 200  # In units of T. A colder filter takes too many poles.


def can_share_folds(model: Model) -> bool:
    """Whether it is a kernel with so many rows, and so large a residual, that folds may share."""
    space, most = model.reduced.space, (1 - _LEAST_REJECTED) * model.reduced.total_variance
    return (
        isinstance(space, KernelSpace)
        and len(space.weights) >= _LEAST_ROWS
        and model.filter.retained_variance <= most
    )


def shared_residuals(model: Model, statistic: str, setup: Setup, fold: Fold) -> np.ndarray | None:
    """The statistic of the held-out rows, or None where the fold needs a fit of its own.

    Such a fold keeps the model's μ and T, and its covariance is the model's less a few rows.
    """
    reduced, space, soft = model.reduced, model.reduced.space, model.filter
    if not (
        setup.backend._diagonalises
        and isinstance(space, KernelSpace)
        and isinstance(fold[0], Sample)
        and space.encoder.is_definite
        and not space.encoder.is_complex
        and reduced.is_gram
        and reduced.tail is None
        and can_share_folds(model)
        and statistic in ("residual", "normalized_residual")
        and soft.multiplier is None
        and 0 <= soft.threshold.values[0] <= _MOST_THRESHOLD * soft.temperature
        and not setup.context.cache.is_on  # The cache has the fold's own spectrum sooner.
    ):
        return None
    keys, training = row_keys(space.anchor_rows), fold[0].positive()
    trained, held_out = _places(training, keys), _places(fold[1], keys)
    if trained is None or held_out is None:
        return None
    kept = np.bincount(trained, training.counts, len(keys))
    kept *= (space.weights[trained] / kept[trained]).min()
    leaving = np.flatnonzero(space.weights - kept > 1e-12 * space.weights)
    weights, temperature = (space.weights - kept)[leaving], soft.temperature
    fractions = fermi_fractions(float(soft.threshold.values[0] / temperature))
    if fractions is None or not np.isin(held_out, leaving).all():
        return None
    poles, coefficients = fractions
    work = len(poles) * len(leaving) ** 2 * (2 * reduced.rank + 6 * len(leaving))
    places = np.searchsorted(leaving, held_out)
    # A fit of its own takes as long as 12 n³ of those operations, and loses no digits to a fold
    # that has little weight left, or to a row that had next to none.
    if (
        work > 12 * np.count_nonzero(kept) ** 3
        or kept.sum() < 0.5
        or weights[places].min() < 1e-4 * temperature
    ):
        return None
    states, center = reduced.anchors(leaving), space.mean_overlaps is not None
    if weights @ squared_norms(states) > 0.5 * reduced.total_variance:
        return None  # What remains may not vary at all.
    forms = left_out_forms(reduced.operator, states, weights, center, poles * temperature)
    # Not by BLAS, whose threads would then spin while ours work on the next fold.
    shift = center * np.einsum("i,ij->j", weights, states) / kept.sum()
    rejected = temperature * np.einsum("p,pi->i", coefficients, forms[:, places]).real
    energies = squared_norms(states[places] + shift)
    rejected = np.clip(rejected, 0, energies)
    return rejected if statistic == "residual" else per_unit_energy(model, rejected, energies)


def _places(sample: Sample, keys: np.ndarray) -> np.ndarray | None:
    """Where the rows stand among `keys`, if all do. `Sample.distinct` has sorted those."""
    wanted = sample.evaluate(row_keys)
    places = np.searchsorted(keys, wanted) % len(keys)
    return places if np.array_equal(keys[places], wanted) else None
