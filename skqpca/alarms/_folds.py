"""Training and held-out parts of a sample, for limits that hold on fresh rows."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from skqpca._data._rows import scramble
from skqpca._data._sample import Sample
from skqpca.alarms._copies import Observations
from skqpca.alarms._subsampling import stacked, thinned
from skqpca.covariance._covariance import TooFewRowsError
from skqpca.covariance._routes import uses_summary
from skqpca.covariance._summary import Summary, state_summary
from skqpca.features._base import Encoder

Fold: TypeAlias = tuple[Sample | Summary, Sample]
"""What to fit on, and the rows to score, with their weights."""

_PARTS = 5


@dataclass(frozen=True)
class Folds:
    """Folds, what a unit of their weights counts for, and any summaries of their blocks."""

    pairs: Iterator[Fold]
    count_per_weight: float
    summaries: Sequence[Summary] = ()

    def whole(self, sample: Sample, encoder: Encoder) -> Sample | Summary:
        """What to fit the model itself on: if they will do, the summaries, which saves a pass."""
        if not self.summaries or encoder.has_overlaps:  # A kernel map also keeps rows.
            return sample
        return replace(
            reduce(Summary.merge, self.summaries),
            n_rows=int(np.count_nonzero(sample.counts)),
            has_whole_weights=sample.has_whole_weights,
        )


def contiguous_folds(
    rows: Observations, n_folds: int, encoder: Encoder | None, older: Summary | None = None
) -> Folds:
    """Unshuffled folds of equally many observations. A stream's `older` rows train every fold.

    Given the `encoder`, a fold may train on a summary in place of rows.
    """
    sample = rows.sample.positive()
    draws = None if rows.draws is None else rows.draws[rows.draws > 0]
    ends = None if draws is None else np.cumsum(draws)
    total = sample.n_rows if ends is None else int(ends[-1])
    if total < n_folds:
        raise TooFewRowsError(
            f"cv={n_folds} needs at least {n_folds} rows, and there are {total}, copies not "
            f"counted (n_samples={sample.n_rows}). Lower cv, or give contamination a number."
        )
    edges = [fold * (total // n_folds) + min(fold, total % n_folds) for fold in range(n_folds + 1)]
    spans, blocks = [], []
    for low, high in pairwise(edges):
        if draws is None or ends is None:
            spans.append(slice(low, high))
            blocks.append(sample.take(spans[-1]))
        else:
            # A row of several observations is cut where the repeated rows would be.
            first, last = np.searchsorted(ends, [low + 1, high])
            spans.append(span := slice(int(first), int(last) + 1))
            inside = np.diff(np.minimum(ends[span], high), prepend=low)
            blocks.append(sample.take(span).weighted(sample.counts[span] / draws[span] * inside))

    # Each block's summary is taken once, and merged for every fold that trains on it.
    summaries = []
    if encoder is not None and (older is not None or uses_summary(encoder, sample.n_rows)):
        summaries = [state_summary(block, encoder) for block in blocks]

    def fold(index: int) -> Fold:
        held_out = thinned(blocks[index], sample)
        if summaries:
            others = summaries[:index] + summaries[index + 1 :] + ([older] if older else [])
            return reduce(Summary.merge, others), held_out
        rest = sample.counts.copy()
        rest[spans[index]] -= blocks[index].counts
        return sample.weighted(rest), held_out

    return Folds(map(fold, range(n_folds)), rows.count_per_weight, summaries)


def split_folds(sample: Sample, cv: Any, y: Any, groups: Any) -> Iterator[Fold]:
    """The folds of a splitter, or of a list of splits."""
    if hasattr(cv, "split"):
        rows = sample.rows if type(sample) is Sample else np.empty((sample.n_rows, 0))
        cv = cv.split(rows, y, groups)
    pairs = checked_splits(cv, sample.n_rows)
    times_tested = np.zeros(sample.n_rows)
    for _, test in pairs:
        times_tested[test] += 1
    # A row that several folds hold out is still one row's worth of evidence.
    testing = sample.weighted(sample.counts / np.maximum(times_tested, 1))
    if not testing.counts[times_tested > 0].any():
        raise TooFewRowsError("cv holds out no row of positive weight. Pass splits that do.")
    for train, test in pairs:
        if not testing.counts[test].any():
            continue
        training = sample.take(train)
        if not training.counts.any():
            raise TooFewRowsError(
                "A split of cv trains on no row of positive weight, or only on copies of rows "
                "that it holds out. Drop it."
            )
        yield training, thinned(testing.take(test).positive(), sample)


def dealt_again(fold: Fold, encoder: Encoder) -> Iterator[tuple[np.ndarray, Fold]]:
    """Smaller folds in place of one whose training rows never vary, each with its rows' places.

    That happens where a machine ran only once in its history. The held-out rows are dealt into
    parts, and each part trains on the others as well.
    """
    training, held_out = fold[0], fold[1].in_memory()
    parts = np.argsort(scramble(np.arange(held_out.n_rows, dtype=np.uint64), salt=5)) % _PARTS
    for part in np.unique(parts):
        places, others = np.flatnonzero(parts == part), held_out.take(np.flatnonzero(parts != part))
        larger = training
        if others.n_rows and isinstance(training, Summary):
            larger = training.merge(state_summary(others, encoder))
        elif others.n_rows and isinstance(training, Sample):
            larger = stacked([training.positive().distinct().in_memory(), others])
        yield places, (larger, held_out.take(places))


def checked_splits(splits: Iterable[Any], n_rows: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each split's training and held-out positions, from indices or masks."""

    def positions(part: Any) -> np.ndarray:
        try:
            return np.arange(n_rows)[np.asarray(part) if len(part) else slice(0)]
        except (IndexError, TypeError) as error:
            raise ValueError(
                f"Each split of cv must be two arrays of indices into the {n_rows} rows: {error}"
            ) from error

    pairs = [(positions(train), positions(test)) for train, test in splits]
    if any(np.isin(test, train).any() for train, test in pairs):
        raise ValueError("A split of cv trains on rows that it holds out. Make them disjoint.")
    return pairs
