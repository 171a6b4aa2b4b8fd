"""Recognising the training rows in a later call, without keeping them."""

import math
import operator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from skqpca._data._rows import Rows, as_numbers, map_chunks, stored_width
from skqpca._data._sample import Sample
from skqpca._storage._format import stored
from skqpca.alarms._subsampling import spread

ROUND_OFF = 1e-13
"""How far, for their size, the fingerprints of equal rows can differ."""

_KEPT = 1024
_FREQUENCIES = np.sqrt([2.0, 3.0, 5.0])


@stored("sketch")
@dataclass(frozen=True)
class RowFingerprints:
    """The fingerprints of a fair sample of `n_rows` rows.

    `n_rows` is None in files whose points were evenly spaced, and so need not be fair. It is 0
    for points that come in part from such a file.
    """

    points: np.ndarray
    is_weighted: bool
    n_rows: int | None = None

    @classmethod
    def of(cls, sample: Sample) -> "RowFingerprints":
        is_weighted = sample.weights is not None and bool(np.ptp(sample.weights))
        sample = sample.positive()
        chosen = sample.take(spread(sample.n_rows, _KEPT)) if sample.n_rows > _KEPT else sample
        return cls(chosen.evaluate(fingerprints), is_weighted, sample.n_rows)

    @property
    def coverage(self) -> float | None:
        """The share of the rows that have a point here, if that is known."""
        if not self.n_rows:
            # Even spacing began at 129 rows, and left at least 65.
            return 1.0 if self.n_rows is None and 0 < len(self.points) < 65 else None
        return len(self.points) / self.n_rows

    def merge(self, other: "RowFingerprints") -> "RowFingerprints":
        """Those of the rows of both."""
        is_weighted = self.is_weighted or other.is_weighted
        ours, theirs = (part.n_rows or len(part.points) for part in (self, other))
        size = min(_KEPT, len(self.points) + len(other.points))
        # Rounding at random gives even a batch of one row its fair chance.
        rng = np.random.default_rng(ours + theirs)
        taken = min(int(size * theirs / (ours + theirs) + rng.random()), len(other.points))
        points = [
            rng.permutation(self.points)[: size - taken],
            rng.permutation(other.points)[:taken],
        ]
        n_rows = ours + theirs if self.coverage and other.coverage else 0
        return RowFingerprints(np.concatenate(points), is_weighted, n_rows)

    def count_known(self, sample: Sample) -> int:
        """How many rows of the sample have their point here.

        An earlier step of a Pipeline need not give the same last digits in `fit` and `transform`,
        so near points count too, unless the points are so crowded that chance explains them.
        """
        if not len(self.points):
            return 0
        near = 1e-4 * np.median(np.abs(self.points - np.median(self.points, axis=0)))
        count = partial(_count_within, KDTree(self.points), near)
        n_equal, n_near, n_twice_as_far = sample.positive().reduce(count, operator.add)
        return int(n_near if n_near - n_equal > 4 * (n_twice_as_far - n_near + 1) else n_equal)

    def are_repeated_in(self, sample: Sample) -> bool:
        """Whether a good share of the sample's distinct rows are among these, not just a state."""
        if self.count_known(sample) < 2:
            return False
        distinct = sample.distinct()
        return self.count_known(distinct) > max(1, 0.05 * (self.coverage or 0) * distinct.n_rows)

    def without(self, sample: Sample) -> "RowFingerprints":
        """These points but for those of the sample's rows."""
        distances = KDTree(sample.evaluate(fingerprints)).query(self.points, p=np.inf)[0]
        is_other = distances > ROUND_OFF * np.abs(self.points).max(axis=1)
        return RowFingerprints(self.points[is_other], self.is_weighted, 0)


def fingerprints(rows: Rows) -> np.ndarray:
    """Each row as a point in three dimensions, so that round-off moves it only a little."""
    size = math.prod(rows.shape[1:])
    directions = np.cos(np.outer(np.arange(1.0, size + 1) ** 2, _FREQUENCIES)) / (2 * size)

    def project(chunk: Rows) -> np.ndarray:
        flat = as_numbers(chunk).reshape(chunk.shape[0], size)
        points = flat @ directions
        if np.isnan(points).any():
            points = np.nan_to_num(flat) @ directions
        return points.real + points.imag if points.dtype.kind == "c" else points

    return map_chunks(project, rows, 16 * stored_width(rows))


def _count_within(tree: KDTree, near: float, block: Sample) -> np.ndarray:
    """The rows that equal a point of the tree, or lie near one, or at most twice as far."""
    points = fingerprints(block.rows)
    equal = ROUND_OFF * np.abs(points).max(axis=1)
    reach = np.nextafter(max(2 * near, equal.max()), np.inf)
    distances = tree.query(points, p=np.inf, distance_upper_bound=reach)[0]
    return np.array([np.sum(distances <= np.maximum(equal, step * near)) for step in range(3)])
