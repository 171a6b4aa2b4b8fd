"""The ways to apply C under a control. Each knows its width, its cost and its error."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from skqpca._limits import qubits_for


@dataclass(frozen=True)
class Problem:
    """All that the size of a circuit depends on.

    `bound` is at least λ_1, and `variance` is Tr C. `mean_weight` is ⟨m|m⟩, or None if there is no
    mean state for a circuit to subtract. `walk` holds the training circuits, if C is made of them.
    """

    size: int
    rank: int
    bound: float
    variance: float
    mean_weight: float | None
    is_complex: bool
    temperature: float
    walk: Any = None

    @property
    def time(self) -> float:
        """s, the energy of a copy that holds the mean too."""
        return self.variance + (self.mean_weight or 0)

    @property
    def sizes(self) -> tuple[int, int, bool, bool]:
        """The fields that every `Evolution` has after its stages."""
        return self.size, self.rank, self.mean_weight is not None, self.is_complex


class Setting(NamedTuple):
    """One of the circuits that a probe goes through. The pointer's differ only in their stage.

    An idle Hadamard test has the gates of this order, and ideally gives 1.
    """

    stage: int
    order: int = 0
    phase: float = 0.0
    is_idle: bool = False


@dataclass(frozen=True)
class Evolution(ABC):
    """The circuits that measure a covariance of this size and rank, from formulas alone.

    Attributes
    ----------
    stages
        The rounds of each circuit that a result is extrapolated from, falling.
    is_centered
        Whether the circuit subtracts the mean from C.
    """

    stages: tuple[int, ...]
    size: int
    rank: int
    is_centered: bool
    is_complex: bool

    name: ClassVar[str]
    readout: ClassVar[str]
    loads_copies: ClassVar[bool]
    """Whether it works from copies of the uncentred states."""
    swaps: ClassVar[bool] = False
    """Whether it runs the paper's rounds, which reset qubits and post-select centred probes."""
    remedy: ClassVar[str] = ""
    """What to tell a user whose run is too large, in place of the advice for the data."""

    @property
    @abstractmethod
    def control_qubits(self) -> int: ...

    @abstractmethod
    def two_qubit_gates(self, stage: int = 0) -> int:
        """The CX gates of one stage's deepest circuit, if all qubits are coupled."""

    @property
    def settings(self) -> list[Setting]:
        return [Setting(stage) for stage in range(len(self.weights))]

    @property
    def deepest(self) -> Setting:
        return Setting(0)

    @property
    def title(self) -> str:
        """Its name in an error message."""
        return f"{self.rounds:,} rounds" if self.swaps else f"the {self.name} evolution"

    @property
    def weights(self) -> np.ndarray:
        """The weight of each stage in the polynomial extrapolation to 1/R = 0."""
        stages = self.stages or (1,)
        return np.array([math.prod(a / (a - b) for b in stages if b != a) for a in stages], float)

    @property
    def shot_overhead(self) -> float:
        """The variance of a probability, over that of the same shots in one plain circuit."""
        return float(self.weights @ self.weights)

    @property
    def n_circuits(self) -> int:
        """Those that each probe goes through."""
        return len(self.weights)

    @property
    def rounds(self) -> int:
        return max(self.stages, default=0)

    @property
    def post_selects(self) -> bool:
        return self.swaps and self.is_centered

    @property
    def data_qubits(self) -> int:
        return qubits_for(self.size)

    @property
    def index_qubits(self) -> int:
        return qubits_for(self.rank + self.is_centered)

    @property
    def n_qubits(self) -> int:
        """The width of the widest circuit."""
        auxiliary = self.index_qubits + 1 + self.is_centered if self.swaps else 0
        return self.control_qubits + 2 * self.data_qubits + auxiliary

    @property
    def n_basis_probes(self) -> int:
        """The pure probes whose outcomes give those of all others."""
        return self.size**2 if self.is_complex else self.size * (self.size + 1) // 2

    @property
    def state_copies(self) -> int:
        """The copies of |χ_m⟩ that one shot of the deepest circuit uses, its centring included."""
        return 2 * self.rounds + 1 if self.is_centered else self.rounds

    @property
    def gates_per_probe(self) -> float:
        """The CX gates of all its circuits together."""
        stages = range(len(self.weights))
        return self.n_circuits / len(stages) * sum(float(self.two_qubit_gates(k)) for k in stages)

    def describe(self) -> dict[str, Any]:
        """Its entries of `report_`."""
        sizes = {"evolution": self.name, "qubits": self.n_qubits, "data_qubits": self.data_qubits}
        rounds = {"rounds": self.rounds, "richardson": len(self.stages) - 1} if self.swaps else {}
        return sizes | rounds

    @property
    def _branch_gates(self) -> int:
        """The CX gates that load one copy."""
        return (1 + self.is_complex) * (2 ** (self.data_qubits + self.index_qubits) - 2)

    @property
    def _probe_gates(self) -> int:
        """Those of the deepest probe that is not post-selected."""
        return max(4**self.data_qubits - 2, self._branch_gates)

    def _swap_gates(self, stage: int) -> int:
        """Those of the deepest probe, and of one stage's rounds."""
        m, n, k = self.control_qubits, self.data_qubits, self.index_qubits
        probe, one_round = self._probe_gates, self._branch_gates + 8 * n + 2 * m
        if self.is_centered:
            one_round += self._branch_gates + 8 * n + 4 * m + 2 ** (k + 1)
            centring = (1 + self.is_complex) * (3 * 2**n + 3 * 2 ** (n + k) - 8) + 2 ** (k + 1)
            probe = max(probe, centring)
        return probe + self.stages[stage] * one_round


def swap_stages(scale: float, gain: float, rounds: int | None, richardson: int) -> tuple[int, ...]:
    """R, R/2, …, R/2^richardson. By default, R is the least with a `swap_error` of 1 / `gain`."""
    if rounds is None:
        fewest = scale * gain ** (1 / (richardson + 1)) / 2 ** (richardson / 2)
        rounds = max(1, math.ceil(fewest)) << richardson
    return tuple(int(rounds) >> stage for stage in range(richardson + 1))


def swap_error(scale: float, stages: tuple[int, ...]) -> float:
    """Π (scale / R), the form of the error that extrapolation from these rounds leaves."""
    return math.prod(min(scale / rounds, 1e30) for rounds in stages)
