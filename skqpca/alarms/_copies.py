"""Equal rows, and how much evidence they are.

A row that was logged twice, joined twice or drawn again by a bootstrap is one observation. If a
fold trained on one copy and scored the other, the limit would come out far too low. But rows can
also be equal because the data has few values, or because a machine rests in one state. Then fresh
rows will repeat them too, and each is an observation of its own.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from skqpca._data._rows import Rows, as_numbers, scramble
from skqpca._data._sample import Sample
from skqpca.alarms._fingerprints import ROUND_OFF, fingerprints
from skqpca.alarms._subsampling import spread
from skqpca.features._base import Encoder

# With this many distinct rows, counting copies as rows hardly moves a quantile.
_MANY_ROWS = 10_000
_PAIRS_COMPARED = 256
_NEAR = 1e-4


@dataclass(frozen=True)
class Observations:
    """Rows with their copies merged: one row of each kind has the weight of all, the others 0.

    Attributes
    ----------
    draws
        How many independent observations each row stands for. None means one each.
    count_per_weight
        What a unit of weight counts for in a limit.
    """

    sample: Sample
    draws: np.ndarray | None
    count_per_weight: float


def are_ample(n_rows: float, encoder: Encoder) -> bool:
    """Whether a model of so many distinct rows scores them as it does fresh ones.

    It favours its own by about 2 d^1.5 / N standard deviations of the statistic.
    """
    dimension = encoder.dimension or (encoder.landmarks or [None])[0]
    return dimension is not None and int(n_rows) ** 2 >= 400 * dimension**3


def observations(sample: Sample, encoder: Encoder, keep_first: bool = True) -> Observations:
    """Merge the copies into their first row, or else into one that their content picks."""
    weights = sample.weights
    draws = weights if sample.has_whole_weights else None
    scale = 1.0 if weights is None else float(sample.n_samples / weights.sum())
    found = _find_copies(sample.positive(), draws is not None, encoder)
    if found is None:
        return Observations(sample, draws, scale)
    kinds, is_copied = found
    index = np.flatnonzero(sample.counts)
    totals = np.bincount(kinds, sample.counts[index])
    order = np.argsort(kinds, kind="stable")
    starts = np.searchsorted(kinds[order], np.arange(len(totals)))
    if not keep_first:
        # All first rows could lie in one split of the user's, as when X is a table stacked twice.
        shares = scramble(np.arange(len(totals), dtype=np.uint64), salt=3) / 2.0**64
        running = np.cumsum(sample.counts[index][order])
        picked = np.searchsorted(running, np.cumsum(totals) - shares * totals)
        starts = np.clip(picked, starts, np.append(starts[1:], len(order)) - 1)
    keepers = index[order[starts[is_copied]]]

    is_merged = np.zeros(sample.n_rows, bool)
    is_merged[index] = is_copied[kinds]
    merged = np.where(is_merged, 0, sample.counts)
    merged[keepers] = totals[is_copied]
    before = np.count_nonzero(is_merged) if draws is None else draws[is_merged].sum()
    return Observations(
        sample.weighted(merged),
        None if draws is None else np.where(is_merged, merged > 0, draws),
        scale * len(keepers) / before,
    )


def _find_copies(
    sample: Sample, weights_count: bool, encoder: Encoder
) -> tuple[np.ndarray, np.ndarray] | None:
    """Each row's kind, and for each kind whether it is one observation. None if all rows are.

    The first rows of a long table usually settle that, so they are read first.
    """
    size = 2 * _MANY_ROWS
    while True:
        head = sample.take(slice(size)) if size < sample.n_rows else sample
        counts = head.weights if weights_count else None
        kinds = _kinds(head, counts is not None and counts.max() > 1)
        n_kinds = head.n_rows if kinds is None else int(kinds.max()) + 1
        if n_kinds >= _MANY_ROWS and are_ample(n_kinds, encoder):
            return None
        if kinds is not None:
            times = np.bincount(kinds, counts).astype(float)
            is_copied = ~_are_states(times)
            are_copies = (times[is_copied] > 1).any()
            if are_copies and _repeat_by_chance(head, kinds, times, is_copied):
                return None
        if head is sample:
            return (kinds, is_copied) if kinds is not None and are_copies else None
        size *= 4


def _kinds(sample: Sample, even_if_distinct: bool) -> np.ndarray | None:
    """A label for each row, which equal ones share. None if all differ."""
    points = sample.evaluate(fingerprints)
    order = np.argsort(points[:, 0])
    ordered = points.T.take(order, axis=1)
    steps = np.abs(np.diff(ordered)).max(axis=0, initial=0)
    is_new = steps > ROUND_OFF * np.abs(ordered[:, 1:]).max(axis=0, initial=0)

    # Copies that went through float32 or a text file are only near each other. They count if
    # there are far more of them than of pairs that are up to twice as far apart.
    near = _NEAR * (ordered[0, 3 * len(order) // 4] - ordered[0, len(order) // 4])
    pairs = np.flatnonzero(is_new & (steps <= near))
    if len(pairs) > 5 * (2 + np.count_nonzero((steps > near) & (steps <= 2 * near))):
        chosen = pairs[spread(len(pairs), _PAIRS_COMPARED)]
        first, second = (_flat_rows(sample, order[chosen + step]) for step in (0, 1))
        # One column in huge units could make the fingerprints of any rows near.
        if (abs(first - second).sum(axis=0) <= _NEAR * abs(first).sum(axis=0)).all():
            is_new[pairs] = False
    if is_new.all() and not even_if_distinct:
        return None
    kinds = np.zeros(len(points), np.intp)
    kinds[order[1:]] = np.cumsum(is_new)
    return kinds


def _flat_rows(sample: Sample, index: np.ndarray) -> Rows:
    rows = as_numbers(sample.take(index).in_memory().rows).reshape(len(index), -1)
    return rows if sparse.issparse(rows) else np.nan_to_num(rows)


def _are_states(times: np.ndarray) -> np.ndarray:
    """The resting states: over a fifth of all rows, or a twentieth and far more than is typical."""
    middle = (len(times) - 1) // 2
    is_untypical = times > 5 * np.partition(times, middle)[middle]
    return times > times.sum() / np.where(is_untypical, 20, 5)


def _repeat_by_chance(
    sample: Sample, kinds: np.ndarray, times: np.ndarray, is_copied: np.ndarray
) -> bool:
    """Whether columns with so few values would give about as many equal rows by themselves.

    It compares the share of pairs of rows that are equal with the share that independent columns
    would give, and allows a factor of 10 for their dependence.
    """
    row_of_kind = np.empty(len(times), np.intp)
    row_of_kind[kinds] = np.arange(len(kinds))
    candidates, times = row_of_kind[is_copied], times[is_copied]
    chosen = candidates[spread(len(candidates), _PAIRS_COMPARED)]
    # Kinds are numbered in the order of their fingerprints, which would pair rows that are alike.
    chosen = chosen[np.argsort(scramble(np.arange(len(chosen), dtype=np.uint64), salt=4))]
    rows = _flat_rows(sample, chosen)
    differs = (rows != rows[np.roll(np.arange(len(chosen)), 1)]).sum(axis=0) / len(chosen)
    by_chance = np.prod(1 - (1 - 1 / len(candidates)) * differs)
    return bool(10 * by_chance >= times @ (times - 1) / (times.sum() * (times.sum() - 1)))
