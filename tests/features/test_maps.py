import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction, Parameter, ParameterVector
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import DensityMatrix, Statevector
from reference import Paper, data_for, graded, normal, unit_states
from scipy.special import log_expit
from sklearn.decomposition import KernelPCA
from sklearn.metrics import roc_auc_score
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.preprocessing import KernelCenterer

from skqpca import SoftPCAAnomalyDetector, SoftQuantumPCA
from skqpca.datasets import make_ising_states
from skqpca.features import AngleMap, CircuitMap, CoherentMap

X = graded(60)


def angle_kernel(rows, scale):
    return np.cos(scale * (rows[:, None] - rows) / 2).prod(axis=2)


@pytest.mark.parametrize(
    ("feature_map", "rows", "kernel"),
    [
        (CoherentMap(0.1), X, rbf_kernel(X, gamma=0.1)),
        (CoherentMap(0.1), X + 1e7, rbf_kernel(X, gamma=0.1)),
        (AngleMap(0.7), X, angle_kernel(X, 0.7)),
        (AngleMap(0.7), X[:9], angle_kernel(X[:9], 0.7)),
    ],
)
def test_the_spectrum_is_that_of_the_centred_gram_matrix(feature_map, rows, kernel):
    expected = np.linalg.eigvalsh(KernelCenterer().fit_transform(kernel) / len(rows))[::-1]
    model = SoftQuantumPCA(6, temperature=1e-12, feature_map=feature_map).fit(rows)
    assert_allclose(model.explained_variance_, expected[:6], rtol=1e-7)


def test_cold_coherent_coordinates_are_kernel_pca():
    ours = SoftQuantumPCA(4, temperature=1e-12, feature_map=CoherentMap(0.1)).fit(X)
    theirs = KernelPCA(4, kernel="rbf", gamma=0.1, eigen_solver="dense").fit(X).transform(X + 1)
    result = ours.transform(X + 1)
    assert_allclose(result * np.sign(result[0] * theirs[0]), theirs, atol=1e-9)


@pytest.mark.parametrize(("n_qubits", "backend"), [(1000, "exact"), (3000, "exact"), (1100, "aer")])
def test_a_vast_null_space_is_counted(n_qubits, backend):
    rows, scale = normal(7, n_qubits), 2 / np.sqrt(n_qubits)
    values = np.linalg.eigvalsh(KernelCenterer().fit_transform(angle_kernel(rows, scale)) / 7)
    model = SoftQuantumPCA(3, temperature=1e-3, feature_map=AngleMap(scale), backend=backend).fit(
        rows
    )
    logits = (np.append(values, 0) - model.chemical_potential_) / 1e-3
    null = np.exp(n_qubits * np.log(2) + log_expit(logits[-1]))
    assert_allclose(np.exp(log_expit(logits[:-1])).sum() + null, 3, rtol=1e-4)

    model.set_params(temperature=None).fit(rows)
    assert_allclose(model.explained_variance_.sum(), values[-3:].sum(), rtol=0.01)
    with pytest.raises(ValueError, match="past what a float64 holds"):
        model.score(rows)


def test_coherent_dimension_counts_distinct_rows_whatever_the_rank():
    rows = np.repeat(np.linspace(0, 1, 40)[:, None], 2, axis=0)
    assert SoftQuantumPCA(39, feature_map="coherent").fit(rows).chemical_potential_ == -np.inf
    with pytest.raises(ValueError, match="d = 39"):
        SoftQuantumPCA(40, feature_map="coherent").fit(rows)


def test_a_nearly_singular_gram_matrix_keeps_its_accuracy():
    rows, far = normal(100, 1), np.array([[-5.0], [0.3], [4.0]])
    exact, aer = (
        SoftQuantumPCA(3, temperature=0.02, feature_map="coherent", backend=backend).fit(rows)
        for backend in ("exact", "aer")
    )
    assert aer.report_.data_qubits <= 5
    assert_allclose(aer.residual(far), exact.residual(far), atol=1e-6)


@pytest.mark.parametrize("center", [True, False])
@pytest.mark.parametrize("backend", ["exact", "aer"])
def test_all_rows_as_landmarks_give_the_whole_model(center, backend):
    whole, sparse = (
        SoftQuantumPCA(
            3,
            temperature=0.02,
            feature_map=CoherentMap(n_landmarks=n),
            center=center,
            backend=backend,
        ).fit(X[:15], sample_weight=np.arange(1, 16))
        for n in (None, 99)
    )
    for method in ("transform", "residual", "score"):
        assert_allclose(getattr(sparse, method)(X), getattr(whole, method)(X), atol=1e-5)


def test_more_landmarks_come_closer_and_pass_the_gram_limit():
    rows = normal(600, 2)
    whole, few, many = (
        SoftQuantumPCA(5, temperature=0.01, feature_map=CoherentMap(n_landmarks=n))
        .fit(rows)
        .principal_score(rows)
        for n in (None, 20, 150)
    )
    # d is the number of landmarks, so at one T the null space takes less of the trace.
    assert np.corrcoef(whole, many)[0, 1] > np.corrcoef(whole, few)[0, 1]
    detector = SoftPCAAnomalyDetector(feature_map=CoherentMap(n_landmarks=60)).fit(
        normal(15_000, 2)
    )
    assert 0.04 < (detector.predict(normal(10_000, 2, seed=1)) < 0).mean() < 0.06


def test_a_users_circuit_binds_columns_in_the_stated_order():
    first, second = Parameter("x2"), Parameter("x10")
    circuit = QuantumCircuit(2, global_phase=second)
    circuit.ry(first, 0)
    circuit.crx(first * second, 0, 1)
    rows = X[:20, :2]
    states = np.array(
        [Statevector(circuit.assign_parameters({first: a, second: b})).data for a, b in rows]
    )
    paper = Paper(states, 0.1)
    expected = paper.energy(paper.filter(paper.threshold(1)), states)
    for feature_map, columns in [
        (circuit, rows),
        (CircuitMap(circuit, [second, first]), rows[:, ::-1]),
    ]:
        model = SoftQuantumPCA(1, temperature=0.1, feature_map=feature_map).fit(columns)
        assert_allclose(model.principal_score(columns), expected, atol=1e-10)
    with pytest.raises(ValueError, match="2 parameters, but X has 4 columns"):
        model.fit(X)
    circuit.measure_all()
    with pytest.raises(ValueError, match="measure"):
        model.fit(rows)


@given(st.integers(0, 1000), st.sampled_from([25, 60]))
def test_global_phases_turn_the_coordinates_and_change_nothing_else(seed, n_rows):
    states = unit_states(n_rows, 32, seed)
    phases = np.exp(1j * normal(n_rows, 1, seed))
    plain, turned = states, states * phases
    first, second = (
        SoftPCAAnomalyDetector(3, feature_map="statevector").fit(s) for s in (plain, turned)
    )
    for method in ("principal_score", "residual", "energy_profile", "predict"):
        assert_allclose(getattr(second, method)(turned), getattr(first, method)(plain), atol=1e-10)
    first, second = (
        SoftQuantumPCA(3, feature_map="statevector").fit_transform(s) for s in (plain, turned)
    )
    assert_allclose(
        second[:, :3] + 1j * second[:, 3:], phases * (first[:, :3] + 1j * first[:, 3:]), atol=1e-10
    )


def test_quantum_containers_agree():
    circuits = []
    for a, b in X[:12, :2]:
        circuits.append(QuantumCircuit(2))
        circuits[-1].ry(a, 0)
        circuits[-1].crx(b, 0, 1)
    vectors = [Statevector(circuit) for circuit in circuits]
    array = np.array([vector.data for vector in vectors])
    matrices = [DensityMatrix(vector) for vector in vectors]
    model = SoftQuantumPCA(2, output="scores", feature_map="statevector")
    expected = model.fit_transform(array)
    for states in (circuits, vectors, array.tolist(), array.astype("c8")):
        assert_allclose(model.fit_transform(states), expected, atol=1e-5)
    model.set_params(feature_map="density_matrix")
    for states in (circuits, matrices, np.array([matrix.data for matrix in matrices], dtype="c8")):
        assert_allclose(model.fit_transform(states), expected, atol=1e-5)


@pytest.mark.parametrize(
    ("feature_map", "row", "problem"),
    [
        ("statevector", np.full(6, 0.41), "not normalised"),
        ("density_matrix", np.eye(6) / 5, "not normalised"),
        ("density_matrix", np.eye(6) / 6 + 0.01 * np.eye(6, k=1), "not Hermitian"),
        ("density_matrix", np.diag([1.001, -0.001, 0, 0, 0, 0]), "not positive"),
    ],
)
def test_an_invalid_state_is_refused_by_its_index(feature_map, row, problem):
    states = data_for(feature_map, 9)
    model = SoftQuantumPCA(2, output="scores", feature_map=feature_map).fit(states)
    states[7] = row
    before = states.copy()
    for method in (model.fit, model.transform):
        with pytest.raises(ValueError, match=f"Row 7 is {problem}"):
            method(states)
    assert_array_equal(states, before)


@pytest.mark.parametrize(
    ("feature_map", "states", "advice"),
    [
        ("linear", unit_states(5, 4), "feature_map='statevector'"),
        ("density_matrix", data_for("density_matrix", 5), "output='profile'"),
        ("statevector", data_for("density_matrix", 5), "'density_matrix'"),
        ("statevector", [Statevector.from_label("0"), Statevector.from_label("00")], "Row 1"),
        ("statevector", [QuantumCircuit(40)] * 2, "fewer qubits"),
        (CoherentMap(gamma=-1), X, "gamma"),
        (CoherentMap(n_landmarks=1), X, "n_landmarks"),
        (AngleMap(scale=0), X, "scale"),
    ],
    ids=range(8),
)
def test_a_mismatch_says_what_to_change(feature_map, states, advice):
    with pytest.raises(ValueError, match=advice):
        SoftQuantumPCA(feature_map=feature_map).fit(states)


@pytest.mark.parametrize("backend", ["exact", "aer"])
def test_the_ising_phases_are_told_apart(backend):
    def ising(n, seed, **options):
        return make_ising_states(n, random_state=seed, **options)

    detector = SoftPCAAnomalyDetector(3, softness=0.05, feature_map="statevector", backend=backend)
    detector.fit(ising(200, 0, level_shares=(70, 20, 10)))
    states = np.r_[ising(100, 1, level_shares=(70, 20, 10)), ising(50, 2, field=1.2)]
    assert roc_auc_score(np.arange(150) >= 100, -detector.score_samples(states)) >= 0.99
    assert (detector.predict(ising(100, 3, level_shares=(0, 0, 1))) < 0).mean() <= 0.2


def test_a_gate_that_loads_amplitudes_points_to_the_amplitude_map():
    class Amplitudes(Instruction):
        """It fails as the gate in Qiskit Machine Learning's `raw_feature_vector` does."""

        def _define(self):
            raise QiskitError("Cannot define it with unbound parameters")

    circuit = QuantumCircuit(2)
    circuit.append(Amplitudes("amplitudes", 2, 0, ParameterVector("x", 4)[:]), [0, 1])
    with pytest.raises(ValueError, match='feature_map="amplitude"'):
        SoftQuantumPCA(feature_map=circuit).fit(np.eye(4))
