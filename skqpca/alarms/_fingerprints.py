"""Recognising the training rows in a later call, without keeping them."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from skqpca._data._rows import Rows, in_double, map_chunks, row_keys, stored_width
from skqpca._data._sample import Sample
from skqpca._storage._format import stored

_ROWS = 128
_FREQUENCIES = np.sqrt([2.0, 3.0, 5.0])


@stored("sketch")
@dataclass(frozen=True)
class RowFingerprints:
    """Evenly spaced training rows, each projected to a point in three dimensions."""

    points: np.ndarray
    is_weighted: bool

    @classmethod
    def of(cls, sample: Sample) -> "RowFingerprints":
        is_weighted = sample.weights is not None and bool(np.ptp(sample.weights))
        sample = sample.positive()
        spaced = sample.take(slice(None, None, -(-sample.n_rows // _ROWS)))
        return cls(spaced.evaluate(_project), is_weighted)

    def after(self, earlier: "RowFingerprints") -> "RowFingerprints":
        """These fingerprints of a stream's latest rows, with a bounded sample of earlier ones."""
        # The points whose hashes are smallest are a fair sample of all the rows ever seen.
        fair = np.unique(row_keys(earlier.points), return_index=True)[1][: 3 * _ROWS]
        points = np.concatenate([earlier.points[fair], self.points])
        return RowFingerprints(points, self.is_weighted or earlier.is_weighted)

    def knows(self, sample: Sample) -> bool:
        """Whether the sample holds any of these rows, or a good share of them but for round-off.

        An earlier step of a Pipeline need not give the same last bits in `fit` and `transform`.
        """
        nearest = partial(_distances, self.points)
        distances = sample.positive().reduce(nearest, lambda a, b: np.minimum(a, b))
        spread = np.median(np.abs(self.points - np.median(self.points, axis=0)))
        is_equal = distances <= 1e-14 * np.abs(self.points).max(axis=1)
        return bool(is_equal.any() or np.mean(distances <= 1e-4 * spread) >= 0.25)


def _distances(points: np.ndarray, block: Sample) -> np.ndarray:
    return KDTree(_project(block.rows)).query(points, p=np.inf)[0]


def _project(rows: Rows) -> np.ndarray:
    size = int(np.prod(rows.shape[1:]))
    directions = np.cos(np.outer(np.arange(1.0, size + 1) ** 2, _FREQUENCIES)) / (2 * size)

    def project(chunk: Rows) -> np.ndarray:
        points = in_double(chunk).reshape(chunk.shape[0], size) @ directions
        return points.real + points.imag

    return map_chunks(project, rows, 16 * stored_width(rows))
