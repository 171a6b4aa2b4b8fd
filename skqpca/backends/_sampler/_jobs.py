"""Handing circuits to a Sampler in bounded batches, and reading its shots."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.passmanager import BasePassManager
from qiskit.primitives import BaseSamplerV2, BitArray, StatevectorSampler
from qiskit.transpiler import TranspilerError
from qiskit_aer.primitives import SamplerV2
from tqdm.auto import tqdm

from skqpca.backends._planning._assembly import CircuitBuilder
from skqpca.backends._planning._plan import Probe
from skqpca.backends._planning._runner import BudgetedPlan

STANDARD_GATES = ["rz", "sx", "x", "cx"]
MAX_JOB_CIRCUITS = 64
# A job is cut short at either of these, but always holds at least one circuit.
MAX_JOB_GATES = 200_000
MAX_JOB_SHOTS = 5_000_000


def check_connection(sampler: Any, pass_manager: Any, has_resets: bool) -> None:
    if sampler is None:
        raise ValueError(
            "This SamplerBackend has no sampler; a saved model does not keep one. Reconnect with "
            "model.set_params(backend__sampler=..., backend__pass_manager=...)."
        )
    if not isinstance(sampler, BaseSamplerV2):
        raise ValueError(
            "sampler must be an instance of qiskit.primitives.BaseSamplerV2, such as "
            f"qiskit_aer.primitives.SamplerV2(); got {sampler!r}."
        )
    if not (pass_manager is None or isinstance(pass_manager, BasePassManager)):
        raise ValueError(
            "pass_manager must be None or a pass manager, as from "
            f"qiskit.transpiler.generate_preset_pass_manager; got {pass_manager!r}."
        )
    if has_resets and isinstance(sampler, StatevectorSampler):
        raise ValueError(
            "StatevectorSampler draws the outcome of a reset once for all shots, so it gets "
            "evolution='swap' wrong. Use qiskit_aer.primitives.SamplerV2."
        )


def is_simulator(sampler: Any) -> bool:
    return isinstance(sampler, SamplerV2 | StatevectorSampler)


def sample(
    sampler: BaseSamplerV2,
    pass_manager: BasePassManager | None,
    budgeted: BudgetedPlan,
    probes: Sequence[Probe],
    seeds: Sequence[list[int]],
    verbose: bool,
) -> np.ndarray:
    """The share of shots that succeed and fall in each bin: (n_probes, n_levels, n_bins)."""
    builder, evolution = CircuitBuilder(budgeted.plan), budgeted.plan.evolution
    rates = np.empty((len(probes), len(evolution.weights), evolution.grid.size))
    tasks = list(np.ndindex(rates.shape[:2]))
    deepest = evolution.two_qubit_gates()
    room = min(MAX_JOB_CIRCUITS, MAX_JOB_GATES // deepest, MAX_JOB_SHOTS // (budgeted.shots or 1))
    step = max(1, room)
    for start in tqdm(range(0, len(tasks), step), desc="Sampler", unit="job", disable=not verbose):
        batch, circuits, masks = tasks[start : start + step], [], []
        for row, level in batch:
            circuit = builder.circuit(probes[row], level)
            masks.append(
                np.random.default_rng([*seeds[row], level]).integers(2**circuit.num_clbits)
            )
            # Higher levels delete the small rotations that a round is made of.
            circuit = transpile(
                _with_flips(circuit, masks[-1]), basis_gates=STANDARD_GATES, optimization_level=1
            )
            circuits.append(
                circuit if pass_manager is None else _fitted(circuit, pass_manager, budgeted)
            )
        results = sampler.run(circuits, shots=budgeted.shots).result()
        for task, mask, result in zip(batch, masks, results, strict=True):
            values, n_values = _integers(result.data["position"]), evolution.grid.size
            if "success" in result.data:
                values, n_values = (
                    values + n_values * _integers(result.data["success"]),
                    2 * n_values,
                )
            counts = np.bincount(values ^ mask, minlength=n_values)
            rates[task] = counts[-evolution.grid.size :] / len(values)
    return rates


def _fitted(
    circuit: QuantumCircuit, pass_manager: BasePassManager, budgeted: BudgetedPlan
) -> QuantumCircuit:
    try:
        return pass_manager.run(circuit)
    except TranspilerError as error:
        evolution = budgeted.plan.evolution
        raise ValueError(
            f"pass_manager cannot fit a circuit of {circuit.num_qubits} qubits "
            f"({evolution.grid.n_qubits} control, {evolution.data_qubits} data) to its device: "
            f"{error.message} The device needs that many qubits, and resets for evolution='swap'. "
            "For a narrower circuit, give a higher temperature or fewer control_qubits."
        ) from error


def _with_flips(circuit: QuantumCircuit, mask: int) -> QuantumCircuit:
    """The circuit with X before the measurement of each classical bit that is set in the mask.

    A seeded simulator gives every circuit the same random numbers. Relabelling the outcomes keeps
    that from giving them the same shot noise too, and on a device it evens out read-out bias.
    """
    result = circuit.copy_empty_like()
    for step in circuit.data:
        if step.name == "measure" and mask >> circuit.find_bit(step.clbits[0]).index & 1:
            result.x(step.qubits)
        result.append(step, copy=False)
    return result


def _integers(bits: BitArray) -> np.ndarray:
    return bits.array @ 256 ** np.arange(bits.array.shape[-1])[::-1]
