"""Circuits and noise models as plain data, since Qiskit promises nothing of its pickles."""

import io
from typing import TYPE_CHECKING, Any

import numpy as np

from skqpca._checks import is_instance

if TYPE_CHECKING:
    from qiskit.circuit import Instruction, QuantumCircuit
    from qiskit_aer.noise import NoiseModel


def is_circuit(value: Any) -> bool:
    return is_instance(value, "qiskit", "QuantumCircuit")


def is_noise_model(value: Any) -> bool:
    return is_instance(value, "qiskit_aer.noise", "NoiseModel")


def circuit_fields(circuit: "QuantumCircuit") -> dict[str, Any]:
    """The oldest QPY format if it reads back, so that more versions of Qiskit can load it."""
    from qiskit import qpy

    try:
        return _readable_qpy(circuit, qpy.QPY_COMPATIBILITY_VERSION)
    except Exception:  # Qiskit's reader fails on what it cannot hold with errors of any type.
        try:
            return _readable_qpy(circuit, qpy.QPY_VERSION)
        except Exception as error:
            raise ValueError(
                "This model cannot be saved, because Qiskit's QPY format cannot write its circuit "
                "and read it back. Build the circuit from standard gates, for example with "
                "circuit.decompose(), and fit again."
            ) from error


def _readable_qpy(circuit: "QuantumCircuit", version: int) -> dict[str, Any]:
    from qiskit import qpy

    buffer = io.BytesIO()
    qpy.dump(circuit, buffer, version=version)
    fields = {"qpy": np.frombuffer(buffer.getvalue(), dtype=np.uint8).copy()}
    build_circuit(fields)  # `dump` writes some gates without complaint that `load` cannot read.
    return fields


def build_circuit(fields: dict[str, Any]) -> "QuantumCircuit":
    from qiskit import qpy

    return qpy.load(io.BytesIO(fields["qpy"].tobytes()))[0]


def noise_model_fields(model: "NoiseModel") -> dict[str, Any]:
    fields = {"basis_gates": model.basis_gates, "errors": model.to_dict()["errors"]}
    try:
        build_noise_model(fields)
    except (KeyError, TypeError) as error:
        raise ValueError(
            f"This model cannot be saved, because its noise model's {error} instruction could "
            "not be loaded again. Build that error from standard gates or Kraus matrices."
        ) from error
    return fields


def build_noise_model(fields: dict[str, Any]) -> "NoiseModel":
    """The inverse of `NoiseModel.to_dict`, whose own `from_dict` is deprecated."""
    from qiskit_aer.noise import NoiseModel, PauliLindbladError, QuantumError, ReadoutError

    model = NoiseModel(fields["basis_gates"])
    for error in fields["errors"]:
        (qubits,) = error.get("gate_qubits", [None])
        if error["type"] == "roerror":
            readout = ReadoutError(error["probabilities"])
            if qubits is None:
                model.add_all_qubit_readout_error(readout)
            else:
                model.add_readout_error(readout, qubits, warnings=False)
            continue
        if error["type"] == "plerror":
            generators = [steps[0]["params"][0] for steps in error["instructions"]]
            channel = PauliLindbladError(generators, error["rates"])
        else:
            # An error's circuits do not record idle qubits, so the width is taken from the gate.
            width = len(qubits) if qubits else _width(error)
            circuits = [_fault(steps, width) for steps in error["instructions"]]
            channel = QuantumError(list(zip(circuits, error["probabilities"], strict=True)))
        if qubits is None:
            model.add_all_qubit_quantum_error(channel, error["operations"], warnings=False)
        else:
            model.add_quantum_error(channel, error["operations"], qubits, warnings=False)
    return model


def _width(error: dict[str, Any]) -> int:
    from qiskit.circuit.library import get_standard_gate_name_mapping

    if gate := get_standard_gate_name_mapping().get(error["operations"][0]):
        return gate.num_qubits
    used = [qubit for steps in error["instructions"] for step in steps for qubit in step["qubits"]]
    return max(used, default=0) + 1


def _fault(steps: list[dict[str, Any]], width: int) -> "QuantumCircuit":
    from qiskit import QuantumCircuit

    circuit = QuantumCircuit(width)
    for step in steps:
        circuit.append(_instruction(step["name"], step.get("params", [])), step["qubits"])
    return circuit


def _instruction(name: str, params: list[Any]) -> "Instruction":
    from qiskit.circuit.library import PauliGate, UnitaryGate, get_standard_gate_name_mapping
    from qiskit.quantum_info import Kraus

    if name == "kraus":
        return Kraus(params).to_instruction()
    others = {"pauli": PauliGate, "unitary": UnitaryGate}
    return (others.get(name) or get_standard_gate_name_mapping()[name].base_class)(*params)
