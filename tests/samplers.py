"""Samplers that keep a record of their jobs."""

import threading

import numpy as np
from qiskit.primitives import BaseSamplerV2, BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.quantum_info import Statevector
from qiskit_aer.primitives import SamplerV2


class Connection(BaseSamplerV2):
    """Records its jobs. Like a real connection, it can be neither copied nor pickled.

    The calls whose numbers are in `failing` raise.
    """

    def __init__(self, sampler=None, failing=()):
        self.sampler, self.failing = sampler or SamplerV2(seed=1), failing
        self.jobs, self.shots, self.lock = [], 0, threading.Lock()

    def run(self, pubs, *, shots=None):
        self.jobs.append(list(pubs))
        self.shots += shots * len(pubs)
        if len(self.jobs) in self.failing:
            raise ConnectionError("The job was lost.")
        return self.sampler.run(pubs, shots=shots)

    @property
    def circuits(self):
        return [circuit for job in self.jobs for circuit in job]

    @property
    def steps(self):
        return [(circuit, step) for circuit in self.circuits for step in circuit.data]

    @property
    def two_qubit_gates(self):
        return [circuit.num_nonlocal_gates() for circuit in self.circuits]


class CoinFlips(BaseSamplerV2):
    """Ignores the gates. It is its own job, and so can hold only one."""

    def __init__(self):
        self.rng = np.random.default_rng(0)

    def run(self, pubs, *, shots=None):
        self.results = [
            SamplerPubResult(DataBin(**{r.name: self.flips(shots, r.size) for r in circuit.cregs}))
            for circuit in pubs
        ]
        return self

    def flips(self, shots, n_bits):
        return BitArray.from_bool_array(self.rng.random((shots, n_bits)) < 0.5)

    def result(self):
        return PrimitiveResult(self.results)


class Service(BaseSamplerV2):
    """Stands in for an account's sampler, and keeps a `log` of all that it is asked.

    `replies` gives, by a job's number, the errors (or None, for an empty reply) that its `result`
    gives in turn before it succeeds. `refusals` gives the error with which a job is not taken.
    """

    def __init__(self, replies=(), refusals=(), options=None):
        self.replies, self.refusals, self.options = dict(replies), dict(refusals), options
        self.log, self.shots = [], 0

    def run(self, pubs, *, shots=None):
        number = len(self.asked("run")) + 1
        self.log.append(("run", number))
        if number in self.refusals:
            raise self.refusals[number]
        self.shots += shots * len(pubs)
        return ServiceJob(self, number, CoinFlips().run(pubs, shots=shots).result())

    def asked(self, what):
        return [number for verb, number in self.log if verb == what]


class ServiceJob:
    def __init__(self, service, number, results):
        self.service, self.number, self.results = service, number, results
        self.replies = list(service.replies.get(number, []))

    def result(self):
        self.service.log.append(("result", self.number))
        reply = self.replies.pop(0) if self.replies else self.results
        if isinstance(reply, BaseException):
            raise reply
        return reply

    def status(self):
        return "RUNNING"

    def cancel(self):
        self.service.log.append(("cancel", self.number))


class Ideal(BaseSamplerV2):
    """Draws from the state vector, far sooner than Aer does. With no seed, it rounds the mean."""

    def __init__(self, seed=None):
        self.rng = None if seed is None else np.random.default_rng(seed)

    def run(self, pubs, *, shots=None):
        self.results = [self.sample(circuit, shots) for circuit in pubs]
        return self

    def sample(self, circuit, shots):
        read = {step.clbits[0]: step.qubits[0] for step in circuit.get_instructions("measure")}
        state = Statevector(circuit.remove_final_measurements(inplace=False))
        chances = state.probabilities([circuit.find_bit(read[b]).index for b in circuit.clbits])
        counts = np.diff(np.round(shots * np.cumsum(chances)).astype(int), prepend=0)
        counts = counts if self.rng is None else self.rng.multinomial(shots, chances * (1 - 1e-12))
        values, data = np.repeat(np.arange(len(counts), dtype=np.uint8), counts)[:, None], {}
        for bits in circuit.cregs:
            data[bits.name] = BitArray(values % 2**bits.size, bits.size)
            values = values >> bits.size
        return SamplerPubResult(DataBin(**data))

    def result(self):
        return PrimitiveResult(self.results)
