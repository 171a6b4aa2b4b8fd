"""Streamed, sparse and chunked work equals the plain fit."""

import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sklearn
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reference import data_for, graded, normal
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from threadpoolctl import ThreadpoolController, threadpool_info, threadpool_limits

from skqpca import SoftPCAAnomalyDetector, SoftQuantumPCA
from skqpca.covariance import _summary, _threads
from skqpca.features import CoherentMap

X = graded()
STREAMING_MAPS = ["linear", "amplitude", "zz", "statevector", "density_matrix"]


@given(
    st.sampled_from(STREAMING_MAPS),
    st.lists(st.integers(1, 9), min_size=3, max_size=5),
    st.sampled_from([2, 0.8, "auto"]),
    st.booleans(),
)
def test_batches_of_any_size_give_the_filter_of_fit(feature_map, sizes, target, starts_with_fit):
    sizes[0] += starts_with_fit
    rows, weights = data_for(feature_map, sum(sizes)), np.resize([1.0, 2.5, 0.3], sum(sizes))
    streamed = SoftQuantumPCA(target, softness=0.3, output="profile", feature_map=feature_map)
    whole = clone(streamed).fit(rows, sample_weight=weights)
    for index, part in enumerate(np.split(np.arange(len(rows)), np.cumsum(sizes)[:-1])):
        method = streamed.fit if starts_with_fit and index == 0 else streamed.partial_fit
        method(rows[part], sample_weight=weights[part])
    fresh = data_for(feature_map, 5, seed=1)
    assert_allclose(streamed.transform(fresh), whole.transform(fresh), atol=1e-8)


@pytest.mark.parametrize("backend", ["exact", "aer"])
def test_single_rows_at_a_large_offset(backend):
    rows, model = X[:12] + 1e9, SoftQuantumPCA(2, temperature=0.5, backend=backend)
    model.partial_fit(rows[:1])
    with pytest.raises(NotFittedError, match="Stream more"):
        model.transform(rows)
    for row in rows[1:]:
        model = pickle.loads(pickle.dumps(model)).partial_fit(row[None])
    assert_allclose(model.transform(rows), clone(model).fit_transform(rows), atol=1e-8)


def test_a_bad_batch_leaves_the_stream_and_fit_restarts_it():
    model = SoftQuantumPCA(2).partial_fit(X[:50])
    saved = pickle.dumps(model)
    for batch in (X[:, :3], X * np.nan, X * 1e200):
        with pytest.raises(ValueError, match=r"features|NaN"):
            model.partial_fit(batch)
    assert pickle.dumps(model) == saved
    assert_allclose(model.fit(X[:9]).partial_fit(X[9:30]).total_variance_, X[:30].var(axis=0).sum())


@pytest.mark.parametrize("feature_map", ["angle", "coherent"])
def test_kernel_maps_say_why_they_do_not_stream(feature_map):
    model = SoftQuantumPCA(feature_map=feature_map)
    assert not hasattr(model, "partial_fit")
    with pytest.raises(ValueError, match="merges means"):
        model.partial_fit(X)


@pytest.mark.parametrize("contamination", ["auto", 0.05])
def test_a_streamed_limit_is_exact_within_the_window_and_holds_beyond(contamination):
    rows, detector = graded(9000), SoftPCAAnomalyDetector(contamination=contamination)
    for batch in np.split(rows[:300], [1, 2, 10, 150]):
        detector.partial_fit(batch)
    assert_allclose(detector.offset_, clone(detector).fit(rows[:300]).offset_)
    for batch in np.split(rows[300:], [1500, 3000, 8000]):
        detector.partial_fit(sparse.csr_array(batch))
    fresh = graded(20_000, seed=1)
    assert_allclose(
        detector.score_samples(fresh), clone(detector).fit(rows).score_samples(fresh), atol=1e-8
    )
    assert 0.035 < (detector.predict(fresh) < 0).mean() < 0.065


def test_the_limit_of_a_fit_stands_until_the_stream_can_replace_it():
    detector = SoftPCAAnomalyDetector().fit(X)
    limit = detector.offset_
    assert detector.partial_fit(graded(3, seed=1)).offset_ == limit
    assert detector.partial_fit(graded(300, seed=2)).offset_ != limit


@pytest.mark.parametrize("shape", [(300, 20), (20, 300)])
@pytest.mark.parametrize("feature_map", ["linear", "amplitude", "coherent"])
def test_sparse_equals_dense(shape, feature_map):
    rows = normal(*shape) * (normal(*shape, seed=1) > 1)
    rows[:, 0] = 1e6 + normal(shape[0], 1, seed=2)[:, 0] if feature_map == "linear" else 1
    held = sparse.csr_array(rows)
    model = SoftQuantumPCA(3, softness=0.3, feature_map=feature_map)
    assert_allclose(model.fit_transform(held), model.fit_transform(rows), atol=1e-8)
    detector = SoftPCAAnomalyDetector(3, feature_map=feature_map)
    expected = detector.fit(rows).decision_function(rows)
    assert_allclose(detector.fit(held).decision_function(held), expected, atol=1e-8)


def peak_bytes(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("shape", [(60_000, 300), (200, 100_000)])
def test_sparse_rows_are_not_densified(shape):
    rows = sparse.random_array(
        shape, density=0.002, format="csr", random_state=np.random.default_rng(0)
    )
    model = SoftQuantumPCA(3)
    assert (
        peak_bytes(lambda: model.fit(rows).transform(rows) + model.residual(rows)[:, None])
        < 8 * np.prod(shape) / 4
    )


@pytest.mark.parametrize(
    "feature_map", ["linear", "zz", "angle", CoherentMap(), CoherentMap(n_landmarks=50)], ids=str
)
def test_scoring_honours_working_memory(feature_map):
    detector, rows = SoftPCAAnomalyDetector(feature_map=feature_map).fit(X), graded(40_000)
    expected = detector.score_samples(rows)
    with sklearn.config_context(working_memory=0.25):
        assert peak_bytes(lambda: detector.score_samples(rows)) < expected.nbytes + 2**19
        assert_allclose(clone(detector).fit(X).score_samples(rows[:500]), expected[:500], atol=1e-8)


def test_threads_change_no_result_and_give_blas_back():
    rows = normal(30_000, 100) + 1e6
    before = threadpool_info()
    with threadpool_limits(2, "blas"):
        model = SoftPCAAnomalyDetector(5).fit(rows)
        scores = model.score_samples(rows)
        with pytest.raises(ValueError, match="overflows"):
            clone(model).fit(np.vstack([rows, np.full(100, 1e200)]))
        assert {lib["num_threads"] for lib in threadpool_info() if lib["user_api"] == "blas"} != {1}
    assert threadpool_info() == before
    with threadpool_limits(1, "blas"):
        serial = clone(model).fit(rows)
        assert_allclose(scores, serial.score_samples(rows), rtol=1e-12)
    assert_allclose(model.offset_, serial.offset_, rtol=1e-12)
    assert_allclose(model.total_variance_, rows.var(axis=0).sum(), rtol=1e-10)


def test_a_blas_without_threads_does_not_turn_ours_off(monkeypatch):
    import qiskit_aer  # noqa: F401

    sizes = []

    def counted(n_threads):
        sizes.append(n_threads)
        return ThreadPoolExecutor(n_threads)

    _threads._blas.cache_clear()  # It may have been filled before Aer was imported.
    monkeypatch.setattr(_threads, "ThreadPoolExecutor", counted)
    monkeypatch.setattr("threading.enumerate", list)  # Other tests leave idle pools behind.
    for allowed in (2, 1):
        with threadpool_limits(allowed, "blas"):
            SoftQuantumPCA(3).fit(normal(100_000, 50))
    assert sizes == [2]


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("shape", [(70_000, 90), (20_000, 300)])
@pytest.mark.parametrize(("dtype", "offset", "rtol"), [("f8", 1e9, 1e-10), ("f4", 1e3, 2e-5)])
def test_long_runs_lose_nothing_at_an_offset_or_to_a_wild_row(shape, order, dtype, offset, rtol):
    rows = (normal(*shape) / np.arange(1, shape[1] + 1) + offset).astype(dtype, order=order)
    for first in (offset, offset + 300):
        rows[0, 0] = first
        moved = rows.astype(float) - offset
        expected = np.linalg.eigvalsh(np.cov(moved.T, ddof=0))[:-4:-1]
        model = SoftQuantumPCA(3, softness=1e-6).fit(rows)
        assert_allclose(model.explained_variance_, expected, rtol=rtol)
        assert_allclose(model.mean_ - offset, moved.mean(axis=0), atol=np.spacing(rows[1, 0]))


@pytest.mark.parametrize("shape", [(50, 4), (4, 50), (6000, 300), (1200, 1300)])
@pytest.mark.parametrize("container", [np.asarray, np.float32, sparse.csr_array])
@pytest.mark.parametrize(("value", "name"), [(np.nan, "NaN"), (-np.inf, "infinity")])
def test_every_route_names_a_value_that_is_not_finite(shape, container, value, name):
    rows = np.tri(*shape, k=2) - np.tri(*shape, k=-2)
    rows[3, 2] = value
    with pytest.raises(ValueError, match=f"contains {name} in row 3, column 2"):
        SoftQuantumPCA(2).fit(container(rows))


def test_blas_keeps_its_limit_while_another_thread_might_read_it(monkeypatch):
    limits, summarise = [], _summary._run_summary

    def spy(*args):
        pools = ThreadpoolController().select(user_api="blas").info()
        limits.append(max(pool["num_threads"] for pool in pools))
        return summarise(*args)

    monkeypatch.setattr(_summary, "_run_summary", spy)
    with threadpool_limits(2, "blas"), ThreadPoolExecutor(1) as pool:
        pool.submit(int).result()  # Its thread now waits for more work.
        SoftQuantumPCA(3).fit(normal(100_000, 50))
    assert set(limits) == {2}
