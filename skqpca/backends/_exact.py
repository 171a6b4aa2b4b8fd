"""The filter by linear algebra."""

from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from skqpca._data._rows import squared_moduli
from skqpca._storage._format import stored
from skqpca.backends._base import Backend, FitContext, Measurement
from skqpca.covariance._covariance import Covariance
from skqpca.covariance._reduced import Probes, ReducedCovariance
from skqpca.theory._filling import Thresholds, fill_spectrum, window_occupations
from skqpca.theory._postselection import window_overlaps


@stored("ExactBackend")
class ExactBackend(Backend):
    """Diagonalise the smaller of the covariance and the Gram matrix. Its string is ``"exact"``.

    This is the backend for practical work, and the reference that the others converge to.
    """

    _diagonalises = True

    @staticmethod
    def _reduce(covariance: Covariance) -> ReducedCovariance:
        values, vectors = np.linalg.eigh(covariance.matrix)
        return covariance.in_eigenbasis(values[::-1], vectors[:, ::-1])

    def _measure(
        self, reduced: ReducedCovariance, temperature: float, context: FitContext
    ) -> Measurement:
        return ExactMeasurement(
            temperature=temperature,
            rank_outcomes=np.ones(reduced.size),
            variance_outcomes=reduced.operator,
        )


@stored("exact_measurement", spectrum="survey")
@dataclass(frozen=True, kw_only=True)
class ExactMeasurement(Measurement):
    """Outcome j is mode j, and the covariance probe puts λ_j on it."""

    is_linear = True

    @property
    def positions(self) -> np.ndarray:
        return self.variance_outcomes

    def response(self, thresholds: Thresholds) -> np.ndarray:
        return window_occupations(np.append(self.positions, 0.0), thresholds, self.temperature)

    def quantiles(self, outcomes: np.ndarray, masses: np.ndarray, log_null: float) -> Thresholds:
        return fill_spectrum(self.positions, outcomes, masses, self.temperature, log_null)

    def energies(self, probes: Probes, response: np.ndarray) -> np.ndarray:
        weights = squared_moduli(probes.vectors)
        weights = weights[:, 0] if weights.shape[1] == 1 else weights.sum(axis=1)
        return weights @ response[:-1] + probes.outside[:, None] * response[-1]

    def apply(self, vectors: np.ndarray, response: np.ndarray) -> np.ndarray:
        return vectors * response[:-1].T

    def postselect(
        self, operator: np.ndarray, parts: np.ndarray, lower: float, upper: float
    ) -> np.ndarray:
        overlaps = window_overlaps(operator.diagonal(), self.temperature, lower, upper)
        return overlaps * (parts.T @ parts.conj())

    def describe(self) -> dict[str, Any]:
        return {"backend": "exact"}

    def circuit(self, vector: np.ndarray | None) -> NoReturn:
        raise ValueError("The exact backend runs no circuit. Fit with backend='aer' to get one.")
