"""Handing circuits to a Sampler in bounded jobs, and reading its shots."""

import logging
import sys
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.primitives import BitArray, StatevectorSampler
from qiskit.transpiler import TranspilerError
from qiskit_aer.primitives import SamplerV2

from skqpca.backends._ledger import charge, ledger
from skqpca.backends._planning._device import Batch, Device, Step, Workload, one_job
from skqpca.backends._sampler._connection import check_connection, device_of, gate_errors, routing

STANDARD_GATES = ["rz", "sx", "x", "cx"]
MAX_JOB_CIRCUITS = 64
# A job is cut short at either of these, but always holds at least one circuit.
MAX_JOB_GATES = 200_000
MAX_JOB_SHOTS = 5_000_000
ATTEMPTS = 3


class SamplerDevice(Device):
    def __init__(
        self, sampler: Any, pass_manager: Any, max_total_shots: int | None, has_resets: bool
    ) -> None:
        check_connection(sampler, pass_manager, has_resets)
        self.sampler, self.max_total_shots = sampler, max_total_shots
        self.pass_manager = routing(sampler) if pass_manager is None else pass_manager
        self.errors = gate_errors(sampler, self.pass_manager)
        self.is_routed, self.knows_faults = self.pass_manager is not None, bool(self.errors)

    def fitted(self, circuit: QuantumCircuit) -> QuantumCircuit:
        # Higher levels delete the small rotations that a round is made of.
        standard = transpile(circuit, basis_gates=STANDARD_GATES, optimization_level=1)
        try:
            return standard if self.pass_manager is None else self.pass_manager.run(standard)
        except TranspilerError as error:
            registers = ", ".join(f"{register.size} {register.name}" for register in circuit.qregs)
            raise ValueError(
                f"pass_manager cannot fit a circuit of {circuit.num_qubits} qubits ({registers}) "
                f"to its device: {error.message} The device needs that many qubits, and resets "
                "for evolution='swap'. The narrowest circuit is that of readout='ancilla' with "
                "evolution='compiled'. A pointer narrows with a higher temperature or fewer "
                "control_qubits."
            ) from error

    def step_error(self, step: Step) -> float:
        return self.errors.get(step, 0.0)

    def price(self, work: Workload) -> tuple[float, float]:
        return price(self.sampler, work)

    def job_size(self, work: Workload) -> int:
        room = MAX_JOB_GATES // max(work.deepest, 1), MAX_JOB_SHOTS // (work.shots or 1)
        return max(1, min(MAX_JOB_CIRCUITS, *room))

    def run_job(self, batch: Batch, numbers: range) -> np.ndarray:
        book = ledger()
        if book.memory is None:
            return self._send(batch, numbers)
        # Its place in the fit keeps two jobs that measure the same apart.
        name = getattr(device_of(self.sampler), "name", None)
        version = sys.modules["skqpca"].__version__
        key = batch.key, batch.work, numbers, len(book.saved_jobs), name, version
        save = book.memory.cache(_finished_job, ignore=["send"]).call_and_shelve
        book.saved_jobs.append(save(key, lambda: self._send(batch, numbers)))
        return book.saved_jobs[-1].get()

    def _send(self, batch: Batch, numbers: range) -> np.ndarray:
        circuits, cost = [batch.circuit(number) for number in numbers], one_job(batch, numbers)
        failure = None
        for attempt in range(1, ATTEMPTS + 1):
            if ledger().spent.shots + cost.shots > (self.max_total_shots or np.inf):
                raise RuntimeError(
                    f"The next job would pass max_total_shots={self.max_total_shots}, since failed "
                    "jobs count too. It was not sent. Raise the limit."
                ) from failure
            charge(cost)
            try:
                results = self.sampler.run(circuits, shots=batch.work.shots).result()
                break
            except Exception as error:
                # Such a complaint about the input would only be repeated.
                if attempt == ATTEMPTS or isinstance(error, TypeError | ValueError):
                    raise
                failure = error
                logging.getLogger("skqpca").warning("A job failed, and is sent again: %r", error)
        frequencies = np.empty((len(circuits), batch.n_outcomes))
        for row, number, circuit, result in zip(
            frequencies, numbers, circuits, results, strict=True
        ):
            values, weight = np.zeros(1, dtype=int), 1
            for register in circuit.cregs:
                values = values + weight * _integers(result.data[register.name])
                weight <<= register.size
            counts = np.bincount(values, minlength=batch.n_outcomes)
            row[:] = counts[batch.relabelling(number)] / len(values)
        return frequencies


def price(sampler: Any, work: Workload) -> tuple[float, float]:
    if not isinstance(sampler, SamplerV2 | StatevectorSampler):
        return work.price(None)
    # Without resets, one statevector gives all the shots.
    runs = work.shots if work.has_resets else 1
    return replace(work, shots=runs).price("statevector")


def _finished_job(key: Any, send: Callable[[], np.ndarray]) -> np.ndarray:
    return send()


def _integers(bits: BitArray) -> np.ndarray:
    return bits.array @ 256 ** np.arange(bits.array.shape[-1])[::-1]
