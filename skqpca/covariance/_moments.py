"""Means and covariances that merge exactly: across chunks, batches, folds and workers."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from skqpca._data._centred import Centred, mean_row
from skqpca._data._rows import Rows, chunks, in_double, row_keys
from skqpca._data._sample import Sample
from skqpca._storage._format import stored
from skqpca.covariance._threads import NARROW, chunk_mapper
from skqpca.features._base import Encoder

_PILOT_ROWS = 32
_CHUNK_BYTES = 2**28
_NO_KEYS = np.empty(0, dtype=np.uint64)


@stored("moments")
@dataclass(frozen=True)
class Moments:
    """The weight, mean and covariance of some states.

    The mean is `origin + shift`: at an offset of 1e9 one float would round it too coarsely to
    merge. `keys` fingerprint up to d distinct rows, which is enough to tell whether d > N.
    """

    weight: float
    origin: np.ndarray
    shift: np.ndarray
    covariance: np.ndarray
    keys: np.ndarray
    n_rows: int = 0
    has_whole_weights: bool = True

    @property
    def n_samples(self) -> float:
        """N, as for a `Sample`."""
        return self.weight if self.has_whole_weights else self.n_rows

    @property
    def mean(self) -> np.ndarray:
        # The nudge makes a mean halfway between two floats round one way, whatever the batches.
        return self.origin + (self.shift + self.origin * 2.0**-72)

    def matrix(self, center: bool) -> np.ndarray:
        """The paper's C: about the mean, or about zero."""
        with np.errstate(over="ignore", invalid="ignore"):
            return self.covariance + (0 if center else np.outer(self.mean, self.mean.conj()))

    def merge(self, other: "Moments") -> "Moments":
        weight = self.weight + other.weight
        ours, theirs = self.weight / weight, other.weight / weight
        with np.errstate(over="ignore", invalid="ignore"):
            step = (other.origin - self.origin) + (other.shift - self.shift)
            covariance = np.outer(ours * step, theirs * step.conj())
            covariance += ours * self.covariance
            covariance += theirs * other.covariance
        keys = self.keys
        if len(keys) < len(step):
            keys = np.union1d(keys, other.keys)[: len(step)]
        counts = self.n_rows + other.n_rows, self.has_whole_weights and other.has_whole_weights
        return Moments(weight, self.origin, self.shift + theirs * step, covariance, keys, *counts)


def state_moments(sample: Sample, encoder: Encoder) -> Moments:
    return moments_of(sample, encoder.states, encoder.state_bytes(sample.rows))


def moments_of(sample: Sample, states: Callable[[Rows], Rows], state_bytes: int) -> Moments:
    """The moments of `states(rows)`, which is evaluated in chunks."""
    summarise = partial(_block_moments, states=states, state_bytes=state_bytes)
    return sample.positive().reduce(summarise, Moments.merge)


def _block_moments(sample: Sample, states: Callable[[Rows], Rows], state_bytes: int) -> Moments:
    def summarise(part: slice) -> Moments:
        chunk = sample.take(part)
        with np.errstate(over="ignore", invalid="ignore"):
            sums = _chunk_moments(states(chunk.rows), chunk.weights)
        return Moments(*sums, _NO_KEYS, chunk.n_rows, chunk.has_whole_weights)

    is_narrow = max(state_bytes // 8, sample.width) <= NARROW
    # Merging costs about as much as the product of a thousand rows, so wide chunks are long too.
    least = max(1024, sample.width, 0 if is_narrow else min(16384, _CHUNK_BYTES // state_bytes))
    parts = list(chunks(sample.n_rows, 2 * state_bytes, least))
    total = None
    with chunk_mapper(len(parts) if is_narrow else 1) as map_in_order:
        for part, moments in zip(parts, map_in_order(summarise, parts), strict=True):
            dimension = len(moments.origin)
            if total is None or len(total.keys) < dimension:
                moments = replace(moments, keys=distinct_keys(sample.rows[part], dimension))
            total = moments if total is None else total.merge(moments)
    assert total is not None
    return total


def distinct_keys(rows: Rows, enough: int, glance: int | None = None) -> np.ndarray:
    """The keys of up to `enough` distinct rows: to count them, of `glance` columns if those do."""
    first = rows[:enough]
    if glance and not sparse.issparse(rows):
        first = first[:, :: max(1, rows.shape[1] // glance)]
    keys = np.unique(row_keys(first))
    return keys if len(keys) == enough else np.unique(row_keys(rows))[:enough]


def _chunk_moments(
    states: Rows, weights: np.ndarray | None
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    n_rows, width = states.shape[0], states.shape[-1]
    weight = float(n_rows if weights is None else weights.sum())
    shares = None if weights is None else weights / weight
    if states.ndim == 3:
        parts = states * np.sqrt(1 / n_rows if shares is None else shares[:, None, None])
        parts = parts.reshape(-1, width)
        return weight, np.zeros(width, complex), np.zeros(width, complex), parts.T @ parts.conj()

    if states.dtype == np.float32 and (sums := _single_moments(states)):
        return weight, *sums
    states = in_double(states)
    origin = _origin(states, shares, 2)
    centred = Centred(states, origin if origin.any() else None)
    shift, second = centred.scatter(shares)
    if shares is None and not np.isfinite(second.diagonal()).all():
        # The sum of squares overflowed. Their mean may still fit, if each is divided first.
        shift, second = centred.scatter(np.full(n_rows, 1 / n_rows))
    second -= np.outer(shift, shift.conj())
    return weight, origin, shift, second


def _single_moments(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """By products in float32, or None if those would overflow, underflow or cancel."""
    origin = _origin(rows, None, 0.5)
    shifted = rows - origin if origin.any() else rows
    second = np.divide(shifted.T @ shifted, len(rows), dtype=float)
    squares = second.diagonal()
    if not np.isfinite(squares).all() or shifted[:, squares < 1e-28].any():
        return None
    ones = np.ones(256, np.float32)  # Short sums lose nothing that float32 would show.
    blocks = np.split(shifted, range(len(ones), len(rows), len(ones)))
    shift = np.sum([ones[: len(block)] @ block for block in blocks], axis=0, dtype=float) / len(
        rows
    )
    second -= np.outer(shift, shift)
    # A wild row among the few that `_origin` looks at can leave it far from the mean.
    is_far = (shift**2 > 16 * second.diagonal()).any()
    return None if is_far else (origin.astype(float), shift, second)


def _origin(states: Rows, shares: np.ndarray | None, reach: float) -> np.ndarray:
    """A point so near the mean that products about it do not cancel; zero where that will do."""
    n_rows = states.shape[0]
    if shares is not None or sparse.issparse(states):
        return mean_row(states, np.full(n_rows, 1 / n_rows) if shares is None else shares)
    pilot = states[:: max(1, n_rows // _PILOT_ROWS)]
    steps = pilot - pilot[0]
    origin = pilot[0] + steps.mean(axis=0)
    is_near_zero = (np.abs(origin) <= reach * np.abs(steps).max(axis=0)).all()
    return np.zeros_like(origin) if is_near_zero else origin
