"""Signs in the training rows that a detector will miss what its user expects it to find."""

from functools import partial
from operator import add
from typing import Any

import numpy as np

from skqpca._caller import warn_caller
from skqpca._data._rows import chunks, dense, in_double, map_chunks
from skqpca._data._sample import Sample
from skqpca._limits import MAX_MATRIX_SIDE
from skqpca.alarms._distances import Coordinates, Ellipsoid, distances_of, nearest_share, quantile
from skqpca.alarms._scores import Scorer
from skqpca.alarms._subsampling import representatives, spread
from skqpca.calibration._model import Model
from skqpca.covariance._moments import Moments, moments_of
from skqpca.covariance._spaces import KernelSpace
from skqpca.features._base import FeatureMap

_MASKED = 2  # How many times nearer the far rows must make themselves look.
_RIDGE = 0.05
_PILOT_ROWS = 16
_NO_OVERLAP = 1e-3


def warn_of_hidden_rows(sample: Sample, feature_map: FeatureMap, model: Model, labels: Any) -> None:
    """Warn of rows that lie far out, but have bent the fit so much that it calls them normal."""
    if feature_map._is_quantum_data:
        return
    history = model.reduced.history if model.reduced.space.encoder.is_linear else None
    is_masked = _mask_themselves(
        sample, feature_map, history if isinstance(history, Moments) else None
    )
    if is_masked.any() and (n_hidden := np.count_nonzero(is_masked & (np.asarray(labels) > 0))):
        warn_caller(
            f"{n_hidden} of the training rows lie far from the rest, but are called normal: the "
            "filter has learnt from them. If the rows may hold anomalies, pass trim=0.25, and a "
            "contamination or false_alarm_rate as high as their share. If those rows are normal, "
            "pass trim=0."
        )


def _mask_themselves(
    sample: Sample, feature_map: FeatureMap, moments: Moments | None
) -> np.ndarray:
    """Which rows are far out under the covariance of the rest, and much less so under all rows'.

    The rows' `moments`, if they are at hand, save one pass over them, and often both.
    """
    chosen = representatives(sample, 1000)
    coordinates = Coordinates.of(chosen, feature_map, max_width=64)
    points, weights = coordinates(chosen.rows), chosen.counts

    def screen(kept: np.ndarray) -> tuple[Ellipsoid, float]:
        ellipsoid = Ellipsoid.around(points, kept, _RIDGE)
        distances = ellipsoid(points)
        # As if each row were left out: with few rows to a column, those inside look far too near.
        distances /= np.maximum(1 - kept / kept.sum() * distances, 1e-9)
        quartile = quantile(distances, weights, 0.75)
        # Far is 5.4 times the upper quartile in two dimensions, and 3.5 times in fifty, where
        # distances vary less. If most rows are one and the same, the others are not far for that.
        return ellipsoid, 3 * quartile + 4 * np.sqrt(quartile) or np.inf

    rough = Ellipsoid.around_core(points, weights, 0.75)
    core, far = screen(nearest_share(rough(points), weights, 0.75))
    rest, far = screen(weights * (core(points) <= far))
    everything = None
    if moments is not None:
        everything = Ellipsoid.of(*coordinates.of_moments(moments), rest.ridge)
        if everything.stretch_from(rest) <= _MASKED:
            return np.zeros(sample.n_rows, bool)
    distances = distances_of(sample, coordinates, rest)
    is_far = (distances > far) & (sample.counts > 0)
    if is_far.any():
        if everything is None:
            moments = moments_of(sample, coordinates, 8 * sample.width)
            everything = Ellipsoid.of(moments.mean, moments.covariance, rest.ridge)
        nearer = distances_of(sample.take(np.flatnonzero(is_far)), coordinates, everything)
        is_far[is_far] = distances[is_far] > _MASKED * nearer
    return is_far


def warn_of_unreached_rows(sample: Sample, scorer: Scorer, limit: float) -> None:
    """Warn if trimmed rows lie beyond a kernel's reach, where all score alike, and pass."""
    space = scorer.model.reduced.space
    if not isinstance(space, KernelSpace):
        return
    chosen = representatives(sample, 2000)
    overlaps = map_chunks(
        lambda rows: np.abs(space.encoder.overlaps(rows, space.anchor_rows)).max(axis=1),
        chosen.rows,
        space.row_bytes(chosen.rows),
    )
    share = np.average(overlaps < _NO_OVERLAP, weights=chosen.counts)
    if share and scorer.values(chosen.take(np.argsort(overlaps)[:1]))[0] <= limit:
        warn_caller(
            f"{share:.1%} of the training rows overlap none of those that trim keeps. Such rows "
            "score alike however far out they lie, and the limit calls them normal. If they are "
            "anomalies, raise contamination or false_alarm_rate above that share, and use "
            "statistic='residual'. If not, widen the kernel: lower gamma, or scale the rows down."
        )


def warn_of_still_columns(
    sample: Sample, scorer: Scorer, limit: float, names: np.ndarray | None
) -> None:
    """Warn of a constant column whose change would be lost beside columns that are not scaled."""
    encoder = scorer.model.reduced.space.encoder
    if not (encoder.is_linear or encoder.has_overlaps) or sample.width > MAX_MATRIX_SIDE:
        return
    sample = sample.positive()
    pilot = in_double(dense(sample.take(spread(sample.n_rows, _PILOT_ROWS)).in_memory().rows))
    values = np.fmax.reduce(pilot)
    is_still = values == np.fmin.reduce(pilot)
    # Counts, pixels and one-hot columns are full of zeros, are seldom scaled, and often hold one.
    if not is_still.any() or is_still.all() or np.mean(pilot[:, ~is_still] == 0) > 0.25:
        return
    if encoder.is_linear and scorer.statistic.name != "normalized_residual":
        # The column lies in the null space, so a step in it adds this much to the statistic.
        weight = scorer.statistic.response[-1, 0] / scorer.statistic.unit
        with np.errstate(over="ignore", invalid="ignore"):
            is_still &= weight * np.where(values == 0, 1, values) ** 2 <= limit
    if not is_still.any():
        return
    count, first, second = sample.reduce(partial(_power_sums, np.nan_to_num(values)), add)
    variances = (second / count - (first / count) ** 2)[second > 0]
    is_still &= second == 0
    if is_still.any() and not ((variances > 1 / 3) & (variances < 3)).all():
        column, deviations = int(is_still.argmax()), np.sqrt(variances)
        warn_caller(
            f"Column {column if names is None else repr(names[column])} never moved in the "
            "training rows, and a change in it may go unflagged beside columns whose standard "
            f"deviations run from {deviations.min():.3g} to {deviations.max():.3g}. "
            "Scale the columns first (see StandardScaler), or drop that one."
        )


def _power_sums(origin: np.ndarray, block: Sample) -> np.ndarray:
    """For each column, the weighted sums of (value − origin) to the powers 0, 1 and 2."""
    sums = np.zeros((3, block.width))
    for part in chunks(block.n_rows, 24 * block.width, at_least=1):
        chunk = block.take(part)
        steps, weights = dense(chunk.rows) - origin, chunk.counts
        sums[0] += weights.sum()
        if np.isnan(steps.min()):
            sums[0] -= weights @ np.isnan(steps)
            steps = np.nan_to_num(steps)
        sums[1] += weights @ steps
        sums[2] += weights @ np.square(steps, out=steps)
    return sums
