"""Keeping a filter and its limit together while batches move the filter."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skqpca._storage._format import stored
from skqpca.alarms._limit import NormalScores
from skqpca.alarms._rule import LimitRule
from skqpca.alarms._scores import Scorer
from skqpca.calibration._model import Model
from skqpca.calibration._setup import Setup
from skqpca.covariance._covariance import TooFewRowsError
from skqpca.estimators._streaming import Stream

_PARAMETERS = (
    *("n_components", "variance_target", "temperature", "softness", "objective"),
    *("statistic", "contamination"),
)
_ROWS_FOR_AS_GOOD_A_LIMIT = 500
_ALARMS_FOR_A_USABLE_LIMIT = 5
# A statistic that is this much larger raises 5% of false alarms to between 5.3% and 7%.
_UNMOVED = 0.03


@stored("limit_basis")
@dataclass(frozen=True)
class LimitBasis:
    """What a limit was set for: the parameters, and the variances that were kept and rejected."""

    parameters: tuple[Any, ...]
    n_components: int
    variances: np.ndarray

    @classmethod
    def of(cls, detector: Any, model: Model) -> "LimitBasis":
        return cls(_parameters(detector), model.n_components, _variances(model))

    @classmethod
    def if_still_asked_for(cls, detector: Any) -> "LimitBasis | None":
        """That of the detector's limit, unless it has none or its parameters have changed since."""
        if not hasattr(detector, "_model") or detector._statistic.name != detector.statistic:
            return None
        basis = detector._basis or cls.of(detector, detector._model)
        return basis if basis.parameters == _parameters(detector) else None

    def holds_for(self, model: Model) -> bool:
        is_close = np.allclose(_variances(model), self.variances, rtol=_UNMOVED, atol=0)
        return is_close and model.n_components == self.n_components


def renewed_limit(
    scorer: Scorer, setup: Setup, rule: LimitRule, stream: Stream, basis: LimitBasis | None
) -> NormalScores | None:
    """The scores that set a streamed filter's limit, or None if the limit of `basis` still serves.

    After a `fit`, the few rows streamed so far would give a worse limit than the fit's own. That
    one serves while the filter has hardly moved. Otherwise the filter has to wait for more rows.
    """
    recent, past, rate = stream.recent, stream.past, rule.contamination or rule.rate
    enough = min(stream.fitted_rows, max(_ROWS_FOR_AS_GOOD_A_LIMIT, 1 / rule.rate))
    if basis is not None and recent.n_rows < enough:
        if basis.holds_for(scorer.model):
            return None
        if recent.n_rows < _ALARMS_FOR_A_USABLE_LIMIT / rate:
            raise TooFewRowsError("There are too few rows to set a limit for the moved filter.")
    folds = rule.folds(recent, stream.encoder, older=past)
    reference = rule.training_reference(scorer, setup, recent, folds)
    if rule.contamination is None and not (reference.supports(rule.rate) or past):
        raise TooFewRowsError("There are too few rows for the false-alarm rate.")
    return reference


def _parameters(detector: Any) -> tuple[Any, ...]:
    return tuple(np.asarray(getattr(detector, name)).item() for name in _PARAMETERS)


def _variances(model: Model) -> np.ndarray:
    return model.measurement.variance_outcomes @ model.filter.response[:-1]
