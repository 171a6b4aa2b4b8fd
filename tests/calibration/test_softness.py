"""The temperature that `softness` stands for, and the "auto" rank."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import data_for, normal
from scipy.special import expit
from scipy.stats import ortho_group

from skqpca import SoftQuantumPCA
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
    scale = a if a == b else (a - b) / np.log(a / b)
    assert_allclose(model.temperature_, 0.3 * scale, rtol=1e-9 if backend == "exact" else 0.02)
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
