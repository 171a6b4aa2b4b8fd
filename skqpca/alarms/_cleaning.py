"""From the rows as they were given to the rows that a filter is fitted on."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skqpca._checks import check_choice, is_number
from skqpca._data._sample import Sample
from skqpca.alarms._distances import nearest_share, robust_distances
from skqpca.alarms._gaps import Imputer, has_gaps
from skqpca.calibration._setup import map_class
from skqpca.covariance._routes import uses_summary
from skqpca.covariance._summary import Summary
from skqpca.features._base import Encoder, FeatureMap
from skqpca.features._linear import LinearMap

_WILD = 100  # Times the squared distance of the farthest row that is kept.


def check_trim(trim: Any) -> float | None:
    if not (trim is None or (is_number(trim) and 0 <= trim <= 0.5)):
        raise ValueError(f"trim must be None or a share from 0 to 0.5; got {trim!r}.")
    return None if trim is None else float(trim)


@dataclass(frozen=True)
class Cleaning:
    """An estimator's `missing`, and a detector's `trim`, checked."""

    trim: float = 0.0
    imputes: bool = False

    @classmethod
    def of(cls, estimator: Any) -> "Cleaning":
        trim = check_trim(getattr(estimator, "trim", None))
        imputes = check_choice("missing", estimator.missing, ["raise", "impute"]) == "impute"
        if imputes and not can_impute(estimator.feature_map):
            raise ValueError(
                "missing='impute' needs feature_map='linear': it fills a gap from the linear "
                f"relations between the columns, which {map_class(estimator.feature_map).__name__} "
                "does not assume. Impute first (see sklearn.impute), or use the linear map."
            )
        return cls(trim or 0.0, imputes)

    def trimmed(
        self, sample: Sample, feature_map: FeatureMap, encoder: Encoder | None = None
    ) -> tuple[Sample, Sample]:
        """The rows with no weight left on the farthest, and the rows to size a kernel on.

        A kernel sized on the central rows alone could not tell the normal tail from an anomaly,
        since neither would overlap any row. So there, only wild rows lose weight.
        """
        if not self.trim:
            return sample, sample
        sample, share = sample.positive(), 1 - self.trim
        distances, weights = robust_distances(sample, feature_map, share, encoder), sample.counts
        kept, is_away = nearest_share(distances, weights, share), distances > distances.min()
        if is_away.any() and not kept[is_away].any():
            # A machine that mostly stood idle would keep one point, and nothing to learn from.
            kept = np.where(is_away, nearest_share(distances, weights * is_away, share), weights)
        wild = _WILD * max(distances[kept > 0].max(), 0) or 1.0
        return sample.weighted(kept), sample.weighted(
            weights * (wild / np.maximum(distances, wild))
        )

    def imputed(self, sample: Sample, encoder: Encoder) -> tuple[Sample | Summary, Imputer | None]:
        """What to fit on, and what fills the gaps of other rows.

        Trim first, so that anomalies do not shape the imputer either.
        """
        if not self.imputes:
            return sample, None
        imputer = Imputer.of(sample)
        if not has_gaps(sample):
            return sample, imputer
        is_tall = uses_summary(encoder, sample.n_rows)
        return imputer.summary(sample) if is_tall else imputer.filled(sample), imputer


def can_impute(feature_map: Any) -> bool:
    return issubclass(map_class(feature_map), LinearMap)
