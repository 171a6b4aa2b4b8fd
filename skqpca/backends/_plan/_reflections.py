"""The size of the walk of reflections, whose moments need no ancilla."""

from dataclasses import dataclass
from typing import Any

from skqpca._storage._format import stored
from skqpca.backends._plan._ancilla import AncillaEvolution
from skqpca.backends._plan._evolution import Problem, Setting
from skqpca.theory._series import ShiftedSeries

NEEDS_CIRCUITS = (
    "evolution='reflections' walks on the training circuits themselves. It needs a model with "
    "feature_map='overlap', or an OverlapMap with the amplitude kernel and with no sampler, shots "
    "or n_landmarks of its own."
)


@stored("walk_evolution")
@dataclass(frozen=True)
class WalkEvolution(AncillaEvolution):
    """Its one stage is the most steps. Each step gives two moments, by two calls to the loader.

    `gates` are the CX gates that prepare the deepest probe, and that lead to an odd and to an even
    order from the one before. The first order needs no reflection, and so has `gates[3]` fewer.
    """

    width: int
    qubits: int
    gates: tuple[int, ...]

    name, loads_copies, control_qubits = "reflections", True, 0
    remedy = (
        "The walk's steps grow as 1 / T. Raise temperature or softness, or tolerance, use fewer or "
        "shallower circuits, or use backend='exact'"
    )

    @classmethod
    def sized(
        cls, problem: Problem, tolerance: float, rounds: int | None, richardson: int
    ) -> "WalkEvolution":
        if (walk := problem.walk) is None:
            raise ValueError(NEEDS_CIRCUITS)
        fewest = ShiftedSeries.for_tolerance(1.0, problem.temperature, tolerance).count
        series = ShiftedSeries(1.0, max(fewest, 2) if rounds is None else 2 * int(rounds))
        circuits = walk.width, *walk.sizes()
        stages = ((series.count + 1) // 2,)
        return cls(stages, *problem.sizes, series, problem.temperature, *circuits)

    @property
    def references(self) -> list[Setting]:
        return []

    @property
    def title(self) -> str:
        return f"{self.rounds:,} steps of the walk"

    @property
    def post_selects(self) -> bool:
        return self.is_centered

    @property
    def data_qubits(self) -> int:
        return self.width

    @property
    def n_qubits(self) -> int:
        return self.qubits

    @property
    def state_copies(self) -> int:
        return self.series.count + 1

    def two_qubit_gates(self, stage: int = 0) -> int:
        (probe, odd, even, saved), count = self.gates, self.series.count
        return probe - saved + (count + 1) // 2 * odd + count // 2 * even

    @property
    def gates_per_probe(self) -> float:
        return self.series.count * (self.gates[0] + self.gates[1] + self.two_qubit_gates()) / 2

    def describe(self) -> dict[str, Any]:
        return {**super().describe(), "control_qubits": 0, "readout": "walk", "rounds": self.rounds}
