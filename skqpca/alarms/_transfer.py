"""A model's statistic, carried over to the covariance of one fold."""

from dataclasses import replace

import numpy as np

from skqpca.alarms._kernel_folds import can_share_folds
from skqpca.backends._base import Measurement
from skqpca.calibration._filter import Filter, filter_for, quantiles
from skqpca.calibration._min_rank import filter_at
from skqpca.calibration._model import Model
from skqpca.covariance._reduced import ReducedCovariance
from skqpca.scoring._statistics import NEEDS_LADDER, Statistic, window_weights
from skqpca.theory._filling import Thresholds


def transfer(
    model: Model, name: str, reduced: ReducedCovariance, measurement: Measurement
) -> tuple[Model, Statistic]:
    """The fold's model and statistic, from its measurement at the model's temperature.

    With more rows than dimensions, the fold is calibrated to the same soft rank. With fewer, its
    rows span less than the model's, so the same rank would also keep directions of no variance,
    and shrink the residuals of held-out rows. There the fold takes the model's thresholds and
    window weights, so that it values each eigenvalue, 0 included, as the model does.
    """
    soft = model.filter
    keeps_thresholds = reduced.is_undersampled
    if soft.multiplier is not None:
        share = soft.mass / model.reduced.total_variance
        soft = filter_at(measurement, reduced, soft.multiplier, share)
    elif keeps_thresholds:
        soft = _moved(soft, measurement, soft.threshold)
    else:
        soft = filter_for(measurement, reduced, "rank", soft.soft_rank)
    fold = Model(reduced, soft, model.n_components)
    if name not in NEEDS_LADDER:
        fold = replace(fold, filter=_without_leak(model, model.filter, reduced, soft))
        return fold, Statistic.of(fold, name)
    if name == "hotelling" and keeps_thresholds:
        # It sees only the span, which holds less of a fresh row in a fold. The model's weights
        # would set the limit too low, so the fold takes as many windows of its own as it can fill.
        fold = replace(fold, n_components=min(model.n_components, reduced.rank))
    if name == "hotelling" or not keeps_thresholds:
        return fold, Statistic.of(fold.with_ladder(), name)
    rungs = model.require_ladder().thresholds
    last = Thresholds(rungs.base[-1:], rungs.offset[-1:])
    own = _moved(replace(model.filter, soft_rank=model.n_components), model.measurement, last)
    last = _without_leak(model, own, reduced, _moved(own, measurement, last)).threshold
    rungs = Thresholds(np.r_[rungs.base[:-1], last.base], np.r_[rungs.offset[:-1], last.offset])
    response = measurement.response(rungs) @ window_weights(model, name)[:, None]
    return fold, Statistic(name, response, model.reduced.total_variance)


def _moved(soft: Filter, measurement: Measurement, threshold: Thresholds) -> Filter:
    response = measurement.response(threshold)
    return replace(soft, measurement=measurement, threshold=threshold, response=response)


def _without_leak(model: Model, own: Filter, reduced: ReducedCovariance, soft: Filter) -> Filter:
    """The fold's filter `soft`, lowered if it rejects much more variance than the model's `own`.

    Above a wide gap, the last kept mode leaks into the residual exponentially faster as its
    eigenvalue dips, and one such fold would set a limit far too high. Under one and the same
    filter, n of the N rows reject at most N / n times as much a row, so any more is that leak.
    The threshold stays in the gap: it admits no more than a quarter of another mode.
    """
    whole, measurement = model.reduced, soft.measurement
    # Shared folds keep the model's filter, and the two routes must agree.
    if own.multiplier is not None or can_share_folds(model):
        return soft
    growth = max((whole.n_samples or 1) / (reduced.n_samples or 1), 1.25)
    error = 1e-12 + sum(each.error + each.shot_error for each in (own.measurement, measurement))
    allowed = growth * (whole.total_variance * (1 + error) - own.retained_variance)
    if soft.retained_variance >= reduced.total_variance - allowed:
        return soft
    most_rank = min(own.soft_rank, reduced.rank) + 0.25
    lowered = max(
        quantiles(measurement, reduced, "variance", np.array([reduced.total_variance - allowed])),
        quantiles(measurement, reduced, "rank", np.array([most_rank])),
        key=lambda threshold: threshold.values[0],
    )
    is_lower = lowered.values[0] < soft.threshold.values[0]
    return _moved(soft, measurement, lowered) if is_lower else soft
