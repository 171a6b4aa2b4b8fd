"""Signs that a filter on the overlaps of circuits says little about them."""

from skqpca._caller import warn_caller
from skqpca.calibration._model import Model
from skqpca.features._overlap import OverlapEncoder
from skqpca.theory._filling import Thresholds


def warn_of_a_lost_cut(model: Model) -> None:
    """Warn if the shot noise decides which modes are kept, or the null space takes their rank."""
    reduced, soft, encoder = model.reduced, model.filter, model.reduced.space.encoder
    if not isinstance(encoder, OverlapEncoder) or soft.multiplier is not None:
        return
    noise, temperature, cut = encoder.noise, soft.temperature, soft.threshold.values[0]
    rank = soft.mass if soft.probe == "rank" else 0
    near = soft.measurement.response(Thresholds.at([cut + noise, cut - noise]))[:-1, 1]
    is_unclear = cut < noise or soft.measurement.rank_outcomes @ near > 1.5
    in_null = rank - soft.measurement.rank_outcomes @ soft.response[:-1, 0]
    if noise and (rank > reduced.rank or (temperature < noise and is_unclear)):
        warn_caller(
            f"The shot noise of an overlap, {noise:.2g}, hides the variance at the cut: the shots "
            f"resolve {reduced.rank} of the states' directions, and the filter cuts at {cut:.2g} "
            f"with T = {temperature:.2g}. T must stay above the noise, and for a rank low enough "
            "to keep the null space empty. Take more shots or fewer components, or give "
            "n_components a share and a higher temperature."
        )
    elif 0 < 0.9 * rank < in_null and rank <= reduced.rank:
        warn_caller(
            f"At temperature={temperature:g}, the directions that hold no training state take "
            f"over 90% of the rank {rank:g}, so the filter keeps little of any state. Leave "
            "temperature out, or give n_components a share."
        )
