"""The swap circuit's statistics without the circuit."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from skqpca._storage._format import stored
from skqpca.backends._base import EffectsMeasurement, FitContext, Measurement
from skqpca.backends._channel._closed_form import channel_cost, channel_effects
from skqpca.backends._ledger import Cost, Ledger, spend
from skqpca.backends._planning._advice import check_budget
from skqpca.backends._planning._backend import PlannedBackend
from skqpca.backends._planning._measurement import PlannedMeasurement
from skqpca.backends._planning._plan import Plan, Probe
from skqpca.backends._planning._runner import BudgetedPlan, EffectsRunner, even_effects
from skqpca.covariance._reduced import ReducedCovariance


@stored("ChannelBackend")
class ChannelBackend(PlannedBackend):
    """The exact statistics of the paper's swap circuit, in closed form.

    At equal sizes it equals ``AerBackend(evolution="swap")`` to round-off, and its cost barely
    grows with the rounds. It does grow as the square of the number of grid points, so a low
    temperature is what makes it slow. No circuit is run.

    Parameters
    ----------
    rounds, control_qubits : int, optional
        The defaults are the fewest that meet `tolerance`.
    richardson : int, default=0
        Extrapolate from R, R/2, …, R/2^richardson rounds.
    shots : int, optional
        Shots for each circuit, failed post-selections included. The default reads probabilities.
    tolerance : float, default=1e-4
        The error to aim for in a normalised score, shot noise apart. Whatever the sizes,
        ``report_.error_bound`` gives the error to expect.
    max_seconds, max_memory_gb : float or None, default=1800 and 4
        A run estimated to need more is refused before it starts. None lifts the limit.
    """

    evolution, readout = "swap", None

    def __init__(
        self,
        rounds: int | None = None,
        control_qubits: int | None = None,
        richardson: int = 0,
        shots: int | None = None,
        tolerance: float = 1e-4,
        *,
        max_seconds: float | None = 1800,
        max_memory_gb: float | None = 4,
    ) -> None:
        self.rounds = rounds
        self.control_qubits = control_qubits
        self.richardson = richardson
        self.shots = shots
        self.tolerance = tolerance
        self.max_seconds = max_seconds
        self.max_memory_gb = max_memory_gb

    @staticmethod
    def _price(plan: Plan) -> np.ndarray:
        """The seconds and bytes of the closed form."""
        grid, levels = plan.evolution.grid, plan.evolution.levels
        costs = [channel_cost(plan.matrix, plan.mean, grid, plan.time, rounds) for rounds in levels]
        return np.sum(costs, axis=0)

    def _check_cost(self, budgeted: BudgetedPlan) -> None:
        evolution, (seconds, n_bytes) = budgeted.plan.evolution, self._price(budgeted.plan)
        what = (
            f"The closed form for {evolution.grid.n_qubits} control qubits and r = {evolution.size}"
        )
        check_budget(what, seconds, n_bytes, self.max_seconds, self.max_memory_gb)

    def _advice(self, rehearsal: Ledger) -> str:
        return rehearsal.advice

    def _measure(
        self, reduced: ReducedCovariance, temperature: float, context: FitContext
    ) -> Measurement:
        budgeted = self._admit(reduced, temperature)
        plan, solve = budgeted.plan, context.memory.cache(channel_effects, ignore=["verbose"])
        grid, levels = plan.evolution.grid, plan.evolution.levels
        problem = plan.matrix, plan.mean, grid, temperature
        effects = spend(
            Cost(seconds=float(self._price(plan)[0])),
            lambda: np.array([solve(*problem, rounds, context.verbose) for rounds in levels]),
            lambda: even_effects(len(levels), grid.size, *plan.matrix.shape),
        )
        return ChannelMeasurement.calibrate(budgeted, ClosedFormRunner(effects), context)


@stored("closed_form_runner")
@dataclass(frozen=True)
class ClosedFormRunner(EffectsRunner):
    name, runs_probes = "channel", False

    def states(self, plan: Plan, probes: Iterable[Probe]) -> list[np.ndarray]:
        return [plan.state(probe) for probe in probes]

    def cost(self, budgeted: BudgetedPlan) -> tuple[float, float]:
        return 5e-5 + 1e-9 * self.effects.size, 0.0


@stored("channel_measurement", budgeted="job")
@dataclass(frozen=True, kw_only=True)
class ChannelMeasurement(EffectsMeasurement, PlannedMeasurement):
    """Without shots, post-selection cancels, and scores are products with the effects."""

    runner: ClosedFormRunner

    def _operators(self, response: np.ndarray) -> np.ndarray:
        weights = self.budgeted.plan.evolution.weights[:, None, None] * response[:-1]
        return np.tensordot(weights, self.runner.effects, axes=([0, 1], [0, 1]))
