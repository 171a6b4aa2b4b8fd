"""A kernel's coordinates lead back to approximate rows."""

import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from qiskit.circuit.library import z_feature_map
from reference import graded, normal, unit_states
from scipy import sparse
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA, KernelPCA
from sklearn.metrics import mean_squared_error
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.model_selection import train_test_split

from skqpca import SoftPCAAnomalyDetector, SoftQuantumPCA
from skqpca.backends import AerBackend
from skqpca.features import CoherentMap, KernelMap, OverlapMap

X, FRESH = graded(120), graded(9, seed=1)


def ring(n_rows, seed=0):
    angles = np.random.default_rng(seed).uniform(0, 2 * np.pi, n_rows)
    return np.column_stack([np.cos(angles), np.sin(angles)])


def test_digits_are_denoised_as_well_as_by_a_tuned_kernel_pca():
    train, clean = train_test_split(load_digits().data / 16, train_size=700, random_state=0)
    noisy = clean[:300] + 0.25 * normal(300, 64)
    options = {"kernel": "rbf", "gamma": 1e-3, "fit_inverse_transform": True, "random_state": 0}
    peers = [KernelPCA(32, alpha=alpha, **options).fit(train) for alpha in np.logspace(-5, -2, 7)]
    errors = [
        mean_squared_error(clean[:300], peer.inverse_transform(peer.transform(noisy)))
        for peer in peers
    ]
    assert 0 < np.argmin(errors) < len(errors) - 1
    ours = SoftQuantumPCA(32, feature_map=CoherentMap(1e-3)).fit(train).denoise(noisy)
    assert mean_squared_error(clean[:300], ours) < min(errors)


@pytest.mark.parametrize(
    "feature_map",
    [
        "coherent",
        "angle",
        CoherentMap(n_landmarks=40),
        KernelMap("laplacian"),
        KernelMap("rbf", n_landmarks=40),
        KernelMap(rbf_kernel),
        OverlapMap(z_feature_map(2, reps=1)),
    ],
    ids=lambda value: str(value)[:30],
)
@pytest.mark.parametrize("kind", [SoftQuantumPCA, SoftPCAAnomalyDetector])
def test_noisy_rows_are_drawn_back_to_a_curve(feature_map, kind):
    model = kind(3, feature_map=feature_map).fit(ring(60))
    clean = ring(30, seed=1)
    noisy = clean + 0.1 * normal(30, 2)
    found = model.denoise(noisy)
    before, after = (np.abs(np.hypot(*rows.T) - 1).mean() for rows in (noisy, found))
    assert after < 0.8 * before
    assert mean_squared_error(clean, found) < 1.5 * mean_squared_error(clean, noisy)
    if kind is SoftQuantumPCA:
        assert_allclose(model.inverse_transform(model.transform(noisy)), found, atol=1e-9)


def test_a_linear_kernel_gives_nearly_what_pca_does():
    model, peer = SoftQuantumPCA(4, feature_map=KernelMap("linear")).fit(X), PCA(4).fit(X)
    errors = model.denoise(FRESH) - peer.inverse_transform(peer.transform(FRESH))
    # The noise is unknown, so each row is drawn a little towards its neighbours.
    assert np.mean(errors**2) < 0.01 * X.var(axis=0).mean()


@given(st.floats(-3, 3), st.floats(-1e4, 1e4), st.booleans())
def test_units_an_offset_and_whitening_change_nothing(log_scale, offset, whiten):
    scale, model = 10**log_scale, SoftQuantumPCA(3, feature_map="coherent")
    expected = model.fit(X).denoise(FRESH)
    model.set_params(whiten=whiten).fit(scale * (X + offset))
    found = model.inverse_transform(model.transform(scale * (FRESH + offset)))
    assert_allclose(found / scale - offset, expected, atol=1e-6)


def test_every_container_gives_the_same_rows_and_the_file_does_not_grow():
    model = SoftQuantumPCA(3, feature_map="coherent").fit(X)
    before, expected = pickle.dumps(model), model.denoise(FRESH)
    assert pickle.dumps(model) == before
    assert_allclose(np.vstack([model.denoise(row[None]) for row in FRESH]), expected)
    assert_allclose(model.denoise(da.from_array(FRESH, (4, 4))).compute(), expected)
    lazy = da.from_array(model.transform(FRESH), (4, 3))
    assert_allclose(model.inverse_transform(lazy).compute(), expected)
    assert model.denoise(FRESH.astype(np.float32)).dtype == np.float32
    assert_allclose(model.fit(sparse.csr_array(X)).denoise(sparse.csr_array(FRESH)), expected)
    model.set_output(transform="pandas").fit(pd.DataFrame(X, columns=list("abcd")))
    frame = pd.DataFrame(FRESH, range(5, 14), list("abcd"))
    restored = model.inverse_transform(model.transform(frame))
    pd.testing.assert_frame_equal(restored, pd.DataFrame(expected, frame.index, frame.columns))


def test_a_new_fit_or_rank_has_rows_of_its_own():
    model = SoftQuantumPCA(3, feature_map="coherent").fit(X)
    expected = model.denoise(FRESH)
    assert model.recalibrate(n_components=2).inverse_transform(np.zeros((1, 2))).shape == (1, 4)
    assert_allclose(model.fit(X + 5).denoise(FRESH + 5), expected + 5)


def test_circuits_agree_with_the_exact_backend():
    rows, params = ring(12), {"feature_map": "coherent", "temperature": 0.03}
    expected = SoftQuantumPCA(3, **params).fit(rows).denoise(ring(5, seed=1))
    found = SoftQuantumPCA(3, backend="aer", **params).fit(rows).denoise(ring(5, seed=1))
    assert_allclose(found, expected, atol=1e-2)
    detector = SoftPCAAnomalyDetector(1, backend=AerBackend(shots=99), contamination=0.1, **params)
    with pytest.raises(ValueError, match="denoise needs the components"):
        detector.set_params(trim=0).fit(rows).denoise(rows)


def test_extreme_coordinates_and_few_rows():
    model = SoftQuantumPCA(1, feature_map="coherent").fit([[0.0, 7], [1, 7]])
    assert_allclose(model.denoise([[0, 7], [1, 7]]), [[0, 7], [1, 7]], atol=0.1)
    assert_array_equal(model.inverse_transform([[0.0]]).round(9), [[0.5, 7]])
    with pytest.raises(ValueError, match="too large"):
        model.inverse_transform([[1e200]])


@pytest.mark.parametrize(
    ("feature_map", "rows", "cause"),
    [
        ("amplitude", X, "KernelMap\\('cosine'\\)"),
        ("zz", X[:9], "OverlapMap\\(circuit\\)"),
        ("statevector", unit_states(9, 4), "no features"),
        ("precomputed", rbf_kernel(X), "no features"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_maps_that_have_no_rows_to_return_to_say_so(feature_map, rows, cause):
    model = SoftQuantumPCA(2, feature_map=feature_map)
    assert not hasattr(model, "inverse_transform")
    for method in ("denoise", "inverse_transform"):
        with pytest.raises(ValueError, match=f"feature_map='linear'.*{cause}"):
            getattr(model.fit(rows), method)(rows)
