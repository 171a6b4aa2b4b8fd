"""The feature map for circuits as data, and its choice of a way to find their overlaps."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

from skqpca._caller import warn_caller
from skqpca._checks import check_choice, check_integer
from skqpca._data._rows import Rows
from skqpca._data._sample import Sample
from skqpca._storage._connection import Connected
from skqpca._storage._format import stored
from skqpca._storage._qiskit import is_circuit
from skqpca.features._base import Encoder, FeatureMap, landmark_draw
from skqpca.features._measured import MeasuredEncoder
from skqpca.features._overlap import OverlapEncoder
from skqpca.features._quantum_input import as_preparations
from skqpca.features._simulator._program import ordered_parameters

if TYPE_CHECKING:
    from qiskit import QuantumCircuit
    from qiskit.primitives import BaseSamplerV2
    from qiskit.transpiler import PassManager

_MOST_MEASURED = 100


@stored("OverlapMap")
class OverlapMap(Connected, FeatureMap):
    """The states of circuits, of which no vector is formed. Its string is ``"overlap"``.

    X is a list of bound, unitary circuits of one width, which is quantum data and so not centred
    by default. With `circuit`, X holds rows of that circuit's parameters.

    Parameters
    ----------
    circuit : QuantumCircuit, optional
        With one parameter for each column, in the natural order of their names.
    kernel : {"amplitude", "fidelity"}, default="amplitude"
        ``⟨φ|ψ⟩``, with d = 2ⁿ; or Qiskit Machine Learning's ``|⟨φ|ψ⟩|²``, with d = 4ⁿ.
    sampler : qiskit.primitives.BaseSamplerV2, optional
        Measures the overlaps: a fidelity by one circuit, and an amplitude by two with one more
        qubit. Without it they are exact, from Aer's matrix product states. Clones share the
        sampler and all that it has measured. A saved model holds neither: reconnect it with
        ``model.set_params(feature_map__sampler=..., feature_map__pass_manager=...)``.
    shots : int, optional
        For each of the sampler's circuits. The default is 8,192 for the fidelity, and 32,768 for
        the amplitude, which gives both the same noise.
    n_landmarks : int, optional
        Work in the span of at most this many training states, so that the cost is linear in the
        number of states. Pivoted Cholesky picks them. With a sampler it stops at the shot noise,
        and by default at 100.
    pass_manager : qiskit.transpiler.PassManager, optional
        As in `skqpca.backends.SamplerBackend`.
    max_total_shots : int, optional
        A whole fit or scoring call that could take more is refused before its first job.

    Examples
    --------
    >>> from skqpca import SoftPCAAnomalyDetector
    >>> from skqpca.datasets import make_quench_circuits
    >>> normal = make_quench_circuits(20, n_qubits=30, random_state=0)
    >>> faulty = make_quench_circuits(2, n_qubits=30, fault_angle=1.0, random_state=1)
    >>> SoftPCAAnomalyDetector(feature_map="overlap").fit(normal).predict(faulty)
    array([-1, -1])
    """

    _streams = False

    def __init__(
        self,
        circuit: "QuantumCircuit | None" = None,
        *,
        kernel: str = "amplitude",
        sampler: "BaseSamplerV2 | None" = None,
        shots: int | None = None,
        n_landmarks: int | None = None,
        pass_manager: "PassManager | None" = None,
        max_total_shots: int | None = None,
    ) -> None:
        self.circuit = circuit
        self.kernel = kernel
        self.sampler = sampler
        self.shots = shots
        self.n_landmarks = n_landmarks
        self.pass_manager = pass_manager
        self.max_total_shots = max_total_shots

    @property
    def _is_quantum_data(self) -> bool:  # type: ignore[override]
        return self.circuit is None

    @property
    def _is_live(self) -> bool:  # type: ignore[override]
        return any(part is not None for part in (self.sampler, self.shots, self.pass_manager))

    _runs_circuits = _is_live

    @property
    def _is_loadable(self) -> bool:
        """Whether its model is that of the circuits alone, as the walk of reflections needs."""
        return self.kernel == "amplitude" and self.n_landmarks is None and not self._is_live

    @property
    def _shots(self) -> Any:
        """A copy that loses its sampler keeps these, and so never turns exact in silence."""
        if self.shots is None and self.sampler is not None:
            return 8192 if self.kernel == "fidelity" else 32768
        return self.shots

    @cached_property
    def _tables(self) -> dict[Any, Any]:
        """What each sampler has measured."""
        return {}

    def __sklearn_clone__(self) -> Connected:
        twin = super().__sklearn_clone__()
        twin._tables = self._tables
        return twin

    def __getstate__(self) -> dict[str, Any]:
        state = {name: value for name, value in super().__getstate__().items() if name != "_tables"}
        return state | {"shots": self._shots}

    def _convert(self, X: Any) -> Rows:
        return as_preparations(X)

    def _encoder(self, sample: Sample, random_state: Any) -> Encoder:
        return self._encoder_within(sample, random_state, None)

    def _encoder_within(self, sample: Sample, random_state: Any, dispatcher: Any) -> Encoder:
        encoder, draw = self._exact_encoder(sample), landmark_draw(self.n_landmarks, None)
        if self._is_live:
            self.shots, draw = self._shots, draw or (_MOST_MEASURED, 0)  # This is the fit's clone.
            if self.sampler is not None:
                check_integer("shots", self.shots)
            fields = encoder.n_qubits, encoder.kernel, encoder.circuit
            encoder = MeasuredEncoder(*fields, connection=self, dispatcher=dispatcher)
        if draw is None:
            return encoder
        return encoder.with_landmarks(sample.positive().distinct().in_memory(), draw[0])

    def _exact_encoder(self, sample: Sample) -> OverlapEncoder:
        kernel = check_choice("kernel", self.kernel, ["amplitude", "fidelity"])
        if (circuit := self.circuit) is None:
            return OverlapEncoder(sample.rows[0, 0].n_qubits, kernel)
        if not is_circuit(circuit):
            raise ValueError(f"circuit must be a QuantumCircuit or None; got {circuit!r}.")
        if circuit.num_parameters != sample.width:
            raise ValueError(
                f"The circuit has {circuit.num_parameters} parameters, but X has {sample.width} "
                "columns. Give it one parameter for each column, and bind any others first."
            )
        if ordered_parameters(circuit) != list(circuit.parameters):
            warn_caller(
                "The columns reach the parameters in the natural order of their names, x2 before "
                "x10, where Qiskit would put x10 first. A ParameterVector has one order for both."
            )
        (first,) = OverlapEncoder(0, kernel, circuit).bound(sample.take(slice(1)).in_memory().rows)
        return OverlapEncoder(first.n_qubits, kernel, circuit.copy())
