"""The circuit on Qiskit Aer."""

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any

from skqpca._storage._format import stored
from skqpca.backends._base import FitContext
from skqpca.backends._circuit import CircuitBackend
from skqpca.backends._execute._aer_compiled import SECONDS_A_PRODUCT, CompiledAer
from skqpca.backends._execute._aer_walk import WalkAer
from skqpca.backends._execute._base import Executor
from skqpca.backends._execute._simulators import AncillaAer, NoisyAer, SwapAer
from skqpca.backends._plan._cost import Cost
from skqpca.theory._spectrum import CoarseSpectrum, estimate_spectrum

if TYPE_CHECKING:
    from qiskit_aer.noise import NoiseModel


@stored("AerBackend")
@dataclass(repr=False, eq=False)
class AerBackend(CircuitBackend):
    """Run the circuits on Qiskit Aer. Its string is ``"aer"``.

    Parameters
    ----------
    evolution : {"compiled", "swap", "block", "reflections"}, default="compiled"
        ``"compiled"`` applies ``exp(-i p ⊗ C)`` as one controlled unitary for each control qubit.
        ``"swap"`` is the paper's algorithm: rounds of partial swaps with copies of the data states,
        and inputs centred by post-selection. It is practical up to 4 dimensions. ``"block"`` walks
        on a block encoding of C that is made from the data's loader, and needs the ancilla.
        ``"reflections"`` walks on the circuits of ``feature_map="overlap"`` themselves, with no
        vector, matrix or ancilla. It gives no signed coordinates, and takes no `noise_model`.
    shots : int, optional
        Shots for each circuit, failed post-selections included. The default reads probabilities.
        With the ancilla, for each of the moments that weigh most; the others get fewer.
    control_qubits : int, optional
        The default is the fewest that meet `tolerance`.
    rounds : int, optional
        R for ``"swap"``, or a walk's steps. The default is the fewest that meet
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

    evolution: str = "compiled"
    shots: int | None = None
    control_qubits: int | None = None
    rounds: int | None = None
    richardson: int = 0
    tolerance: float = 1e-4
    noise_model: "NoiseModel | None" = None
    _: KW_ONLY
    readout: str | None = None
    mitigate: bool = True
    max_seconds: float | None = 1800
    max_memory_gb: float | None = 4

    _seconds_a_product = SECONDS_A_PRODUCT

    def _check(self) -> None:
        super()._check()
        if self.noise_model is not None and self._loads_circuits:
            raise ValueError(
                "evolution='reflections' takes no noise_model. Give the noise to a sampler, and "
                "that to SamplerBackend."
            )
        if self.noise_model is not None:
            from skqpca.backends._execute._aer_noise import check_noise_model

            check_noise_model(self.noise_model, self.shots)

    def _executor(self, plan: Any) -> Executor:
        if self.noise_model is not None:
            return NoisyAer(self.noise_model, bool(self.mitigate))
        if self._loads_circuits:
            return WalkAer()
        if plan.evolution.readout == "ancilla":
            return AncillaAer()
        if plan.evolution.swaps:
            return SwapAer()
        limits = self.max_seconds, self.max_memory_gb
        return CompiledAer(plan.matrix, plan.evolution.grid, plan.temperature, *limits)

    def _take_moments(self, context: FitContext, *problem: Any) -> CoarseSpectrum:
        from skqpca.backends._execute._aer import simulate_powers

        context.dispatcher.spent += Cost(1, 1)
        context.circuits += 1
        # T sets the size of every later circuit, and the closed form foresees it exactly.
        return context.dispatcher.decide(
            lambda: context.cache.cache(estimate_spectrum)(*problem, simulate_powers),
            lambda: estimate_spectrum(*problem),
        )
