"""Coherent states."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from skqpca._checks import check_positive
from skqpca._data._centred import Centred, mean_row
from skqpca._data._rows import Rows, chunks, in_double, stored_width
from skqpca._data._sample import Sample
from skqpca._storage._format import stored
from skqpca.features._base import Encoder, FeatureMap, landmark_draw

_Spread = tuple[float, float, float]  # Weight, mean and variance of some entries.


@stored("CoherentMap")
class CoherentMap(FeatureMap):
    """One coherent state a feature. Its string is ``"coherent"``.

    The overlap of two rows is the RBF kernel ``exp(-gamma * |x - y|²)``. The space has no finite
    dimension, so d is the number of distinct training rows (or landmarks), less one when centred.

    Parameters
    ----------
    gamma : float or "scale", default="scale"
        ``"scale"`` is ``1 / (n_features * X.var())``.
    n_landmarks : int, optional
        Work in the span of this many training rows (the Nyström approximation), so that the cost
        is linear in the number of rows. They are drawn evenly from the distinct rows, by their
        content and the estimator's `random_state`.
    """

    _streams = False

    def __init__(self, gamma: float | str = "scale", n_landmarks: int | None = None) -> None:
        self.gamma = gamma
        self.n_landmarks = n_landmarks

    def _encoder(self, sample: Sample, random_state: Any) -> Encoder:
        n_landmarks, seed = landmark_draw(self.n_landmarks, random_state) or (None, 0)
        if not (isinstance(self.gamma, str) and self.gamma == "scale"):
            gamma = check_positive("gamma, unless it is 'scale',", self.gamma)
        else:
            with np.errstate(over="ignore", invalid="ignore"):
                variance = sample.positive().reduce(_spread, _merge)[2]
            if not np.isfinite(variance):
                raise ValueError("The variance of X overflows a float64. Rescale the features.")
            gamma = 1 / (sample.width * variance) if variance > np.finfo(float).tiny else 1.0
        return CoherentEncoder(float(gamma), n_landmarks, seed)


@stored("coherent_encoder")
@dataclass(frozen=True)
class CoherentEncoder(Encoder):
    gamma: float
    n_landmarks: int | None
    seed: int
    has_states = False
    has_overlaps = True

    @property
    def dimension(self) -> None:
        return None

    @property
    def landmarks(self) -> tuple[int, int] | None:
        return None if self.n_landmarks is None else (self.n_landmarks, self.seed)

    def overlaps(self, rows: Rows, others: Rows) -> np.ndarray:
        # Distances come from products, which cancel unless the origin is among the rows.
        origin = mean_row(others, np.full(others.shape[0], 1 / others.shape[0]))
        root = np.sqrt(self.gamma)
        left, right = (Centred(in_double(part) * root, origin * root) for part in (rows, others))
        ours, theirs = left.norms(), right.norms()
        if sparse.issparse(rows) or sparse.issparse(others):
            exponent = 2 * left.overlaps(right) - ours[:, None] - theirs
        else:  # 2 x·y − |x|² − |y|² as one product, since each pass over it costs as much.
            first = np.column_stack([left.shifted, ours, np.ones(len(ours))])
            second = np.column_stack([2 * right.shifted, -np.ones(len(theirs)), -theirs])
            exponent = first @ second.T
        return np.exp(np.minimum(exponent, 0, out=exponent), out=exponent)


def _spread(sample: Sample) -> _Spread:
    total: _Spread = (0.0, 0.0, 0.0)
    for part in chunks(sample.n_rows, 24 * stored_width(sample.rows)):
        block = sample.take(part)
        weights = block.counts / block.counts.sum()
        means = mean_row(block.rows, weights)
        within = weights @ Centred(block.rows, means).norms() / block.width
        total = _merge(total, (block.counts.sum(), means.mean(), within + means.var()))
    return total


def _merge(first: _Spread, second: _Spread) -> _Spread:
    if first[0] == 0:
        return second
    share, step = second[0] / (first[0] + second[0]), second[1] - first[1]
    variance = (1 - share) * first[2] + share * second[2] + share * (1 - share) * step * step
    return first[0] + second[0], first[1] + share * step, variance
