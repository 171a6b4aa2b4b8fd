"""The statistic of the rows that a limit is set on: under the model itself, or out of fold."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from skqpca._data._rows import apply_in_chunks, row_keys
from skqpca._data._sample import Sample
from skqpca.alarms._cleaning import Cleaning
from skqpca.alarms._folds import Fold, dealt_again
from skqpca.alarms._gaps import Imputer, has_gaps
from skqpca.alarms._kernel_folds import shared_residuals
from skqpca.alarms._transfer import transfer
from skqpca.calibration._model import Model
from skqpca.calibration._setup import Setup
from skqpca.covariance._covariance import NoVarianceError
from skqpca.covariance._reduced import Probes
from skqpca.covariance._spaces import KernelSpace
from skqpca.scoring._statistics import Statistic

_ROWS_NEAR_THE_LIMIT = 64


@dataclass(frozen=True)
class Scorer:
    """A model with its statistic, and with what fills the gaps of the rows that it scores."""

    model: Model
    statistic: Statistic
    imputer: Imputer | None = None

    def values(self, sample: Sample, at_random: bool = False) -> np.ndarray:
        function = partial(self.statistic.evaluate, self.model)
        if self.imputer is not None:
            function = partial(self.imputer.apply, function, at_random=at_random)
        if not self.model.measurement.is_linear:
            sample = sample.in_memory()  # Circuits are counted and capped in this thread only.
        return sample.evaluate(partial(apply_in_chunks, function, self.model.row_bytes, float))

    def training_values(
        self, sample: Sample, limit_of: Callable[[np.ndarray], float]
    ) -> np.ndarray:
        """`values`, but sooner for a kernel model's own rows, whose amplitudes it has found."""
        reduced, space = self.model.reduced, self.model.reduced.space
        is_factored = reduced.is_gram and isinstance(space, KernelSpace) and reduced.tail is None
        if not is_factored or self.model.measurement.shots:
            return self.values(sample)
        keys, first, inverse = np.unique(
            sample.evaluate(row_keys), return_index=True, return_inverse=True
        )
        _, found, anchors = np.intersect1d(keys, row_keys(space.anchor_rows), return_indices=True)
        of_anchors = [
            self.statistic.of_probes(self.model, Probes(vectors[:, None], np.zeros(len(vectors))))
            for vectors in reduced.all_anchors()
        ]
        values = np.empty(len(keys))
        values[found] = np.concatenate(of_anchors)[anchors]
        if len(others := np.setdiff1d(np.arange(len(keys)), found)):
            values[others] = self.values(sample.take(first[others]))
        # The rows that decide the limit get the very values that `predict` will give them.
        gaps = np.abs(values - limit_of(values[inverse]))
        near = np.sort(np.argsort(gaps)[:_ROWS_NEAR_THE_LIMIT])
        values[near] = self.values(sample.take(first[near]))
        return values[inverse]

    def out_of_fold(self, fold: Fold, setup: Setup, cleaning: Cleaning) -> np.ndarray:
        """`with_and_without_gaps` of the held-out rows, under this model refitted to the others."""
        if not cleaning.trim:
            found = shared_residuals(self.model, self.statistic.name, setup, fold)
            if found is not None:
                return np.column_stack([found, found])
        if scorer := self._refitted(fold, setup, cleaning):
            return scorer.with_and_without_gaps(fold[1])
        values = np.empty((fold[1].n_rows, 2))
        for places, smaller in dealt_again(fold, self.model.reduced.space.encoder):
            # If even that has no variance, these few rows are all that the model has learnt from.
            scorer = self._refitted(smaller, setup, cleaning) or self
            values[places] = scorer.with_and_without_gaps(smaller[1])
        return values

    def with_and_without_gaps(self, sample: Sample) -> np.ndarray:
        """Two columns: `values`, and the same with each gap drawn at random."""
        values = self.values(sample)
        is_complete = self.imputer is None or not has_gaps(sample)
        return np.column_stack([values, values if is_complete else self.values(sample, True)])

    def _refitted(self, fold: Fold, setup: Setup, cleaning: Cleaning) -> "Scorer | None":
        """None if the fold's training rows have no variance."""
        training, imputer, encoder = fold[0], None, self.model.reduced.space.encoder
        if isinstance(training, Sample):
            trimmed, _ = cleaning.trimmed(training, setup.feature_map, encoder)
            training, imputer = cleaning.imputed(trimmed, encoder)
        try:
            reduced = setup.reduce(training, encoder, self.model)
        except NoVarianceError:
            return None
        temperature = self.model.measurement.temperature
        measurement = setup.backend._measure(reduced, temperature, setup.context)
        return Scorer(*transfer(self.model, self.statistic.name, reduced, measurement), imputer)
