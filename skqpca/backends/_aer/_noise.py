"""Fitting a circuit to a noise model, so that the noise applies, and running it on Aer."""

from collections import Counter
from typing import Any

import numpy as np
from qiskit import QiskitError, QuantumCircuit, transpile
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel

from skqpca.backends._aer._jobs import run_checked

# The gates that both of Aer's methods know. With RZ, each rotation reaches any one-qubit gate.
_ROTATIONS = {"u", "u2", "u3", "r", "rx", "ry", "sx"}
_ONE_QUBIT = _ROTATIONS | {"u1", "p", "rz", "x", "y", "z", "h", "s", "sdg", "sxdg", "t", "tdg"}
_ENTANGLERS = {"cx", "cy", "cz", "ecr", "cp", "rxx", "ryy", "rzz", "rzx"}


def check_noise_model(noise_model: Any, shots: int | None) -> None:
    if not isinstance(noise_model, NoiseModel):
        raise ValueError(
            f"noise_model must be a qiskit_aer.noise.NoiseModel or None; got {noise_model!r}."
        )
    if shots is None and "measure" in noise_model.noise_instructions:
        raise ValueError(
            "The noise model has read-out errors, which Aer applies only to shots. Set shots."
        )


class NoisyDevice:
    """The gates and qubits that a noise model describes.

    Aer adds an error only to a gate of that name on those qubits, and is silent otherwise. So
    where the model has a noisy gate, its noiseless alternatives are withheld from the transpiler,
    and where it names pairs of qubits, circuits are routed along them.
    """

    def __init__(self, noise_model: NoiseModel, n_qubits: int) -> None:
        self.noise_model = noise_model
        basis, noisy = set(noise_model.basis_gates), set(noise_model.noise_instructions)
        single = (noisy | {"rz"} if noisy & _ROTATIONS else basis) & _ONE_QUBIT
        self.basis = sorted(single | (noisy & _ENTANGLERS or basis & _ENTANGLERS))
        self.fault_rates: dict[tuple[str, tuple[int, ...] | None], float] = {}
        for error in noise_model.to_dict()["errors"]:
            for name in error["operations"]:
                for qubits in error.get("gate_qubits", [None]):
                    key = name, qubits and tuple(qubits)
                    self.fault_rates[key] = self.fault_rates.get(key, 0.0) + _fault_rate(error)
        pairs = [qubits for name, qubits in self.fault_rates if name in _ENTANGLERS]
        self.qubits, self.coupling_map = list(range(n_qubits)), None
        if pairs and None not in pairs:
            device = CouplingMap([pair for pair in pairs if pair])
            self.qubits = _connected_qubits(device, n_qubits)
            self.coupling_map = device.reduce(self.qubits)

    def fitted(self, circuit: QuantumCircuit) -> QuantumCircuit:
        try:
            # Higher levels delete the small rotations that a round is made of.
            native = transpile(
                circuit,
                basis_gates=self.basis,
                coupling_map=self.coupling_map,
                optimization_level=1,
                seed_transpiler=0,
            )
        except QiskitError as error:
            raise ValueError(
                f"The circuit cannot be written in the noise model's gates {self.basis}. Give "
                "NoiseModel a universal basis_gates, such as ['rz', 'sx', 'cx']."
            ) from error
        placed = QuantumCircuit(max(self.qubits) + 1, circuit.num_clbits)
        return placed.compose(native, self.qubits[: native.num_qubits], copy=False)

    def fault_rate(self, circuit: QuantumCircuit) -> float:
        """The expected number of faults in one shot."""
        steps, rates = _count_steps(self.fitted(circuit)), self.fault_rates
        # An error on particular qubits overrides the one on all qubits.
        return sum(n * rates.get(key, rates.get((key[0], None), 0.0)) for key, n in steps.items())

    def run(self, circuit: QuantumCircuit, method: str, shots: int | None, seed: int) -> np.ndarray:
        """The frequency of each value of the classical bits, or without shots its probability."""
        fitted = self.fitted(circuit)
        rates = self.fault_rates
        if rates and not any(s in rates or (s[0], None) in rates for s in _count_steps(fitted)):
            raise ValueError(
                f"The noise model's errors on {sorted({name for name, _ in rates})} match no gate "
                f"of the transpiled circuit, which has {sorted(fitted.count_ops())} on qubits "
                f"{sorted(self.qubits)}, so no noise would apply. Put errors on those."
            )
        simulator = AerSimulator(method=method, noise_model=self.noise_model)
        if shots is None:
            result = run_checked(simulator, _reading_probabilities(fitted), shots=1)
            return np.asarray(result.data()["probabilities"])
        counts = run_checked(simulator, fitted, shots=shots, seed_simulator=seed).get_counts()
        frequencies = np.zeros(2**fitted.num_clbits)
        for value, count in counts.int_outcomes().items():
            frequencies[value] = count / shots
        return frequencies


def _count_steps(circuit: QuantumCircuit) -> Counter[tuple[str, tuple[int, ...]]]:
    return Counter(
        (step.name, tuple(circuit.find_bit(qubit).index for qubit in step.qubits))
        for step in circuit.data
    )


def _reading_probabilities(circuit: QuantumCircuit) -> QuantumCircuit:
    measured = {step.clbits[0]: step.qubits[0] for step in circuit.data if step.name == "measure"}
    result = circuit.remove_final_measurements(inplace=False)
    result.save_probabilities([measured[bit] for bit in circuit.clbits])
    return result


def _connected_qubits(device: CouplingMap, n_qubits: int) -> list[int]:
    """That many qubits which the device connects, by a breadth-first search."""
    neighbours: dict[int, set[int]] = {qubit: set() for qubit in device.physical_qubits}
    for first, second in device.get_edges():
        neighbours[first].add(second)
        neighbours[second].add(first)
    for start in neighbours:
        found = [start]
        for qubit in found:
            found += sorted(neighbours[qubit].difference(found))
            if len(found) >= n_qubits:
                return found[:n_qubits]
    raise ValueError(
        f"The circuit has {n_qubits} qubits, and the noise model's two-qubit errors connect fewer, "
        "so part of it would run without noise. Use the model of a larger device, fewer "
        "control_qubits, or add_all_qubit_quantum_error."
    )


def _fault_rate(error: dict[str, Any]) -> float:
    """About how far one application of an error, from `NoiseModel.to_dict`, moves a probability."""
    if error["type"] == "roerror":
        return float(1 - np.diag(error["probabilities"]).min())
    return sum(
        probability * min(1.0, sum(map(_disturbance, steps)))
        for probability, steps in zip(error["probabilities"], error["instructions"], strict=True)
    )


def _disturbance(step: dict[str, Any]) -> float:
    if step["name"] == "id" or (step["name"] == "pauli" and set(step["params"][0]) == {"I"}):
        return 0.0
    if step["name"] not in ("kraus", "unitary"):
        return 1.0
    # The operator nearest to the identity gives the coherent part, which adds up in amplitude.
    matrices = [np.asarray(matrix) for matrix in step["params"]]
    leading = max(matrices, key=lambda matrix: abs(np.trace(matrix)))
    size, trace = len(leading), np.trace(leading)
    infidelity = max(0.0, 1 - abs(trace / size) ** 2)
    aligned = leading * np.exp(-1j * np.angle(trace))
    return float(infidelity + np.linalg.norm(aligned - aligned.conj().T) / (2 * size**0.5))
