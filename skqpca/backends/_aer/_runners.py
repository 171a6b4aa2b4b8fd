"""Running a plan on Aer: the fused swap circuit, and any circuit under a noise model."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from tqdm.auto import tqdm

from skqpca._storage._format import stored
from skqpca.backends._planning._plan import Plan, Probe
from skqpca.backends._planning._runner import BudgetedPlan, EffectsRunner, Runner, gate_level_cost

if TYPE_CHECKING:
    from qiskit_aer.noise import NoiseModel


@stored("aer_swap_runner")
@dataclass(frozen=True)
class AerSwapRunner(EffectsRunner):
    """Aer found the effects, and runs each probe's preparation and post-selection."""

    name = "aer"

    def states(self, plan: Plan, probes: Iterable[Probe]) -> list[np.ndarray]:
        from skqpca.backends._aer._fused import prepared_state
        from skqpca.backends._planning._assembly import CircuitBuilder

        builder = CircuitBuilder(plan)
        return [prepared_state(builder, probe) for probe in probes]

    def cost(self, budgeted: BudgetedPlan) -> tuple[float, float]:
        evolution = budgeted.plan.evolution
        return 5e-3 + 3e-4 * 2.0 ** (evolution.data_qubits + evolution.index_qubits), 0.0

    @staticmethod
    def effects_cost(plan: Plan) -> tuple[float, float]:
        """The seconds and bytes of the density-matrix runs that find the effects."""
        evolution = plan.evolution
        loaded = evolution.data_qubits + evolution.is_centered
        qubits = evolution.grid.n_qubits + evolution.data_qubits + loaded
        entries = 4.0 ** min(qubits, 200)
        per_round = 1e-3 + entries * 4e-9 * (4.0**loaded + 8 * qubits)
        seconds = per_round * evolution.n_basis_probes * sum(evolution.levels)
        instructions = 64.0 * (2.0 ** min(qubits, 200) + 8.0**loaded * (evolution.rank + 1)) + 4000
        return seconds, 48 * entries + evolution.levels[0] * instructions


@stored("noisy_runner")
@dataclass(frozen=True)
class NoisyRunner(Runner):
    """Aer runs every gate of every circuit under the noise model, and takes the shots."""

    noise_model: "NoiseModel"
    name = "aer"

    def rates(
        self,
        budgeted: BudgetedPlan,
        probes: Sequence[Probe],
        seeds: Sequence[list[int]],
        verbose: bool,
    ) -> np.ndarray:
        from skqpca.backends._aer._noise import NoisyDevice
        from skqpca.backends._planning._assembly import CircuitBuilder

        builder, evolution = CircuitBuilder(budgeted.plan), budgeted.plan.evolution
        device, method = NoisyDevice(self.noise_model, evolution.n_qubits), self._method(budgeted)
        rates = np.empty((len(probes), len(evolution.weights), evolution.grid.size))
        for row, level in tqdm(list(np.ndindex(rates.shape[:2])), desc="Aer", disable=not verbose):
            # Aer seeds shot i with seed + i. So circuits get a job each, and seeds far apart.
            seed = int(np.random.default_rng([*seeds[row], level]).integers(2**62))
            outcomes = device.run(builder.circuit(probes[row], level), method, budgeted.shots, seed)
            # The flag, if there is one, is the highest bit.
            rates[row, level] = outcomes[-evolution.grid.size :]
        return rates

    def cost(self, budgeted: BudgetedPlan) -> tuple[float, float]:
        return gate_level_cost(budgeted, self._method(budgeted))

    def gate_error(self, budgeted: BudgetedPlan) -> float:
        from skqpca.backends._aer._noise import NoisyDevice
        from skqpca.backends._planning._assembly import CircuitBuilder

        plan, builder = budgeted.plan, CircuitBuilder(budgeted.plan)
        device, weights = (
            NoisyDevice(self.noise_model, plan.evolution.n_qubits),
            plan.evolution.weights,
        )
        faults = [device.fault_rate(builder.circuit("variance", j)) for j in range(len(weights))]
        error = float(np.abs(weights) @ faults)
        if plan.mean is not None:
            # A fault before the post-selection can pass it, and then competes with few successes.
            early = device.fault_rate(builder.probe("variance"))
            error += early * plan.variance_capacity / np.trace(plan.matrix).real
        return min(1.0, float(error))

    @staticmethod
    def _method(budgeted: BudgetedPlan) -> str:
        """The density matrix gives all shots at once, but a trajectory is far smaller."""
        if budgeted.shots is None:
            return "density_matrix"
        seconds, n_bytes = gate_level_cost(budgeted, "density_matrix")
        fits = n_bytes <= (budgeted.max_memory_gb or np.inf) * 2**30
        is_quicker = seconds < gate_level_cost(budgeted, "statevector")[0]
        return "density_matrix" if fits and is_quicker else "statevector"
