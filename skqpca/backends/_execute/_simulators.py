"""The executors that run on Aer. Their simulations are imported only when they are needed."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from tqdm.auto import tqdm

from skqpca._storage._format import stored
from skqpca.backends._execute._base import EffectsExecutor, Experiment, GateExecutor
from skqpca.backends._execute._device import Device
from skqpca.backends._plan._ancilla import BlockAncilla
from skqpca.backends._plan._cost import Cost, Need
from skqpca.backends._plan._plan import CovariancePlan, Plan, ProbeList

if TYPE_CHECKING:
    from qiskit_aer.noise import NoiseModel


@stored("aer_swap_runner")
@dataclass(frozen=True, kw_only=True)
class SwapAer(EffectsExecutor):
    """Aer finds the effects of the pointer's rounds, and runs each probe's preparation."""

    name, linear_effects = "aer", None

    @staticmethod
    def find(plan: CovariancePlan, verbose: bool) -> np.ndarray:
        from skqpca.backends._execute._aer_swap import simulate_swap_effects

        return simulate_swap_effects(plan, verbose)

    def finding(self, plan: Plan) -> tuple[int, Need]:
        evolution = plan.evolution
        loaded = evolution.data_qubits + evolution.is_centered
        qubits = evolution.grid.n_qubits + evolution.data_qubits + loaded
        entries = 4.0 ** min(qubits, 200)
        per_round = 1e-3 + entries * 4e-9 * (4.0**loaded + 8 * qubits)
        seconds = per_round * evolution.n_basis_probes * sum(evolution.stages)
        instructions = 64.0 * (2.0 ** min(qubits, 200) + 8.0**loaded * (evolution.rank + 1)) + 4000
        n_bytes = 48 * entries + evolution.stages[0] * instructions
        what = plan.need(evolution.n_basis_probes, 0, 0).what
        runs = evolution.n_basis_probes * len(evolution.stages)
        return runs, Need(what, seconds, n_bytes, evolution.remedy)

    def probe_cost(self, plan: Plan) -> Cost:
        qubits = plan.evolution.data_qubits + plan.evolution.index_qubits
        return Cost(1, 1, seconds=5e-3 + 3e-4 * 2.0**qubits)

    def rates(self, experiment: Experiment, probes: ProbeList) -> np.ndarray:
        from skqpca.backends._execute._aer_swap import prepared_state

        builder = experiment.plan.builder()
        bar = tqdm(probes, "Probes", disable=not experiment.verbose)
        return self.traces(np.array([prepared_state(builder, probe) for probe in bar]))


@stored("ancilla_operators", effects="observables")
@dataclass(frozen=True, kw_only=True)
class AncillaAer(EffectsExecutor):
    """Of a test's two effects it holds only the difference: (n_settings, r, r)."""

    name = "aer"

    @staticmethod
    def find(plan: CovariancePlan, verbose: bool) -> np.ndarray:
        from skqpca.backends._execute._aer_ancilla import simulate_observables

        return simulate_observables(plan)

    def finding(self, plan: Plan) -> tuple[int, Need]:
        evolution, what = plan.evolution, plan.need(plan.evolution.size, 0, 0).what
        n, count = evolution.data_qubits, float(evolution.series.count)
        n_bytes = count * len(evolution.weights) * (160 * 4.0**n + 2000)
        if not evolution.loads_copies:
            return 1, Need(what, count * (2e-4 + 1e-8 * 8.0**n), n_bytes)
        amplitudes = 2.0 ** (3 * n + evolution.index_qubits + 2)
        if isinstance(evolution, BlockAncilla):
            runs, gates = 1, count * evolution.step_gates
        else:
            runs = int(count) * len(evolution.stages) * (1 + evolution.is_centered)
            gates = 2 * evolution.two_qubit_gates() / evolution.rounds
        seconds = runs * (5e-3 + gates * (6e-5 + 1.5e-9 * amplitudes))
        return runs, Need(what, seconds, n_bytes + 48 * amplitudes + 1000 * gates, evolution.remedy)

    def probe_cost(self, plan: Plan) -> Cost:
        return Cost(seconds=1e-4 + 3e-7 * len(self.effects) + 1e-9 * self.effects.size)

    def _leading_shape(self, experiment: Experiment) -> tuple[int, ...]:
        return (experiment.plan.evolution.n_circuits,)

    def traces(self, states: np.ndarray) -> np.ndarray:
        success = np.einsum("nii->n", states).real[:, None, None]
        return (success + super().traces(states)[:, :, None] * np.array([1, -1])) / 2

    def circuit(self, plan: Plan, probe: Any) -> Any:
        return plan.builder().unfactored(probe, plan.evolution.deepest)


@stored("noisy_runner")
@dataclass(frozen=True)
class NoisyAer(GateExecutor):
    """Aer runs every gate of every circuit under the noise model."""

    noise_model: "NoiseModel"
    mitigates: bool = False
    name = "aer"

    def device(self, experiment: Experiment) -> Device:
        from skqpca.backends._execute._aer_noise import NoisyDevice

        return NoisyDevice(self.noise_model, experiment.workload.n_qubits, _method(experiment))

    def price(self, experiment: Experiment) -> tuple[float, float]:
        return experiment.workload.price(_method(experiment))


def _method(experiment: Experiment) -> str:
    """The density matrix gives all shots at once, but a trajectory is far smaller."""
    if (work := experiment.workload).shots is None:
        return "density_matrix"
    seconds, n_bytes = work.price("density_matrix")
    fits = n_bytes <= (experiment.plan.max_memory_gb or np.inf) * 2**30
    return "density_matrix" if fits and seconds < work.price("statevector")[0] else "statevector"
