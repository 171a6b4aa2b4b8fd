"""A model's statistic, carried over to the covariance of one fold."""

from dataclasses import replace

from skqpca.backends._base import Measurement
from skqpca.calibration._filter import filter_for
from skqpca.calibration._min_rank import filter_at
from skqpca.calibration._model import Model
from skqpca.covariance._reduced import ReducedCovariance
from skqpca.scoring._statistics import NEEDS_LADDER, Statistic, window_weights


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
        soft = replace(soft, measurement=measurement, response=measurement.response(soft.threshold))
    else:
        soft = filter_for(measurement, reduced, "rank", soft.soft_rank)
    fold = Model(reduced, soft, model.n_components)
    if name not in NEEDS_LADDER:
        return fold, Statistic.of(fold, name)
    if name == "hotelling" and keeps_thresholds:
        # It sees only the span, which holds less of a fresh row in a fold. The model's weights
        # would set the limit too low, so the fold takes as many windows of its own as it can fill.
        fold = replace(fold, n_components=min(model.n_components, reduced.rank))
    if name == "hotelling" or not keeps_thresholds:
        return fold, Statistic.of(fold.with_ladder(), name)
    windows = measurement.response(model.require_ladder().thresholds)
    response = windows @ window_weights(model, name)[:, None]
    return fold, Statistic(name, response, model.reduced.total_variance)
