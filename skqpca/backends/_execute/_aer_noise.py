"""Fitting a circuit to a noise model, so that the noise applies, and running it on Aer."""

from collections.abc import Generator
from typing import Any

import numpy as np
from qiskit import QiskitError, QuantumCircuit, transpile
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel

from skqpca.backends._execute._aer import run_checked
from skqpca.backends._execute._device import Account, Device, Job, Step, count_steps
from skqpca.backends._plan._cost import Workload

# The gates that both of Aer's methods know. With RZ, each rotation reaches any one-qubit gate.
_ROTATIONS = {"u", "u2", "u3", "r", "rx", "ry", "sx"}
_ONE_QUBIT = _ROTATIONS | {"u1", "p", "rz", "x", "y", "z", "h", "s", "sdg", "sxdg", "t", "tdg"}
_ENTANGLERS = {"cx", "cy", "cz", "ecr", "cp", "rxx", "ryy", "rzz", "rzx"}
# A coupler that fails this often is broken, and no circuit is routed over it.
_DEAD = 0.5


def check_noise_model(noise_model: Any, shots: int | None) -> None:
    if not isinstance(noise_model, NoiseModel):
        raise ValueError(
            f"noise_model must be a qiskit_aer.noise.NoiseModel or None; got {noise_model!r}."
        )
    if shots is None and "measure" in noise_model.noise_instructions:
        raise ValueError(
            "The noise model has read-out errors, which Aer applies only to shots. Set shots."
        )


class NoisyDevice(Device):
    """The gates and qubits that a noise model describes.

    Aer adds an error only to a gate of that name on those qubits, and is silent otherwise. So
    where the model has a noisy gate, its noiseless alternatives are withheld from the transpiler,
    and where it names pairs of qubits, circuits are routed along them.
    """

    knows_faults = True

    def __init__(self, noise_model: NoiseModel, n_qubits: int, method: str) -> None:
        self.noise_model, self.method = noise_model, method
        basis, noisy = set(noise_model.basis_gates), set(noise_model.noise_instructions)
        single = (noisy | {"rz"} if noisy & _ROTATIONS else basis) & _ONE_QUBIT
        self.basis = sorted(single | (noisy & _ENTANGLERS or basis & _ENTANGLERS))
        self.errors = {}
        for error in noise_model.to_dict()["errors"]:
            for name in error["operations"]:
                for qubits in error.get("gate_qubits", [None]):
                    key = name, qubits and tuple(qubits)
                    self.errors[key] = self.errors.get(key, 0.0) + _fault_rate(error)
        pairs = {q: rate for (name, q), rate in self.errors.items() if name in _ENTANGLERS}
        self.qubits, self.coupling_map = list(range(n_qubits)), None
        self.is_routed = bool(pairs) and None not in pairs
        if self.is_routed:
            couplers = {pair: rate for pair, rate in pairs.items() if pair and rate < _DEAD}
            self.qubits = _best_qubits(couplers, self.errors, n_qubits)
            self.coupling_map = CouplingMap(list(couplers)).reduce(self.qubits)

    def fitted(self, circuit: QuantumCircuit) -> QuantumCircuit:
        try:
            # Higher optimisation levels delete the small rotations that a round is made of.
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

    def price(self, work: Workload) -> tuple[float, float]:
        return work.price(self.method)

    def job_size(self, work: Workload) -> int:
        # A job has one seed, so it holds one probe. Aer seeds a trajectory with seed + shot, which
        # would give the circuits of a job much the same random numbers.
        return work.circuits if self.method == "density_matrix" else 1

    def run(self, jobs: list[Job], account: Account) -> Generator[np.ndarray, None, None]:
        for job in jobs:
            account.spent += job.cost
            yield self._simulate(job)

    def _simulate(self, job: Job) -> np.ndarray:
        batch, shots = job.batch, job.batch.work.shots
        circuits = [batch.circuit(number) for number in job.numbers]
        rates, steps = self.errors, count_steps(circuits[0])
        if rates and not any(step in rates or (step[0], None) in rates for step in steps):
            raise ValueError(
                f"The noise model's errors on {sorted({name for name, _ in rates})} match no gate "
                f"of the transpiled circuit, which has {sorted(circuits[0].count_ops())} on qubits "
                f"{sorted(self.qubits)}, so no noise would apply. Put errors on those."
            )
        simulator = AerSimulator(method=self.method, noise_model=self.noise_model)
        frequencies = np.zeros((len(circuits), batch.n_outcomes))
        if shots is None:
            result = run_checked(simulator, list(map(_reading_probabilities, circuits)), shots=1)
            for index, row in enumerate(frequencies):
                row[: 2 ** circuits[index].num_clbits] = result.data(index)["probabilities"]
            return frequencies
        seed = int(np.random.default_rng(batch.seed(job.numbers[0])).integers(2**62))
        result = run_checked(simulator, circuits, shots=shots, seed_simulator=seed)
        for index, row in enumerate(frequencies):
            for value, count in result.get_counts(index).int_outcomes().items():
                row[value] = count / shots
        return frequencies


def _reading_probabilities(circuit: QuantumCircuit) -> QuantumCircuit:
    measured = {step.clbits[0]: step.qubits[0] for step in circuit.data if step.name == "measure"}
    result = circuit.remove_final_measurements(inplace=False)
    result.save_probabilities([measured[bit] for bit in circuit.clbits])
    return result


def _best_qubits(
    couplers: dict[tuple[int, ...], float], rates: dict[Step, float], n_qubits: int
) -> list[int]:
    """That many connected qubits with few faults, grown from each qubit by its best coupler."""
    neighbours: dict[int, dict[int, float]] = {}
    for pair, rate in sorted(couplers.items()):
        for first, second in (pair, pair[::-1]):
            # A qubit meets tens of gates, but is read once.
            readout = rates.get(("measure", (second,)), 0.0) / 10
            neighbours.setdefault(first, {})[second] = rate + readout
    patches = []
    for start in neighbours:
        found, faults = [start], rates.get(("measure", (start,)), 0.0) / 10
        while len(found) < n_qubits and (
            steps := [(r, q) for at in found for q, r in neighbours[at].items() if q not in found]
        ):
            rate, qubit = min(steps)
            found.append(qubit)
            faults += rate
        if len(found) == n_qubits:
            patches.append((faults, found))
    if patches:
        return min(patches)[1]
    raise ValueError(
        f"The circuit has {n_qubits} qubits, and the noise model's working couplers connect fewer, "
        "so part of it would run without noise. Use the model of a larger device, fewer "
        "control_qubits, readout='ancilla', or add_all_qubit_quantum_error."
    )


def _fault_rate(error: dict[str, Any]) -> float:
    """About how far one application of an error, from `NoiseModel.to_dict`, moves a probability."""
    if error["type"] == "roerror":
        return float(1 - np.diag(error["probabilities"]).min())
    if error["type"] == "plerror":
        return float(-np.expm1(-2 * np.asarray(error["rates"])).sum() / 2)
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
