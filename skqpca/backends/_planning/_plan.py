"""What a circuit backend is about to run: its sizes, its states and its error."""

from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from skqpca._data._rows import squared_norms
from skqpca._storage._format import stored
from skqpca.backends._planning._evolution import Layout
from skqpca.backends._planning._sizing import Sizing, occupation_tolerance, spectral_bound
from skqpca.covariance._cholesky import pivoted_cholesky
from skqpca.covariance._reduced import Register

Probe: TypeAlias = np.ndarray | Literal["rank", "variance"]
"""A calibration probe, or the parts of a centred one, of shape (n_parts, r)."""


@stored("plan")
@dataclass(frozen=True)
class Plan:
    """The circuits for one covariance at one temperature.

    The copies hold ρ̄ = (C + m m†) / s and m / √s, and the evolution lasts for the `time` s.
    `mean` is None if there is no mean substep. `error` counts the grid and the rounds.
    """

    matrix: np.ndarray
    mean: np.ndarray | None
    temperature: float
    time: float
    layout: Layout
    error: float

    @classmethod
    def make(cls, register: Register, temperature: float, sizing: Sizing) -> "Plan":
        matrix, mean = register.matrix, register.mean if sizing.evolution == "swap" else None
        weight = 0.0 if mean is None else float(np.vdot(mean, mean).real)
        time = float(np.trace(matrix).real) + weight
        tolerance = occupation_tolerance(register.size, sizing.tolerance)
        grid, levels, error = sizing.resolve(
            spectral_bound(matrix), time, weight / time, temperature, tolerance
        )
        rank = pivoted_cholesky(matrix).shape[1]
        layout = Layout(grid, levels, len(matrix), rank, mean is not None, np.iscomplexobj(matrix))
        return cls(matrix, mean, temperature, time, layout, error)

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

    def describe(self) -> dict[str, Any]:
        layout = self.layout
        details: dict[str, Any] = {
            "evolution": "swap" if layout.levels else "compiled",
            "qubits": layout.n_qubits,
            "data_qubits": layout.data_qubits,
        }
        if layout.levels:
            details.update(rounds=layout.levels[0], richardson=len(layout.levels) - 1)
        return details

    def summary(self, n_probes: int) -> str:
        """The subject of a sentence that refuses this plan."""
        layout = self.layout
        depth = f"{layout.levels[0]:,} rounds" if layout.levels else "the compiled evolution"
        return (
            f"Running {n_probes:,} probes through {depth} on {layout.n_qubits} qubits "
            f"({layout.grid.n_qubits} control, {layout.data_qubits} data)"
        )
