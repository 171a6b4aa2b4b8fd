"""What runs a plan's circuits, and what that may cost."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from tqdm.auto import tqdm

from skqpca._storage._format import stored
from skqpca.backends._planning._plan import Plan, Probe
from skqpca.backends._planning._sizing import check_budget

# The cost of holding and transpiling one CX gate, with the one-qubit gates beside it.
_BYTES_A_GATE = 2000
_SECONDS_TO_TRANSPILE = 6e-5


@stored("job")
@dataclass(frozen=True)
class BudgetedPlan:
    """A plan, with the shots of each circuit and the limits on one call."""

    plan: Plan
    shots: int | None
    max_seconds: float | None
    max_memory_gb: float | None

    def admit(self, runner: "Runner", n_probes: int) -> None:
        seconds, n_bytes = runner.cost(self)
        remedy = self.plan.evolution.remedy
        if n_probes > 2:
            remedy = f"Score fewer rows in one call, or use smaller circuits. {remedy}"
        what = self.plan.summary(n_probes)
        check_budget(
            what, n_probes * seconds, n_bytes, self.max_seconds, self.max_memory_gb, remedy
        )


class Runner(ABC):
    """Runs a plan's circuits, or computes what they would give. Subclasses are stored."""

    name: ClassVar[str]
    knows_probabilities: ClassVar[bool] = False

    @abstractmethod
    def rates(
        self,
        budgeted: BudgetedPlan,
        probes: Sequence[Probe],
        seeds: Sequence[list[int]],
        verbose: bool,
    ) -> np.ndarray:
        """The share of shots that succeed and fall in each bin: (n_probes, n_levels, n_bins)."""

    @abstractmethod
    def cost(self, budgeted: BudgetedPlan) -> tuple[float, float]:
        """The seconds and bytes that one probe needs."""

    def gate_error(self, budgeted: BudgetedPlan) -> float | None:
        """An estimate of what gate noise adds to the error of a probability, if it is known."""
        return None


@dataclass(frozen=True)
class EffectsRunner(Runner):
    """Holds the effect of each position at each level, of shape (n_levels, n_bins, r, r)."""

    effects: np.ndarray
    knows_probabilities = True

    @abstractmethod
    def states(self, plan: Plan, probes: Iterable[Probe]) -> list[np.ndarray]:
        """Each probe's density matrix, times its probability of success."""

    def rates(
        self,
        budgeted: BudgetedPlan,
        probes: Sequence[Probe],
        seeds: Sequence[list[int]],
        verbose: bool,
    ) -> np.ndarray:
        states = np.array(
            self.states(budgeted.plan, tqdm(probes, desc="Probes", disable=not verbose))
        )
        rates = np.tensordot(states, self.effects, axes=([1, 2], [3, 2])).real
        if budgeted.shots is None:
            return rates
        # The last outcome is a failed post-selection.
        chances = np.concatenate([rates, 1 - rates.sum(axis=2, keepdims=True)], axis=2)
        # NumPy skips a random number for a chance of exactly 0, so round-off must not decide that.
        chances = np.maximum(chances, 1e-14)
        chances /= chances.sum(axis=2, keepdims=True)
        counts = [
            np.random.default_rng(seed).multinomial(budgeted.shots, chance)
            for seed, chance in zip(seeds, chances, strict=True)
        ]
        return np.array(counts)[..., :-1] / budgeted.shots


def gate_level_cost(budgeted: BudgetedPlan, method: str | None) -> tuple[float, float]:
    """Seconds and bytes for one probe's transpiled circuits: on Aer, or for None on a device."""
    evolution = budgeted.plan.evolution
    gates, amplitudes = evolution.gates_per_probe, 2.0 ** min(evolution.n_qubits, 200)
    if method == "density_matrix":
        entries, seconds = amplitudes**2, gates * (1e-4 + 3e-8 * amplitudes**2)
    elif method == "statevector":
        entries, seconds = amplitudes, (budgeted.shots or 1) * gates * (6e-6 + 4e-9 * amplitudes)
    else:
        # A superconducting device: about 0.3 µs a gate, and 250 µs between shots.
        entries, seconds = (
            0.0,
            (budgeted.shots or 1) * (3e-7 * gates + 2.5e-4 * len(evolution.weights)),
        )
    return seconds + _SECONDS_TO_TRANSPILE * gates, 32 * entries + _BYTES_A_GATE * gates
