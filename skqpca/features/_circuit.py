"""Any parameterised Qiskit circuit as a feature map."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from skqpca._data._rows import Rows, dense, in_double
from skqpca._data._sample import Sample
from skqpca._limits import MAX_STATE_QUBITS
from skqpca._storage._format import stored
from skqpca._storage._qiskit import is_circuit
from skqpca.features._base import Encoder, FeatureMap
from skqpca.features._preparation import on_own_qubits, without_spare_qubits
from skqpca.features._simulator._program import Program, compile_circuit, ordered_parameters

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

stored("program")(Program)


@stored("CircuitMap")
class CircuitMap(FeatureMap):
    """The state that a circuit prepares from a row, global phase included.

    ``"zz"`` stands for ``CircuitMap()``, and a bare `QuantumCircuit` for ``CircuitMap(circuit)``.

    Parameters
    ----------
    circuit : QuantumCircuit, optional
        A unitary circuit with one parameter for each column. The default is Qiskit's
        `zz_feature_map` at the data's width.
    parameters : sequence of Parameter or str, optional
        The parameter that each column binds. The default sorts their names naturally, so that
        ``x2`` comes before ``x10``.
    """

    def __init__(
        self, circuit: "QuantumCircuit | None" = None, parameters: Sequence[Any] | None = None
    ) -> None:
        self.circuit = circuit
        self.parameters = parameters

    def _stored_params(self) -> dict[str, Any]:
        params = super()._stored_params()
        if self.parameters is not None:
            params["parameters"] = [getattr(item, "name", item) for item in self.parameters]
        return params

    def _encoder(self, sample: Sample, random_state: Any) -> Encoder:
        circuit = self.circuit
        if circuit is not None and not is_circuit(circuit):
            raise ValueError(f"circuit must be a QuantumCircuit or None; got {circuit!r}.")
        circuit, n_own = (None, None) if circuit is None else on_own_qubits(circuit)
        n_qubits = sample.width if circuit is None else circuit.num_qubits
        if n_qubits > MAX_STATE_QUBITS:
            raise ValueError(
                f"The circuit map needs {n_qubits} qubits, 2^{n_qubits + 4} bytes for each state; "
                f"the limit is {MAX_STATE_QUBITS} qubits. Reduce the features first, or use "
                "OverlapMap(circuit) or feature_map='angle', which need no explicit state."
            )
        if circuit is None:
            from qiskit.circuit.library import z_feature_map, zz_feature_map

            # One qubit has no pair to entangle, which leaves the first-order terms.
            circuit = zz_feature_map(n_qubits) if n_qubits > 1 else z_feature_map(1)
        parameters = ordered_parameters(circuit, self.parameters)
        program = compile_circuit(circuit, parameters)
        if len(parameters) != sample.width:
            raise ValueError(
                f"The circuit has {len(parameters)} parameters, but X has {sample.width} columns. "
                "Give it one parameter for each column, and bind any others first."
            )
        return CircuitEncoder(program, n_own)


@stored("circuit_encoder")
@dataclass(frozen=True)
class CircuitEncoder(Encoder):
    """Only the first `n_qubits` of a transpiled circuit's program hold the state."""

    program: Program
    n_qubits: int | None = None
    is_complex = True

    @property
    def dimension(self) -> int:
        return 2 ** (self.n_qubits or self.program.n_qubits)

    def states(self, rows: Rows) -> np.ndarray:
        return without_spare_qubits(self.program.states(in_double(dense(rows))), self.dimension)

    def state_bytes(self, rows: Rows) -> int:
        return 16 * 2**self.program.n_qubits
