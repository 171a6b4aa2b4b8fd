"""The search for the top of the spectrum, against dense linear algebra."""

import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reference import low_rank, normal
from scipy import sparse
from scipy.optimize import brentq
from scipy.sparse.linalg import LinearOperator, eigsh
from scipy.special import expit
from sklearn.decomposition import PCA

from skqpca import SoftPCAAnomalyDetector, SoftQuantumPCA
from skqpca.calibration import _exactly
from skqpca.plot import SpectrumDisplay


def decaying(n, d, power=1.0, seed=0):
    return normal(n, d, seed) / np.arange(1, d + 1) ** power


def one_hot(counts):
    columns = np.repeat(np.arange(len(counts)), counts)
    return sparse.csr_array((np.ones(len(columns)), (np.arange(len(columns)), columns)))


def text(n, d, seed=0):
    odds = 1 / np.arange(1, d + 1)
    words = np.random.default_rng(seed).choice(d, 12 * n, p=odds / odds.sum())
    return sparse.csr_array((np.ones(12 * n), (np.arange(12 * n) // 12, words)), shape=(n, d))


def unit_complex(n, d):
    rows = decaying(n, d) + 1j * decaying(n, d, seed=1)
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


@pytest.fixture(params=["products", "matrix"])
def pair(request, monkeypatch):
    """Fits an estimator on the top of the spectrum by one route, and on the whole spectrum."""
    monkeypatch.setattr(
        _exactly.TopReducer,
        "_prefers_products",
        lambda self, sample, side: side >= _exactly._LEAST_SIDE and request.param == "products",
    )

    def fit(kind, rows, weights=None, **params):
        monkeypatch.setattr(_exactly, "_LEAST_SIDE", 10**6)
        whole = kind(**params).fit(rows, sample_weight=weights)
        monkeypatch.setattr(_exactly, "_LEAST_SIDE", 100)
        top = kind(**params).fit(rows, sample_weight=weights)
        assert top._model.reduced.tail is not None
        return top, whole

    return fit


CASES = {
    "tall": (lambda: decaying(500, 400), {}),
    "wide": (lambda: decaying(400, 500), {}),
    "far from zero": (lambda: decaying(500, 400) + 1e5, {}),
    "huge": (lambda: decaying(400, 500) * 1e140, {}),
    "uncentred": (lambda: decaying(500, 400) + 0.01, {"center": False}),
    "share": (lambda: decaying(500, 400), {"n_components": 0.9}),
    "auto": (lambda: decaying(500, 400, 1.5), {"n_components": "auto"}),
    "past the rank": (lambda: low_rank(500, 400, 3, 0), {}),
    "sparse": (lambda: text(500, 900), {}),
    "amplitude": (lambda: decaying(500, 400), {"feature_map": "amplitude"}),
    "complex": (lambda: unit_complex(420, 400), {"feature_map": "statevector", "center": True}),
    "wide complex": (
        lambda: unit_complex(400, 420),
        {"feature_map": "statevector", "center": True},
    ),
    "kernel": (lambda: normal(400, 3), {"feature_map": "rbf"}),
    "tied": (lambda: one_hot([60] * 13 + [20] * 4 + [1] * 600), {"n_components": 14}),
}


@pytest.mark.parametrize("case", CASES)
def test_the_top_gives_the_scores_of_the_whole(pair, case):
    make, params = CASES[case]
    rows = make()
    weights = 1.0 + np.arange(rows.shape[0]) % 2 if case in ("wide", "sparse", "kernel") else None
    top, whole = pair(SoftQuantumPCA, rows, weights, **{"n_components": 5, **params})
    assert top.n_components_ == whole.n_components_
    assert_allclose(top.temperature_, whole.temperature_, rtol=1e-8)
    gap = abs(top.principal_score(rows, True) - whole.principal_score(rows, True)).max()
    assert gap <= top.report_.error_bound + 1e-11 < 1e-8
    expected = whole.transform(rows)
    close = {"atol": 1e-8 * abs(expected).max()}
    assert_allclose(top.transform(rows), expected, **close)
    assert_allclose(top.fit_transform(rows, sample_weight=weights), expected, **close)


@pytest.mark.parametrize("shape", [(900, 400), (400, 500)])
def test_what_needs_more_of_the_spectrum_works_after_a_pickle(pair, shape):
    rows, fresh = decaying(*shape), decaying(7, shape[1], seed=1)
    rows[:, 7] = 1
    given_rows = rows.copy()
    top, whole = pair(SoftQuantumPCA, given_rows, n_components=5)
    given_rows[:] = 0
    for model in (top, pickle.loads(pickle.dumps(top))):
        assert_allclose(model.score(fresh), whole.score(fresh))
        assert_allclose(model.explained_variance_curve(), whole.explained_variance_curve())
        for params in (
            {"n_components": 3},
            {"n_components": 12, "softness": 0.02},
            {"n_components": 200},
            {"n_components": 0.5, "objective": "min_rank"},
        ):
            ours, expected = model.recalibrate(**params), whole.recalibrate(**params)
            assert_allclose(ours.residual(fresh), expected.residual(fresh), atol=1e-8)
    ours, expected = (SpectrumDisplay.from_estimator(each) for each in (model, whole))
    assert_allclose(ours.counts, expected.counts, atol=1e-6)
    expected = whole.partial_fit(fresh).transform(fresh)
    for streamed in (top, model):
        assert_allclose(streamed.partial_fit(fresh).transform(fresh), expected, atol=1e-8)


@pytest.mark.parametrize("statistic", ["residual", "hotelling", "combined"])
@pytest.mark.parametrize("feature_map", ["linear", "rbf"])
def test_a_detector_has_the_limit_of_the_whole(pair, feature_map, statistic):
    rows = decaying(420, 400 if feature_map == "linear" else 3)
    params = {"n_components": 4, "feature_map": feature_map, "statistic": statistic, "cv": 3}
    top, whole = pair(SoftPCAAnomalyDetector, rows, softness=0.02, **params)
    assert_allclose(top.offset_, whole.offset_, rtol=1e-7)
    assert_allclose(top.contributions(rows[:3]), whole.contributions(rows[:3]), atol=1e-6)


@settings(max_examples=8)
@example(0.0, 1, 0.3, 1)
@given(
    st.floats(0, 1.5), st.integers(1, 30), st.sampled_from([1e-6, 0.02, 0.3]), st.integers(1, 20)
)
def test_any_spectrum_gives_the_papers_filter(power, rank, softness, n_tied):
    values = np.maximum(np.arange(1.0, 1001), n_tied) ** (-2 * power)
    half = sparse.diags_array(np.sqrt(1000 * values))
    model = SoftQuantumPCA(rank, softness=softness).fit(sparse.vstack([half, -half]))
    T = model.temperature_
    mu = brentq(lambda mu: expit((values - mu) / T).sum() - rank, -1, 5, xtol=1e-18, maxiter=999)
    scores = model.principal_score(sparse.eye_array(1000))
    assert_allclose(scores, expit((values - mu) / T), atol=1e-8)


@pytest.fixture(scope="module")
def large():
    rows = text(12_100, 30_000)
    tracemalloc.start()
    model = SoftQuantumPCA(6).fit(rows)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return rows, model, peak


def test_sparse_text_past_the_limit_is_right_and_small(large):
    rows, model, peak = large
    assert peak < 30 * 8 * 6 * sum(rows.shape)
    mean = rows.mean(axis=0)
    covariance = LinearOperator(
        (30_000, 30_000), lambda v: rows.T @ (rows @ v) / 12_100 - mean * (mean @ v), dtype=float
    )
    values, vectors = eigsh(covariance, 30, v0=np.ones(30_000))
    T = model.temperature_
    mu = brentq(lambda mu: expit((values - mu) / T).sum() - 6, 0, 9, xtol=1e-15)
    centred = rows[:50].toarray() - mean
    expected = (centred @ vectors) ** 2 @ expit((values - mu) / T) / (centred**2).sum(axis=1)
    gap = abs(model.principal_score(rows[:50], normalize=True) - expected).max()
    assert gap <= model.report_.error_bound <= 1e-6
    assert (SoftQuantumPCA(6).fit(rows).components_ == model.components_).all()


def test_past_the_limit_what_cannot_be_had_says_why(large):
    rows, model, _ = large
    model = pickle.loads(pickle.dumps(model))
    assert_allclose(model.recalibrate(n_components=2).components_, model.components_[:2], atol=1e-9)
    assert len(model.explained_variance_curve()) == 6
    assert np.isfinite(model.score(rows[:5]))
    for call in (
        lambda: model.recalibrate(n_components=100),
        lambda: model.recalibrate(n_components=0.1, objective="min_rank"),
        lambda: model.explained_variance_curve([50]),
        lambda: SoftQuantumPCA().fit(rows),
        lambda: SoftQuantumPCA(2000).fit(rows),
    ):
        with pytest.raises(ValueError, match="only the top of the spectrum"):
            call()
    with pytest.warns(UserWarning, match="may be off"):
        assert model.recalibrate(softness=0.5).report_.error_bound > 1e-3


def test_past_the_limit_a_detectors_folds_form_no_matrix(large, monkeypatch):
    """Each fold is within the limit, where its Gram matrix would take minutes and gigabytes."""
    monkeypatch.setattr(_exactly, "build_covariance", lambda *_: pytest.fail("Formed a matrix."))
    with pytest.warns(UserWarning, match="may be off"):
        detector = SoftPCAAnomalyDetector(3, false_alarm_rate=0.05).fit(large[0])
    assert 0.035 < (detector.predict(text(4000, 30_000, seed=1)) < 0).mean() < 0.065


def test_past_the_limit_constant_columns_count_as_they_do_within_it(monkeypatch):
    rows = sparse.hstack([one_hot([600, 300, 200, 100]), sparse.csr_array((1200, 1100))]).tocsr()
    expected = SoftQuantumPCA(2).fit(rows).score(rows)
    monkeypatch.setattr(_exactly, "MAX_MATRIX_SIDE", 1000)
    assert_allclose(SoftQuantumPCA(2).fit(rows).score(rows), expected)


def test_past_the_limit_every_copy_of_a_tied_eigenvalue_is_found():
    rows = one_hot([300] * 12 + [100] * 3 + [1] * 12_100)
    model = SoftQuantumPCA(11).fit(rows)
    assert_allclose(model.transform(rows).var(axis=0), 300 / rows.shape[0], rtol=1e-5)
    assert model.report_.error_bound < 1e-6


def test_past_the_limit_a_flat_spectrum_warns():
    rows = one_hot([2] * 12_100)
    with pytest.warns(UserWarning, match="may be off by 1.*flat"):
        model = SoftQuantumPCA(2).fit(rows)
    assert_allclose(model.transform(rows).var(axis=0), 1 / 12_100)


@pytest.mark.parametrize(
    ("rows", "is_single"),
    [
        (lambda: decaying(20_000, 160), True),
        (lambda: decaying(20_000, 160) + 1000, True),
        (lambda: decaying(1400, 1400), True),
        (lambda: np.vstack([np.zeros(160), decaying(20_000, 160) + 1000]), None),
        (lambda: low_rank(20_000, 160, 3, 1e-3), False),
        (lambda: decaying(20_000, 160) * 1e25, None),
        (lambda: decaying(20_000, 160) * 1e-25, None),
    ],
    ids=["plain", "offset", "square", "zero row", "faint", "huge", "tiny"],
)
def test_float32_rows_are_right_to_their_precision(rows, is_single):
    rows = rows().astype(np.float32)
    model, exact = SoftQuantumPCA(5, softness=1e-6), PCA(5, svd_solver="arpack", random_state=0)
    values, expected = model.fit_transform(rows), exact.fit_transform(rows.astype(float))
    assert values.dtype == np.float32
    assert is_single in (None, model._model.reduced.rounding is not None)
    assert_allclose(values / expected.std(axis=0), expected / expected.std(axis=0), atol=1e-4)


@pytest.mark.parametrize("shape", [(20_000, 160), (1400, 1400)])
def test_float32_rows_keep_the_variance_of_faint_noise(shape):
    rows = low_rank(*shape, 5, 1e-3).astype(np.float32)
    model, exact = SoftQuantumPCA(5).fit(rows), PCA(5, svd_solver="arpack").fit(rows.astype(float))
    assert_allclose(model.noise_variance_, exact.noise_variance_, rtol=1e-4)


def test_float32_products_warn_where_recalibrate_outruns_them():
    model = SoftQuantumPCA(3).fit(low_rank(20_000, 160, 3, 1e-2).astype(np.float32))
    with pytest.warns(UserWarning, match="too coarse"):
        model.recalibrate(n_components=6)
