"""The circuit on Qiskit Aer."""

import copy

import numpy as np

from skqpca._checks import check_choice, check_integer, check_positive
from skqpca._cholesky import pivoted_cholesky
from skqpca._storage import stored
from skqpca.backends._base import Backend, Measurement, Run
from skqpca.backends._compiled import (
    CompiledSimulation,
    PovmMeasurement,
    ProbeMeasurement,
    simulate_effects,
)
from skqpca.backends._histogram import draw_shots
from skqpca.backends._sizing import (
    MAX_CONTROL_QUBITS,
    choose_grid,
    occupation_tolerance,
    spectral_bound,
)
from skqpca.covariance._register import Register


@stored("AerBackend")
class AerBackend(Backend):
    """Run the truncated-qumode circuit on Qiskit Aer. Its string is ``"aer"``.

    Parameters
    ----------
    evolution : {"compiled"}, default="compiled"
        ``"compiled"`` applies ``exp(-i p ⊗ C)`` as one controlled unitary for each control qubit.
    shots : int, optional
        Shots for each probe. The default reads probabilities.
    control_qubits : int, optional
        The default is the fewest that meet `tolerance`.
    tolerance : float, default=1e-4
        The error to aim for in a normalised score, shot noise apart.
    max_seconds, max_memory_gb : float or None, default=1800 and 4
        A run estimated to need more is refused before it starts. None lifts the limit.
    """

    def __init__(
        self,
        evolution: str = "compiled",
        shots: int | None = None,
        control_qubits: int | None = None,
        tolerance: float = 1e-4,
        *,
        max_seconds: float | None = 1800,
        max_memory_gb: float | None = 4,
    ) -> None:
        self.evolution = evolution
        self.shots = shots
        self.control_qubits = control_qubits
        self.tolerance = tolerance
        self.max_seconds = max_seconds
        self.max_memory_gb = max_memory_gb

    def _check(self) -> None:
        check_choice("evolution", self.evolution, ["compiled"])
        check_positive("tolerance", self.tolerance, below=1)
        if self.shots is not None:
            check_integer("shots", self.shots)
        if self.control_qubits is not None:
            if check_integer("control_qubits", self.control_qubits, minimum=2) > MAX_CONTROL_QUBITS:
                raise ValueError(
                    f"control_qubits={self.control_qubits} is past the limit of "
                    f"{MAX_CONTROL_QUBITS}. Use fewer, or None to follow tolerance."
                )
        for name in ("max_seconds", "max_memory_gb"):
            if getattr(self, name) is not None:
                check_positive(name, getattr(self, name))

    def _simulation(self, register: Register, temperature: float) -> CompiledSimulation:
        tolerance = occupation_tolerance(register, self.tolerance)
        bound = spectral_bound(register.operator)
        grid = choose_grid(bound, temperature, self.control_qubits, tolerance)
        simulation = CompiledSimulation(
            register.operator, grid, temperature, self.max_seconds, self.max_memory_gb
        )
        simulation.admit(register.size + (0 if simulation.fits_one_run else register.rank))
        return simulation

    def _admit(self, register: Register, temperature: float) -> None:
        self._simulation(register, temperature)

    def _survey(self, register: Register, temperature: float, run: Run) -> Measurement:
        return copy.copy(self).set_params(shots=None)._measure(register, temperature, run)

    def _measure(self, register: Register, temperature: float, run: Run) -> Measurement:
        simulation, matrix = self._simulation(register, temperature), register.operator
        if simulation.fits_one_run:
            effects = run.memory.cache(simulate_effects)(matrix, simulation.grid, temperature)
            rank = np.einsum("qii->q", effects).real
            variance = np.einsum("qij,ji->q", effects, matrix).real
            run.circuits += 1
            kind, extra = PovmMeasurement, {"effects": effects}
        else:
            # C = F F†, so the columns of F are the parts of the covariance probe.
            probes = (np.eye(register.size), pivoted_cholesky(matrix).T)
            histograms = run.memory.cache(CompiledSimulation.histograms, ignore=["verbose"])
            rank, variance = (histograms(simulation, v, run.verbose).sum(axis=0) for v in probes)
            run.circuits += sum(simulation.n_runs(len(vectors)) for vectors in probes)
            kind, extra = ProbeMeasurement, {"verbose": run.verbose}
        if self.shots is not None:
            rank, variance = (draw_shots(h, self.shots, run.next_seed()) for h in (rank, variance))
            run.shots += 2 * self.shots
        return kind(
            temperature=temperature,
            rank_outcomes=rank,
            variance_outcomes=variance,
            error=simulation.grid.error(spectral_bound(matrix), temperature) + 1e-9,
            shots=self.shots,
            grid=simulation.grid,
            seed=run.next_seed(),
            details={
                "backend": "aer",
                "evolution": "compiled",
                "qubits": simulation.n_qubits,
                "data_qubits": simulation.data_qubits,
            },
            simulation=simulation,
            **extra,
        )
