"""From a request to a calibrated model."""

import math
from dataclasses import dataclass, replace

from skqpca._storage._format import stored
from skqpca.backends._base import Backend, Measurement, Run
from skqpca.calibration._cutoff import cooled, find_cutoff
from skqpca.calibration._filter import Filter, Ladder, filter_for, ladder_for
from skqpca.calibration._min_rank import admit_search, min_rank_filter
from skqpca.calibration._request import Request
from skqpca.covariance._reduced import Register


@stored("model")
@dataclass(frozen=True)
class Model:
    """All that a score needs. The ladder is None where it was not asked for, or has no meaning."""

    register: Register
    filter: Filter
    n_components: int
    ladder: Ladder | None = None

    @property
    def measurement(self) -> Measurement:
        return self.filter.measurement

    def with_ladder(self) -> "Model":
        if not self.filter.is_upper_tail:
            return self
        return replace(self, ladder=ladder_for(self.measurement, self.register, self.n_components))

    def require_ladder(self) -> Ladder:
        if self.ladder is None:
            raise ValueError(
                f"The multiplier is {self.filter.multiplier:g}, so the filter does not favour "
                "large eigenvalues, and it has no ladder of components. Scores and residuals "
                "still work. Retain more variance, or lower temperature or softness."
            )
        return self.ladder


def calibrate(
    register: Register,
    request: Request,
    backend: Backend,
    run: Run,
    earlier: Measurement | None = None,
) -> Model:
    """The filter that was asked for. An `earlier` measurement is reused if T is the same."""
    request.check_dimension(register.dimension)

    def measure(temperature: float) -> Measurement:
        if earlier is not None and earlier.temperature == temperature:
            return earlier
        if not 0 < temperature < math.inf:
            raise ValueError("The temperature is beyond a float64's range. Rescale the features.")
        return backend._measure(register, temperature, run)

    if request.is_min_rank:
        scale = request.temperature or request.softness
        share = request.share(register)
        if backend._surveys_cheaply:
            admit_search(backend, register, share, scale, run)
        soft = min_rank_filter(measure, register, share, scale)
        return Model(register, soft, _rounded_rank(soft, register))

    probe, mass = "rank", request.value
    if request.kind in ("share", "variance"):
        probe, mass = "variance", request.share(register) * register.total_variance
    temperature = request.temperature
    if temperature is None or request.kind == "auto":
        if temperature is not None:
            backend._admit(register, temperature)
        cutoff = find_cutoff(backend, register, request, run)
        mass = cutoff.rank if request.kind == "auto" else mass
        if temperature is None:
            temperature = request.softness * cutoff.scale
            if probe == "rank" and register.is_undersampled and 0 < mass <= register.rank:
                temperature = cooled(
                    lambda t: backend._survey(register, t, run), register, mass, temperature
                )
    soft = filter_for(measure(temperature), register, probe, mass)
    return Model(register, soft, mass if isinstance(mass, int) else _rounded_rank(soft, register))


def _rounded_rank(soft: Filter, register: Register) -> int:
    slack = 1e-9 + min(register.size * soft.measurement.error, 1e-3)
    return max(1, math.ceil(min(soft.soft_rank, register.rank) - slack))
