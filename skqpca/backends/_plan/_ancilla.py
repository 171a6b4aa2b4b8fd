"""The evolutions under one ancilla: which Hadamard tests a probe goes through, and their cost."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from skqpca._storage._format import stored
from skqpca.backends._plan._evolution import Evolution, Problem, Setting, swap_error, swap_stages
from skqpca.theory._series import ChebyshevSeries, FourierSeries, Series

# The least share of the shots that a test gets, and the share of one that measures the damping.
_LEAST_SHARE, _REFERENCE_SHARE = 1 / 32, 1 / 4


@dataclass(frozen=True)
class AncillaEvolution(Evolution):
    """Each moment of the `series` is a circuit, at each stage. `temperature` is the coldest T."""

    series: Series
    temperature: float

    readout, control_qubits = "ancilla", 1

    @classmethod
    @abstractmethod
    def sized(
        cls, problem: Problem, tolerance: float, rounds: int | None, richardson: int
    ) -> "AncillaEvolution":
        """The smallest that holds an occupation to the tolerance, unless given its `rounds`."""

    def error(self, temperature: float) -> float:
        """A bound on the error of an occupation, at the planned T or at a warmer one."""
        return min(1.0, self.series.error(temperature))

    @property
    def n_circuits(self) -> int:
        return len(self.weights) * self.series.parts * self.series.count

    @property
    def settings(self) -> list[Setting]:
        orders, phases = range(1, self.series.count + 1), [0, np.pi / 2][: self.series.parts]
        stages = range(len(self.weights))
        return [Setting(stage, j, phase) for stage in stages for phase in phases for j in orders]

    @property
    def deepest(self) -> Setting:
        return Setting(0, self.series.count, 0.0)

    @property
    def references(self) -> list[Setting]:
        """The idle tests, which show how far noise damps the others."""
        return [Setting(stage, 1, 0.0, True) for stage in range(len(self.weights))]

    @property
    def damping_powers(self) -> np.ndarray:
        """The damping of a setting is a product of the references' to these powers."""
        n_stages = len(self.weights)
        return np.repeat(np.eye(n_stages), self.n_circuits // n_stages, axis=0)

    @cached_property
    def envelope(self) -> np.ndarray:
        """The largest amplitude of each order in a filter. A long series gives its first orders."""
        return self.series.shortened().envelope(self.temperature)

    @property
    def order_shares(self) -> np.ndarray:
        """The share of `shots` for those orders: in proportion to the envelope, which is best."""
        shares = np.clip(self.envelope / (self.envelope.max() or 1), _LEAST_SHARE, 1)
        return 2 ** np.round(np.log2(shares))

    def shots_by_setting(self, shots: int, mitigates: bool) -> np.ndarray:
        """Those of the settings, then of any references. Mitigation splits each in two halves."""
        known = self.order_shares
        orders = np.pad(known, (0, self.series.count - len(known)), constant_values=_LEAST_SHARE)
        shares = np.tile(orders, self.n_circuits // len(orders))
        shares = np.append(shares, [_REFERENCE_SHARE] * len(self.references) * mitigates)
        halves = 1 + mitigates
        return halves * np.ceil(shots * shares / halves).astype(int)

    def load(self, mitigates: bool) -> tuple[int, float]:
        """The circuits of one probe, and all their shots in units of `shots`."""
        known, count = self.order_shares, self.series.count
        shares = (known.sum() + (count - len(known)) * _LEAST_SHARE) * (self.n_circuits // count)
        references = len(self.references) * mitigates
        circuits = (self.n_circuits + references) * (1 + mitigates)
        return circuits, float(shares + references * _REFERENCE_SHARE)

    @property
    def shot_overhead(self) -> float:
        # A sign has at most the variance 1, and a probability 1/4.
        spread = 4 * (self.envelope**2 / self.order_shares).sum()
        return super().shot_overhead * float(spread)

    def describe(self) -> dict[str, Any]:
        moments = self.series.parts * self.series.count
        return {"control_qubits": 1, **super().describe(), "readout": "ancilla", "moments": moments}


@stored("ancilla_compiled", stages="levels")
@dataclass(frozen=True)
class CompiledAncilla(AncillaEvolution):
    """Controlled exp(iCt), computed from the matrix C."""

    name, loads_copies = "compiled", False

    @classmethod
    def sized(cls, problem: Problem, tolerance: float, *_: Any, **__: Any) -> "CompiledAncilla":
        series = FourierSeries.for_tolerance(problem.bound, problem.temperature, tolerance)
        return cls((), *problem.sizes, series, problem.temperature)

    @property
    def n_qubits(self) -> int:
        return self.data_qubits + 1

    def two_qubit_gates(self, stage: int = 0) -> int:
        return 2 ** (self.data_qubits + 1) - self.data_qubits - 2


@stored("ancilla_swap", stages="levels")
@dataclass(frozen=True)
class SwapAncilla(AncillaEvolution):
    """Controlled exp(iCt) by the paper's rounds, as many for each t.

    `time` is the s of the copies, and `mean_share` the part of it that the mean takes.
    """

    time: float
    mean_share: float

    name, loads_copies, swaps = "swap", True, True
    remedy = "Raise temperature or tolerance, set richardson=2, or use evolution='block'"
    # A spectrum narrower than this many T is given room, since the error grows as t².
    _least_width: ClassVar[float] = 5

    @classmethod
    def sized(
        cls, problem: Problem, tolerance: float, rounds: int | None, richardson: int
    ) -> "SwapAncilla":
        temperature, time = problem.temperature, problem.time
        bound = max(problem.bound, cls._least_width * temperature)
        series = FourierSeries.for_tolerance(bound, temperature, tolerance / 2)
        share = (problem.mean_weight or 0) / time
        scale = _round_scale(series, temperature, time, share, richardson + 1)
        stages = swap_stages(scale, 2 / tolerance, rounds, richardson)
        return cls(stages, *problem.sizes, series, temperature, time, share)

    def error(self, temperature: float) -> float:
        scale = _round_scale(self.series, temperature, self.time, self.mean_share, len(self.stages))
        return min(1.0, self.series.error(temperature) + swap_error(scale, self.stages))

    def two_qubit_gates(self, stage: int = 0) -> int:
        return self._swap_gates(stage)


@stored("ancilla_block", stages="levels")
@dataclass(frozen=True)
class BlockAncilla(AncillaEvolution):
    """The walk on a block encoding of C / s. Its one stage is the most steps."""

    name, loads_copies = "block", True
    remedy = (
        "The walk's steps grow as the total variance over T. Raise softness or temperature, or "
        "tolerance, use fewer dimensions, or use evolution='compiled'"
    )

    @classmethod
    def sized(
        cls, problem: Problem, tolerance: float, rounds: int | None, richardson: int
    ) -> "BlockAncilla":
        series = ChebyshevSeries.for_tolerance(problem.time, problem.temperature, tolerance)
        if rounds is not None:
            series = ChebyshevSeries(problem.time, int(rounds))
        return cls((series.count,), *problem.sizes, series, problem.temperature)

    @property
    def references(self) -> list[Setting]:
        return [Setting(0, steps, 0.0, True) for steps in (0, 2)]

    @property
    def damping_powers(self) -> np.ndarray:
        # Each step damps by the same factor.
        pairs = np.arange(1, self.series.count + 1) / 2
        return np.column_stack([1 - pairs, pairs])

    @property
    def title(self) -> str:
        return f"{self.rounds:,} steps of the walk"

    @property
    def n_qubits(self) -> int:
        # A mixed probe is entangled with as many qubits again as the data have.
        return 3 * self.data_qubits + self.index_qubits + self.is_centered + 1

    @property
    def state_copies(self) -> int:
        return 2 * self.rounds

    @property
    def step_gates(self) -> int:
        n, k = self.data_qubits, self.index_qubits
        phases = self.is_centered * _phase_gates(k + 2) + _phase_gates(n + k + self.is_centered + 1)
        return 2 * self._branch_gates + 8 * n + phases

    def two_qubit_gates(self, stage: int = 0) -> int:
        return self._probe_gates + self.rounds * self.step_gates

    @property
    def gates_per_probe(self) -> float:
        return self.rounds * (self._probe_gates + (self.rounds + 1) / 2 * self.step_gates)

    def describe(self) -> dict[str, Any]:
        return {**super().describe(), "rounds": self.rounds}


def _round_scale(
    series: Series, temperature: float, time: float, mean_share: float, n_stages: int
) -> float:
    """The b for which extrapolation from rounds R_l leaves an error of at most Π (b / R_l).

    R rounds damp the moment of time t by about (1 + mean_share) (t s)² / 2R. The linear term stands
    for the error in its phase. A test scans the bound.
    """
    short = series.shortened()
    angles = np.minimum(np.pi * time / short.bound * np.arange(1, short.count + 1), 1e100)
    scales = (1 + mean_share) * (angles**2 / 2 + angles / 4)
    powers = (scales / scales[-1]) ** n_stages
    return float(scales[-1] * (short.envelope(temperature) @ powers) ** (1 / n_stages))


def _phase_gates(n_qubits: int) -> int:
    """A bound on the CX gates that Qiskit needs for a phase on one state of these qubits."""
    return 4 * n_qubits**2 - 12 * n_qubits + 10
