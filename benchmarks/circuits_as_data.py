"""Circuits as data: exact overlaps, measured overlaps and the walk, each beside its peer.

    python benchmarks/circuits_as_data.py [widths] [fault] [sampler] [devices] [reflections] [gates]

With no argument it runs all parts, in about ten minutes. Nothing contacts a service.
"""

import sys
import time

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import zz_feature_map
from qiskit.primitives import BaseSamplerV2, BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.quantum_info import Statevector
from qiskit.transpiler import generate_preset_pass_manager
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2, FakeNairobiV2
from scipy.optimize import brentq
from scipy.special import expit
from sklearn.datasets import load_breast_cancer
from sklearn.metrics import roc_auc_score
from sklearn.preprocessing import minmax_scale

from skqpca import SoftPCAAnomalyDetector, SoftQuantumPCA, circuits, estimate_resources
from skqpca.backends import AerBackend
from skqpca.datasets import make_quench_circuits
from skqpca.features import OverlapMap

SHARE, TEMPERATURE = 0.7, 0.1


def model(feature_map="overlap", **params):
    options = {"temperature": TEMPERATURE, "output": "scores", "center": False, **params}
    return SoftQuantumPCA(SHARE, feature_map=feature_map, **options)


def gram_of(states):
    vectors = np.array([Statevector(state).data for state in states])
    return vectors.conj() @ vectors.T


def scores_from(gram, n_train):
    """Of the states after the first `n_train`, by the paper's definitions."""
    values, modes = np.linalg.eigh(gram[:n_train, :n_train] / n_train)
    values, modes = values[values > 1e-13], modes[:, values > 1e-13]
    cut = brentq(lambda mu: values @ expit((values - mu) / TEMPERATURE) - SHARE, -9, 9, xtol=1e-14)
    kept, null = expit((values - cut) / TEMPERATURE), expit(-cut / TEMPERATURE)
    return np.abs(gram[n_train:, :n_train] @ modes) ** 2 / (n_train * values) @ (kept - null) + null


def chains_of_blocks(count, width, size):
    """Circuits of separate blocks, and their overlaps, which are products of the blocks'."""
    wholes, gram = [QuantumCircuit(width) for _ in range(count)], np.ones((count, count), complex)
    for start in range(0, width, size):
        parts = make_quench_circuits(count, n_qubits=size, field_spread=0.2, random_state=start)
        gram *= gram_of(parts)
        for whole, part in zip(wholes, parts, strict=True):
            whole.compose(part, range(start, start + size), inplace=True)
    return wholes, gram


def timed(call, *arguments):
    start = time.perf_counter()
    return call(*arguments), time.perf_counter() - start


def scored(estimator, states, n_train):
    return estimator.fit(states[:n_train]).principal_score(states[n_train:], normalize=True)


def pair_by_pair(states):
    """The usual way on Aer: one circuit and the other's inverse, for each pair."""
    pairs = [state.compose(states[0].inverse()) for state in states[1:]]
    for pair in pairs:
        pair.save_amplitudes_squared([0])
    AerSimulator(method="matrix_product_state").run(pairs, shots=1).result()


def widths():
    print("Fit 32 circuits and score 60. Target: within 1e-8, in seconds, linear in the width.")
    scored(model(), chains_of_blocks(3, 5, 5)[0], 2)
    for width in 30, 60, 100:
        states, gram = chains_of_blocks(92, width, 5)
        found, seconds = timed(scored, model(), states, 32)
        peer = timed(pair_by_pair, states)[1] / 91 * (32 * 31 / 2 + 60 * 32)
        print(
            f"  {width} qubits: error {np.abs(found - scores_from(gram, 32)).max():.0e}, "
            f"{seconds:.1f} s; Aer pair by pair, scaled up from 91 pairs, {peer:.0f} s"
        )


def fault():
    print("One stray RY among 100 qubits, 200 normal circuits. Target: AUC 0.95, 5% false alarms.")
    normal = make_quench_circuits(600, n_qubits=100, random_state=0)
    default = SoftPCAAnomalyDetector(feature_map="overlap").fit(normal[:200])
    ideal = make_quench_circuits(1, n_qubits=100, field_spread=0, disorder=0)
    scorers = {
        "defaults": default.decision_function,
        "n_components=3": default.recalibrate(
            normal[:200], n_components=3, softness=default.softness
        ).decision_function,
        "fidelity with the ideal circuit": model().fit(ideal).principal_score,
    }
    fresh = {name: score(normal[200:]) for name, score in scorers.items()}
    print("  false alarms:", *(f"{n} {np.mean(fresh[n] < 0):.1%};" for n in list(scorers)[:2]))
    for angle in 0.1, 0.3, 0.5, 0.7, 1.0:
        faulty = make_quench_circuits(50, n_qubits=100, fault_angle=angle, random_state=1)
        scores = {name: np.r_[fresh[name], score(faulty)] for name, score in scorers.items()}
        aucs = (f"{n} {roc_auc_score(np.arange(450) < 400, s):.3f};" for n, s in scores.items())
        print(f"  AUC at the angle {angle}:", *aucs)


class Noiseless(BaseSamplerV2):
    """Draws shots from each circuit's state vector. Aer's sampler takes several times as long."""

    def __init__(self):
        self.rng = np.random.default_rng(0)

    def run(self, pubs, *, shots=None):
        self.results = [self.sample(circuit, shots) for circuit in pubs]
        return self

    def sample(self, circuit, shots):
        (bits,) = circuit.cregs
        read = {step.clbits[0]: step.qubits[0] for step in circuit.get_instructions("measure")}
        state = Statevector(circuit.remove_final_measurements(inplace=False))
        chances = state.probabilities([circuit.find_bit(read[bit]).index for bit in bits])
        values = self.rng.choice(len(chances), (shots, 1), p=chances).astype(np.uint8)
        return SamplerPubResult(DataBin(**{bits.name: BitArray(values, bits.size)}))

    def result(self):
        return PrimitiveResult(self.results)


def measured(name, states, n_train, kernel, **connection):
    estimator, gram = model(OverlapMap(kernel=kernel, **connection)), gram_of(states)
    expected = scores_from(gram if kernel == "amplitude" else np.abs(gram) ** 2, n_train)
    error = np.abs(scored(estimator, states, n_train) - expected).max()
    print(
        f"  {name}, {kernel}: {estimator.report_.total_circuits:,} circuits, largest error "
        f"{error:.3f} (reported {estimator.report_.error_bound:.3f}; scores span "
        f"{np.ptp(expected):.2f})",
        flush=True,
    )


def sampler():
    print("Fit 200 states and score 20. Target: under 1,990 circuits, within 0.03.")
    print(f"  FidelityQuantumKernel sends one for each pair: {200 * 199 // 2:,}")
    rows, template = minmax_scale(load_breast_cancer().data[:220, :4]), zz_feature_map(4, reps=1)
    for name, states in {
        "quench of 6 qubits": make_quench_circuits(
            220, n_qubits=6, field_spread=0.9, random_state=0
        ),
        "ZZ map, angles to 0.1": [template.assign_parameters(0.1 * row) for row in rows],
        "ZZ map, angles to 0.3": [template.assign_parameters(0.3 * row) for row in rows],
    }.items():
        for kernel in "fidelity", "amplitude":
            measured(name, states, 200, kernel, sampler=Noiseless())


def devices():
    print("Fit 30 quenches and score 10, under a fake device's noise. Target: within 0.07.")
    for device in FakeManilaV2(), FakeNairobiV2():
        passes = generate_preset_pass_manager(1, device, seed_transpiler=0)
        for kernel in "fidelity", "amplitude":
            width = device.num_qubits - (kernel == "amplitude")
            states = make_quench_circuits(40, n_qubits=width, field_spread=0.9, random_state=0)
            noisy = SamplerV2.from_backend(device, seed=0)
            name = f"{device.name}, {width} qubits"
            measured(name, states, 30, kernel, sampler=noisy, pass_manager=passes)


def reflections():
    print("The walk: fit 4 circuits of 28 qubits and score one. Target: within 0.01, in 120 s.")
    blocks, gram = chains_of_blocks(5, 28, 4)
    chain = make_quench_circuits(5, n_qubits=28, random_state=0)
    by_overlaps, peer = timed(scored, model(), chain, 4)
    for name, states, expected in [
        ("blocks of 4", blocks, scores_from(gram, 4)),
        ("one chain", chain, by_overlaps),
    ]:
        walk = model(backend=AerBackend("reflections", tolerance=0.01))
        found, seconds = timed(scored, walk, states, 4)
        print(
            f"  {name}: error {np.abs(found - expected).max():.0e}, {walk.report_.moments} "
            f"moments, {seconds:.0f} s; by overlaps, {peer:.2f} s"
        )


def gates():
    print("CX gates of the deepest circuit for 4 quenches, at T = 0.1 and an error of 0.02.")
    for width in 4, 12, 28:
        fitted = model().fit(states := make_quench_circuits(4, n_qubits=width, random_state=0))
        needs = {
            evolution: estimate_resources(fitted, evolution=evolution, error=0.02)
            for evolution in ("reflections", "block", "swap")
        }
        branch, grid = circuits.purified_average(states), needs["swap"].control_qubits
        grid = circuits.QumodeGrid.covering(1.0, TEMPERATURE, grid)
        steps = {
            "block": circuits.block_evolution(branch, 1, center=False),
            "swap": circuits.swap_evolution(branch, grid, 1, center=False),
        }
        counts = [f"reflections {needs['reflections'].two_qubit_gates:,}"]
        for name, step in steps.items():
            plain = transpile(step, basis_gates=["u", "cx", "reset"], optimization_level=0)
            counts.append(
                f"{name} {plain.count_ops()['cx'] * needs[name].rounds:,} "
                f"({needs[name].two_qubit_gates:,} after compressing the Gram matrix classically)"
            )
        print(f"  {width} qubits, all from one loader:", "; ".join(counts))


PARTS = {part.__name__: part for part in (widths, fault, sampler, devices, reflections, gates)}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(PARTS):
        sys.exit(__doc__)
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
