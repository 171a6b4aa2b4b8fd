"""Signs in the training rows that a detector will miss what its user expects it to find."""

import math
from functools import partial
from operator import add
from typing import Any

import numpy as np
from scipy.stats import binom

from skqpca._caller import warn_caller
from skqpca._data._cholesky import pivoted_cholesky
from skqpca._data._rows import Rows, chunks, dense, in_double, map_chunks, squared_norms
from skqpca._data._sample import Sample
from skqpca._limits import MAX_MATRIX_SIDE
from skqpca.alarms._distances import Coordinates, Ellipsoid, distances_of, nearest_share, quantile
from skqpca.alarms._scores import Scorer
from skqpca.alarms._subsampling import representatives, spread
from skqpca.calibration._model import Model
from skqpca.covariance._loaded import LoadedCovariance
from skqpca.covariance._spaces import KernelSpace
from skqpca.covariance._summary import Summary, summary_of
from skqpca.features._base import FeatureMap

_MASKED = 2  # How many times nearer the far rows must make themselves seem.
_RIDGE = 0.05
_PILOT_ROWS = 16
_NO_OVERLAP = 1e-3


def warn_of_hidden_rows(sample: Sample, feature_map: FeatureMap, model: Model, labels: Any) -> None:
    """Warn of rows that lie far out, but have bent the fit so much that it calls them normal."""
    if not feature_map._has_features:
        return
    history = model.reduced.history if model.reduced.space.encoder.is_linear else None
    is_masked = _mask_themselves(
        sample, feature_map, history if isinstance(history, Summary) else None
    )
    if is_masked.any() and (n_hidden := np.count_nonzero(is_masked & (np.asarray(labels) > 0))):
        warn_caller(
            f"{n_hidden} of the training rows lie far from the rest, but are called normal: the "
            "filter has learnt from them. If the rows may hold anomalies, pass trim=0.25, and a "
            "contamination or false_alarm_rate as high as their share. If those rows are normal, "
            "pass trim=0."
        )


def _mask_themselves(
    sample: Sample, feature_map: FeatureMap, summary: Summary | None
) -> np.ndarray:
    """Which rows are far out under the covariance of the rest, and much less so under all rows'.

    The rows' `summary`, if it is at hand, saves one pass over them, and often both.
    """
    chosen = representatives(sample, 1000)
    coordinates = Coordinates.of(chosen, feature_map, max_width=64)
    points, weights = coordinates(chosen.rows), chosen.counts

    def screen(kept: np.ndarray) -> tuple[Ellipsoid, float]:
        ellipsoid = Ellipsoid.around(points, kept, _RIDGE)
        distances = ellipsoid(points)
        # As if each row were left out: with few rows to a column, those inside seem far too near.
        distances /= np.maximum(1 - kept / kept.sum() * distances, 1e-9)
        quartile = quantile(distances, weights, 0.75)
        # Far is 5.4 times the upper quartile in two dimensions, and 3.5 times in fifty, where
        # distances vary less. If most rows are one and the same, the others are not far for that.
        return ellipsoid, 3 * quartile + 4 * np.sqrt(quartile) or np.inf

    rough = Ellipsoid.around_core(points, weights, 0.75)
    core, far = screen(nearest_share(rough(points), weights, 0.75))
    rest, far = screen(weights * (core(points) <= far))
    everything = None
    if summary is not None:
        everything = Ellipsoid.of(*coordinates.of_summary(summary), rest.ridge)
        if everything.stretch_from(rest) <= _MASKED:
            return np.zeros(sample.n_rows, bool)
    distances = distances_of(sample, coordinates, rest)
    is_far = (distances > far) & (sample.counts > 0)
    if is_far.any():
        if everything is None:
            summary = summary_of(sample, coordinates, 8 * sample.width)
            everything = Ellipsoid.of(summary.mean, summary.covariance, rest.ridge)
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


def warn_of_signal_in_residual(model: Model) -> None:
    """Warn if a share of the variance has left out a few directions that drown all the others."""
    reduced, encoder = model.reduced, model.reduced.space.encoder
    if encoder.has_overlaps or encoder.is_complex:
        return  # Their spectra fall steeply, whatever the rows.
    values = reduced.eigenvalues
    if values is None:  # Each step of the factorisation takes about an eigenvalue's worth.
        values = np.sort(squared_norms(pivoted_cholesky(reduced.operator).T))[::-1]
    count = len(values)
    if reduced.tail is None or reduced.tail.ceiling == 0:
        count = min(count, reduced.rank)
    else:
        count = int(min(reduced.n_samples or reduced.dimension, reduced.dimension))
    left = np.append(np.cumsum(values[::-1])[::-1], 0) + reduced.lost_variance

    def is_drowned(rank: int) -> bool:
        """Whether a tenth of the directions past this rank hold nine tenths of their variance."""
        if count - rank < 10 or rank >= len(values):
            return False
        return left[min(rank + math.ceil((count - rank) / 10), len(values))] < 0.1 * left[rank]

    enough = next(rank for rank in range(model.n_components, count + 1) if not is_drowned(rank))
    if enough > model.n_components:
        # One more, since a warm filter that cuts just past the last of them lets some of it out.
        warn_caller(
            f"With {model.n_components} of {count} directions kept, a few more of normal variation "
            "make up nine tenths of the residual, and will hide anomalies that are smaller than "
            f"they are. Pass n_components={enough + 1}, or scale the columns if their units "
            f"differ. To keep this rank, pass n_components={model.n_components}."
        )


def warn_of_unlike_rows(
    sample: Sample, scorer: Scorer, limit: float, rate: float, center: bool, was_scaled: bool
) -> None:
    """Warn if rows for a new limit spread quite otherwise than the model's, or mostly alarm."""
    model, chosen = scorer.model, representatives(sample, 200)
    reduced, shares = model.reduced, chosen.counts / chosen.counts.sum()
    sign, least = None, 0.01 if was_scaled else 0.001
    if model.measurement.is_linear:
        # Normal rows would alarm that often in under one call of a thousand.
        flagged, usual = shares @ (scorer.values(chosen) > limit), max(2 * rate, 0.25)
        if flagged > 0.5 and binom.sf(flagged * chosen.n_rows - 1, chosen.n_rows, usual) < 1e-3:
            sign = f"{flagged:.0%} of them are past its limit"
    if sign is None and chosen.n_rows >= 10 and not isinstance(reduced, LoadedCovariance):
        rows = chosen.rows if scorer.imputer is None else scorer.imputer.fill(chosen.rows)
        parts = map_chunks(partial(_energy_and_amplitudes, model), rows, model.row_bytes(rows))
        energies = parts[:, 0].real / reduced.total_variance
        offset = center * squared_norms((shares @ parts[:, 1:])[None])[0] / reduced.total_variance
        if (typical := quantile(energies, shares, 0.5)) > 10:
            sign = f"they lie {math.sqrt(typical):.2g} times as far from its mean"
        elif (variance := shares @ energies - offset) < (0.1 if offset > 0.5 else least):
            sign = f"they vary only {max(variance, 0):.1g} times as much"
    if sign is not None:
        warn_caller(
            f"These rows are unlike those of the fit: {sign}. The new limit calls them normal. If "
            "the detector is a step of a Pipeline, pass the rows through the earlier steps first: "
            "pipeline[:-1].transform(X). If the process has changed, fit again."
        )


def _energy_and_amplitudes(model: Model, rows: Rows) -> np.ndarray:
    probes = model.reduced.probes(rows)
    return np.column_stack([squared_norms(probes.vectors) + probes.outside, probes.vectors[:, 0]])


def warn_of_dwarfing_column(model: Model, names: np.ndarray | None, with_rest: bool) -> None:
    """Warn if one column's round-off hides a component or, `with_rest`, all that lies past them."""
    reduced, values = model.reduced, model.reduced.eigenvalues
    if (column := reduced.dwarfing_column) is None:
        return
    clear = reduced.rank if values is None else np.count_nonzero(values > 1e-12 * values[0])
    if clear < min(model.n_components + with_rest, (reduced.n_samples or np.inf) - 1):
        warn_caller(
            f"Column {column if names is None else repr(names[column])} varies so much more than "
            f"some others that they are lost in its round-off: only the first {clear} of the "
            "components can be trusted. Scale the columns (see StandardScaler), or drop that one."
        )


def warn_of_still_columns(
    sample: Sample, scorer: Scorer, limit: float, names: np.ndarray | None
) -> None:
    """Warn of a constant column whose change would be lost beside columns that are not scaled."""
    encoder = scorer.model.reduced.space.encoder
    has_columns = encoder.is_linear or (encoder.has_overlaps and encoder.has_features)
    if not has_columns or sample.width > MAX_MATRIX_SIDE:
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
