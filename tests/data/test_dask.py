"""Dask input, on a real cluster of two processes."""

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal
from reference import data_for, graded
from sklearn.base import clone
from sklearn.model_selection import KFold

from skqpca import SoftPCAAnomalyDetector, SoftQuantumPCA, SoftSubspaceClassifier
from skqpca.features import CoherentMap

pytestmark = pytest.mark.xdist_group("cluster")
X = graded(300) + 1000
LAZY = da.from_array(X, chunks=((1, 120, 0, 79, 100), (3, 1)))


@pytest.fixture(scope="module", autouse=True)
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, processes=True, **options) as cluster, Client(cluster) as client:
        yield client


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"backend": "aer"},
        {"feature_map": "zz"},
        {"feature_map": "angle"},
        {"feature_map": "coherent"},
        {"feature_map": CoherentMap(n_landmarks=30)},
    ],
    ids=str,
)
def test_transform_is_lazy_and_equals_the_local_one(options):
    model, weights = SoftQuantumPCA(2, softness=0.3, **options), np.resize([1, 0, 2.5], 300)
    result = model.fit_transform(LAZY, sample_weight=weights)
    assert isinstance(result, da.Array)
    assert_allclose(
        result.compute(), clone(model).fit_transform(X, sample_weight=weights), atol=1e-8
    )


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"contamination": 0.1},
        {"cv": KFold(3, shuffle=True, random_state=0)},
        {"statistic": "combined"},
    ],
    ids=str,
)
def test_the_detector_and_its_folds(options):
    remote, local = (SoftPCAAnomalyDetector(**options).fit(rows) for rows in (LAZY, X))
    assert_allclose(remote.offset_, local.offset_, atol=1e-8)
    for method in ("decision_function", "predict", "contributions", "denoise", "energy_profile"):
        assert_allclose(
            getattr(remote, method)(LAZY).compute(), getattr(local, method)(X), atol=1e-8
        )


def test_the_workers_reduce_the_rows_and_scoring_computes_nothing(monkeypatch):
    monkeypatch.setattr(
        "skqpca.covariance._summary._chunk_summary", lambda *a: pytest.fail("Local.")
    )
    detector = SoftPCAAnomalyDetector().fit(LAZY)
    unreadable = LAZY.map_blocks(lambda block: 1 // 0, meta=np.empty((0, 0)))
    scores = detector.score_samples(unreadable)
    with pytest.raises(ZeroDivisionError):
        scores.compute()


def test_frames_keep_their_names():
    frame = pd.DataFrame(X, columns=list("abcd")).astype({"a": "Float64"})
    lazy = dd.from_pandas(frame, npartitions=3)
    model = SoftQuantumPCA(2).fit(lazy)
    assert list(model.feature_names_in_) == list("abcd")
    assert_allclose(model.transform(lazy).compute(), SoftQuantumPCA(2).fit_transform(X), atol=1e-8)
    assert_allclose(model.score(lazy), model.score(frame))
    restored = model.inverse_transform(model.transform(lazy)).compute()
    assert_allclose(restored, model.inverse_transform(model.transform(frame)))
    with pytest.raises(ValueError, match="same order"):
        model.transform(lazy[list("dcba")])


def test_a_bad_cell_is_found_by_its_row():
    rows = X.copy()
    rows[250, 2] = np.nan
    with pytest.raises(ValueError, match="NaN in row 250, column 2"):
        SoftQuantumPCA().fit(da.from_array(rows, chunks=(100, 4)))


def test_streams_classes_and_density_matrices():
    streamed = SoftPCAAnomalyDetector().partial_fit(LAZY[:130]).partial_fit(LAZY[130:])
    assert_allclose(streamed.offset_, SoftPCAAnomalyDetector().fit(X).offset_, atol=1e-8)
    y = np.array(["p", "q", "r"])[np.arange(300) % 3]
    expected = SoftSubspaceClassifier().fit(X, y).predict(X)
    assert_array_equal(SoftSubspaceClassifier().fit(LAZY, y).predict(LAZY).compute(), expected)
    states = data_for("density_matrix", 20)
    model = SoftQuantumPCA(2, output="scores", feature_map="density_matrix")
    result = model.fit_transform(da.from_array(states, chunks=7)).compute()
    assert_allclose(result, model.fit_transform(states), atol=1e-8)


def test_frames_give_named_contributions_and_an_accuracy():
    frame = pd.DataFrame(X, columns=list("abcd"), index=np.arange(300) * 2 + 7)
    lazy, detector = dd.from_pandas(frame, npartitions=3), SoftPCAAnomalyDetector().fit(frame)
    pd.testing.assert_frame_equal(
        detector.contributions(lazy).compute(), detector.contributions(frame)
    )
    assert_allclose(detector.recalibrate(lazy).offset_, detector.offset_)
    classifier = SoftSubspaceClassifier().fit(frame, frame["a"] > 0)
    assert classifier.score(lazy, lazy["a"] > 0) == classifier.score(frame, frame["a"] > 0)


def test_a_worker_places_a_bad_row_by_the_index():
    frame = pd.DataFrame(X).mask(X[250, 2] == X)
    model = SoftQuantumPCA().fit(X)
    with pytest.raises(ValueError, match="NaN in row 250, column 2"):
        model.transform(dd.from_pandas(frame, npartitions=3)).compute()
    with pytest.raises(ValueError, match=r"row 50, .* partition, whose index runs from 400 to 598"):
        model.transform(dd.from_pandas(frame.set_axis(frame.index * 2), npartitions=3)).compute()
