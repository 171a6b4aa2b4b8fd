"""The coordinates of a model stored in format 1: c_k = ⟨a_k|D_k|z⟩ / √⟨a_k|D_k|a_k⟩.

They are not orthogonal, but they must not change: later steps were trained on them.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from skqpca._data._rows import Rows
from skqpca._storage._format import stored
from skqpca.calibration._model import Model


@stored("anchors")
@dataclass(frozen=True)
class AnchoredCoordinates:
    """The anchor a_k of each window.

    Attributes
    ----------
    indices, vectors
        Its number among the basis vectors or training rows, and its amplitudes.
    gains
        1 / √⟨a|D|a⟩, or 0 for a window that no anchor reaches.
    loadings, intercept
        The coordinates as one affine map. None under shots, where each row is measured.
    """

    indices: np.ndarray
    vectors: np.ndarray
    gains: np.ndarray
    loadings: np.ndarray | None = None
    intercept: np.ndarray | None = None

    def coordinates(self, model: Model, rows: Rows) -> np.ndarray:
        if self.loadings is not None:
            values = model.reduced.dot(rows, self.loadings)
            return values if self.intercept is None else values + self.intercept
        reduced, response = model.reduced, model.require_ladder().response[:, :-1]
        probes = model.probes(rows)
        values = np.zeros((rows.shape[0], len(self.gains)), dtype=probes.vectors.dtype)
        for k, anchor in enumerate(self.vectors):
            values[:, k] = model.measurement.interfere(anchor, probes, response[:, [k]])
        if reduced.space.anchor_rows is None:
            picks = np.zeros((reduced.dimension, len(self.gains)))
            picks[self.indices, np.arange(len(self.gains))] = 1
            outside = reduced.dot(rows, picks) - probes.vectors[:, 0] @ self.vectors.conj().T
            values += response[-1] * outside
        return values * self.gains

    def restoring_matrix(self, model: Model) -> np.ndarray:
        """The (K, d) matrix that takes coordinates to the shortest centred row that has them."""
        loadings, measurement = self.loadings, model.measurement
        if loadings is None:
            # D a = (D − n) a∥ + n a, where n is the window's share of the null space.
            response = model.require_ladder().response[:, :-1]
            images = measurement.apply(self.vectors, response) - response[-1:].T * self.vectors
            loadings = model.reduced.functionals(images)
            loadings[self.indices, np.arange(len(self.gains))] += response[-1]
            loadings *= self.gains
        # Tied windows can share an anchor, which makes their loadings equal up to the noise.
        noise = 1e-12 + (measurement.error + measurement.shot_error) ** 2
        gram = loadings.T @ loadings
        gram += noise * gram.diagonal().max(initial=0) * np.eye(len(gram))
        return linalg.cho_solve(linalg.cho_factor(gram), loadings.T) if gram.any() else loadings.T
