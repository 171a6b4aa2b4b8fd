"""Means and covariances that merge exactly: across chunks, batches, folds and workers."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np
from scipy import sparse

from skqpca._data._centred import Centred, mean_row
from skqpca._data._rows import Rows, chunks, in_double, row_keys, stored_width
from skqpca._data._sample import Sample
from skqpca._storage._format import stored
from skqpca.covariance._threads import NARROW, chunk_mapper
from skqpca.features._base import Encoder

_PILOT_ROWS = 32
_CHUNK_BYTES = 2**28
_RUN_ENTRIES = 2**20
_NO_KEYS = np.empty(0, dtype=np.uint64)


@stored("moments")
@dataclass(frozen=True)
class Summary:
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
        if center:
            return self.covariance
        with np.errstate(over="ignore", invalid="ignore"):
            return self.covariance + np.outer(self.mean, self.mean.conj())

    def merge(self, other: "Summary") -> "Summary":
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
        return Summary(weight, self.origin, self.shift + theirs * step, covariance, keys, *counts)


def state_summary(sample: Sample, encoder: Encoder, is_single: bool = False) -> Summary:
    """With `is_single`, the products of plain rows are taken in float32 where that is safe."""
    summarise = partial(
        _block_summary, states=encoder.states, state_bytes=encoder.state_bytes(sample.rows)
    )
    if encoder.is_linear:
        summarise = partial(_row_summary, np.float32 if is_single else np.float64, summarise)
    return sample.positive().reduce(summarise, Summary.merge)


def summary_of(sample: Sample, states: Callable[[Rows], Rows], state_bytes: int) -> Summary:
    """The summary of `states(rows)`, which is evaluated in chunks."""
    summarise = partial(_block_summary, states=states, state_bytes=state_bytes)
    return sample.positive().reduce(summarise, Summary.merge)


def _block_summary(sample: Sample, states: Callable[[Rows], Rows], state_bytes: int) -> Summary:
    def summarise(part: slice) -> Summary:
        chunk = sample.take(part)
        with np.errstate(over="ignore", invalid="ignore"):
            sums = _chunk_summary(states(chunk.rows), chunk.weights)
        return Summary(*sums, _NO_KEYS, chunk.n_rows, chunk.has_whole_weights)

    width = max(state_bytes // 8, sample.width)
    parts = list(chunks(sample.n_rows, 2 * state_bytes, _least_rows(width, sample.width)))
    total = None
    with chunk_mapper(len(parts) // 4 if width <= NARROW else 1) as map_in_order:
        for part, summary in zip(parts, map_in_order(summarise, parts), strict=True):
            dimension = len(summary.origin)
            if total is None or len(total.keys) < dimension:
                summary = replace(summary, keys=distinct_keys(sample.rows[part], dimension))
            total = summary if total is None else total.merge(summary)
    assert total is not None
    return total


def _least_rows(width: int, n_columns: int) -> int:
    """Adding up costs about as much as the product of a thousand rows, so wide chunks are long."""
    return max(1024, n_columns, 0 if width <= NARROW else min(16384, _CHUNK_BYTES // (8 * width)))


def _row_summary(dtype: type, carefully: Callable[[Sample], Summary], sample: Sample) -> Summary:
    """Dense rows that are their own states can come in long runs, which are seldom merged."""
    rows = sample.rows
    if sample.weights is not None or sparse.issparse(rows):
        return carefully(sample)

    def summarise(run: np.ndarray) -> Summary:
        with np.errstate(over="ignore", invalid="ignore"):
            return _run_summary(run, dtype) or carefully(Sample(run))

    # A power of two shares out evenly, and 32 rows to a column make a run worth its merge.
    most = min(rows.size / _RUN_ENTRIES, len(rows) / (32 * sample.width), 8)
    n_runs = 2 ** int(np.log2(max(most, 1)))
    with chunk_mapper(n_runs, is_wide=sample.width > NARROW) as map_in_order:
        total = reduce(Summary.merge, map_in_order(summarise, np.array_split(rows, n_runs)))
    return replace(total, keys=distinct_keys(rows, sample.width))


def distinct_keys(rows: Rows, enough: int) -> np.ndarray:
    """The keys of up to `enough` distinct rows: of a few columns, if those tell that many apart."""
    if rows.shape[0] >= enough and not sparse.issparse(rows):
        keys = np.unique(row_keys(rows[:enough, :: max(1, rows.shape[1] // 64)]))
        if len(keys) == enough:
            return keys
    keys = _NO_KEYS
    for part in chunks(rows.shape[0], 8 * stored_width(rows), at_least=enough):
        keys = np.union1d(keys, row_keys(rows[part]))[:enough]
        if len(keys) == enough:
            break
    return keys


def _chunk_summary(
    states: Rows, weights: np.ndarray | None
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    n_rows, width = states.shape[0], states.shape[-1]
    weight = float(n_rows if weights is None else weights.sum())
    shares = None if weights is None else weights / weight
    if states.ndim == 3:
        parts = states * np.sqrt(1 / n_rows if shares is None else shares[:, None, None])
        parts = parts.reshape(-1, width)
        return weight, np.zeros(width, complex), np.zeros(width, complex), parts.T @ parts.conj()

    states = in_double(states)
    origin = _origin(states, shares, 2)
    centred = Centred(states, origin if origin.any() else None)
    shift, second = centred.scatter(shares)
    if shares is None and not np.isfinite(second.diagonal()).all():
        # The sum of squares overflowed. Their mean may still fit, if each is divided first.
        shift, second = centred.scatter(np.full(n_rows, 1 / n_rows))
    return weight, origin, shift, _about(shift, second)


def _about(mean: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The covariance, in place of the mean products and with no second matrix of their size."""
    for part in chunks(len(mean), 8 * mean.nbytes, at_least=1):
        second[part] -= np.outer(mean[part], mean.conj())
    return second


def _run_summary(rows: np.ndarray, dtype: type) -> Summary | None:
    """By sums about one origin, or None if those would overflow, underflow or cancel."""
    (n_rows, width), is_single = rows.shape, dtype is np.float32
    pilot: np.ndarray = rows[:: max(1, n_rows // _PILOT_ROWS)].astype(dtype)
    origin = _origin(pilot, None, 0.5 if is_single else 2)
    shift, second = np.zeros(width), None
    n_parts = max(round(n_rows / _least_rows(width, width)), 1)
    for part in chunks(n_rows, 32 * width, -(-n_rows // n_parts)):
        block = rows[part] - origin if origin.any() else rows[part].astype(dtype, copy=False)
        shift += _column_sums(block)
        product = block.T @ block
        second = in_double(product) if second is None else np.add(second, product, out=second)
    assert second is not None
    shift /= n_rows
    second /= n_rows
    is_faint = is_single & (second.diagonal() < 1e-28)
    if not np.isfinite(second.diagonal()).all() or (rows[:, is_faint] != origin[is_faint]).any():
        return None
    # A wild row in the pilot can leave the origin far from the mean.
    if (shift**2 > (16 if is_single else 1e3) * _about(shift, second).diagonal()).any():
        return None
    return Summary(float(n_rows), origin.astype(float), shift, second, _NO_KEYS, n_rows)


def _column_sums(block: np.ndarray) -> np.ndarray:
    """A long running sum would lose digits in float32, so there it is taken in parts."""
    if block.dtype != np.float32:
        return np.ones(len(block)) @ block
    if block.strides[0] < block.strides[1]:
        return block.sum(axis=0)  # Along the fast axis, NumPy sums pairwise.
    whole, rest = np.split(block, [len(block) // 128 * 128])
    parts = np.ones(128, np.float32) @ whole.reshape(128, whole.size // 128)
    return np.vstack([parts.reshape(-1, block.shape[1]), rest]).sum(axis=0, dtype=float)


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
