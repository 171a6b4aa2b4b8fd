"""What a circuit backend is about to run: its sizes, its states and its error."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from skqpca._data._rows import squared_norms
from skqpca._storage._format import stored
from skqpca.backends._planning._evolution import Evolution
from skqpca.backends._planning._sizing import Problem, Sizing
from skqpca.backends._survey import spectral_bound
from skqpca.covariance._cholesky import pivoted_cholesky
from skqpca.covariance._reduced import ReducedCovariance

Probe: TypeAlias = np.ndarray | Literal["rank", "variance"]
"""A calibration probe, or the parts of a centred one, of shape (n_parts, r)."""


@stored("plan", evolution="layout")
@dataclass(frozen=True)
class Plan:
    """The circuits for one covariance at one temperature.

    For the swap evolution, the copies hold the average state (C + m m†) / s and the mean m / √s,
    and the evolution lasts for the `time` s. `mean` is None if the circuit subtracts none.
    `error` bounds what the grid and the rounds do to a probability.
    """

    matrix: np.ndarray
    mean: np.ndarray | None
    temperature: float
    time: float
    evolution: Evolution
    error: float

    @classmethod
    def make(cls, reduced: ReducedCovariance, temperature: float, sizing: Sizing) -> "Plan":
        matrix, mean = reduced.matrix, reduced.mean
        problem = Problem(
            size=len(matrix),
            rank=pivoted_cholesky(matrix).shape[1],
            bound=spectral_bound(matrix),
            variance=float(np.trace(matrix).real),
            mean_weight=None if mean is None else float(np.vdot(mean, mean).real),
            is_complex=np.iscomplexobj(matrix),
            temperature=temperature,
        )
        evolution, time, error = sizing.resolve(problem)
        mean = mean if evolution.is_centered else None
        return cls(matrix, mean, temperature, time, evolution, error)

    def capacities(self, vectors: np.ndarray) -> np.ndarray:
        """ν over the probability of success, for probes of shape (n, n_parts, r).

        Centring combines z + m and m / √s with the weights ‖z + m‖ and √s, which gives the paper's
        4 for unit states. Mixed probes are never centred, and are loaded as they are.
        """
        if self.mean is None or vectors.shape[1] > 1:
            return squared_norms(vectors)
        return (np.sqrt(squared_norms(vectors + self.mean)) + np.sqrt(self.time)) ** 2

    @property
    def variance_capacity(self) -> float:
        return self.time * (1 if self.mean is None else 4)

    def summary(self, n_probes: int) -> str:
        """The subject of a sentence that refuses this plan."""
        evolution = self.evolution
        return (
            f"Running {n_probes:,} states through {evolution.summary} on {evolution.n_qubits} "
            f"qubits ({evolution.grid.n_qubits} control, {evolution.data_qubits} data)"
        )
