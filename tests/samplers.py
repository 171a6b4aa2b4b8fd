"""Samplers that keep a record of their jobs."""

import threading

import numpy as np
from qiskit.primitives import BaseSamplerV2, BitArray, DataBin, PrimitiveResult, SamplerPubResult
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
    """Ignores the gates. It is its own job."""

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
