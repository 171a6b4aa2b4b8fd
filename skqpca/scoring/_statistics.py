"""The detector's statistics."""

from dataclasses import dataclass

import numpy as np

from skqpca._data._rows import Rows
from skqpca._limits import describe_count
from skqpca._storage._format import stored
from skqpca.calibration._model import Model
from skqpca.covariance._reduced import Probes
from skqpca.scoring._energies import window_energies

STATISTICS = ("residual", "normalized_residual", "hotelling", "combined")
NEEDS_LADDER = ("hotelling", "combined")


@stored("statistic")
@dataclass(frozen=True)
class Statistic:
    """⟨z|A|z⟩ / `unit`, where A is the one column of `response`; over ν too if normalised."""

    name: str
    response: np.ndarray
    unit: float

    @classmethod
    def of(cls, model: Model, name: str) -> "Statistic":
        if name not in NEEDS_LADDER:
            return cls(name, model.filter.response[:, 1:].copy(), 1.0)
        response = model.require_ladder().response @ window_weights(model, name)[:, None]
        return cls(name, response, model.reduced.total_variance)

    def evaluate(self, model: Model, rows: Rows) -> np.ndarray:
        return self.of_probes(model, model.probes(rows))

    def of_probes(self, model: Model, probes: Probes) -> np.ndarray:
        if self.name == "normalized_residual":
            return window_energies(model, probes, model.filter.response, normalize=True)[:, 1]
        # The scale of A goes in last, since A times a large variance may not fit a float64.
        size = max(float(np.abs(self.response).max()), 1.0)
        energies = model.measurement.energies(probes, self.response / size)
        return np.maximum(energies[:, 0], 0) / self.unit * size


def window_weights(model: Model, name: str) -> np.ndarray:
    """Tr C / ē_k for the K windows; for the rest, Tr C / σ² if `name` is "combined", else 0."""
    weights = 1 / floored_shares(model)
    weights[-1] *= remaining_dimensions(model) if name == "combined" else 0
    return weights


def floored_shares(model: Model) -> np.ndarray:
    """ē_1 … ē_K and the variance outside those windows, over Tr C.

    The floor is the least share that the backend can tell from none.
    """
    variances = model.require_ladder().variances.copy()
    variances[-1] += model.reduced.lost_variance
    measurement = model.measurement
    floor = 1e-12 + min(measurement.error, 1e-6) + 1 / measurement.effective_shots
    return np.maximum(variances / model.reduced.total_variance, floor)


def remaining_dimensions(model: Model) -> float:
    remaining = model.reduced.dimension - model.n_components
    if remaining > 2**900:
        raise ValueError(
            f"The likelihood and statistic='combined' grow with d = {describe_count(remaining)}, "
            "past what a float64 holds. Use another statistic, or pass the search a `scoring`."
        )
    return float(remaining)
