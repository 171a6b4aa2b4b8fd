"""Results that have one value for each feature: denoised rows, and contributions to an alarm."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from skqpca._data._centred import Centred, mean_row
from skqpca._data._rows import Rows, dense, in_double, squared_norms
from skqpca.calibration._model import Model
from skqpca.covariance._spaces import StateSpace
from skqpca.scoring._energies import per_unit_energy
from skqpca.scoring._statistics import Statistic


def mean_of(model: Model) -> np.ndarray | float:
    space = model.reduced.space
    assert isinstance(space, StateSpace)
    return 0.0 if space.mean is None else space.mean


def denoise(model: Model, rows: Rows) -> np.ndarray:
    """m + M z, for the linear map."""
    return mean_of(model) + _apply(model, rows, model.filter.response[:, :1])


def contributions(model: Model, statistic: Statistic, rows: Rows) -> np.ndarray:
    """Parts of the statistic, one for each feature, that sum to it."""
    values = statistic.evaluate(model, rows)[:, None]
    if model.reduced.space.encoder.is_linear:
        return _terms(model, statistic, rows, values)
    return values * _insertion_shares(model, statistic, rows)


def without_gaps(parts_of: Callable[[Rows], np.ndarray], rows: Rows) -> np.ndarray:
    """The parts of rows with NaN. Those of the gaps go to the other cells, in proportion."""
    parts = parts_of(rows)
    if sparse.issparse(rows):
        return parts
    is_seen = ~np.isnan(rows)
    sizes = np.abs(parts) * is_seen
    sizes = np.where(sizes.any(axis=1, keepdims=True), sizes, is_seen)
    of_gaps = parts.sum(axis=1, keepdims=True, where=~is_seen)
    return np.where(is_seen, parts + sizes / sizes.sum(axis=1, keepdims=True) * of_gaps, 0.0)


def _apply(model: Model, rows: Rows, response: np.ndarray) -> np.ndarray:
    """A z, feature by feature. Outside the reduced space, A is a multiple of the identity."""
    reduced, null = model.reduced, response[-1, 0]
    vectors = reduced.probes(rows).vectors[:, 0]
    images = model.measurement.apply(vectors, response)
    if reduced.size == reduced.dimension:
        return reduced.functionals(images).T
    return reduced.functionals(images - null * vectors).T + null * (dense(rows) - mean_of(model))


def _terms(model: Model, statistic: Statistic, rows: Rows, values: np.ndarray) -> np.ndarray:
    """z_i (A z)_i. A spike in one feature stays in its term; in (√A z)_i² it would smear."""
    centred = in_double(dense(rows)) - mean_of(model)
    energy = squared_norms(centred)[:, None]
    terms = centred / statistic.unit * _apply(model, rows, statistic.response)
    if statistic.name == "normalized_residual":
        terms = per_unit_energy(model, terms, energy)
    # With shots the terms and the statistic come from different experiments. What they differ by
    # is spread by energy, so that the sum holds.
    missing = values - terms.sum(axis=1, keepdims=True)
    return terms + missing * per_unit_energy(model, centred**2, energy)


def _insertion_shares(model: Model, statistic: Statistic, rows: Rows) -> np.ndarray:
    """How much each feature raises the statistic when it alone is put into the nearest normal row.

    Inserting, and not removing, because a kernel's statistic saturates: with two features far
    out, removing either changes nothing.
    """
    normal = model.reduced.space.anchor_rows
    assert normal is not None
    origin = mean_row(normal, np.full(normal.shape[0], 1 / normal.shape[0]))
    centred = Centred(normal, origin)
    nearest = (centred.norms() - 2 * Centred(rows, origin).overlaps(centred)).argmin(axis=1)
    rows, start = in_double(dense(rows)), in_double(dense(normal[nearest]))
    base = statistic.evaluate(model, start)
    rises = np.empty(rows.shape)
    for column in range(rows.shape[1]):
        changed = start.copy()
        changed[:, column] = rows[:, column]
        rises[:, column] = np.maximum(statistic.evaluate(model, changed) - base, 0)
    rises[~rises.any(axis=1)] = 1
    return rises / rises.sum(axis=1, keepdims=True)
