"""The circuit through any Qiskit Sampler: the road to hardware."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from skqpca._checks import check_integer
from skqpca._storage._format import stored
from skqpca.backends._ancilla._measurement import AncillaMeasurement
from skqpca.backends._ancilla._readers import GateReader
from skqpca.backends._base import FitContext, Measurement
from skqpca.backends._ledger import Ledger, ledger
from skqpca.backends._planning._backend import PlannedBackend
from skqpca.backends._planning._device import Device, Workload
from skqpca.backends._planning._measurement import PlannedMeasurement
from skqpca.backends._planning._runner import BudgetedPlan, GateRunner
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
        Fits those circuits to a device, as from ``generate_preset_pass_manager(1, device)``. That
        is the default where the sampler names its device, as IBM's does.
    shots : int, default=8192
        Shots for each circuit, failed post-selections included. With the ancilla, for each of the
        moments that weigh most; the others get fewer.
    evolution : {"compiled", "swap", "block"}, default="compiled"
        As in `AerBackend`.
    control_qubits, rounds : int, optional
        The defaults are the fewest that meet `tolerance`.
    richardson : int, default=0
        For ``"swap"``, extrapolate from R, R/2, …, R/2^richardson rounds.
    tolerance : float, default=1e-2
        The error to aim for in a normalised score, shot noise apart. The device's noise is part
        of ``report_.error_bound`` only if the sampler or the pass manager knows its error rates.
    readout : {"pointer", "ancilla"}, optional
        The paper's qumode, or Hadamard tests on one qubit, whose circuits are far shallower. The
        default is the pointer, unless the evolution is ``"block"``.
    mitigate : bool, default=True
        For the ancilla on any sampler, cancel the bias of the read-out, and divide by the
        damping that an idle circuit shows.
    max_seconds, max_memory_gb : float or None, default=1800 and 4
        A measurement or a batch of rows estimated to need more is refused before it starts, and a
        whole fit that would take longer draws a warning. None lifts the limit.
    max_total_shots : int, optional
        A whole fit or scoring call that could take more is refused before its first job.
    """

    _patience = math.inf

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
        readout: str | None = None,
        mitigate: bool = True,
        max_seconds: float | None = 1800,
        max_memory_gb: float | None = 4,
        max_total_shots: int | None = None,
    ) -> None:
        self.sampler = sampler
        self.pass_manager = pass_manager
        self.shots = shots
        self.evolution = evolution
        self.control_qubits = control_qubits
        self.rounds = rounds
        self.richardson = richardson
        self.tolerance = tolerance
        self.readout = readout
        self.mitigate = mitigate
        self.max_seconds = max_seconds
        self.max_memory_gb = max_memory_gb
        self.max_total_shots = max_total_shots

    def __sklearn_clone__(self) -> "SamplerBackend":
        return type(self)(**self.get_params(deep=False))

    def __deepcopy__(self, memo: dict[int, Any]) -> "SamplerBackend":
        return self.__sklearn_clone__()

    @property
    def _is_live(self) -> bool:
        return True

    def _stored_params(self) -> dict[str, Any]:
        return {**super()._stored_params(), "sampler": None, "pass_manager": None}

    def __getstate__(self) -> dict[str, Any]:
        # An unfitted one may be on its way to a worker, and keeps any sampler but an account's.
        state = dict(super().__getstate__())
        if self.sampler is not None:
            from skqpca.backends._sampler._connection import device_of

            if getattr(device_of(self.sampler), "service", None) is not None:
                state.update(sampler=None, pass_manager=None)
        return state

    def _connect_like(self, other: object) -> None:
        if isinstance(other, SamplerBackend):
            for name in ("sampler", "pass_manager", "max_total_shots"):
                setattr(self, name, getattr(other, name))

    def _check(self) -> None:
        from skqpca.backends._sampler._connection import check_connection

        super()._check()
        check_integer("shots", self.shots)
        if self.max_total_shots is not None:
            check_integer("max_total_shots", self.max_total_shots)
        check_connection(self.sampler, self.pass_manager, self.evolution == "swap")

    def _check_cost(self, budgeted: BudgetedPlan) -> None:
        runner = SamplerRunner(self)
        reader = GateReader(runner, self.mitigate) if self._sizing().uses_ancilla else runner
        budgeted.admit(reader.cost(budgeted), 2)

    def _approve(self, rehearsal: Ledger, what: str) -> None:
        cost, limit = rehearsal.spent, self.max_total_shots
        if limit is not None and cost.shots > check_integer("max_total_shots", limit):
            remedy = self._advice(rehearsal) if what == "fit" else "Score fewer rows in one call"
            raise ValueError(
                f"This {what} can take {cost.shots:,} shots in {cost.circuits:,} circuits, past "
                f"max_total_shots={limit}. Nothing was sent. {remedy}."
            )
        super()._approve(rehearsal, what)

    def _advice(self, rehearsal: Ledger) -> str:
        return (
            "Give fewer shots. A detector runs circuits for each training row, so fit it on fewer; "
            "a transformer runs fewest with output='scores'"
        )

    def _measure(
        self, reduced: ReducedCovariance, temperature: float, context: FitContext
    ) -> Measurement:
        ledger().memory = context.memory.memory if context.memory.is_on else None
        budgeted = self._admit(reduced, temperature)
        runner = SamplerRunner(self)
        if self._sizing().uses_ancilla:
            reader = GateReader(runner, bool(self.mitigate))
            return AncillaMeasurement.calibrate(budgeted, reader, context)
        return PlannedMeasurement.calibrate(budgeted, runner, context)


@stored("sampler_runner")
@dataclass(frozen=True)
class SamplerRunner(GateRunner):
    """Reads the backend's connection at each call, so that a model can be reconnected."""

    backend: SamplerBackend
    name, relabels = "sampler", True

    def device(self, work: Workload, max_memory_gb: float | None) -> Device:
        from skqpca.backends._sampler._jobs import SamplerDevice

        backend = self.backend
        return SamplerDevice(
            backend.sampler, backend.pass_manager, backend.max_total_shots, work.has_resets
        )

    def price(self, work: Workload, max_memory_gb: float | None) -> tuple[float, float]:
        from skqpca.backends._sampler._jobs import price

        return price(self.backend.sampler, work)
