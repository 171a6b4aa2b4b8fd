"""Samples made from samples: fewer rows that stand for many, or several joined."""

import numpy as np
from scipy import sparse

from skqpca._data._rows import dense, scramble
from skqpca._data._sample import Sample
from skqpca.alarms._limit import as_counts

MAX_REFERENCE_ROWS = 1_000_000


def spread(total: int, size: int) -> np.ndarray:
    """Rising positions below `total`: one from each of `size` equal stretches.

    Its place in the stretch is pseudo-random. Even spacing could fall in step with the data, and
    see only one of two alternating machines, or one hour of each day.
    """
    if size >= total:
        return np.arange(total)
    edges = (np.arange(size + 1) * (total / size)).astype(np.int64)
    noise = scramble(np.arange(size, dtype=np.uint64), salt=1)
    return edges[:-1] + (noise % np.diff(edges).astype(np.uint64)).astype(np.int64)


def thinned(part: Sample, whole: Sample) -> Sample:
    """So few of the part's rows that a limit never rests on more than about a million values."""
    stride = -(-whole.n_rows // MAX_REFERENCE_ROWS)
    return part if stride == 1 else part.take(spread(part.n_rows, -(-part.n_rows // stride)))


def representatives(sample: Sample, size: int) -> Sample:
    """At most `size` distinct rows in memory, weighted like the sample.

    Whole weights give the same result as copies of the rows.
    """
    sample = sample.positive()
    if sample.weights is None:
        if sample.n_rows > size:
            sample = sample.take(spread(sample.n_rows, size))
    elif (ends := np.cumsum(as_counts(sample)))[-1] > size + 0.5:
        drawn = np.searchsorted(ends, spread(round(ends[-1]), size) + 0.5)
        index, times = np.unique(drawn, return_counts=True)
        sample = sample.take(index).weighted(times.astype(float))
    return sample.in_memory().distinct()


def stacked(samples: list[Sample]) -> Sample:
    """The rows of several samples that are in memory, as one; sparse if they all are."""
    if all(sparse.issparse(sample.rows) for sample in samples):
        rows = sparse.csr_array(sparse.vstack([sample.rows for sample in samples], format="csr"))
    else:
        rows = np.concatenate([dense(sample.rows) for sample in samples])
    return Sample(rows, np.concatenate([sample.counts for sample in samples]))
