"""The circuits that are made from a covariance, gate by gate."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from skqpca import circuits
from skqpca._data._cholesky import pivoted_cholesky
from skqpca.backends._plan._evolution import Setting
from skqpca.circuits._block import IDLE_ANGLE, controlled_walk
from skqpca.circuits._data import purification
from skqpca.circuits._hadamard import factor_evolution, shallow_template, shallow_values
from skqpca.theory._grid import QumodeGrid


class Builder:
    """Builds the circuits of a `CovariancePlan`, and has them `fit` to a device."""

    slack = 1.2
    """How much deeper routing may leave one probe's circuit than another's."""

    def __init__(self, plan: Any, fit: Callable[[QuantumCircuit], QuantumCircuit]) -> None:
        self.plan, self.fit = plan, fit
        self._evolutions: dict[int, QuantumCircuit] = {}

    @cached_property
    def branch(self) -> QuantumCircuit:
        """What loads one copy of the data."""
        return circuits.compact_mean_branch(self.plan.matrix, self.plan.mean)

    def probe(self, probe: np.ndarray | str) -> QuantumCircuit:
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


class PointerBuilder(Builder):
    def circuit(self, probe: np.ndarray | str, setting: Setting, flips: int = 0) -> QuantumCircuit:
        """`flips` marks the classical bits that get an X before they are measured."""
        plan, evolution = self.plan, self._evolution(setting.stage)
        whole = circuits.thermal_measurement(
            self.probe(probe), evolution, plan.evolution.grid, plan.temperature
        )
        result = whole.copy_empty_like()
        for step in whole.data:
            if step.name == "measure" and flips >> whole.find_bit(step.clbits[0]).index & 1:
                result.x(step.qubits)
            result.append(step, copy=False)
        return self.fit(result)

    def _evolution(self, stage: int) -> QuantumCircuit:
        """It is built once, for all the probes that go through it."""
        plan, kind = self.plan, self.plan.evolution
        if stage not in self._evolutions and kind.swaps:
            self._evolutions[stage] = circuits.swap_evolution(
                self.branch, kind.grid, kind.stages[stage], time=plan.time, center=kind.is_centered
            )
        elif stage not in self._evolutions:
            self._evolutions[stage] = circuits.compiled_evolution(plan.matrix, kind.grid)
        return self._evolutions[stage]


def ancilla_grid(time: float) -> QumodeGrid:
    """The pointer of one qubit on which exp(−i p ⊗ C) is controlled exp(+i C t)."""
    return QumodeGrid(1, 0.0, np.pi / time)


class HadamardBuilder(Builder):
    def __init__(self, plan: Any, fit: Callable[[QuantumCircuit], QuantumCircuit]) -> None:
        super().__init__(plan, fit)
        self.first_time = np.pi / plan.evolution.series.bound
        if not plan.evolution.loads_copies:
            self.slack = 1.0  # All probes share one routed template.

    def circuit(self, probe: np.ndarray | str, setting: Setting, flips: int = 0) -> QuantumCircuit:
        if self.plan.evolution.loads_copies:
            return self.fit(self.unfactored(probe, setting))
        return self._shallow(probe, setting)

    def unfactored(self, probe: np.ndarray | str, setting: Setting) -> QuantumCircuit:
        evolution = self.evolution(setting)
        return circuits.hadamard_test(self.probe(probe), evolution, phase=setting.phase)

    def evolution(self, setting: Setting) -> QuantumCircuit:
        plan, center = self.plan, self.plan.evolution.is_centered
        if not plan.evolution.loads_copies:
            return circuits.controlled_evolution(plan.matrix, setting.order * self.first_time)
        if not plan.evolution.swaps:
            return controlled_walk(self.branch, setting.order, center, setting.is_idle)
        rounds = plan.evolution.stages[setting.stage]
        # An idle round turns by so little that it does nothing, and still keeps all its gates.
        angle = setting.order * self.first_time * plan.time
        grid = ancilla_grid(IDLE_ANGLE * rounds if setting.is_idle else angle)
        return circuits.swap_evolution(self.branch, grid, rounds, center=center)

    def _shallow(self, probe: np.ndarray | str, setting: Setting) -> QuantumCircuit:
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
        return self.fit(shallow_template(self.plan.evolution.data_qubits))
