"""Exported models give, under onnxruntime, what they give in Python."""

import pickle
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
import pandas as pd
import pytest
import skl2onnx
from numpy.testing import assert_allclose, assert_array_equal
from qiskit.circuit.library import z_feature_map
from reference import graded, normal
from scipy import sparse
from sklearn.base import is_classifier
from sklearn.datasets import load_wine
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skqpca.onnx
from skqpca import SoftPCAAnomalyDetector, SoftPCAMonitor, SoftQuantumPCA, SoftSubspaceClassifier
from skqpca.backends import AerBackend
from skqpca.features import CoherentMap, KernelMap, OverlapMap

skqpca.onnx.register()
X, Y = load_wine(return_X_y=True)
MAPS = ["linear", "amplitude", "coherent", CoherentMap(n_landmarks=30)]
every_map = pytest.mark.parametrize("feature_map", MAPS, ids=str)
every_precision = pytest.mark.parametrize("dtype", [np.float32, np.float64])


def run(model, rows, **options):
    exported = skl2onnx.to_onnx(model, rows[:1], **options)
    onnx.checker.check_model(exported, full_check=True)
    return onnxruntime.InferenceSession(exported.SerializeToString()).run(None, {"X": rows})


def assert_exports(model, rows, **options):
    if is_classifier(model):
        labels, values = run(model, rows, options={"zipmap": False}, **options)
        expected = model.predict_proba(rows)
        assert_array_equal(labels, model.predict(rows))
    elif hasattr(model, "predict"):
        labels, values = run(model, rows, **options)
        expected = model.decision_function(rows)[:, None]
        assert_array_equal(labels, model.predict(rows)[:, None])
    else:
        (values,), expected = run(model, rows, **options), model.transform(rows)
    assert values.dtype == rows.dtype and values.shape == expected.shape
    tolerance = 2e-5 if rows.dtype == np.float32 else 1e-8
    assert_allclose(values, expected, rtol=0, atol=tolerance * np.abs(expected).max())


def assert_exports_after_a_scaler(model, dtype, labels=Y[::2]):
    pipeline = make_pipeline(StandardScaler(), model).fit(X[::2].astype(dtype), labels)
    assert_exports(pipeline, (X[1::2] * 1.03).astype(dtype))


@every_map
@every_precision
@pytest.mark.parametrize(
    "params",
    [{}, {"whiten": True, "center": False}]
    + [{"output": name} for name in ("profile", "normalized_profile", "scores")],
    ids=str,
)
def test_the_transformer(feature_map, dtype, params):
    assert_exports_after_a_scaler(SoftQuantumPCA(3, feature_map=feature_map, **params), dtype)


@every_map
@every_precision
@pytest.mark.parametrize("statistic", ["residual", "normalized_residual", "hotelling", "combined"])
def test_the_detector(feature_map, dtype, statistic):
    detector = SoftPCAAnomalyDetector(4, statistic=statistic, feature_map=feature_map)
    assert_exports_after_a_scaler(detector, dtype)


@every_map
@every_precision
@pytest.mark.parametrize("center", [True, False])
@pytest.mark.parametrize(
    "labels",
    [Y[::2], np.where(Y[::2], "red", "rosé"), np.r_[np.zeros(82), np.full(6, 5), 7]],
    ids=["three", "two", "rare"],
)
def test_the_classifier(feature_map, dtype, center, labels):
    model = SoftSubspaceClassifier(feature_map=feature_map, center=center)
    assert_exports_after_a_scaler(model, dtype, labels)


@pytest.mark.parametrize("labels", [Y, np.array(["a", "b", "c"])[Y]], ids=["numbers", "names"])
def test_probabilities_come_by_label_as_they_do_for_other_classifiers(labels):
    model = SoftSubspaceClassifier(2).fit(X, labels)
    found, by_label = run(model, X.astype(np.float32))
    assert_array_equal(found, model.predict(X))
    table = pd.DataFrame(by_label)[model.classes_]
    assert_allclose(table, model.predict_proba(X), atol=1e-5)


def test_a_later_step_takes_the_coordinates():
    steps = StandardScaler(), SoftQuantumPCA(3), LogisticRegression()
    assert_exports(make_pipeline(*steps).fit(X, Y), X.astype(np.float32))


def test_the_columns_of_a_frame_are_inputs_of_their_own():
    frame = pd.DataFrame(graded(), columns=list("abcd"))
    model = SoftQuantumPCA(2).fit(frame)
    session = onnxruntime.InferenceSession(skl2onnx.to_onnx(model, frame[:1]).SerializeToString())
    (values,) = session.run(None, {name: frame[[name]].to_numpy() for name in frame})
    assert_allclose(values, model.transform(frame), atol=1e-12)


@pytest.mark.parametrize("feature_map", ["linear", "coherent"])
@pytest.mark.parametrize(("dtype", "offset"), [(np.float32, 1e4), (np.float64, 1e7)])
def test_an_offset_costs_no_digits(feature_map, dtype, offset):
    rows = (graded(300) + offset).astype(dtype)
    assert_exports(SoftPCAAnomalyDetector(feature_map=feature_map).fit(rows[:200]), rows[200:])


@every_map
@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_wide_rows_and_compact_copies(feature_map, container):
    rows = normal(50, 70) * (normal(50, 70, seed=1) > 0)
    detector = SoftPCAAnomalyDetector(3, feature_map=feature_map).fit(container(rows[:40]))
    assert_exports(detector, rows[40:])
    assert_exports(detector.compact(), rows[40:])


@pytest.mark.parametrize("opset", [13, 17, 18])
def test_other_opsets(opset):
    model = SoftSubspaceClassifier(feature_map="amplitude").fit(X[:70], Y[:70])
    assert_exports(model, X, target_opset=opset)


@pytest.mark.parametrize("backend", ["aer", AerBackend(readout="ancilla")], ids=str)
def test_a_filter_that_aer_has_measured(backend):
    model = SoftQuantumPCA(2, temperature=1.0, output="profile", backend=backend).fit(graded())
    assert_exports(model, graded(9, seed=1))


@pytest.mark.parametrize("name", ["linear", "linear_wide", "landmarks", "detector", "classifier"])
def test_a_model_of_the_first_release(name):
    path = Path(__file__).parents[1] / "stored" / "format_1" / f"{name}.pkl"
    record = pickle.loads(path.read_bytes())
    assert_exports(record["model"], record["rows"])


@every_map
@pytest.mark.parametrize("statistic", ["residual", "normalized_residual"])
@pytest.mark.parametrize("center", [True, False])
def test_a_row_that_python_refuses_is_flagged(feature_map, statistic, center):
    detector = SoftPCAAnomalyDetector(
        2, statistic=statistic, feature_map=feature_map, center=center
    )
    labels, scores = run(detector.fit(graded()), np.array([[np.nan, 0, 0, 1], [np.inf, 0, 0, 1]]))
    assert (labels == -1).all() and not (scores >= 0).any()


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (SoftQuantumPCA(2, feature_map="angle"), "SoftQuantumPCA .* under AngleMap"),
        (SoftSubspaceClassifier(2, feature_map="zz"), "Classifier .* under CircuitMap"),
        (SoftQuantumPCA(2, feature_map=KernelMap("poly")), "under KernelMap"),
        (SoftQuantumPCA(2, feature_map=OverlapMap(z_feature_map(4))), "under OverlapMap"),
        (SoftQuantumPCA(missing="impute"), "SoftQuantumPCA .* missing='impute'"),
        (SoftPCAAnomalyDetector(missing="impute"), "missing='impute'"),
        (SoftQuantumPCA(1, temperature=2, backend=AerBackend(shots=100)), "on this AerBackend"),
        (SoftPCAMonitor(), "SoftPCAMonitor cannot"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_exported_is_refused_by_name(model, cause):
    rows = graded(300)
    pipeline = make_pipeline(StandardScaler(), model).fit(rows, np.arange(300) % 2)
    with pytest.raises(ValueError, match=cause):
        skl2onnx.to_onnx(pipeline, rows[:1])


def test_bad_requests_are_refused():
    model = SoftQuantumPCA(2)
    with pytest.raises(NotFittedError):
        skl2onnx.to_onnx(model, X[:1])
    with pytest.raises(ValueError, match="takes rows of 13 features"):
        skl2onnx.to_onnx(model.fit(X), X[:1, :1])
    with pytest.raises(ValueError, match="target_opset of at least 13"):
        skl2onnx.to_onnx(model, X[:1], target_opset=12)
