"""The detector's limit: its parameters, and the rows that it is set on."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from skqpca._checks import check_choice, check_positive, is_integer, is_number
from skqpca._data._rows import apply_in_chunks, row_keys
from skqpca._data._sample import Sample
from skqpca.alarms._folds import counted, make_folds, thinned
from skqpca.alarms._limit import NormalScores
from skqpca.alarms._transfer import transfer
from skqpca.calibration._model import Model
from skqpca.calibration._setup import Setup
from skqpca.covariance._covariance import NoVarianceError, TooFewRowsError
from skqpca.covariance._moments import Moments
from skqpca.covariance._reduced import Probes
from skqpca.covariance._spaces import KernelSpace
from skqpca.scoring._statistics import STATISTICS, Statistic

_ROWS_NEAR_THE_LIMIT = 64


@dataclass(frozen=True)
class LimitRule:
    """`contamination` is None where the limit is set for a false-alarm rate on fresh rows."""

    statistic: str
    contamination: float | None
    rate: float
    cv: Any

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
        )

    def direct_reference(self, model: Model, sample: Sample) -> NormalScores:
        """The statistic of these rows under the model itself."""
        rows = thinned(counted(sample.positive()), sample)
        return NormalScores.of(
            _values(model, Statistic.of(model, self.statistic), rows), rows.counts
        )

    def training_reference(
        self,
        model: Model,
        setup: Setup,
        sample: Sample,
        y: Any = None,
        groups: Any = None,
        older: Moments | None = None,
    ) -> NormalScores:
        """The statistic of rows that the model was fitted on: out of fold, for a rate."""
        if self.contamination is not None:
            return self._factor_reference(model, sample) or self.direct_reference(model, sample)
        encoder, values, counts = model.reduced.space.encoder, [], []
        for source, held_out in make_folds(sample, self.cv, encoder, y, groups, older):
            try:
                reduced = setup.reduce(source, encoder)
            except NoVarianceError as error:
                raise TooFewRowsError(
                    "The training rows of one fold of cv have no variance. Give more rows, a "
                    "shuffled splitter as cv, or a number as contamination."
                ) from error
            measurement = setup.backend._measure(
                reduced, model.measurement.temperature, setup.context
            )
            fold, statistic = transfer(model, self.statistic, reduced, measurement)
            values.append(_values(fold, statistic, held_out))
            counts.append(held_out.counts)
        return NormalScores.of(np.concatenate(values), np.concatenate(counts))

    def _factor_reference(self, model: Model, sample: Sample) -> NormalScores | None:
        """`direct_reference` for a kernel model's own rows, whose amplitudes the fit has found."""
        reduced, space = model.reduced, model.reduced.space
        if not (reduced.is_gram and isinstance(space, KernelSpace)) or model.measurement.shots:
            return None
        rows = counted(sample.positive()).distinct()
        if not np.array_equal(rows.evaluate(row_keys), row_keys(space.anchor_rows)):
            return None
        statistic = Statistic.of(model, self.statistic)
        values = np.concatenate(
            [
                statistic.of_probes(model, Probes(vectors[:, None], outside))
                for vectors, outside in reduced.candidates()
            ]
        )
        # The rows that decide the limit get the very values that `predict` will give them.
        limit = self.limit(NormalScores.of(values, rows.counts))
        near = np.sort(np.argsort(np.abs(values - limit))[:_ROWS_NEAR_THE_LIMIT])
        values[near] = _values(model, statistic, rows.take(near))
        return NormalScores.of(values, rows.counts)

    def limit(self, reference: NormalScores) -> float:
        if self.contamination is not None:
            return reference.percentile_limit(self.contamination)
        if not reference.supports(self.rate):
            warnings.warn(
                f"Too few rows for false_alarm_rate={self.rate:g}: it takes "
                f"{np.ceil(1 / self.rate - 1):.0f}, and there are {reference.n_rows:.0f}. The "
                "limit is the highest score seen, so expect about "
                f"{1 / (reference.n_rows + 1):.1%} false alarms. Add rows, or raise the rate.",
                UserWarning,
                stacklevel=4,
            )
        return reference.conformal_limit(self.rate)


def _values(model: Model, statistic: Statistic, sample: Sample) -> np.ndarray:
    function = partial(statistic.evaluate, model)
    return sample.evaluate(partial(apply_in_chunks, function, model.row_bytes, float))
