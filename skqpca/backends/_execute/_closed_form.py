"""The executor that runs no circuit: the swap rounds' effects come from their closed form."""

from dataclasses import dataclass

import numpy as np

from skqpca._storage._format import stored
from skqpca.backends._execute._base import EffectsExecutor
from skqpca.backends._plan._cost import Need
from skqpca.backends._plan._plan import CovariancePlan
from skqpca.theory._channel import channel_cost, channel_effects


@stored("closed_form_runner")
@dataclass(frozen=True, kw_only=True)
class ClosedForm(EffectsExecutor):
    name = "channel"

    @staticmethod
    def find(plan: CovariancePlan, verbose: bool) -> np.ndarray:
        problem = plan.matrix, plan.mean, plan.evolution.grid, plan.temperature
        return np.array([channel_effects(*problem, r, verbose) for r in plan.evolution.stages])

    def finding(self, plan: CovariancePlan) -> tuple[int, Need]:
        grid, stages = plan.evolution.grid, plan.evolution.stages
        costs = [channel_cost(plan.matrix, plan.mean, grid, plan.time, rounds) for rounds in stages]
        what = f"The closed form for {grid.n_qubits} control qubits and r = {len(plan.matrix)}"
        return 0, Need(what, *np.sum(costs, axis=0).tolist())
