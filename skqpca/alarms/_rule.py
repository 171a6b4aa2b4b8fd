"""The detector's limit: its parameters, and the rows that it is set on."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skqpca._caller import warn_caller
from skqpca._checks import check_choice, check_positive, is_integer, is_number
from skqpca._data._sample import Sample
from skqpca.alarms._cleaning import Cleaning
from skqpca.alarms._copies import observations
from skqpca.alarms._fingerprints import RowFingerprints
from skqpca.alarms._folds import Folds, contiguous_folds, split_folds
from skqpca.alarms._gaps import has_gaps
from skqpca.alarms._limit import NormalScores, as_counts
from skqpca.alarms._scores import Scorer
from skqpca.alarms._subsampling import thinned
from skqpca.calibration._setup import Setup
from skqpca.covariance._summary import Summary
from skqpca.features._base import Encoder
from skqpca.scoring._statistics import STATISTICS


@dataclass(frozen=True)
class LimitRule:
    """`contamination` is None where the limit is set for a false-alarm rate on fresh rows."""

    statistic: str
    contamination: float | None
    rate: float
    cv: Any
    cleaning: Cleaning

    @classmethod
    def of(cls, detector: Any) -> "LimitRule":
        contamination, cv = detector.contamination, detector.cv
        if isinstance(contamination, str) and contamination == "auto":
            contamination = None
        elif not (is_number(contamination) and 0 < contamination <= 0.5):
            raise ValueError(f"contamination must be 'auto' or in (0, 0.5]; got {contamination!r}.")
        is_splits = hasattr(cv, "split") or isinstance(cv, Iterable)
        if isinstance(cv, str) or not (is_splits or (is_integer(cv) and cv >= 2)):
            raise ValueError(
                f"cv must be an integer of at least 2, a splitter or a list of splits; got {cv!r}."
            )
        return cls(
            check_choice("statistic", detector.statistic, STATISTICS),
            contamination,
            check_positive("false_alarm_rate", detector.false_alarm_rate, below=1),
            cv,
            Cleaning.of(detector),
        )

    def own_scores(self, scorer: Scorer, sample: Sample) -> tuple[Sample, np.ndarray]:
        """For a `contamination`: the rows that count, and their statistic under the model."""
        sample = sample.positive()
        counted = sample if sample.weights is None else sample.weighted(as_counts(sample))
        rows = thinned(counted, sample)
        return rows, scorer.training_values(
            rows, lambda values: self.limit(NormalScores.of(values, rows.counts))
        )

    def fresh_reference(self, scorer: Scorer, sample: Sample) -> NormalScores:
        """For a rate: the statistic of rows that the model has not seen."""
        merged = observations(sample, scorer.model.reduced.space.encoder)
        rows = merged.sample.positive()
        rows = thinned(rows, rows)
        counts = rows.counts * merged.count_per_weight
        return _reference(scorer.with_and_without_gaps(rows), counts)

    def training_reference(
        self, scorer: Scorer, setup: Setup, sample: Sample, folds: Folds | None
    ) -> NormalScores:
        """The statistic of rows that the model was fitted on: out of fold, if there are `folds`."""
        if folds is None:
            rows, values = self.own_scores(scorer, sample)
            return NormalScores.of(values, rows.counts)
        cleaning = self._cleaning_of(sample)
        scored = [(scorer.out_of_fold(f, setup, cleaning), f[1].counts) for f in folds.pairs]
        values, weights = map(np.concatenate, zip(*scored, strict=True))
        return _reference(values, weights * folds.count_per_weight)

    def folds(
        self,
        sample: Sample,
        encoder: Encoder,
        y: Any = None,
        groups: Any = None,
        older: tuple[Summary, RowFingerprints] | None = None,
    ) -> Folds | None:
        """None for a `contamination`. A stream's `cv` is an integer, and it has `older` rows."""
        if self.contamination is not None:
            return None
        merged = observations(sample, encoder, keep_first=is_integer(self.cv))
        if not is_integer(self.cv):
            return Folds(split_folds(merged.sample, self.cv, y, groups), merged.count_per_weight)
        # Copies cannot be taken out of a summary, so such older rows train no fold.
        summary = None if older is None or older[1].are_repeated_in(sample) else older[0]
        # Each fold cleans its own training rows, so it must have them and not their summary.
        is_plain = self._cleaning_of(sample) == Cleaning()
        return contiguous_folds(merged, self.cv, encoder if is_plain else None, summary)

    def _cleaning_of(self, sample: Sample) -> Cleaning:
        return replace(self.cleaning, imputes=self.cleaning.imputes and has_gaps(sample))

    def limit(self, reference: NormalScores) -> float:
        if self.contamination is not None:
            return reference.percentile_limit(self.contamination)
        if not reference.supports(self.rate):
            warn_caller(
                f"Too few rows for false_alarm_rate={self.rate:g}: it takes "
                f"{np.ceil(1 / self.rate - 1):.0f}, and there are {reference.n_rows:.0f}, copies "
                "not counted. The limit is the highest score seen, so expect about "
                f"{1 / (reference.n_rows + 1):.1%} false alarms. Add rows, or raise the rate."
            )
        return reference.conformal_limit(self.rate)


def _reference(values: np.ndarray, counts: np.ndarray) -> NormalScores:
    """From the statistic of rows as they are, and of the same rows without their gaps.

    A gap hides a part of the statistic. So a limit that is set on rows with many gaps would flag
    complete ones far too often, and is raised until they get at most twice the rate.
    """
    reference = NormalScores.of(values[:, 0], counts)
    if np.array_equal(values[:, 0], values[:, 1]):
        return reference
    return reference.covering(NormalScores.of(values[:, 1], counts), 0.5)
