"""The gate-level circuits of a `Plan`."""

import numpy as np
from qiskit import QuantumCircuit

from skqpca import circuits
from skqpca.backends._planning._plan import Plan, Probe
from skqpca.circuits._data import purification


class CircuitBuilder:
    """Builds each evolution once, for all the probes that go through it."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.branch = circuits.compact_mean_branch(plan.matrix, plan.mean)
        self._evolutions: dict[int, QuantumCircuit] = {}

    def probe(self, probe: Probe) -> QuantumCircuit:
        """The circuit that prepares a probe. It succeeds with probability ν / `Plan.capacities`."""
        mean = self.plan.mean if self.plan.evolution.post_selects else None
        if isinstance(probe, str):
            if probe == "rank":
                return circuits.maximally_mixed_probe(len(self.plan.matrix))
            if mean is None:
                return circuits.compact_mean_branch(self.plan.matrix)
            return circuits.covariance_probe(self.branch)
        if len(probe) > 1:
            return purification(probe, "ρ")
        state = probe[0] if mean is None else probe[0] + mean
        length = float(np.linalg.norm(state))
        # An input of length zero gets no weight, so any state can stand for it.
        unit = state / length if length else np.eye(len(state))[0]
        if mean is None:
            return circuits.prepare_state(unit)
        return circuits.centered_input(unit, self.branch, weight=length / self.plan.time**0.5)

    def circuit(self, probe: Probe, level: int) -> QuantumCircuit:
        plan = self.plan
        if level not in self._evolutions:
            self._evolutions[level] = plan.evolution.circuit(
                plan.matrix, self.branch, plan.time, level
            )
        return circuits.thermal_measurement(
            self.probe(probe), self._evolutions[level], plan.evolution.grid, plan.temperature
        )


def with_flips(circuit: QuantumCircuit, mask: int) -> QuantumCircuit:
    """The circuit with X before the measurement of each classical bit that is set in the mask.

    A seeded simulator gives every circuit the same random numbers. Relabelling the outcomes keeps
    that from giving them the same shot noise too, and on a device it evens out read-out bias.
    """
    result = circuit.copy_empty_like()
    for step in circuit.data:
        if step.name == "measure" and mask >> circuit.find_bit(step.clbits[0]).index & 1:
            result.x(step.qubits)
        result.append(step, copy=False)
    return result
