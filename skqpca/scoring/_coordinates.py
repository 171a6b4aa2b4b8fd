"""Signed coordinates, c_k = ⟨a_k|D_k|z⟩ / √⟨a_k|D_k|a_k⟩, and the way back from them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from skqpca._data._rows import Rows, in_double, row_keys
from skqpca._storage._format import stored
from skqpca.calibration._model import Model
from skqpca.covariance._reduced import Probes, ReducedCovariance
from skqpca.covariance._spaces import StateSpace


@stored("anchors")
@dataclass(frozen=True)
class Anchors:
    """The anchor of each window.

    Attributes
    ----------
    indices, vectors
        Its number among the reduced space's candidates, and its amplitudes.
    gains
        1 / √⟨a|D|a⟩, or 0 for a window that no candidate reaches.
    loadings, intercept
        The coordinates as one affine map of the row's state, if the measurement is linear.
    """

    indices: np.ndarray
    vectors: np.ndarray
    gains: np.ndarray
    loadings: np.ndarray | None = None
    intercept: np.ndarray | None = None


def find_anchors(model: Model) -> Anchors:
    """For each window, the first candidate whose ⟨a|D_k|a⟩ ties with the largest."""
    reduced, response = model.reduced, model.require_ladder().response[:, :-1]
    measurement = model.measurement.without_shots()
    strengths = np.concatenate(
        [
            measurement.energies(
                Probes(vectors[:, None], outside, row_keys(vectors) if measurement.shots else None),
                response,
            )
            for vectors, outside in reduced.candidates()
        ]
    )
    best = strengths.max(axis=0)
    tolerance = 1e-9 + min(measurement.shot_error, 0.2)
    indices = (strengths >= best - tolerance * np.abs(best)).argmax(axis=0)
    chosen = strengths[indices, np.arange(len(indices))]
    is_reached = chosen > 1e-14 * best.max(initial=0)
    gains = is_reached / np.sqrt(np.where(is_reached, chosen, 1))
    anchors = Anchors(indices, reduced.anchors(indices), gains)
    return _with_loadings(model, anchors) if model.measurement.is_linear else anchors


def _with_loadings(model: Model, anchors: Anchors) -> Anchors:
    reduced, response = model.reduced, model.require_ladder().response[:, :-1]
    images = anchors.vectors
    if len(images):
        images = model.measurement.apply(anchors.vectors, response)
    null = response[-1] * (reduced.space.anchor_rows is None)
    # D a = (D − n) a∥ + n a, where n is the window's share of the null space. Training rows have
    # nothing outside the reduced space; a basis vector does, and its ⟨a|z⟩ is just an entry of z.
    images = images - null[:, None] * anchors.vectors
    loadings = reduced.functionals(images)
    if null.any():
        loadings[anchors.indices, np.arange(len(null))] += null
    intercept = (
        None if reduced.offset is None else -(images.conj() @ reduced.offset) * anchors.gains
    )
    return replace(anchors, loadings=loadings * anchors.gains, intercept=intercept)


def coordinates(model: Model, anchors: Anchors, rows: Rows) -> np.ndarray:
    """K columns or, for complex states, K real and then K imaginary ones."""
    space = model.reduced.space
    if anchors.loadings is None:
        values = _interfered(model, anchors, rows)
    else:
        values = _centred_product(model.reduced, rows, anchors.loadings)
        if anchors.intercept is not None:
            values += anchors.intercept
    return np.hstack([values.real, values.imag]) if space.encoder.is_complex else values


def _centred_product(reduced: ReducedCovariance, rows: Rows, loadings: np.ndarray) -> np.ndarray:
    space = reduced.space
    mean = space.mean if isinstance(space, StateSpace) and space.encoder.is_linear else None
    if mean is None or not mean @ mean / 100 <= reduced.total_variance:
        return space.dot(rows, loadings)
    # So near zero, the mean can come off afterwards: that costs a digit at most, and no copy.
    values = in_double(rows) @ loadings
    values -= mean @ loadings
    return values


def _interfered(model: Model, anchors: Anchors, rows: Rows) -> np.ndarray:
    space, response = model.reduced.space, model.require_ladder().response[:, :-1]
    probes = model.probes(rows)
    values = np.zeros((rows.shape[0], len(anchors.gains)), dtype=probes.vectors.dtype)
    for k, anchor in enumerate(anchors.vectors):
        values[:, k] = model.measurement.interfere(anchor, probes, response[:, [k]])
    if isinstance(space, StateSpace) and space.anchor_rows is None:
        picks = np.zeros((model.reduced.dimension, len(anchors.gains)))
        picks[anchors.indices, np.arange(len(anchors.gains))] = 1
        outside = space.dot(rows, picks) - probes.vectors[:, 0] @ anchors.vectors.conj().T
        values += response[-1] * outside
    return values * anchors.gains


def reconstruction_matrix(model: Model, anchors: Anchors) -> np.ndarray:
    """The (K, d) matrix that takes coordinates to the shortest centred row that has them."""
    if anchors.loadings is None:
        anchors = _with_loadings(model, anchors)
    loadings = anchors.loadings
    assert loadings is not None
    # Tied windows can share an anchor, which makes their loadings equal up to the noise.
    noise = 1e-12 + (model.measurement.error + model.measurement.shot_error) ** 2
    gram = loadings.T @ loadings
    gram += noise * gram.diagonal().max(initial=0) * np.eye(len(gram))
    return linalg.cho_solve(linalg.cho_factor(gram), loadings.T) if gram.any() else loadings.T
