"""The circuit on Qiskit Aer."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from skqpca._storage._format import stored
from skqpca.backends._aer._compiled import (
    SECONDS_A_PRODUCT,
    CompiledSimulation,
    PovmMeasurement,
    ProbeMeasurement,
    simulate_effects,
)
from skqpca.backends._aer._runners import AerSwapRunner, NoisyRunner
from skqpca.backends._ancilla._measurement import AncillaMeasurement, SimulatedAncilla
from skqpca.backends._ancilla._readers import GateReader, OperatorReader
from skqpca.backends._base import FitContext, Measurement
from skqpca.backends._histogram import draw_shots
from skqpca.backends._ledger import Cost, charge, ledger, spend
from skqpca.backends._planning._advice import check_budget
from skqpca.backends._planning._backend import PlannedBackend
from skqpca.backends._planning._measurement import PlannedMeasurement
from skqpca.backends._planning._plan import Plan
from skqpca.backends._planning._runner import BudgetedPlan, even_effects
from skqpca.backends._survey import Survey, matrix_powers
from skqpca.covariance._cholesky import pivoted_cholesky
from skqpca.covariance._reduced import ReducedCovariance

if TYPE_CHECKING:
    from qiskit_aer.noise import NoiseModel


@stored("AerBackend")
class AerBackend(PlannedBackend):
    """Run the circuits on Qiskit Aer. Its string is ``"aer"``.

    Parameters
    ----------
    evolution : {"compiled", "swap", "block"}, default="compiled"
        ``"compiled"`` applies ``exp(-i p ⊗ C)`` as one controlled unitary for each control qubit.
        ``"swap"`` is the paper's algorithm: rounds of partial swaps with copies of the data states,
        and inputs centred by post-selection. It is practical up to 4 dimensions. ``"block"`` walks
        on a block encoding of C that is made from the data's loader, and needs the ancilla.
    shots : int, optional
        Shots for each circuit, failed post-selections included. The default reads probabilities.
        With the ancilla, for each of the moments that weigh most; the others get fewer.
    control_qubits : int, optional
        The default is the fewest that meet `tolerance`.
    rounds : int, optional
        R for ``"swap"``, or the walk's steps for ``"block"``. The default is the fewest that meet
        `tolerance`.
    richardson : int, default=0
        For ``"swap"``, extrapolate from R, R/2, …, R/2^richardson rounds.
    tolerance : float, default=1e-4
        The error to aim for in a normalised score, shot and gate noise apart. Whatever the sizes,
        ``report_.error_bound`` gives the error to expect.
    noise_model : qiskit_aer.noise.NoiseModel, optional
        Whole circuits, state preparation included, are transpiled to its gates and run under it.
    readout : {"pointer", "ancilla"}, optional
        The paper's qumode, or Hadamard tests on one qubit, whose circuits are far shallower. The
        default is the pointer, unless the evolution is ``"block"``.
    mitigate : bool, default=True
        For the ancilla under a noise model, cancel the bias of the read-out, and divide by the
        damping that an idle circuit shows.
    max_seconds, max_memory_gb : float or None, default=1800 and 4
        A run estimated to need more is refused before it starts. None lifts the limit.
    """

    def __init__(
        self,
        evolution: str = "compiled",
        shots: int | None = None,
        control_qubits: int | None = None,
        rounds: int | None = None,
        richardson: int = 0,
        tolerance: float = 1e-4,
        noise_model: "NoiseModel | None" = None,
        *,
        readout: str | None = None,
        mitigate: bool = True,
        max_seconds: float | None = 1800,
        max_memory_gb: float | None = 4,
    ) -> None:
        self.evolution = evolution
        self.shots = shots
        self.control_qubits = control_qubits
        self.rounds = rounds
        self.richardson = richardson
        self.tolerance = tolerance
        self.noise_model = noise_model
        self.readout = readout
        self.mitigate = mitigate
        self.max_seconds = max_seconds
        self.max_memory_gb = max_memory_gb

    def _check(self) -> None:
        super()._check()
        if self.noise_model is not None:
            from skqpca.backends._aer._noise import check_noise_model

            check_noise_model(self.noise_model, self.shots)

    @property
    def _is_ideal(self) -> bool:
        """Whether it runs the compiled evolution on perfect gates."""
        return self.evolution == "compiled" and self.noise_model is None

    def _survey(self, reduced: ReducedCovariance, steps: int, context: FitContext) -> Survey:
        from skqpca.backends._aer._jobs import simulate_powers

        cost = Cost(1, 1, seconds=self._admit_survey(reduced, steps, SECONDS_A_PRODUCT))
        context.circuits += 1
        # A rehearsal needs the true answer, since T sets the size of every later circuit.
        return spend(
            cost,
            lambda: context.memory.cache(self._surveyor)(reduced.matrix, steps, simulate_powers),
            lambda: self._surveyor(reduced.matrix, steps, matrix_powers),
        )

    def _measure(
        self, reduced: ReducedCovariance, temperature: float, context: FitContext
    ) -> Measurement:
        budgeted = self._admit(reduced, temperature)
        if self._sizing().uses_ancilla:
            return self._measure_moments(budgeted, context)
        if self._is_ideal:
            return self._measure_compiled(budgeted.plan, context)
        if self.noise_model is not None:
            return PlannedMeasurement.calibrate(budgeted, NoisyRunner(self.noise_model), context)
        from skqpca.backends._aer._fused import simulate_swap_effects

        plan, evolution = budgeted.plan, budgeted.plan.evolution
        runs = evolution.n_basis_probes * len(evolution.levels)
        context.circuits += runs
        simulate = context.memory.cache(simulate_swap_effects, ignore=["verbose"])
        effects = spend(
            Cost(runs, runs, seconds=AerSwapRunner.effects_cost(plan)[0]),
            lambda: simulate(plan, context.verbose),
            lambda: even_effects(len(evolution.levels), evolution.grid.size, *plan.matrix.shape),
        )
        return PlannedMeasurement.calibrate(budgeted, AerSwapRunner(effects), context)

    def _check_cost(self, budgeted: BudgetedPlan) -> None:
        plan, uses_ancilla = budgeted.plan, self._sizing().uses_ancilla
        limits = self.max_seconds, self.max_memory_gb, plan.evolution.remedy
        if self.noise_model is not None:
            runner = NoisyRunner(self.noise_model)
            reader = GateReader(runner, self.mitigate) if uses_ancilla else runner
            budgeted.admit(reader.cost(budgeted), 2)
        elif uses_ancilla:
            from skqpca.backends._aer._moments import observables_cost

            cost, n_bytes = observables_cost(plan.evolution)
            check_budget(plan.summary(len(plan.matrix)), cost.seconds, n_bytes, *limits)
        elif self._is_ideal:
            simulation = self._simulation(plan)
            simulation.admit(
                len(plan.matrix) + (0 if simulation.fits_one_run else plan.evolution.rank)
            )
        else:
            what = plan.summary(plan.evolution.n_basis_probes)
            seconds, n_bytes = AerSwapRunner.effects_cost(plan)
            check_budget(what, seconds, n_bytes, *limits)

    def _measure_moments(self, budgeted: BudgetedPlan, context: FitContext) -> Measurement:
        if self.noise_model is not None:
            reader = GateReader(NoisyRunner(self.noise_model), bool(self.mitigate))
            return AncillaMeasurement.calibrate(budgeted, reader, context)
        from skqpca.backends._aer._moments import observables_cost, simulate_observables

        plan = budgeted.plan
        cost, shape = observables_cost(plan.evolution)[0], plan.matrix.shape
        context.circuits += cost.circuits
        observables = spend(
            cost,
            lambda: context.memory.cache(simulate_observables)(plan),
            lambda: np.zeros((plan.evolution.n_circuits, *shape)),
        )
        return SimulatedAncilla.calibrate(budgeted, OperatorReader(observables), context)

    def _simulation(self, plan: Plan) -> CompiledSimulation:
        limits = self.max_seconds, self.max_memory_gb
        return CompiledSimulation(plan.matrix, plan.evolution.grid, plan.temperature, *limits)

    def _measure_compiled(self, plan: Plan, context: FitContext) -> Measurement:
        simulation, matrix = self._simulation(plan), plan.matrix
        kind: Callable[..., Measurement]
        extra: dict[str, Any]
        if simulation.fits_one_run:
            simulate, grid = context.memory.cache(simulate_effects), simulation.grid
            effects = spend(
                simulation.cost(len(matrix)),
                lambda: simulate(matrix, grid, plan.temperature),
                lambda: even_effects(grid.size, *matrix.shape),
            )
            context.circuits += 1
            rank = np.einsum("qii->q", effects).real
            variance = np.einsum("qij,ji->q", effects, matrix).real
            kind, extra = PovmMeasurement, {"effects": effects}
        else:
            # C = F F†, so the columns of F are the parts of the covariance probe.
            probes = (np.eye(len(matrix)), pivoted_cholesky(matrix).T)
            histograms = CompiledSimulation.histograms
            if not ledger().is_rehearsal:
                histograms = context.memory.cache(histograms, ignore=["verbose"])
            rank, variance = (
                histograms(simulation, v, context.verbose).sum(axis=0) for v in probes
            )
            for vectors in probes:
                charge(simulation.cost(len(vectors)))
                context.circuits += simulation.n_runs(len(vectors))
            kind, extra = ProbeMeasurement, {"verbose": context.verbose}
        if self.shots is not None:
            rank, variance = (
                draw_shots(h, self.shots, context.next_seed()) for h in (rank, variance)
            )
            context.shots += 2 * self.shots
            charge(Cost(shots=2 * self.shots))
        return kind(
            temperature=plan.temperature,
            rank_outcomes=rank,
            variance_outcomes=variance,
            error=plan.error + 1e-9,
            shots=self.shots,
            grid=simulation.grid,
            seed=context.next_seed(),
            details={"backend": "aer", **plan.evolution.describe(), "qubits": simulation.n_qubits},
            simulation=simulation,
            **extra,
        )
