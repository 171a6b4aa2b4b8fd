"""The circuit through any Qiskit Sampler: the road to hardware."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from skqpca._checks import check_integer
from skqpca._storage._format import stored
from skqpca.backends._base import FitContext, Measurement
from skqpca.backends._planning._backend import PlannedBackend
from skqpca.backends._planning._measurement import PlannedMeasurement
from skqpca.backends._planning._plan import Probe
from skqpca.backends._planning._runner import BudgetedPlan, Runner, gate_level_cost
from skqpca.backends._planning._sizing import Sizing
from skqpca.covariance._reduced import ReducedCovariance

if TYPE_CHECKING:
    from qiskit.primitives import BaseSamplerV2
    from qiskit.transpiler import PassManager


@stored("SamplerBackend")
class SamplerBackend(PlannedBackend):
    """Run the circuit, in standard gates, through a Qiskit ``BaseSamplerV2``.

    Every probe is a circuit of its own, so scoring uses the sampler too. Clones share the sampler
    and the pass manager. A saved model holds neither: after loading it, reconnect with
    ``model.set_params(backend__sampler=..., backend__pass_manager=...)``.

    Parameters
    ----------
    sampler : qiskit.primitives.BaseSamplerV2
        It gets circuits of RZ, SX, X, CX and final measurements, and for ``"swap"`` resets, at
        most 64 in a job. It draws the shots, so ``random_state`` does not fix them.
    pass_manager : qiskit.transpiler.PassManager, optional
        Fits those circuits to a device, as from ``generate_preset_pass_manager(1, device)``.
    shots : int, default=8192
        Shots for each circuit, failed post-selections included.
    evolution : {"compiled", "swap"}, default="compiled"
        As in `AerBackend`.
    control_qubits, rounds : int, optional
        The defaults are the fewest that meet `tolerance`.
    richardson : int, default=0
        For ``"swap"``, extrapolate from R, R/2, …, R/2^richardson rounds.
    tolerance : float, default=1e-2
        The error to aim for in a normalised score, shot noise apart. The device's own noise is
        not known here, and is no part of ``report_.error_bound``.
    max_seconds, max_memory_gb : float or None, default=1800 and 4
        A call estimated to need more is refused before it starts. None lifts the limit.
    """

    def __init__(
        self,
        sampler: "BaseSamplerV2 | None",
        pass_manager: "PassManager | None" = None,
        shots: int = 8192,
        evolution: str = "compiled",
        control_qubits: int | None = None,
        rounds: int | None = None,
        richardson: int = 0,
        tolerance: float = 1e-2,
        *,
        max_seconds: float | None = 1800,
        max_memory_gb: float | None = 4,
    ) -> None:
        self.sampler = sampler
        self.pass_manager = pass_manager
        self.shots = shots
        self.evolution = evolution
        self.control_qubits = control_qubits
        self.rounds = rounds
        self.richardson = richardson
        self.tolerance = tolerance
        self.max_seconds = max_seconds
        self.max_memory_gb = max_memory_gb

    def __sklearn_clone__(self) -> "SamplerBackend":
        return type(self)(**self.get_params(deep=False))

    def __deepcopy__(self, memo: dict[int, Any]) -> "SamplerBackend":
        return self.__sklearn_clone__()

    @property
    def _is_live(self) -> bool:
        return True

    def _stored_params(self) -> dict[str, Any]:
        return {**super()._stored_params(), "sampler": None, "pass_manager": None}

    def _check(self) -> None:
        from skqpca.backends._sampler._jobs import check_connection

        super()._check()
        check_integer("shots", self.shots)
        check_connection(self.sampler, self.pass_manager, self._sizing().kind.loads_copies)

    def _check_cost(self, budgeted: BudgetedPlan) -> None:
        budgeted.admit(SamplerRunner(self), 2)

    def _measure(
        self, reduced: ReducedCovariance, temperature: float, context: FitContext
    ) -> Measurement:
        budgeted = self._admit(reduced, temperature)
        return PlannedMeasurement.calibrate(budgeted, SamplerRunner(self), context)

    def _survey(
        self, reduced: ReducedCovariance, temperature: float, context: FitContext
    ) -> Measurement:
        # Sizes meant for one temperature would mislead the search at the others.
        budgeted = self._admit(
            reduced, temperature, Sizing("compiled", None, None, 0, self.tolerance)
        )
        return PlannedMeasurement.calibrate(budgeted, SamplerRunner(self), context)


@stored("sampler_runner")
@dataclass(frozen=True)
class SamplerRunner(Runner):
    """Reads the backend's connection at each call, so that a loaded model can be reconnected."""

    backend: SamplerBackend
    name = "sampler"

    def rates(
        self,
        budgeted: BudgetedPlan,
        probes: Sequence[Probe],
        seeds: Sequence[list[int]],
        verbose: bool,
    ) -> np.ndarray:
        from skqpca.backends._sampler._jobs import check_connection, sample

        sampler, pass_manager = self.backend.sampler, self.backend.pass_manager
        check_connection(sampler, pass_manager, budgeted.plan.evolution.loads_copies)
        return sample(sampler, pass_manager, budgeted, probes, seeds, verbose)

    def cost(self, budgeted: BudgetedPlan) -> tuple[float, float]:
        from skqpca.backends._sampler._jobs import is_simulator

        if not is_simulator(self.backend.sampler):
            return gate_level_cost(budgeted, None)
        # Without resets, one statevector gives all the shots.
        runs = budgeted.shots if budgeted.plan.evolution.loads_copies else 1
        return gate_level_cost(BudgetedPlan(budgeted.plan, runs, None, None), "statevector")
