"""The temperature that `softness` stands for, and the "auto" rank."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reference import data_for, normal
from scipy.special import expit
from scipy.stats import ortho_group
from sklearn.datasets import load_iris, load_wine
from sklearn.preprocessing import scale

from skqpca import SoftPCAAnomalyDetector, SoftQuantumPCA, SoftSubspaceClassifier
from skqpca.backends import AerBackend


def with_spectrum(values):
    rows = np.diag(np.sqrt(np.array(values) * len(values)))
    return np.r_[rows, -rows] @ ortho_group.rvs(len(values), random_state=0)


@pytest.mark.parametrize(
    ("spectrum", "target", "rank", "a", "b"),
    [
        ([8, 4, 1, 0.5], 2, 2, 4, 1),
        ([8, 4, 1, 0.5], 2.2, 3, 1, 0.5),
        ([8, 4, 1, 0.5], 0.8, None, 4, 1),
        ([8, 4, 1, 0.5], "auto", 3, 1, 0.5),
        ([8, 4, 1, 0.5], 4, 4, 0.5, 0.0005),
        ([8, 4, 1e-5, 0], 2, 2, 4, 0.004),
        ([8, 4, 0, 0], 3, 3, 4, 0.004),
        ([3, 3, 3, 3], "auto", 3, 3, 3),
        ([9, 5] + [0.02] * 14, "auto", 2, 5, 0.02),
        ([9, 5] + [2] * 14, 2, 2, 5, 2),
        ([10, 9.02, 0.98], "auto", 2, 9.02, 0.98),
        ([10, 8.98, 0.6, 0.42], "auto", 3, 0.6, 0.42),
    ],
)
@pytest.mark.parametrize("backend", ["exact", "aer", AerBackend(shots=1000)], ids=str)
def test_temperature_is_softness_times_the_logarithmic_mean(spectrum, target, rank, a, b, backend):
    model = SoftQuantumPCA(target, softness=0.3, backend=backend).fit(with_spectrum(spectrum))
    mean = a if a == b else (a - b) / np.log(a / b)
    assert_allclose(model.temperature_, 0.3 * mean, rtol=1e-9 if backend == "exact" else 0.02)
    assert rank in (None, model.n_components_)


@pytest.mark.parametrize(
    ("feature_map", "rows", "d"),
    [
        ("linear", normal(10, 300), 300),
        ("angle", normal(12, 30) / 3, 2**30),
        ("zz", data_for("zz", 30), 8),
    ],
    ids=["wide", "angle", "zz"],
)
def test_a_rank_target_cools_until_the_null_space_is_empty(feature_map, rows, d):
    exact, aer = (
        SoftQuantumPCA(3, softness=1, feature_map=feature_map, backend=backend).fit(rows)
        for backend in ("exact", "aer")
    )
    leaks = [(d - 3) * expit(-m.chemical_potential_ / m.temperature_) for m in (exact, aer)]
    assert 0.029 < leaks[0] < 0.03 and leaks[1] < 0.03
    assert_allclose(aer.temperature_, exact.temperature_, rtol=0.02)


@pytest.mark.parametrize("backend", ["exact", "aer"])
def test_the_threshold_sits_in_the_middle_of_a_wide_gap(backend):
    model = SoftQuantumPCA(1, temperature=0.01, backend=backend).fit(with_spectrum([9, 1, 0.2]))
    assert_allclose(model.chemical_potential_, 5, rtol=1e-3)


def test_a_share_reports_its_rank_rounded_up_and_capped():
    assert (
        SoftQuantumPCA(0.9, temperature=1e-3).fit(with_spectrum([8, 4, 1, 0.5])).n_components_ == 3
    )
    warm = SoftQuantumPCA(0.99, temperature=50).fit(with_spectrum([8, 4, 0, 0]))
    assert warm.soft_rank_ > 3 and warm.n_components_ == 2


@settings(max_examples=20)
@given(
    values=st.lists(st.sampled_from([1, 1, 1.01, 1.3, 2, 5, 9, 40]), min_size=2, max_size=12),
    target=st.sampled_from([1, 2, 0.62, 0.87, "auto"]),
)
def test_the_coarse_spectrum_finds_the_exact_model_on_tied_and_close_spectra(values, target):
    exact, aer = (
        SoftQuantumPCA(target, softness=0.4, backend=backend).fit(with_spectrum(values))
        for backend in ("exact", "aer")
    )
    assert_allclose(aer.temperature_, exact.temperature_, rtol=0.02)
    assert aer.n_components_ == exact.n_components_


def test_the_model_depends_on_neither_the_backend_nor_the_order_of_the_rows():
    X, y = load_wine(return_X_y=True)
    exact, aer = (SoftSubspaceClassifier(backend=name).fit(X, y) for name in ("exact", "aer"))
    assert (aer.predict(X) == exact.predict(X)).mean() >= 0.98
    rows = scale(load_iris().data)
    forward, backward = (SoftPCAAnomalyDetector(backend="aer").fit(r) for r in (rows, rows[::-1]))
    assert_allclose(forward.temperature_, backward.temperature_, rtol=1e-8)
