"""From a request to a calibrated model."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from skqpca._data._rows import Rows
from skqpca._storage._format import stored
from skqpca.backends._base import Backend, FitContext, Measurement
from skqpca.backends._execute._dispatcher import Dispatcher
from skqpca.calibration._cutoff import cooled, find_cutoff
from skqpca.calibration._filter import Filter, Ladder, filter_for, ladder_for
from skqpca.calibration._min_rank import min_rank_filter
from skqpca.calibration._request import Request
from skqpca.covariance._reduced import Probes, ReducedCovariance
from skqpca.covariance._spaces import Space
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

    def within(self, dispatcher: Dispatcher) -> "Model":
        """The same model, whose circuits go through this dispatcher: its feature map's too."""
        reduced = self.reduced
        if (space := space_within(reduced.space, dispatcher)) is not reduced.space:
            reduced = replace(reduced, space=space)
        soft = replace(self.filter, measurement=self.measurement.within(dispatcher))
        return replace(self, reduced=reduced, filter=soft)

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


def space_within(space: Space, dispatcher: Dispatcher) -> Space:
    within = getattr(space.encoder, "within", None)
    return space if within is None else replace(space, encoder=within(dispatcher))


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

    temperature, spectrum = request.temperature, earlier.spectrum if earlier else None
    if request.is_min_rank:
        soft = min_rank_filter(measure, reduced, request, backend, context, spectrum)
        return Model(reduced, soft, _rounded_rank(soft, reduced, backend, context))

    probe, mass = "rank", request.value
    if request.kind in ("share", "variance"):
        probe, mass = "variance", request.share(reduced) * reduced.total_variance
    if temperature is None or request.kind == "auto":
        if temperature is not None:
            backend._admit(reduced, temperature, context)
        cutoff = find_cutoff(backend, reduced, request, context, spectrum)
        mass, spectrum = cutoff.rank if request.kind == "auto" else mass, cutoff.spectrum
        if temperature is None:
            temperature = request.softness * cutoff.scale
            if probe == "rank" and reduced.is_undersampled and 0 < mass <= reduced.rank:
                temperature = cooled(cutoff.values, reduced, mass, temperature)
    soft = filter_for(replace(measure(temperature), spectrum=spectrum), reduced, probe, mass)
    if isinstance(mass, int):
        return Model(reduced, soft, mass)
    return Model(reduced, soft, _rounded_rank(soft, reduced, backend, context))


def _rounded_rank(
    soft: Filter, reduced: ReducedCovariance, backend: Backend, context: FitContext
) -> int:
    slack = 1e-9 + min(reduced.size * soft.measurement.error, 1e-3)
    rank = context.dispatcher.decide(
        lambda: min(soft.soft_rank, reduced.rank) - slack,
        lambda: min(_most_rank(soft, backend), reduced.rank),
    )
    return max(1, math.ceil(rank))


def _most_rank(soft: Filter, backend: Backend) -> float:
    """The highest soft rank that the measurement could find."""
    spectrum, temperature = soft.measurement.spectrum, soft.measurement.temperature
    if soft.probe == "rank":
        return soft.mass
    if spectrum is None or soft.multiplier is not None or backend._is_noisy:
        return math.inf
    if soft.mass >= spectrum.values.sum():
        return math.inf
    filled = fill_spectrum(spectrum.values, spectrum.values, np.array([soft.mass]), temperature)
    return 1 + float(expit(filled.logits(spectrum.values, temperature)).sum())
