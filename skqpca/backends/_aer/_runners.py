"""Running a plan on Aer: the fused swap circuit, and any circuit under a noise model."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from skqpca._storage._format import stored
from skqpca.backends._planning._device import Device, Workload
from skqpca.backends._planning._plan import Plan, Probe
from skqpca.backends._planning._runner import BudgetedPlan, EffectsRunner, GateRunner

if TYPE_CHECKING:
    from qiskit_aer.noise import NoiseModel


@stored("aer_swap_runner")
@dataclass(frozen=True)
class AerSwapRunner(EffectsRunner):
    """Aer found the effects, and runs each probe's preparation and post-selection."""

    name, runs_probes = "aer", True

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
class NoisyRunner(GateRunner):
    """Aer runs every gate of every circuit under the noise model, and takes the shots."""

    noise_model: "NoiseModel"
    name = "aer"

    def device(self, work: Workload, max_memory_gb: float | None) -> Device:
        from skqpca.backends._aer._noise import NoisyDevice

        return NoisyDevice(self.noise_model, work.n_qubits, _method(work, max_memory_gb))

    def price(self, work: Workload, max_memory_gb: float | None) -> tuple[float, float]:
        return work.price(_method(work, max_memory_gb))


def _method(work: Workload, max_memory_gb: float | None) -> str:
    """The density matrix gives all shots at once, but a trajectory is far smaller."""
    if work.shots is None:
        return "density_matrix"
    seconds, n_bytes = work.price("density_matrix")
    fits = n_bytes <= (max_memory_gb or np.inf) * 2**30
    return "density_matrix" if fits and seconds < work.price("statevector")[0] else "statevector"
