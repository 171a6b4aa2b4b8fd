"""The error of a normalised score under the noise models of IBM's fake devices.

    python benchmarks/devices.py [--client]

The model is standardised data under the amplitude map, with k = 1, T = 0.2 and the default shots.
Nothing contacts a service. Aer's sampler runs each device's noise model on all rows. `--client`
sends every third row through IBM's own client in its local mode, which is ten times slower.
"""

import argparse
import warnings

import numpy as np
from qiskit.circuit import pauli_twirl_2q_gates
from qiskit.primitives import BaseSamplerV2
from qiskit.transpiler import generate_preset_pass_manager
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeLimaV2, FakeManilaV2, FakeNairobiV2
from sklearn.base import clone
from sklearn.datasets import load_iris, load_wine
from sklearn.preprocessing import scale

from skqpca import SoftQuantumPCA, estimate_fit
from skqpca.backends import SamplerBackend

IRIS = scale(load_iris().data)
DATA = {2: IRIS[:, [0, 2]], 4: IRIS, 8: scale(load_wine().data[:150, :8])}


class Twirling(BaseSamplerV2):
    """Puts random Pauli gates, which cancel, around each two-qubit gate of each circuit."""

    def __init__(self, sampler, device):
        self.sampler, self.target = sampler, device.target

    def run(self, pubs, *, shots=None):
        twirled = [pauli_twirl_2q_gates(circuit, target=self.target) for circuit in pubs]
        return self.sampler.run(twirled, shots=shots)


def measure(device, dimension, sampler=None, step=1, label="", **options):
    X, options = DATA[dimension], {"readout": "ancilla", **options}
    passes = generate_preset_pass_manager(1, device, seed_transpiler=0)
    backend = SamplerBackend(sampler or AerSampler.from_backend(device), passes, **options)
    exact = SoftQuantumPCA(1, temperature=0.2, feature_map="amplitude", output="scores").fit(X)
    model, rows = clone(exact).set_params(backend=backend), X[::step]
    cost = estimate_fit(model, X)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        scores = model.fit(X).principal_score(rows, True)
    expected = exact.principal_score(rows, True)
    print(
        f"{device.name}, {dimension} dimensions, {label or options}: {cost.two_qubit_gates} "
        f"two-qubit gates, {cost.circuits // 2} circuits and {cost.shots // 2:,} shots a row, "
        f"largest error {np.abs(scores - expected).max():.3f} (with no signal, "
        f"{np.abs(1 / dimension - expected).max():.2f})",
        *{f"\n  {warning.message}" for warning in caught},
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--client", action="store_true")
    manila = FakeManilaV2()
    if parser.parse_args().client:
        for dimension in (2, 4):
            measure(manila, dimension, SamplerV2(manila), step=3)
        return
    for dimension in DATA:
        measure(manila, dimension)
        measure(manila, dimension, mitigate=False)
        twirling = Twirling(AerSampler.from_backend(manila), manila)
        measure(manila, dimension, twirling, label="twirled")
    for device in (FakeLimaV2(), FakeNairobiV2()):
        measure(device, 4)
    measure(FakeNairobiV2(), 2, readout="pointer")


if __name__ == "__main__":
    main()
