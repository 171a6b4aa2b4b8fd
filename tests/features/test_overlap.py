"""Circuits as data, against Qiskit's state vectors and against overlaps that factor."""

import pickle

import numpy as np
import pandas as pd
import pytest
import skops.io
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.library import (
    PauliEvolutionGate,
    PermutationGate,
    RYGate,
    UnitaryGate,
    zz_feature_map,
)
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import SparsePauliOp, Statevector, random_clifford, random_unitary
from qiskit_ibm_runtime.fake_provider import FakeNairobiV2, FakeSherbrooke
from scipy.linalg import expm
from scipy.special import expit
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler

from skqpca import SoftPCAAnomalyDetector, SoftQuantumPCA, SoftSubspaceClassifier
from skqpca.datasets import make_quench_circuits
from skqpca.features import CircuitMap, OverlapMap, _chains, _overlap
from skqpca.features._preparation import Preparation


def quenches(count, seed=0, **options):
    options = {"n_qubits": 5, "field_spread": 0.9, "disorder": 0.3, **options}
    return make_quench_circuits(count, random_state=seed, **options)


def vectors(circuits):
    return np.array([Statevector(circuit).data for circuit in circuits])


def assert_prepares(circuit):
    state = Preparation.of(circuit)
    vector = np.ones((1, 1))
    for site in _chains.chain_of(state):
        vector = np.einsum("al,lsr->sar", vector, site).reshape(-1, site.shape[2])
    np.testing.assert_allclose(vector[:, 0], Statevector(circuit).data, atol=1e-7)
    np.testing.assert_allclose(*vectors([state.circuit(), circuit]), atol=1e-11)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(1, 6), st.integers(0, 10**6))
def test_any_standard_circuit_keeps_its_state_and_phase(width, seed):
    circuit = random_circuit(width, 5, max_operands=min(width, 4), seed=seed)
    circuit.global_phase = seed
    assert_prepares(circuit)


@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
def test_other_gates_keep_their_state_and_phase():
    impostor = Gate("rx", 1, [0.3])
    impostor.definition = QuantumCircuit(1, global_phase=0.2)
    impostor.definition.h(0)
    nearly_idle = expm(-1e-5j * SparsePauliOp(["XX", "YY", "ZI"], [1, 2, 3]).to_matrix())
    circuit = random_circuit(4, 2, seed=0)
    circuit.append(impostor, [2])
    circuit.append(UnitaryGate(nearly_idle), [3, 1])
    circuit.barrier()
    for qubits in [1], [2, 0], [3, 0, 1]:
        circuit.unitary(random_unitary(2 ** len(qubits), seed=1), qubits)
    circuit.append(RYGate(0.4).control(2, annotated=True), [1, 3, 0])
    circuit.append(PermutationGate([2, 0, 1]), [0, 1, 3])
    circuit.append(PauliEvolutionGate(SparsePauliOp(["ZZI", "XXZ"]), 0.3), [0, 1, 2])
    assert_prepares(circuit)
    circuit = QuantumCircuit(3)
    circuit.append(clifford := random_clifford(3, seed=0), [0, 1, 2])
    assert Statevector(Preparation.of(circuit).circuit()).equiv(Statevector(clifford.to_circuit()))


def test_a_product_formula_is_announced():
    circuit = QuantumCircuit(3)
    circuit.append(PauliEvolutionGate(SparsePauliOp(["ZZI", "IXX"]), 0.3), [0, 1, 2])
    with pytest.warns(UserWarning, match="product formula"):
        Preparation.of(circuit)


def test_a_state_survives_being_run_in_stretches(monkeypatch):
    monkeypatch.setattr(_chains, "_WORK_BETWEEN_CHECKS", 100)
    assert_prepares(random_circuit(6, 6, seed=3))


@pytest.mark.parametrize("backend", ["exact", "aer"])
@pytest.mark.parametrize("n_landmarks", [None, 50])
@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("kernel", ["amplitude", "fidelity"])
def test_it_is_the_model_of_the_state_vectors(kernel, center, n_landmarks, backend):
    train, new = quenches(7, n_qubits=3), quenches(3, 1, n_qubits=3, fault_angle=0.5)
    weights = np.arange(1.0, 8)

    def explicit(circuits):
        states = vectors(circuits)
        if kernel == "amplitude":
            return states
        return np.einsum("ni,nj->nij", states, states.conj()).reshape(len(states), -1)

    options = {"n_components": 2, "temperature": 0.002, "center": center}
    if backend == "aer":
        options = {"n_components": 0.6, "temperature": 0.03, "center": center}
    feature_map = OverlapMap(kernel=kernel, n_landmarks=n_landmarks)
    ours = SoftQuantumPCA(feature_map=feature_map, backend=backend, **options)
    theirs = SoftQuantumPCA(feature_map="statevector", **options)
    ours.fit(train, sample_weight=weights)
    theirs.fit(explicit(train), sample_weight=weights)
    atol = 1e-8 + ours.report_.error_bound
    for method in "principal_score", "residual", "energy_profile":
        expected = getattr(theirs, method)(explicit(new))
        np.testing.assert_allclose(getattr(ours, method)(new), expected, atol=atol)


@pytest.mark.parametrize("backend", ["exact", "aer"])
@pytest.mark.parametrize("n_landmarks", [None, 50])
@pytest.mark.parametrize("center", [False, True])
def test_coordinates_are_those_of_hard_pca_up_to_a_phase(center, n_landmarks, backend):
    states = vectors(train := quenches(6, n_qubits=3))
    states = states - center * states.mean(axis=0)
    left, values, _ = np.linalg.svd(states, full_matrices=False)
    feature_map = OverlapMap(n_landmarks=n_landmarks)
    model = SoftQuantumPCA(1, feature_map=feature_map, center=center, backend=backend)
    real, imaginary = model.fit_transform(train).T
    ratios = (real + 1j * imaginary) / (left[:, 0] * values[0])
    np.testing.assert_allclose(ratios, ratios[0] / abs(ratios[0]), atol=1e-3)


def test_a_hundred_qubits_agree_with_overlaps_that_factor():
    blocks = [quenches(12, seed, field_spread=0.3, disorder=0.05) for seed in range(20)]
    circuits = [QuantumCircuit(100) for _ in range(12)]
    gram = np.ones((12, 12), complex)
    for place, parts in enumerate(blocks):
        gram *= vectors(parts).conj() @ vectors(parts).T
        for circuit, part in zip(circuits, parts, strict=True):
            circuit.compose(part, range(5 * place, 5 * place + 5), inplace=True)
    model = SoftQuantumPCA(0.6, temperature=0.05, feature_map="overlap").fit(circuits[:8])
    values, modes = np.linalg.eigh(gram[:8, :8] / 8)
    energies = np.abs(gram[8:, :8] @ modes) ** 2 / (8 * values)
    kept, null = (expit((x - model.chemical_potential_) / 0.05) for x in (values, 0))
    assert kept @ values == pytest.approx(0.6, abs=1e-9)
    expected = energies @ (kept - null) + null
    np.testing.assert_allclose(model.principal_score(circuits[8:]), expected, atol=1e-8)


def test_the_detector_finds_a_stray_gate_at_its_rate():
    options = {"n_qubits": 26, "n_steps": 1}
    detector = SoftPCAAnomalyDetector(feature_map="overlap", false_alarm_rate=0.2)
    detector.fit(make_quench_circuits(200, random_state=0, **options))
    fresh = make_quench_circuits(300, random_state=1, **options)
    faulty = make_quench_circuits(20, fault_angle=0.3, random_state=2, **options)
    margins = detector.decision_function(fresh + faulty)
    assert 0.11 < np.mean(margins[:300] < 0) < 0.29
    assert roc_auc_score(np.arange(320) >= 300, -margins) > 0.95


def test_a_fit_simulates_each_circuit_once(monkeypatch):
    calls = []
    monkeypatch.setattr(_overlap, "chain_of", lambda s: calls.append(s) or _chains.chain_of(s))
    SoftPCAAnomalyDetector(feature_map="overlap").fit(quenches(20) * 2)
    assert len(calls) == 20


@pytest.mark.parametrize("n_landmarks", [None, 30])
@pytest.mark.parametrize("options", [{}, {"trim": 0.2}, {"contamination": 0.1}, {"center": True}])
def test_the_detector_is_that_of_the_state_vectors(options, n_landmarks):
    train, new = quenches(24), quenches(5, 1)
    ours = SoftPCAAnomalyDetector(2, feature_map=OverlapMap(n_landmarks=n_landmarks), **options)
    theirs = SoftPCAAnomalyDetector(2, feature_map="statevector", **options).fit(vectors(train))
    expected = theirs.decision_function(vectors(new))
    np.testing.assert_allclose(ours.fit(train).decision_function(new), expected, atol=1e-6)
    assert ours.recalibrate(train).offset_ == pytest.approx(ours.offset_)


@pytest.mark.parametrize("n_landmarks", [None, 30])
@pytest.mark.parametrize("center", [False, True])
def test_the_classifier_is_that_of_the_state_vectors(center, n_landmarks):
    train, y = quenches(17), [0, 1] * 8 + [2]
    ours = SoftSubspaceClassifier(1, feature_map=OverlapMap(n_landmarks=n_landmarks), center=center)
    theirs = SoftSubspaceClassifier(1, feature_map="statevector", center=center)
    expected = theirs.fit(vectors(train), y).decision_function(vectors(new := quenches(4, 1)))
    np.testing.assert_allclose(ours.fit(train, y).decision_function(new), expected, atol=1e-6)


def test_searches_and_containers_take_circuits():
    circuits = quenches(6, field=0.5, field_spread=0.1) + quenches(6, field=3, field_spread=0.1)
    grid = {"feature_map__kernel": ["amplitude", "fidelity"]}
    search = GridSearchCV(SoftSubspaceClassifier(1, feature_map="overlap"), grid, cv=2)
    assert search.fit(circuits, y := [0] * 6 + [1] * 6).best_score_ == 1
    column = np.empty(12, dtype=object)
    for index, circuit in enumerate(circuits):
        column[index] = circuit
    for container in tuple(circuits), column, pd.Series(column):
        assert search.predict(container).tolist() == y


def test_rows_of_parameters_give_the_circuit_maps_model():
    X, circuit = np.random.default_rng(0).normal(size=(15, 3)), zz_feature_map(3)
    ours, theirs = (
        make_pipeline(MinMaxScaler(), SoftQuantumPCA(2, feature_map=kind(circuit), output="scores"))
        for kind in (OverlapMap, CircuitMap)
    )
    np.testing.assert_allclose(ours.fit_transform(X), theirs.fit_transform(X), atol=1e-8)


@pytest.mark.parametrize("n_landmarks", [None, 3])
@pytest.mark.parametrize("circuit", [None, zz_feature_map(2)])
def test_a_stored_model_is_plain_data_and_scores_alike(circuit, n_landmarks):
    X = quenches(20) if circuit is None else np.random.default_rng(0).random((20, 2))
    feature_map = OverlapMap(circuit, n_landmarks=n_landmarks)
    model = SoftPCAAnomalyDetector(feature_map=feature_map).fit(X)
    assert b"skqpca.features._" not in pickle.dumps(model)
    trusted = [SoftPCAAnomalyDetector]
    for loaded in pickle.loads(pickle.dumps(model)), skops.io.loads(skops.io.dumps(model), trusted):
        np.testing.assert_allclose(loaded.score_samples(X), model.score_samples(X), atol=1e-12)


def _spoiled(spoil):
    circuits = quenches(4)
    spoil(circuits[2])
    return circuits


@pytest.mark.parametrize(
    ("X", "message"),
    [
        ([*quenches(2), QuantumCircuit(6)], "Row 2 is a circuit of 6 qubits"),
        (_spoiled(lambda c: c.measure_all()), "Row 2.*measure"),
        (_spoiled(lambda c: c.reset(0)), "Row 2.*reset"),
        (_spoiled(lambda c: c.rx(Parameter("t"), 0)), "Row 2.*unbound"),
        (_spoiled(lambda c: c.rx(np.nan, 0)), "Row 2.*NaN"),
        (_spoiled(lambda c: c.append(Gate("box", 1, []), [0])), "Row 2.*no definition"),
        (np.eye(4), "Row 0 is a ndarray.*OverlapMap\\(circuit\\)"),
        (quenches(1)[0], "in a list"),
        ([], "one or more"),
    ],
)
def test_bad_circuits_are_refused_by_their_index(X, message):
    with pytest.raises(ValueError, match=message):
        SoftQuantumPCA(1, feature_map="overlap").fit(X)


def test_new_circuits_must_have_the_training_width():
    with pytest.raises(ValueError, match=r"4 qubits.*had 5"):
        SoftQuantumPCA(1, feature_map="overlap").fit(quenches(3)).transform([QuantumCircuit(4)])


def test_entanglement_is_refused_even_if_it_is_undone_later():
    pairs = QuantumCircuit(16)
    for qubit in range(8):
        pairs.h(qubit)
        pairs.cx(qubit, 15 - qubit)
    with pytest.raises(ValueError, match="too entangled"):
        SoftQuantumPCA(1, feature_map="overlap").fit([pairs.compose(pairs.inverse()), pairs])


@pytest.mark.parametrize("n_landmarks", [None, 4])
def test_orthogonal_states_draw_a_warning(n_landmarks):
    circuits = quenches(6, n_qubits=40, n_steps=1, disorder=5)
    with pytest.warns(UserWarning, match="hardly overlap"):
        SoftQuantumPCA(1, feature_map=OverlapMap(n_landmarks=n_landmarks)).fit(circuits)


@pytest.mark.parametrize("feature_map", ["statevector", "density_matrix"])
def test_kets_as_columns_are_states(feature_map):
    class Ket:
        def __init__(self, column):
            self.full = lambda: column

    circuits = quenches(5, n_qubits=2)
    columns = vectors(circuits)[:, :, None]
    model = SoftQuantumPCA(1, feature_map=feature_map, output="scores")
    expected = model.fit_transform(circuits)
    for X in columns, list(columns), list(map(Ket, columns)):
        np.testing.assert_allclose(model.fit_transform(X), expected, atol=1e-12)
    assert model.postselected_state(columns[0]) == model.postselected_state(circuits[0])


@pytest.mark.parametrize("feature_map", ["statevector", "density_matrix", "overlap"])
@pytest.mark.parametrize("device", [FakeNairobiV2, FakeSherbrooke])
def test_transpiled_circuits_keep_their_own_qubits(device, feature_map):
    circuits = [random_circuit(4, 3, max_operands=2, seed=seed) for seed in range(4)]
    layouts = [[0, 1, 2, 3], [6, 0, 2, 4], [3, 5, 1, 0], None]
    options = {"backend": device(), "optimization_level": 1, "seed_transpiler": 0}
    fitted = [
        transpile(circuit, initial_layout=layout, **options)
        for circuit, layout in zip(circuits, layouts, strict=True)
    ]
    model = SoftQuantumPCA(2, feature_map=feature_map, output="scores")
    expected = model.fit_transform(circuits)
    np.testing.assert_allclose(model.fit(fitted).transform(circuits), expected, atol=1e-7)
    np.testing.assert_allclose(model.transform(fitted), expected, atol=1e-7)
    fitted[0].x(6)
    with pytest.raises(ValueError, match="outside that layout"):
        model.transform(fitted)


@pytest.mark.parametrize("kind", [CircuitMap, OverlapMap])
def test_a_transpiled_template_keeps_its_own_qubits(kind):
    X, circuit = np.random.default_rng(0).random((9, 3)), zz_feature_map(3)
    fitted = transpile(circuit, FakeNairobiV2(), initial_layout=[6, 0, 3], seed_transpiler=0)
    ours, theirs = (
        SoftQuantumPCA(2, feature_map=kind(c), output="scores") for c in (fitted, circuit)
    )
    np.testing.assert_allclose(ours.fit_transform(X), theirs.fit_transform(X), atol=1e-7)


def test_the_quench_approaches_the_ising_evolution():
    options = {"n_qubits": 3, "n_steps": 200, "time_step": 0.005, "disorder": 0}
    (circuit,), (field,), (place,) = make_quench_circuits(
        1, return_labels=True, random_state=0, **options
    )
    terms = SparsePauliOp(["ZZI", "IZZ", "XII", "IXI", "IIX"], [1, 1, field, field, field])
    np.testing.assert_allclose(
        Statevector(circuit).data, expm(1j * terms.to_matrix())[:, 0], atol=0.01
    )
    assert place == -1


def test_a_fault_is_one_gate_where_its_label_says():
    (faulty,), _, (place,) = quenches(1, fault_angle=0.4, return_labels=True)
    (stray,) = faulty.get_instructions("ry")
    assert (faulty.find_bit(stray.qubits[0]).index, stray.params) == (place, [0.4])
    faulty.data.remove(stray)
    assert [faulty] == quenches(1)
