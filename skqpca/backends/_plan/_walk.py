"""The walk of reflections, which is planned from the training circuits and from no matrix."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from skqpca._storage._format import stored
from skqpca.backends._plan._evolution import Problem, Setting
from skqpca.backends._plan._plan import Fit, Plan, Probe
from skqpca.backends._plan._reflections import WalkEvolution
from skqpca.backends._plan._sizing import Sizing
from skqpca.covariance._loaded import LoadedCovariance

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

    from skqpca.circuits._reflections import Walk


@stored("walk_plan")
@dataclass(frozen=True, kw_only=True)
class WalkPlan(Plan[WalkEvolution]):
    """`states` are the training circuits, and `shares` their weights in C."""

    states: list[Any]
    shares: np.ndarray
    total_variance: float

    @property
    def variance(self) -> float:
        return self.total_variance

    @property
    def key(self) -> tuple[Any, ...]:
        return [state.key for state in self.states], self.shares, repr(self.evolution)

    def builder(self, fit: Fit = lambda circuit: circuit) -> "WalkBuilder":
        return WalkBuilder(self, fit)

    def capacities(self, vectors: np.ndarray) -> np.ndarray:
        return np.full(len(vectors), 4.0 if self.evolution.is_centered else 1.0)

    @property
    def variance_capacity(self) -> float:
        return 1.0

    def is_flagged(self, probe: Probe) -> bool:
        return False  # Its outcomes hold the label.


@dataclass(frozen=True)
class WalkBuilder:
    plan: WalkPlan
    fit: Fit
    _walks: dict[int, "Walk"] = field(default_factory=dict)
    slack = 1.2

    def walk(self, probe: Any) -> "Walk":
        """A probe that was routed through spare qubits needs a wider data register."""
        from skqpca.circuits._reflections import Walk

        plan, width = self.plan, max(self.plan.evolution.width, getattr(probe, "width", 0))
        if width not in self._walks:
            self._walks[width] = Walk(plan.states, plan.shares, plan.evolution.is_centered, width)
        return self._walks[width]

    def circuit(self, probe: Any, setting: Setting, flips: int = 0) -> "QuantumCircuit":
        """The covariance probe calibrates the rank too."""
        state = None if isinstance(probe, str) else probe.item()
        return self.fit(self.walk(state).test(state, setting.order))


def walk_problem(space: Any, center: bool, variance: float, temperature: float) -> Problem:
    """For the circuits that a space holds, of which nothing need be known."""
    from skqpca.circuits._reflections import Walk

    walk = Walk.of(space.encoder.bound(space.anchor_rows), space.weights, center)
    size = min(len(walk.states) - center, space.encoder.dimension)
    return Problem(
        size, size, 1, variance, 1 - variance if center else None, True, temperature, walk
    )


def walk_plan(reduced: LoadedCovariance, temperature: float, sizing: Sizing) -> WalkPlan:
    problem = walk_problem(reduced.space, reduced.is_centered, reduced.total_variance, temperature)
    evolution, time, error = sizing.resolve(problem, sizing.kind.remedy)
    sizes: dict[str, Any] = {"evolution": evolution, "time": time, "error": error}
    sizes |= {"states": list(problem.walk.states), "shares": problem.walk.shares}
    return WalkPlan(temperature=temperature, total_variance=problem.variance, **sizes)
