"""Whether the rows for a new limit are those that the model was fitted on."""

import math

import numpy as np

from skqpca._caller import warn_caller
from skqpca._data._sample import Sample
from skqpca.alarms._fingerprints import RowFingerprints
from skqpca.alarms._limit import NormalScores
from skqpca.alarms._scores import Scorer
from skqpca.alarms._subsampling import representatives

_FAVOURED = 1.5  # How many times higher held-out rows must score for a mistake to show.


def origin_of(
    sample: Sample,
    known: RowFingerprints,
    scorer: Scorer,
    reference: NormalScores | None,
    must_be_sure: bool,
) -> str:
    """Whether these are "training" or "fresh" rows for a detector, given in its parts."""
    n_known, coverage = known.count_known(sample), known.coverage or 0.0
    expected = coverage * np.count_nonzero(sample.counts)  # If all were training rows.
    if n_known and n_known >= 0.8 * expected - 3 * math.sqrt(expected * (1 - coverage)):
        return "training"
    # With 7 expected, training rows go unnoticed once in a thousand calls.
    are_unknown = n_known <= 0.05 * expected and (coverage == 1 or expected >= 7)
    if not must_be_sure:
        return "training" if n_known and not are_unknown else "fresh"
    if not are_unknown:
        doubt = "only some of them are" if n_known else "it remembers too few of those"
    elif reference is not None and _score_as_if_learnt(sample, scorer, reference):
        doubt = "they differ from those, but score as low"
    else:
        return "fresh"
    warn_caller(
        f"recalibrate cannot tell whether these are training rows: {doubt}. It scores them out of "
        "fold. Pass rows='training' or rows='fresh', and rows of only that kind."
    )
    return "training"


def _score_as_if_learnt(sample: Sample, scorer: Scorer, reference: NormalScores) -> bool:
    """Whether the rows score as the training rows do, and far below held-out ones.

    Rounding, another scaler or new gaps change a row's fingerprint, but not that it was learnt.
    """
    model, statistic = scorer.model, scorer.statistic
    if not model.measurement.is_linear:
        return False  # Each row would cost a circuit.
    unit = (
        model.reduced.total_variance if statistic.name == "normalized_residual" else statistic.unit
    )
    own = float(model.measurement.variance_outcomes / unit @ statistic.response[:-1, 0])
    held_out = reference.conformal_limit(0.5)
    if not held_out > _FAVOURED * own > 0:
        return False
    values = scorer.values(representatives(sample, 1000))
    # Fresh rows score a little below held-out ones, whose models had fewer rows.
    n_low = np.count_nonzero(values < own * (held_out / own) ** 0.4)
    return bool(n_low > len(values) / 2 + math.sqrt(len(values)) and np.median(values) > own / 2)
