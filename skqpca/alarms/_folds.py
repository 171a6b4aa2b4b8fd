"""Training and held-out parts of a sample, for limits that hold on fresh rows."""

from collections.abc import Iterator
from functools import reduce
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from skqpca._checks import is_integer
from skqpca._data._sample import Sample
from skqpca.alarms._limit import are_whole, as_counts
from skqpca.covariance._covariance import TooFewRowsError
from skqpca.covariance._moments import Moments, state_moments
from skqpca.covariance._routes import uses_moments
from skqpca.features._base import Encoder

MAX_REFERENCE_ROWS = 1_000_000

Fold: TypeAlias = tuple[Sample | Moments, Sample]
"""What to fit on, and the rows to score, weighted by how many rows each counts for."""


def thinned(part: Sample, whole: Sample) -> Sample:
    """Evenly spaced rows, so that a limit never rests on more than about a million values."""
    stride = -(-whole.n_rows // MAX_REFERENCE_ROWS)
    return part if stride == 1 else part.take(slice(None, None, stride))


def counted(sample: Sample) -> Sample:
    return sample if sample.weights is None else sample.weighted(as_counts(sample.weights))


def make_folds(
    sample: Sample, cv: Any, encoder: Encoder, y: Any, groups: Any, older: Moments | None = None
) -> Iterator[Fold]:
    """The folds of `cv`. A stream's `cv` is an integer, and its `older` rows train every fold."""
    if is_integer(cv):
        return _contiguous_folds(sample.positive(), cv, encoder, older)
    return _split_folds(sample, cv, y, groups)


def _contiguous_folds(
    sample: Sample, n_folds: int, encoder: Encoder, older: Moments | None
) -> Iterator[Fold]:
    """Unshuffled folds. Whole weights are cut where the repeated rows would be."""
    weights = sample.weights
    ends = np.cumsum(weights) if weights is not None and are_whole(weights) else None
    total = sample.n_rows if ends is None else int(ends[-1])
    if total < n_folds:
        raise TooFewRowsError(
            f"cv={n_folds} needs at least {n_folds} rows, and there are {total}. Lower cv, or "
            "give contamination a number."
        )
    edges = [fold * (total // n_folds) + min(fold, total % n_folds) for fold in range(n_folds + 1)]
    spans, blocks = [], []
    for low, high in pairwise(edges):
        if ends is None:
            spans.append(slice(low, high))
            blocks.append(sample.take(spans[-1]))
        else:
            first, last = np.searchsorted(ends, [low + 1, high])
            spans.append(slice(int(first), int(last) + 1))
            shares = np.diff(np.minimum(ends[spans[-1]], high), prepend=low)
            blocks.append(sample.take(spans[-1]).weighted(shares))

    # Each block's moments are taken once, and merged for every fold that trains on it.
    merges = older is not None or uses_moments(encoder, sample.n_rows)
    moments = [state_moments(block, encoder) for block in blocks] if merges else []
    for fold, (span, block) in enumerate(zip(spans, blocks, strict=True)):
        training: Sample | Moments
        if merges:
            others = moments[:fold] + moments[fold + 1 :]
            training = reduce(Moments.merge, others + ([older] if older else []))
        else:
            rest = sample.counts.copy()
            rest[span] -= block.counts
            training = sample.weighted(rest)
        yield training, thinned(block if ends is not None else counted(sample).take(span), sample)


def _split_folds(sample: Sample, cv: Any, y: Any, groups: Any) -> Iterator[Fold]:
    if hasattr(cv, "split"):
        rows = sample.rows if type(sample) is Sample else np.empty((sample.n_rows, 0))
        cv = cv.split(rows, y, groups)
    pairs = [(_indices(train, sample), _indices(test, sample)) for train, test in cv]
    times_tested = np.zeros(sample.n_rows)
    for _, test in pairs:
        times_tested[test] += 1
    # A row that several folds hold out is still one row's worth of evidence.
    testing = sample.weighted(as_counts(sample.counts) / np.maximum(times_tested, 1))
    if not testing.counts[times_tested > 0].any():
        raise TooFewRowsError("cv holds out no row of positive weight. Pass splits that do.")
    for train, test in pairs:
        if not testing.counts[test].any():
            continue
        if np.intersect1d(train, test).size:
            raise ValueError("A split of cv trains on rows that it holds out. Make them disjoint.")
        training = sample.take(train)
        if not training.counts.any():
            raise TooFewRowsError("A split of cv trains on no row of positive weight. Drop it.")
        yield training, thinned(testing.take(test).positive(), sample)


def _indices(part: Any, sample: Sample) -> np.ndarray:
    try:
        return np.arange(sample.n_rows)[np.asarray(part) if len(part) else slice(0)]
    except (IndexError, TypeError) as error:
        raise ValueError(
            f"Each split of cv must be two arrays of indices into the {sample.n_rows} rows: {error}"
        ) from error
