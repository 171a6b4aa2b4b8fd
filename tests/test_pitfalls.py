"""Faults that users of similar tools report, on both backends."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import graded, low_rank, normal
from scipy import sparse
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GridSearchCV

from skqpca import SoftPCAAnomalyDetector, SoftQuantumPCA, SoftSubspaceClassifier
from skqpca.backends import AerBackend
from skqpca.features import CoherentMap

X = graded()
NAMES = list("abcd")


@pytest.fixture(params=["exact", "aer"])
def backend(request):
    return request.param


@pytest.mark.parametrize(
    ("rows", "unit"),
    [
        (X + 1e9, 1),
        (sparse.csr_array(X + 1e9), 1),
        ((X + 1e4).astype("f4"), 1),
        (X * 1e153, 1e306),
        (X * 1e-150, 1e-300),
    ],
    ids=["offset", "sparse_offset", "float32_offset", "huge", "tiny"],
)
def test_offsets_and_scales_keep_the_spectrum(rows, unit, backend):
    model = SoftQuantumPCA(3, backend=backend).fit(rows)
    expected = PCA(3, svd_solver="full").fit(X).explained_variance_ * 199 / 200
    assert_allclose(model.explained_variance_ / unit, expected, rtol=1e-4)
    detector = SoftPCAAnomalyDetector(2, statistic="combined", backend=backend)
    expected = detector.fit(X).decision_function(X)
    assert_allclose(detector.fit(rows).decision_function(rows), expected, atol=0.01)


@pytest.mark.parametrize(("scale", "cause"), [(1e160, "overflows"), (1e-170, "underflows")])
@pytest.mark.parametrize("n_rows", [3, 200])
def test_variance_beyond_float64_is_refused(scale, cause, n_rows, backend):
    with pytest.raises(ValueError, match=cause):
        SoftQuantumPCA(backend=backend).fit(X[:n_rows] * scale)


def test_a_row_too_large_to_score_is_refused(backend):
    with pytest.raises(ValueError, match="overflows"):
        SoftPCAAnomalyDetector(backend=backend).fit(X).predict(X * 1e200)


def test_energy_outside_the_span_counts(backend):
    rows, fresh = normal(5, 40), normal(7, 40, seed=1)
    model = SoftQuantumPCA(4, backend=backend)
    assert_allclose(model.fit_transform(rows), model.transform(rows), atol=1e-12)
    hard = PCA(4).fit(rows)
    outside = ((fresh - hard.inverse_transform(hard.transform(fresh))) ** 2).sum(axis=1)
    assert_allclose(model.residual(fresh), outside, rtol=1e-3)


@pytest.mark.parametrize("feature_map", ["linear", "amplitude", "angle", "zz", "coherent"])
@pytest.mark.parametrize("shape", [(20, 3), (3, 5)])
def test_no_variance_is_named(feature_map, shape, backend):
    with pytest.raises(ValueError, match="no variance"):
        SoftQuantumPCA(feature_map=feature_map, backend=backend).fit(np.full(shape, 0.1))


def test_tied_eigenvalues_get_equal_weights(backend):
    model = SoftQuantumPCA(0.5, backend=backend).fit(np.r_[np.eye(4), -np.eye(4)])
    assert_allclose(model.principal_score(np.eye(4)), 0.5, atol=1e-5)
    assert model.n_components_ == 2


def test_a_row_at_the_mean_scores_zero(backend):
    model = SoftQuantumPCA(2, backend=backend).fit(X + 5)
    mean = (X + 5).mean(axis=0, keepdims=True)
    for method in (model.principal_score, model.residual, model.energy_profile):
        assert not method(mean, normalize=True).any()


@pytest.mark.parametrize("feature_map", ["linear", "coherent"])
def test_row_order_and_neighbours_do_not_matter(feature_map, backend):
    model = SoftQuantumPCA(2, softness=0.3, feature_map=feature_map, backend=backend)
    alone = model.fit(X[:16]).transform(X[:1])
    assert_allclose(model.transform(np.r_[X[:1], 100 * X])[:1], alone, atol=1e-12)
    assert_allclose(model.fit(X[:16][::-1]).transform(X[:1]), alone, atol=1e-8)


def read_only(rows):
    rows = rows.copy()
    rows.flags.writeable = False
    return rows


CONTAINERS = {
    "list": lambda rows: rows.tolist(),
    "int": lambda rows: rows.astype(np.int8),
    "float32": lambda rows: rows.astype("f4"),
    "fortran": np.asfortranarray,
    "strided": lambda rows: np.repeat(rows, 2, axis=1)[:, ::2],
    "read_only": read_only,
    "object": lambda rows: rows.astype(object),
    "csr_matrix": sparse.csr_matrix,
    "coo_array": lambda rows: sparse.coo_array(rows.astype(int)),
    "nullable": lambda rows: pd.DataFrame(rows, columns=NAMES).astype(
        {"a": "Int64", "b": "Float64"}
    ),
    "polars": lambda rows: pl.DataFrame(rows, schema=NAMES),
}


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"backend": AerBackend(shots=1000)},
        {"feature_map": "amplitude"},
        {"feature_map": "angle"},
        {"feature_map": "zz"},
        {"feature_map": "coherent"},
        {"feature_map": CoherentMap(n_landmarks=10)},
    ],
    ids=str,
)
def test_containers_give_the_same_result(container, options):
    rows = np.round(2 * X[:40])
    model = SoftQuantumPCA(2, temperature=0.5, random_state=0, **options)
    expected, residual = model.fit_transform(rows), model.residual(rows)
    held = CONTAINERS[container](rows)
    result = model.fit(held).transform(held)
    assert result.dtype == ("f4" if container == "float32" else "f8")
    assert_allclose(result, expected, atol=1e-5 if container == "float32" else 1e-9)
    assert_allclose(model.residual(held), residual, atol=1e-9)


@pytest.mark.parametrize("feature_map", ["linear", "amplitude", "angle", "coherent"])
@pytest.mark.parametrize("center", [True, False])
@pytest.mark.parametrize("n_rows", [3, 30])
@pytest.mark.parametrize("container", [np.array, sparse.csr_array])
def test_input_is_neither_changed_nor_kept(feature_map, center, n_rows, container):
    rows, weights = container(X[:n_rows].copy()), np.arange(1.0, n_rows + 1)
    values = rows.data if sparse.issparse(rows) else rows
    model = SoftQuantumPCA(2, feature_map=feature_map, center=center)
    expected = model.fit(rows, sample_weight=weights).residual(X)
    model.transform(rows)
    assert_array_equal(values.ravel(), X[:n_rows].ravel())
    values[:], weights[:] = 7, 7
    assert_array_equal(model.residual(X), expected)


@pytest.mark.parametrize(
    ("cell", "cause"), [(np.nan, "NaN"), (pd.NA, "NaN"), (np.inf, "infinity"), ("x", "not numeric")]
)
@pytest.mark.parametrize("kind", [SoftQuantumPCA, SoftPCAAnomalyDetector, SoftSubspaceClassifier])
def test_a_bad_cell_is_named_and_leaves_the_model_alone(cell, cause, kind):
    frame, y = pd.DataFrame(X, columns=NAMES), np.arange(200) % 2
    model = kind().fit(frame, y)
    saved = pickle.dumps(model)
    bad = frame.drop(columns="a").astype(
        {"c": {"NaN": "Float64", "infinity": float}.get(cause, object)}
    )
    bad.loc[17, "c"] = cell
    with pytest.raises(ValueError, match=cause) as caught:
        model.fit(bad, y)
    assert "'c'" in str(caught.value)
    assert pickle.dumps(model) == saved


def test_reordered_columns_are_refused(backend):
    frame = pd.DataFrame(X, columns=NAMES)
    with pytest.raises(ValueError, match="same order"):
        SoftQuantumPCA(backend=backend).fit(frame).transform(frame[NAMES[::-1]])


def test_amplitude_map_normalises_in_double_precision_and_names_a_zero_row():
    model = SoftQuantumPCA(2, feature_map="amplitude", center=False)
    rows = (X * 1e25).astype("f4")
    assert_allclose(model.fit(rows).principal_score(rows) + model.residual(rows), 1, atol=1e-14)
    rows[11] = 0
    for method in (model.fit, model.transform):
        with pytest.raises(ValueError, match="Row 11 is all zeros"):
            method(rows)


@pytest.mark.parametrize(
    ("options", "rows", "advice"),
    [
        ({"feature_map": "zz"}, normal(10, 40), "40 qubits.*angle"),
        ({"feature_map": "zz"}, normal(2000, 22), "GiB.*fewer rows or qubits"),
        ({"feature_map": "coherent"}, normal(12_001, 2), "n_landmarks"),
        ({}, sparse.eye(13_000, format="csr"), "fewer rows or fewer features"),
        ({"backend": "aer", "temperature": 1e-8}, X, "control qubits.*Scale the features"),
        ({"backend": "aer", "n_components": 3}, X * [1e5, 1, 1, 1], "control qubits.*Scale"),
        ({"backend": "aer"}, normal(1100, 1030), "max_(seconds|memory_gb)=None"),
        ({"backend": AerBackend(control_qubits=40)}, X, "control_qubits"),
    ],
)
def test_too_large_a_problem_is_refused_before_any_run(options, rows, advice, monkeypatch):
    monkeypatch.setattr("qiskit_aer.AerSimulator.run", lambda *a, **k: pytest.fail("Aer ran."))
    with pytest.raises(ValueError, match=advice):
        SoftQuantumPCA(**options).fit(rows)


def test_the_point_off_the_line_is_the_most_anomalous(backend):
    line = np.linspace(-2, 2, 60)[:, None] + 0.02 * normal(60, 2)
    rows = np.r_[line, [[0.5, -0.5]]]
    assert SoftPCAAnomalyDetector(backend=backend).fit(rows).score_samples(rows).argmin() == 60


def test_normal_variance_stays_out_of_the_residual(backend):
    detector = SoftPCAAnomalyDetector(backend=backend).fit(low_rank(400, 20, 3, 0.1))
    rows = np.r_[low_rank(300, 20, 3, 0.1, seed=1), low_rank(300, 20, 3, 0.2, seed=2)]
    assert roc_auc_score(np.arange(600) >= 300, -detector.score_samples(rows)) >= 0.99


def test_the_limit_holds_on_fresh_rows():
    def rate(seed, backend="exact"):
        detector = SoftPCAAnomalyDetector(backend=backend).fit(normal(60, 20, seed))
        return (detector.predict(normal(2000, 20, seed=100)) < 0).mean()

    # One limit from 60 rows is noisy, so the rate is a mean over fits, which Aer must reproduce.
    assert abs(np.mean([rate(seed) for seed in range(30)]) - 0.05) < 0.02
    assert abs(rate(0, "aer") - rate(0)) < 0.01


@pytest.mark.parametrize("rank", [2, 3, 5])
def test_a_search_without_labels_finds_the_rank(rank):
    search = GridSearchCV(SoftQuantumPCA(), {"n_components": range(1, 13)})
    assert search.fit(low_rank(400, 12, rank, 0.3)).best_params_ == {"n_components": rank}


@pytest.mark.parametrize(
    "options",
    [
        {"statistic": "residual"},
        {"statistic": "combined"},
        {"backend": "aer"},
        {"feature_map": "coherent"},
        {"feature_map": CoherentMap(n_landmarks=100)},
        {"feature_map": "angle"},
    ],
    ids=str,
)
def test_a_spiked_column_leads_the_contributions(options):
    rows = low_rank(308, 8, 2, 0.1)
    rows /= rows.std(axis=0)
    detector = SoftPCAAnomalyDetector(**options).fit(rows[8:])
    spiked = rows[:8] + 3 * np.eye(8)
    parts = detector.contributions(spiked)
    assert_array_equal(parts.argmax(axis=1), np.arange(8))
    assert_allclose(parts.sum(axis=1), -detector.score_samples(spiked))


def test_a_seed_repeats_the_shots_and_leaves_the_parameters():
    model = SoftPCAAnomalyDetector(2, backend=AerBackend(shots=500), random_state=0)
    before = repr(model.get_params())
    first = model.fit(X).decision_function(X)
    assert_array_equal(model.fit(X).decision_function(X), first)
    assert_array_equal(clone(model).fit(X).decision_function(X), first)
    assert repr(model.get_params()) == before
    assert (model.set_params(random_state=1).fit(X).decision_function(X) != first).all()
