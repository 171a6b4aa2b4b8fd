"""Save a small fitted model of each kind, with what it scores, in the current format.

    python tests/stored/make_fixtures.py

A fixture stands for files that users already have, so an existing one is never replaced. Run this
at the lowest declared versions of NumPy and Qiskit, so that every supported version can read it.
"""

import pickle
from pathlib import Path
from unittest.mock import patch

import numpy as np
from qiskit.circuit import ParameterVector, QuantumCircuit
from qiskit_aer.noise import NoiseModel, amplitude_damping_error, depolarizing_error
from qiskit_aer.primitives import SamplerV2
from scipy import sparse
from sklearn.metrics.pairwise import rbf_kernel

from skqpca import SoftPCAAnomalyDetector, SoftPCAMonitor, SoftQuantumPCA, SoftSubspaceClassifier
from skqpca._storage._migrations import FORMAT
from skqpca.backends import AerBackend, ChannelBackend, SamplerBackend
from skqpca.features import AngleMap, CoherentMap, KernelMap, OverlapMap

HERE = Path(__file__).parent
METHODS = [
    "transform",
    "principal_score",
    "energy_profile",
    "decision_function",
    "p_values",
    "predict_proba",
]


def cases():
    """Each case's name, its fitted model, and rows to score."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(43, 3)) * [1, 0.6, 0.2] + 0.5
    X, fresh = X[:40], X[40:]
    wide = rng.normal(size=(9, 12)) * (rng.random((9, 12)) < 0.4)
    states = rng.normal(size=(13, 4)) * [3, 2, 1, 1] + 1j * rng.normal(size=(13, 4))
    states /= np.linalg.norm(states, axis=1, keepdims=True)
    mixed = 0.8 * np.einsum("ni,nj->nij", states, states.conj()) + 0.05 * np.eye(4)
    circuit, x = QuantumCircuit(2), ParameterVector("x", 3)
    circuit.ry(x[0], 0)
    circuit.rx(2 * x[1], 1)
    circuit.cp(x[2] * x[0], 0, 1)
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(1e-3, 2), "cx")
    noise.add_all_qubit_quantum_error(amplitude_damping_error(1e-3), "sx")

    def transformer(name, rows=X, scored=fresh, n_components=2, **params):
        return name, SoftQuantumPCA(n_components, random_state=0, **params).fit(rows), scored

    def on_circuit(name, backend, **params):
        small = {"n_components": 1, "temperature": 0.3, "output": "scores", **params}
        return transformer(name, X[:, :2], fresh[:, :2], backend=backend, **small)

    yield transformer("linear")
    yield transformer("linear_wide", wide[:6], wide[6:])
    yield transformer("linear_sparse", sparse.csr_array(wide[:6]), wide[6:])
    yield transformer("min_rank", n_components=0.9, objective="min_rank")
    yield transformer("amplitude", feature_map="amplitude")
    yield transformer("angle", feature_map=AngleMap(0.7))
    yield transformer("angle_gram", wide[:6], wide[6:], feature_map="angle")
    yield transformer("zz", X[:6], feature_map="zz")
    yield transformer("circuit", feature_map=circuit)
    yield transformer("coherent", X[:10], feature_map="coherent")
    yield transformer("landmarks", feature_map=CoherentMap(n_landmarks=6))
    yield transformer("statevector", states[:10], states[10:], feature_map="statevector")
    yield transformer(
        "density_matrix", mixed[:10], mixed[10:], feature_map="density_matrix", output="profile"
    )
    yield "detector", SoftPCAAnomalyDetector(statistic="combined").fit(X), fresh
    yield "detector_streamed", SoftPCAAnomalyDetector().partial_fit(X), fresh
    yield "classifier", SoftSubspaceClassifier(1).fit(X, [*"abc" * 13, "d"]), fresh
    yield on_circuit("aer", "aer", output="coordinates")
    yield on_circuit("aer_shots", AerBackend(shots=1000))
    yield transformer(
        "aer_probe_by_probe",
        wide[:6],
        wide[6:],
        temperature=0.3,
        backend=AerBackend(control_qubits=6, max_memory_gb=2e-4),
    )
    yield on_circuit("aer_noise", AerBackend(control_qubits=3, noise_model=noise))
    swap = {"control_qubits": 3, "rounds": 4, "richardson": 1}
    yield on_circuit("aer_swap", AerBackend("swap", **swap), feature_map="amplitude")
    yield on_circuit("channel", ChannelBackend(**swap), feature_map="amplitude")
    yield on_circuit("sampler", SamplerBackend(SamplerV2(seed=0), control_qubits=4))

    earlier = pickle.loads((HERE / "format_1" / "linear.pkl").read_bytes())
    yield "saved_again_from_format_1", earlier["model"], earlier["rows"]
    yield transformer("whitened", whiten=True)
    yield "compact", SoftQuantumPCA(1).fit(wide[:6]).compact(), wide[6:]
    yield "compact_detector", SoftPCAAnomalyDetector(1, softness=0.01).fit(X).compact(), fresh
    kernel = SoftQuantumPCA(2, feature_map="coherent", whiten=True).fit(X)
    yield "compact_kernel", kernel.compact(), fresh
    gram = np.exp(-np.square(np.r_[X[:10], fresh][:, None] - X[:10]).sum(axis=2))
    precomputed = SoftQuantumPCA(2, feature_map="precomputed").fit(gram[:10])
    yield "compact_precomputed", precomputed.compact(), gram[10:]
    history = np.random.default_rng(1).normal(size=(300, 3))
    yield "compact_monitor", SoftPCAMonitor().fit(history).compact(), X[:9]
    steep = sparse.diags_array(0.5 ** np.minimum(np.arange(1000), 20), format="csr")
    yield transformer("top_of_rows", steep, steep[:3].toarray())
    with patch("skqpca.calibration._exactly._LEAST_SIDE", 100):  # A real one would take 8 MB.
        line = rng.normal(size=(130, 1))
        top = transformer("top_of_kernel", line, line[:3] + 0.1, feature_map="rbf")
    yield top
    tall = (rng.normal(size=(600_000, 30)) / np.arange(1, 31)).astype(np.float32)
    yield transformer("float32", tall, tall[:3].astype(float))
    gaps = np.where(rng.random(X.shape) < 0.1, np.nan, X)
    yield "detector_gaps", SoftPCAAnomalyDetector(trim=0.2, missing="impute").fit(gaps), gaps[:9]
    yield transformer("imputing", gaps, gaps[:9], missing="impute")
    rare = np.r_[X, X[:4] + 2], [0] * 40 + [1] * 4
    yield "classifier_rare", SoftSubspaceClassifier().fit(*rare), fresh
    monitor = SoftPCAMonitor(horizon=20).fit(rng.normal(size=(300, 3)))
    yield "monitor", monitor, np.r_[X[:3], X[3:] + 6]
    earlier = pickle.loads((HERE / "format_2" / "monitor.pkl").read_bytes())
    yield "monitor_of_format_2", earlier["model"], earlier["rows"]
    ancilla = {"backend": AerBackend(readout="ancilla"), "feature_map": "amplitude"}
    yield on_circuit("ancilla", temperature=None, softness=0.5, **ancilla)
    yield on_circuit("ancilla_cold", temperature=0.002, **ancilla)
    yield on_circuit("ancilla_swap", AerBackend("swap", shots=10_000, readout="ancilla"))
    yield on_circuit("ancilla_block", AerBackend("block"), feature_map="amplitude")
    yield on_circuit("ancilla_noise", AerBackend(readout="ancilla", noise_model=noise))
    yield on_circuit("ancilla_sampler", SamplerBackend(SamplerV2(seed=0), readout="ancilla"))
    yield transformer("overlap", X[:6], feature_map=OverlapMap(circuit))
    warm = {"n_components": 0.7, "temperature": 0.2, "output": "scores"}
    walk = AerBackend("reflections", tolerance=0.01)
    yield transformer("reflections", X[:3], feature_map=OverlapMap(circuit), backend=walk, **warm)
    measured = OverlapMap(circuit, kernel="fidelity", sampler=SamplerV2(seed=0))
    yield transformer("overlap_sampler", X[:4], feature_map=measured, **warm)
    yield transformer("kernel_named", X[:10], feature_map=KernelMap("poly", degree=2))
    blocks = rbf_kernel(X[:10]), rbf_kernel(fresh, X[:10])
    yield transformer("kernel_precomputed", *blocks, feature_map="precomputed")


def main():
    folder = HERE / f"format_{FORMAT}"
    folder.mkdir(exist_ok=True)
    for name, model, rows in cases():
        path = folder / f"{name}.pkl"
        if path.exists():
            continue
        results = {key: getattr(model, key)(rows) for key in METHODS if hasattr(model, key)}
        if hasattr(model, "inverse_transform"):
            results["denoise"] = model.denoise(rows)
        fitted = {key: value for key, value in vars(model).items() if key[-1] == "_"}
        if "report_" in fitted:
            fitted["report_"] = dict(model.report_)
        record = {"model": model, "rows": rows, "results": results, "fitted": fitted}
        if hasattr(model, "watch"):
            del fitted["detector_"]
            record["watch"] = model.watch()
            record["watch"].update(rows[:5])
        path.write_bytes(pickle.dumps(record, protocol=4))
        print(f"{path.name}: {path.stat().st_size:,} bytes")


if __name__ == "__main__":
    main()
