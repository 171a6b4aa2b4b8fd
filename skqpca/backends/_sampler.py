"""The circuit through any Qiskit Sampler: the road to hardware."""

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING

from skqpca._checks import check_integer
from skqpca._storage._connection import Connected
from skqpca._storage._format import stored
from skqpca.backends._circuit import CircuitBackend
from skqpca.backends._execute._base import Executor, Experiment, GateExecutor
from skqpca.backends._execute._device import Device
from skqpca.backends._plan._plan import Plan

if TYPE_CHECKING:
    from qiskit.primitives import BaseSamplerV2
    from qiskit.transpiler import PassManager


@stored("SamplerBackend")
@dataclass(repr=False, eq=False)
class SamplerBackend(Connected, CircuitBackend):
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
    evolution : {"compiled", "swap", "block", "reflections"}, default="compiled"
        As in `AerBackend`. Here ``"reflections"`` needs a temperature, and is not mitigated.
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

    sampler: "BaseSamplerV2 | None"
    pass_manager: "PassManager | None" = None
    shots: int = 8192
    evolution: str = "compiled"
    control_qubits: int | None = None
    rounds: int | None = None
    richardson: int = 0
    tolerance: float = 1e-2
    _: KW_ONLY
    readout: str | None = None
    mitigate: bool = True
    max_seconds: float | None = 1800
    max_memory_gb: float | None = 4
    max_total_shots: int | None = None

    def _check(self) -> None:
        from skqpca.backends._execute._sampler import check_connection

        super()._check()
        check_integer("shots", self.shots)
        check_connection(self.sampler, self.pass_manager, self.evolution == "swap")

    def _executor(self, plan: Plan) -> Executor:
        return SamplerExecutor(self, bool(self.mitigate) and not self._loads_circuits)


@stored("sampler_runner")
@dataclass(frozen=True)
class SamplerExecutor(GateExecutor):
    """Reads the backend's connection at each call, so that a model can be reconnected."""

    backend: SamplerBackend
    mitigates: bool = False
    name = "sampler"

    def device(self, experiment: Experiment) -> Device:
        from skqpca.backends._execute._sampler import SamplerDevice

        backend = self.backend
        return SamplerDevice(backend.sampler, backend.pass_manager, experiment.workload.has_resets)

    def price(self, experiment: Experiment) -> tuple[float, float]:
        from skqpca.backends._execute._sampler import price

        return price(self.backend.sampler, experiment.workload)
