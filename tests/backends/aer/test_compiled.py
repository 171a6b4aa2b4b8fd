"""AerBackend with the compiled evolution."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from qiskit import transpile
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator
from reference import data_for, graded, low_rank
from sklearn.datasets import load_breast_cancer, load_digits, load_wine
from sklearn.model_selection import GridSearchCV
from sklearn.preprocessing import scale

from skqpca import SoftQuantumPCA
from skqpca.backends import AerBackend

X = graded()


@pytest.mark.parametrize(
    ("load", "rank"), [(load_wine, 3), (load_breast_cancer, 5), (load_digits, 10)]
)
def test_real_data_is_within_the_reported_error(load, rank):
    rows = scale(load().data)
    exact, aer = (
        SoftQuantumPCA(rank, temperature=0.2, backend=b).fit(rows) for b in ("exact", "aer")
    )
    error = np.abs(aer.principal_score(rows, True) - exact.principal_score(rows, True)).max()
    assert error <= aer.report_.error_bound <= 1e-4
    assert (aer.report_.backend, aer.report_.circuits, aer.report_.shots) == ("aer", 1, 0)


@given(
    st.integers(2, 9),
    st.floats(-1.5, 2),
    st.sampled_from([1, 2, 3.5, 0.3, 0.95]),
    st.integers(0, 99),
)
def test_the_error_bound_holds_at_any_size(control_qubits, log_temperature, target, seed):
    rows = graded(12, seed)
    exact, aer = (
        SoftQuantumPCA(target, temperature=10**log_temperature, backend=backend).fit(rows)
        for backend in ("exact", AerBackend(control_qubits=control_qubits))
    )
    error = np.abs(aer.principal_score(X, True) - exact.principal_score(X, True)).max()
    assert error <= aer.report_.error_bound


def test_tolerance_sizes_the_control_register():
    reports = [
        SoftQuantumPCA(2, temperature=0.3, backend=AerBackend(tolerance=tolerance)).fit(X).report_
        for tolerance in (1e-1, 1e-7)
    ]
    assert reports[0].control_qubits < reports[1].control_qubits
    assert reports[0].error_bound <= 1e-1 and reports[1].error_bound <= 1e-7


@pytest.mark.parametrize("feature_map", ["linear", "zz", "density_matrix"])
def test_probe_by_probe_equals_one_run(feature_map):
    rows = data_for(feature_map, 12)
    output = "profile" if feature_map == "density_matrix" else "coordinates"
    whole, batched = (
        SoftQuantumPCA(
            2,
            temperature=0.1,
            output=output,
            feature_map=feature_map,
            backend=AerBackend(control_qubits=7, max_memory_gb=limit),
        ).fit(rows)
        for limit in (4, 3e-4)
    )
    assert whole.report_.circuits == 1 < batched.report_.circuits
    assert batched.report_.qubits < whole.report_.qubits
    assert_allclose(batched.transform(rows[:3]), whole.transform(rows[:3]), atol=1e-10)


def test_low_rank_states_are_compressed():
    rows = low_rank(300, 100, 3, 0)
    exact, aer = (SoftQuantumPCA(2, temperature=20, backend=b).fit(rows) for b in ("exact", "aer"))
    assert aer.report_.data_qubits == 2
    assert_allclose(aer.transform(rows + 1), exact.transform(rows + 1), atol=1e-4)


@pytest.mark.parametrize("row", [None, X[0]], ids=["rank_probe", "row"])
def test_the_circuit_that_a_user_gets_draws_and_measures_the_score(row):
    model = SoftQuantumPCA(2, temperature=0.5, backend=AerBackend(control_qubits=8)).fit(X)
    circuit = model.to_circuit(row)
    assert all(name in str(circuit.draw(fold=-1)) for name in ("data", "pointer", "position"))
    simulator = AerSimulator(seed_simulator=0)
    counts = simulator.run(transpile(circuit, simulator, optimization_level=0), shots=20000)
    is_kept = np.array(circuit.metadata["positions"]) > model.chemical_potential_
    share = (
        sum(n * is_kept[int(bits, 2)] for bits, n in counts.result().get_counts().items()) / 20000
    )
    expected = 2 / 4 if row is None else model.principal_score([row], normalize=True)[0]
    assert abs(share - expected) < 0.02
    with pytest.raises(ValueError, match="runs no circuit"):
        SoftQuantumPCA().fit(X).to_circuit()


@pytest.mark.parametrize("target", [2, 0.8])
def test_standard_errors_match_the_spread_over_seeds(target, tmp_path):
    model = SoftQuantumPCA(target, temperature=1, output="scores", memory=tmp_path)

    def both(method):
        return np.array([method(X[:6], normalize) for normalize in (False, True)])

    exact = both(model.fit(X).principal_score)
    assert not model.standard_error(X).any()
    model.set_params(backend=AerBackend(shots=2000))
    deviations = [
        (both(model.set_params(random_state=seed).fit(X).principal_score) - exact)
        / both(model.standard_error)
        for seed in range(100)
    ]
    assert_allclose(np.std(deviations, axis=0), 1, atol=0.2)


def test_a_cached_search_simulates_once_for_each_temperature_and_fold(tmp_path, monkeypatch):
    jobs, run = [], AerSimulator.run
    monkeypatch.setattr(AerSimulator, "run", lambda *a, **k: jobs.append(a) or run(*a, **k))
    grid = {"n_components": [1, 2, 3], "temperature": [0.05, 0.1]}
    model = SoftQuantumPCA(feature_map="coherent", backend="aer", memory=str(tmp_path))
    cached = GridSearchCV(model, grid, cv=2, refit=False).fit(X[:16])
    assert len(jobs) == 2 * 2
    plain = GridSearchCV(model.set_params(memory=None), grid, cv=2, refit=False).fit(X[:16])
    assert_allclose(cached.cv_results_["mean_test_score"], plain.cv_results_["mean_test_score"])


@pytest.mark.parametrize(
    ("n_rows", "params"),
    [
        (40, {"n_components": 1, "temperature": 0.3}),
        (4, {"n_components": 1, "temperature": 0.05}),
        (40, {"n_components": 0.15, "temperature": 1.0, "objective": "min_rank"}),
    ],
)
def test_the_weights_of_a_circuit_give_the_exact_score(n_rows, params):
    rows = np.random.default_rng(0).normal(size=(n_rows + 1, 4 if n_rows > 4 else 20))
    model = SoftQuantumPCA(feature_map="amplitude", output="scores", **params)
    expected = model.fit(rows[1:]).principal_score(rows[:1], normalize=True)[0]
    circuit = model.set_params(backend="aer").fit(rows[1:]).to_circuit(rows[0])
    pointer = [circuit.find_bit(qubit).index for qubit in circuit.qregs[-1]]
    chances = Statevector(circuit.remove_final_measurements(inplace=False)).probabilities(pointer)
    assert abs(chances @ circuit.metadata["weights"] - expected) < 1e-4
