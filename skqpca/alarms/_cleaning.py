"""From the rows as they were given to the rows that a filter is fitted on."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skqpca._checks import check_choice, is_number
from skqpca._data._sample import Sample
from skqpca.alarms._distances import nearest_share, robust_distances
from skqpca.alarms._gaps import Imputer
from skqpca.calibration._setup import map_class
from skqpca.features._base import FeatureMap
from skqpca.features._linear import LinearMap


@dataclass(frozen=True)
class Cleaning:
    """The detector's `trim` and `missing`, checked."""

    trim: float = 0.0
    imputes: bool = False

    @classmethod
    def of(cls, detector: Any) -> "Cleaning":
        trim = 0.0 if detector.trim is None else detector.trim
        if not (is_number(trim) and 0 <= trim <= 0.5):
            raise ValueError(f"trim must be None or a share from 0 to 0.5; got {trim!r}.")
        imputes = check_choice("missing", detector.missing, ["raise", "impute"]) == "impute"
        if imputes and not can_impute(detector.feature_map):
            raise ValueError(
                "missing='impute' needs feature_map='linear': it fills a gap from the linear "
                f"relations between the columns, which {map_class(detector.feature_map).__name__} "
                "does not assume. Impute first (see sklearn.impute), or use the linear map."
            )
        return cls(float(trim), imputes)

    def apply(self, sample: Sample, feature_map: FeatureMap) -> tuple[Sample, Imputer | None]:
        """The rows to fit on, and what fills the gaps of other rows.

        Trimming comes first, so that anomalies do not shape the imputer either.
        """
        if self.trim:
            sample = _trimmed(sample.positive(), self.trim, feature_map)
        if not self.imputes:
            return sample, None
        imputer = Imputer.of(sample)
        return imputer.filled(sample), imputer


def can_impute(feature_map: Any) -> bool:
    return issubclass(map_class(feature_map), LinearMap)


def _trimmed(sample: Sample, trim: float, feature_map: FeatureMap) -> Sample:
    distances, weights = robust_distances(sample, feature_map), sample.counts
    kept, is_away = nearest_share(distances, weights, 1 - trim), distances > 0
    if is_away.any() and not kept[is_away].any():
        # A machine that mostly stood idle would keep a single point, and nothing to learn from.
        kept = np.where(is_away, nearest_share(distances, weights * is_away, 1 - trim), weights)
    return sample.weighted(kept)
