"""From a request to a calibrated model."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from skqpca._data._rows import Rows
from skqpca._storage._format import stored
from skqpca.backends._base import Backend, FitContext, Measurement
from skqpca.backends._ledger import ledger
from skqpca.calibration._cutoff import cooled, find_cutoff
from skqpca.calibration._filter import Filter, Ladder, filter_for, ladder_for
from skqpca.calibration._min_rank import min_rank_filter
from skqpca.calibration._request import Request
from skqpca.covariance._reduced import Probes, ReducedCovariance
from skqpca.theory._filling import fill_spectrum


@stored("model", reduced="register")
@dataclass(frozen=True)
class Model:
    """All that a score needs. The ladder is None where it was not asked for, or has no meaning."""

    reduced: ReducedCovariance
    filter: Filter
    n_components: int
    ladder: Ladder | None = None

    @property
    def measurement(self) -> Measurement:
        return self.filter.measurement

    def probes(self, rows: Rows) -> Probes:
        return self.reduced.probes(rows, keyed=self.measurement.shots is not None)

    def row_bytes(self, rows: Rows) -> int:
        return self.reduced.row_bytes(rows) + 16 * self.n_components

    def with_ladder(self) -> "Model":
        if not self.filter.is_upper_tail:
            return self
        return replace(self, ladder=ladder_for(self.measurement, self.reduced, self.n_components))

    def require_ladder(self) -> Ladder:
        if self.ladder is None:
            raise ValueError(
                f"The multiplier is {self.filter.multiplier:g}, so the filter does not favour "
                "large eigenvalues, and it has no ladder of components. Scores and residuals "
                "still work. Retain more variance, or lower temperature or softness."
            )
        return self.ladder


def calibrate(
    reduced: ReducedCovariance,
    request: Request,
    backend: Backend,
    context: FitContext,
    earlier: Measurement | None = None,
) -> Model:
    """The filter that was asked for. An `earlier` measurement is reused where it can be."""
    request.check_dimension(reduced.dimension)

    def measure(temperature: float) -> Measurement:
        if not 0 < temperature < math.inf:
            raise ValueError("The temperature is beyond a float64's range. Rescale the features.")
        reused = earlier and earlier.at(temperature)
        return reused or backend._measure(reduced, temperature, context)

    temperature, survey = request.temperature, earlier.survey if earlier else None
    if request.is_min_rank:
        soft = min_rank_filter(measure, reduced, request, backend, context, survey)
        return Model(reduced, soft, _rounded_rank(soft, reduced, backend))

    probe, mass = "rank", request.value
    if request.kind in ("share", "variance"):
        probe, mass = "variance", request.share(reduced) * reduced.total_variance
    if temperature is None or request.kind == "auto":
        if temperature is not None:
            backend._admit(reduced, temperature)
        cutoff = find_cutoff(backend, reduced, request, context, survey)
        mass, survey = cutoff.rank if request.kind == "auto" else mass, cutoff.survey
        if temperature is None:
            temperature = request.softness * cutoff.scale
            if probe == "rank" and reduced.is_undersampled and 0 < mass <= reduced.rank:
                temperature = cooled(cutoff.values, reduced, mass, temperature)
    soft = filter_for(replace(measure(temperature), survey=survey), reduced, probe, mass)
    if isinstance(mass, int):
        return Model(reduced, soft, mass)
    return Model(reduced, soft, _rounded_rank(soft, reduced, backend))


def _rounded_rank(soft: Filter, reduced: ReducedCovariance, backend: Backend) -> int:
    if ledger().is_rehearsal:
        return max(1, math.ceil(min(_most_rank(soft, backend), reduced.rank)))
    slack = 1e-9 + min(reduced.size * soft.measurement.error, 1e-3)
    return max(1, math.ceil(min(soft.soft_rank, reduced.rank) - slack))


def _most_rank(soft: Filter, backend: Backend) -> float:
    """The highest soft rank that the measurement could find, in place of this placeholder."""
    survey, temperature = soft.measurement.survey, soft.measurement.temperature
    if soft.probe == "rank":
        return soft.mass
    if survey is None or soft.multiplier is not None or backend._is_noisy:
        return math.inf
    if soft.mass >= survey.values.sum():
        return math.inf
    filled = fill_spectrum(survey.values, survey.values, np.array([soft.mass]), temperature)
    return 1 + float(expit(filled.logits(survey.values, temperature)).sum())
