"""Approximate rows for a kernel's coordinates, which no row need have exactly.

Near some coordinates, the training rows and their coordinates are taken as jointly Gaussian, and
the given ones as a noisy reading. The result is the row's conditional mean. How noisy the reading
is shows in how far it lies off its neighbours, so clean rows are kept sharp and noisy ones are
drawn in, with nothing to tune.
"""

import numpy as np
from scipy import sparse
from scipy.special import softmax
from sklearn.neighbors import NearestNeighbors

from skqpca._data._rows import Rows, dense, in_double, require_finite, squared_norms
from skqpca.calibration._model import Model
from skqpca.scoring._components import Components, as_real_columns

# Twice as many neighbours as coordinates span those well. Too many would not be near.
_SPARE_NEIGHBOURS, _MOST_NEIGHBOURS = 10, 80
# The variances that the noise may have, as shares of all that sets a reading off its neighbours.
# Each is paired with the neighbours' own variance and with four times that, since a clean row at
# the edge of the data lies outside its neighbours.
_NOISE_SHARES, _STRETCHES = np.tile(np.geomspace(1, 1e-4, 17), 2), np.repeat([[1], [4]], 17, axis=0)


class Preimage:
    """Turns the real columns of a kernel model's `components` into rows."""

    def __init__(self, model: Model, components: Components) -> None:
        self._components, self._rows = components, in_double(model.reduced.space.anchor_rows)
        points, deviations = components.of_anchors(model), components.deviations
        count, width = points.shape
        # Whitening is undone, since it would let the faintest coordinates choose the neighbours.
        self._scale = np.ones(width) if deviations is None else np.resize(deviations, width)
        self._points = points * self._scale
        self._count = min(2 * width + _SPARE_NEIGHBOURS, _MOST_NEIGHBOURS, count)
        self._search = NearestNeighbors(n_neighbors=self._count).fit(self._points)

    def row_bytes(self, rows: Rows, model: Model | None = None) -> int:
        """For coordinates or, given the model, for rows to `denoise`."""
        own = 32 * self._count * (len(self._scale) + len(_NOISE_SHARES)) + 16 * self._rows.shape[1]
        return own + (model.row_bytes(rows) if model else 0)

    def denoise(self, model: Model, rows: Rows) -> np.ndarray:
        return self(as_real_columns(model, self._components.coordinates(model, rows)))

    def __call__(self, coordinates: np.ndarray) -> np.ndarray:
        points, count = coordinates * self._scale, self._count
        require_finite(squared_norms(points))
        neighbours = self._search.kneighbors(points, return_distance=False)
        near = self._points[neighbours]
        centres = near.mean(axis=1)
        lengths = np.sqrt(squared_norms(points - centres))[:, None]
        units = np.maximum(lengths, 1e-12 * np.abs(near).max(axis=(1, 2))[:, None] + 1e-300)
        near = (near - centres[:, None]) / units[:, None]
        weights = (1 + _weights(near, (points - centres) / units)) / count
        starts = np.arange(0, weights.size + 1, count)
        shape = len(points), len(self._points)
        mixing = sparse.csr_array((weights.ravel(), neighbours.ravel(), starts), shape=shape)
        return dense(mixing @ self._rows)


def _weights(near: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Ridge regression of each unit step on its centred neighbours, averaged over the noise."""
    count, width = near.shape[1:]
    left, sizes, right = np.linalg.svd(near, full_matrices=False)
    along = np.einsum("nij,nj->ni", right, steps)
    beyond = np.maximum(squared_norms(steps) - squared_norms(along), 0)[:, None]
    noise = _NOISE_SHARES / width
    variances = _STRETCHES * sizes[:, None] ** 2 / count + noise[:, None]
    deviance = (np.log(variances) + along[:, None] ** 2 / variances).sum(axis=2)
    deviance += (width - sizes.shape[1]) * np.log(noise) + beyond / noise
    gains = np.einsum("ns,nsi->ni", softmax(-deviance / 2, axis=1), _STRETCHES / variances)
    weights = np.einsum("nki,ni->nk", left, along * sizes * gains)
    return weights - weights.mean(axis=1, keepdims=True)  # Exactly, since rows may be far from 0.
