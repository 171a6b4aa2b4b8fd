"""The ways to get a plan's outcomes on this machine, and what each costs."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from tqdm.auto import tqdm

from skqpca._storage._format import stored
from skqpca.backends._planning._measurement import Job, Runner
from skqpca.backends._planning._plan import Plan, Probe

if TYPE_CHECKING:
    from qiskit_aer.noise import NoiseModel

# Per CX gate, with the one-qubit gates beside it.
_BYTES_A_GATE = 2000
_SECONDS_TO_TRANSPILE = 6e-5


@dataclass(frozen=True)
class EffectsRunner(Runner):
    """Holds the effect of each position at each level, of shape (n_levels, n_bins, r, r)."""

    effects: np.ndarray
    knows_probabilities = True

    @abstractmethod
    def states(self, plan: Plan, probes: Iterable[Probe]) -> list[np.ndarray]:
        """Each probe's density matrix, times its probability of success."""

    def rates(
        self, job: Job, probes: Sequence[Probe], seeds: Sequence[list[int]], verbose: bool
    ) -> np.ndarray:
        states = np.array(self.states(job.plan, tqdm(probes, desc="Probes", disable=not verbose)))
        rates = np.tensordot(states, self.effects, axes=([1, 2], [3, 2])).real
        if job.shots is None:
            return rates
        # The last outcome is a failed post-selection.
        chances = np.concatenate([rates, 1 - rates.sum(axis=2, keepdims=True)], axis=2)
        # NumPy skips a random number for a chance of exactly 0, so round-off must not decide that.
        chances = np.maximum(chances, 1e-14)
        chances /= chances.sum(axis=2, keepdims=True)
        counts = [
            np.random.default_rng(seed).multinomial(job.shots, chance)
            for seed, chance in zip(seeds, chances, strict=True)
        ]
        return np.array(counts)[..., :-1] / job.shots


@stored("closed_form_runner")
@dataclass(frozen=True)
class ClosedFormRunner(EffectsRunner):
    name = "channel"

    def states(self, plan: Plan, probes: Iterable[Probe]) -> list[np.ndarray]:
        return [self._state(plan, probe) for probe in probes]

    @staticmethod
    def _state(plan: Plan, probe: Probe) -> np.ndarray:
        if not isinstance(probe, str):
            return probe.T @ probe.conj() / (plan.capacities(probe[None])[0] or 1)
        if probe == "rank":
            return np.eye(len(plan.matrix)) / len(plan.matrix)
        return plan.matrix / plan.variance_capacity

    def cost(self, job: Job) -> tuple[float, float]:
        return 5e-5 + 1e-9 * self.effects.size, 0.0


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

    def cost(self, job: Job) -> tuple[float, float]:
        layout = job.plan.layout
        return 5e-3 + 3e-4 * 2.0 ** (layout.data_qubits + layout.index_qubits), 0.0

    @staticmethod
    def effects_cost(plan: Plan) -> tuple[float, float]:
        """The seconds and bytes of the density-matrix runs that find the effects."""
        layout = plan.layout
        loaded = layout.data_qubits + layout.is_centered
        qubits = layout.grid.n_qubits + layout.data_qubits + loaded
        entries = 4.0 ** min(qubits, 200)
        per_round = 1e-3 + entries * 4e-9 * (4.0**loaded + 8 * qubits)
        seconds = per_round * layout.n_basis_probes * sum(layout.levels)
        instructions = 64.0 * (2.0 ** min(qubits, 200) + 8.0**loaded * (layout.rank + 1)) + 4000
        return seconds, 48 * entries + layout.levels[0] * instructions


@stored("noisy_runner")
@dataclass(frozen=True)
class NoisyRunner(Runner):
    """Aer runs every gate of every circuit under the noise model, and takes the shots."""

    noise_model: "NoiseModel"
    name = "aer"

    def rates(
        self, job: Job, probes: Sequence[Probe], seeds: Sequence[list[int]], verbose: bool
    ) -> np.ndarray:
        from skqpca.backends._aer._noise import NoisyDevice
        from skqpca.backends._planning._assembly import CircuitBuilder

        builder, layout = CircuitBuilder(job.plan), job.plan.layout
        device, method = NoisyDevice(self.noise_model, layout.n_qubits), self._method(job)
        rates = np.empty((len(probes), len(layout.weights), layout.grid.size))
        for row, level in tqdm(list(np.ndindex(rates.shape[:2])), desc="Aer", disable=not verbose):
            # Aer seeds shot i with seed + i. So circuits get a job each, and seeds far apart.
            seed = int(np.random.default_rng([*seeds[row], level]).integers(2**62))
            outcomes = device.run(builder.circuit(probes[row], level), method, job.shots, seed)
            # The flag, if there is one, is the highest bit.
            rates[row, level] = outcomes[-layout.grid.size :]
        return rates

    def cost(self, job: Job) -> tuple[float, float]:
        return gate_level_cost(job, self._method(job))

    def gate_error(self, job: Job) -> float:
        from skqpca.backends._aer._noise import NoisyDevice
        from skqpca.backends._planning._assembly import CircuitBuilder

        plan, builder = job.plan, CircuitBuilder(job.plan)
        device, weights = NoisyDevice(self.noise_model, plan.layout.n_qubits), plan.layout.weights
        faults = [device.fault_rate(builder.circuit("variance", j)) for j in range(len(weights))]
        error = float(np.abs(weights) @ faults)
        if plan.mean is not None:
            # A fault before the post-selection can pass it, and then competes with few successes.
            early = device.fault_rate(builder.probe("variance"))
            error += early * plan.variance_capacity / np.trace(plan.matrix).real
        return min(1.0, float(error))

    @staticmethod
    def _method(job: Job) -> str:
        """The density matrix gives all shots at once, but a trajectory is far smaller."""
        if job.shots is None:
            return "density_matrix"
        seconds, n_bytes = gate_level_cost(job, "density_matrix")
        fits = n_bytes <= (job.max_memory_gb or np.inf) * 2**30
        is_quicker = seconds < gate_level_cost(job, "statevector")[0]
        return "density_matrix" if fits and is_quicker else "statevector"


def gate_level_cost(job: Job, method: str | None) -> tuple[float, float]:
    """Seconds and bytes for one probe's transpiled circuits: on Aer, or for None on a device."""
    layout = job.plan.layout
    gates, amplitudes = layout.gates_per_probe, 2.0 ** min(layout.n_qubits, 200)
    if method == "density_matrix":
        entries, seconds = amplitudes**2, gates * (1e-4 + 3e-8 * amplitudes**2)
    elif method == "statevector":
        entries, seconds = amplitudes, (job.shots or 1) * gates * (6e-6 + 4e-9 * amplitudes)
    else:
        # A superconducting device: about 0.3 µs a gate, and 250 µs between shots.
        entries, seconds = 0.0, (job.shots or 1) * (3e-7 * gates + 2.5e-4 * len(layout.weights))
    return seconds + _SECONDS_TO_TRANSPILE * gates, 32 * entries + _BYTES_A_GATE * gates
