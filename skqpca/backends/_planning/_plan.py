"""What a circuit backend is about to run: its sizes, its states and its error."""

from dataclasses import dataclass
from typing import Any, Generic, Literal, TypeAlias, TypeVar

import numpy as np

from skqpca._data._rows import squared_norms
from skqpca._storage._format import stored
from skqpca.backends._planning._evolution import Evolution, Problem
from skqpca.backends._planning._sizing import Sizing
from skqpca.backends._survey import spectral_bound
from skqpca.covariance._cholesky import pivoted_cholesky
from skqpca.covariance._reduced import ReducedCovariance

Kind = TypeVar("Kind", bound=Evolution)
Probe: TypeAlias = np.ndarray | Literal["rank", "variance"]
"""A calibration probe, or the parts of a centred one, of shape (n_parts, r)."""


@stored("plan", evolution="layout")
@dataclass(frozen=True)
class Plan(Generic[Kind]):
    """The circuits for one covariance at one temperature.

    For the swap and block evolutions, the copies hold the average state (C + m m†) / s and the mean
    m / √s, where s is the `time`. `mean` is None if the circuit subtracts none.
    `error` bounds what the read-out and the rounds do to a probability.
    """

    matrix: np.ndarray
    mean: np.ndarray | None
    temperature: float
    time: float
    evolution: Kind
    error: float

    @classmethod
    def make(cls, reduced: ReducedCovariance, temperature: float, sizing: Sizing) -> "Plan[Any]":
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
        return Plan(matrix, mean, temperature, time, evolution, error)

    def capacities(self, vectors: np.ndarray) -> np.ndarray:
        """ν over the probability of success, for probes of shape (n, n_parts, r).

        Centring combines z + m and m / √s with the weights ‖z + m‖ and √s, which gives the paper's
        4 for unit states. Mixed probes are never centred, and are loaded as they are.
        """
        if self.mean is None or not self.evolution.post_selects or vectors.shape[1] > 1:
            return squared_norms(vectors)
        return (np.sqrt(squared_norms(vectors + self.mean)) + np.sqrt(self.time)) ** 2

    @property
    def variance_capacity(self) -> float:
        return 4 * self.time if self.evolution.post_selects else float(np.trace(self.matrix).real)

    @property
    def key(self) -> tuple[Any, ...]:
        """All that decides its circuits, as plain data."""
        return self.matrix, self.mean, self.temperature, repr(self.evolution)

    def is_flagged(self, probe: Probe) -> bool:
        """Whether the probe's circuit post-selects."""
        is_centred = probe == "variance" if isinstance(probe, str) else len(probe) == 1
        return is_centred and self.evolution.post_selects

    def state(self, probe: Probe) -> np.ndarray:
        """The probe's density matrix times its probability of success, in closed form."""
        if not isinstance(probe, str):
            return probe.T @ probe.conj() / (self.capacities(probe[None])[0] or 1)
        if probe == "rank":
            return np.eye(len(self.matrix)) / len(self.matrix)
        return self.matrix / self.variance_capacity

    def summary(self, n_probes: int) -> str:
        """The subject of a sentence that refuses this plan."""
        evolution = self.evolution
        return (
            f"Running {n_probes:,} states through {evolution.summary} on {evolution.n_qubits} "
            f"qubits ({evolution.control_qubits} control, {evolution.data_qubits} data)"
        )
