"""What a circuit backend is about to run: its sizes, its states and its error."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, Literal, TypeAlias, TypeVar

import numpy as np

from skqpca._data._cholesky import pivoted_cholesky
from skqpca._data._rows import squared_norms
from skqpca._storage._format import stored
from skqpca.backends._plan._cost import Need
from skqpca.backends._plan._evolution import Evolution, Problem
from skqpca.backends._plan._sizing import Sizing
from skqpca.covariance._reduced import ReducedCovariance
from skqpca.theory._spectrum import spectral_bound

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

Kind = TypeVar("Kind", bound=Evolution)
Probe: TypeAlias = np.ndarray | Literal["rank", "variance"]
"""A calibration probe, or the parts of a centred one, of shape (n_parts, r)."""
ProbeList: TypeAlias = Sequence[Probe] | np.ndarray
CALIBRATION: Sequence[Probe] = ("rank", "variance")
Fit: TypeAlias = Callable[["QuantumCircuit"], "QuantumCircuit"]
"""Writes a circuit in a device's own gates."""

# A dry run routes the deepest circuit, which takes about ten seconds at this size.
_MOST_GATES_TO_COST = 100_000


@dataclass(frozen=True, kw_only=True)
class Plan(ABC, Generic[Kind]):
    """The circuits at one temperature, with the shots of each and the limits on one step.

    A subclass says what the circuits are made from. `time` is the energy s of a copy of the data,
    and `error` bounds what the read-out and the rounds do to a probability.
    """

    temperature: float
    time: float
    evolution: Kind
    error: float
    shots: int | None = None
    max_seconds: float | None = None
    max_memory_gb: float | None = None

    @property
    @abstractmethod
    def variance(self) -> float:
        """Tr C."""

    @property
    @abstractmethod
    def key(self) -> tuple[Any, ...]:
        """All that decides its circuits, as plain data."""

    @abstractmethod
    def builder(self, fit: Fit = lambda circuit: circuit) -> Any:
        """As `Builder`: a `slack`, and a `circuit(probe, setting, flips)` that has been `fit`."""

    @abstractmethod
    def capacities(self, vectors: np.ndarray) -> np.ndarray:
        """Each probe's energy if every shot counted: ν over the probability of success."""

    @property
    def variance_capacity(self) -> float:
        return 4 * self.time if self.evolution.post_selects else self.variance

    def is_flagged(self, probe: Probe) -> bool:
        """Whether the probe's circuit post-selects."""
        is_centred = probe == "variance" if isinstance(probe, str) else len(probe) == 1
        return is_centred and self.evolution.post_selects

    def need(self, n_probes: int, seconds: float, n_bytes: float) -> Need:
        """That of running this many probes, in these seconds each."""
        evolution = self.evolution
        what = (
            f"Running {n_probes:,} states through {evolution.title} on {evolution.n_qubits} "
            f"qubits ({evolution.control_qubits} control, {evolution.data_qubits} data)"
        )
        is_deep = evolution.two_qubit_gates() > _MOST_GATES_TO_COST
        return Need(what, n_probes * seconds, n_bytes, evolution.remedy, n_probes > 2, is_deep)


@stored("plan", evolution="layout")
@dataclass(frozen=True, kw_only=True)
class CovariancePlan(Plan[Kind]):
    """Circuits that are made from the matrix C, and from the mean if they subtract one.

    For the swap and block evolutions, the copies hold the average state (C + m m†) / s and the mean
    m / √s.
    """

    matrix: np.ndarray
    mean: np.ndarray | None

    @classmethod
    def make(
        cls, reduced: ReducedCovariance, temperature: float, sizing: Sizing, advice: str
    ) -> "CovariancePlan[Any]":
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
        evolution, time, error = sizing.resolve(problem, advice)
        sizes: dict[str, Any] = {"evolution": evolution, "time": time, "error": error}
        mean = mean if evolution.is_centered else None
        return cls(matrix=matrix, mean=mean, temperature=temperature, **sizes)

    @property
    def variance(self) -> float:
        return float(np.trace(self.matrix).real)

    @property
    def key(self) -> tuple[Any, ...]:
        return self.matrix, self.mean, self.temperature, repr(self.evolution)

    def builder(self, fit: Fit = lambda circuit: circuit) -> Any:
        from skqpca.backends._plan._circuits import HadamardBuilder, PointerBuilder

        kind = PointerBuilder if self.evolution.readout == "pointer" else HadamardBuilder
        return kind(self, fit)

    def capacities(self, vectors: np.ndarray) -> np.ndarray:
        """Centring combines z + m and m / √s with the weights ‖z + m‖ and √s.

        That gives the paper's 4 for unit states. Mixed probes are loaded as they are.
        """
        if self.mean is None or not self.evolution.post_selects or vectors.shape[1] > 1:
            return squared_norms(vectors)
        return (np.sqrt(squared_norms(vectors + self.mean)) + np.sqrt(self.time)) ** 2

    def states(self, probes: ProbeList) -> np.ndarray:
        """Each probe's density matrix times its probability of success, in closed form."""
        if not isinstance(probes, np.ndarray):
            size = len(self.matrix)
            named = {"rank": np.eye(size) / size, "variance": self.matrix / self.variance_capacity}
            return np.array([named[str(probe)] for probe in probes])
        capacities = self.capacities(probes)
        scaled = probes.conj() / np.where(capacities > 0, capacities, 1)[:, None, None]
        return probes.transpose(0, 2, 1) @ scaled
