"""The gate-level Hadamard tests of a `Plan`."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from qiskit import QuantumCircuit

from skqpca import circuits
from skqpca.backends._planning._ancilla import AncillaEvolution, Setting
from skqpca.backends._planning._assembly import CircuitBuilder
from skqpca.backends._planning._plan import Plan, Probe
from skqpca.circuits._block import IDLE_ANGLE, controlled_walk
from skqpca.circuits._hadamard import factor_evolution, shallow_template, shallow_values
from skqpca.covariance._cholesky import pivoted_cholesky
from skqpca.theory._grid import QumodeGrid


def ancilla_grid(time: float) -> QumodeGrid:
    """The pointer of one qubit on which exp(−i p ⊗ C) is controlled exp(+i C t)."""
    return QumodeGrid(1, 0.0, np.pi / time)


class HadamardBuilder:
    """Builds a probe's circuit for a setting, and has it `fitted` to a device."""

    def __init__(
        self,
        plan: Plan[AncillaEvolution],
        fitted: Callable[[QuantumCircuit], QuantumCircuit] = lambda circuit: circuit,
    ) -> None:
        self.plan, self.fitted = plan, fitted
        self.first_time = np.pi / plan.evolution.series.bound

    @cached_property
    def parts(self) -> CircuitBuilder:
        return CircuitBuilder(self.plan)

    def circuit(self, probe: Probe, setting: Setting) -> QuantumCircuit:
        if not self.plan.evolution.loads_copies:
            return self._shallow(probe, setting)
        test = circuits.hadamard_test(
            self.parts.probe(probe), self.evolution(setting), phase=setting.phase
        )
        return self.fitted(test)

    def evolution(self, setting: Setting) -> QuantumCircuit:
        plan, center = self.plan, self.plan.evolution.is_centered
        if not plan.evolution.loads_copies:
            return circuits.controlled_evolution(plan.matrix, setting.order * self.first_time)
        if not plan.evolution.swaps:
            return controlled_walk(self.parts.branch, setting.order, center, setting.is_idle)
        rounds = plan.evolution.levels[setting.level]
        # An idle round turns by so little that it does nothing, and still keeps all its gates.
        angle = (
            IDLE_ANGLE * rounds if setting.is_idle else setting.order * self.first_time * plan.time
        )
        grid = ancilla_grid(angle)
        return circuits.swap_evolution(self.parts.branch, grid, rounds, center=center)

    def _shallow(self, probe: Probe, setting: Setting) -> QuantumCircuit:
        basis, angles = self._factors
        if isinstance(probe, str):
            matrix = self.plan.matrix
            probe = np.eye(len(matrix)) if probe == "rank" else pivoted_cholesky(matrix).T
        order = 0 if setting.is_idle else setting.order
        parts = (probe / np.abs(probe).max()) @ basis.conj()
        return self._template.assign_parameters(
            shallow_values(parts, order * angles, setting.phase)
        )

    @cached_property
    def _factors(self) -> tuple[np.ndarray, np.ndarray]:
        return factor_evolution(self.plan.matrix, self.first_time)

    @cached_property
    def _template(self) -> QuantumCircuit:
        return self.fitted(shallow_template(self.plan.evolution.data_qubits))
