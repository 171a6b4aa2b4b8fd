"""Fits that would miss what their user expects say so, and ordinary ones stay silent."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import graded, normal
from scipy import sparse
from sklearn.datasets import load_breast_cancer, load_diabetes, load_iris, load_wine
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler, scale

from skqpca import SoftPCAAnomalyDetector, SoftQuantumPCA, SoftSubspaceClassifier
from skqpca.backends import AerBackend
from skqpca.features import KernelMap

CONTAINERS = [np.asarray, np.float32, sparse.csr_array, lambda X: da.from_array(X, (500, -1))]


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("shape", [(1000, 4), (20, 60)])
@pytest.mark.parametrize("feature_map", ["linear", "amplitude", KernelMap("linear")], ids=str)
def test_a_column_that_dwarfs_the_rest_is_named(container, shape, feature_map):
    rows = normal(*shape)
    rows[:, 2] *= 1e12
    with pytest.warns(UserWarning, match="Column 2 varies so much more"):
        SoftQuantumPCA(3, feature_map=feature_map).fit(container(rows))


def test_a_dwarfing_column_is_named_wherever_it_hides_a_result():
    frame = pd.DataFrame(normal(1000, 4) * [1e8, 3, 2, 1], columns=["id", "a", "b", "c"])
    first = SoftQuantumPCA(1).fit(frame)  # That one is right.
    assert_allclose(first.explained_variance_, frame["id"].var(ddof=0))
    for fit in (
        lambda: first.recalibrate(n_components=3),
        lambda: SoftQuantumPCA(3).partial_fit(frame),
        lambda: SoftQuantumPCA(3, temperature=1e16, backend="aer").fit(frame),
        lambda: SoftPCAAnomalyDetector().fit(frame),
        lambda: SoftSubspaceClassifier().fit(frame, np.arange(1000) % 2),
    ):
        with pytest.warns(UserWarning, match="Column 'id' varies"):
            fit()
    with pytest.warns(UserWarning, match="Column 0 varies"):
        SoftQuantumPCA(3).fit(normal(1300, 1200) * np.r_[1e9, 1 / np.arange(1, 1200)])


@pytest.mark.parametrize("size", [1e3, 1e5, 1e6])
def test_without_that_warning_the_small_components_are_right(size):
    rows = normal(1000, 4) * [size, 3, 2, 1]
    expected = np.linalg.svd(rows - rows.mean(axis=0), compute_uv=False)[:3] ** 2 / 1000
    assert_allclose(SoftQuantumPCA(3).fit(rows).explained_variance_, expected, rtol=1e-3)


def test_constant_columns_and_copies_dwarf_nothing():
    rows = graded()
    rounded = (rows[:, :1] + 0.3) - rows[:, :1]
    model = SoftQuantumPCA(7).fit(np.hstack([rows, rows[:, :1], np.ones((200, 1)), rounded]))
    assert model.explained_variance_[-1] < 1e-9


def spectra(n_rows, n_channels, seed, new_peak=0.0):
    channels = np.linspace(0, 200, n_channels)
    peaks = np.exp(-(((channels - np.array([[40], [90], [150], [120]])) / 8) ** 2))
    heights = 100 * (1 + normal(n_rows, 3, seed) * [1, 0.1, 0.03])
    return heights @ peaks[:3] + new_peak * peaks[3] + 0.05 * normal(n_rows, n_channels, seed + 9)


@pytest.mark.parametrize("shape", [(500, 200), (60, 200), (500, 30)])
@pytest.mark.parametrize("share", ["auto", 0.9])
def test_a_rank_that_leaves_signal_in_the_residual_names_one_that_does_not(shape, share):
    rows, odd = spectra(*shape, 0), spectra(200, shape[1], 1, new_peak=0.7)
    with pytest.warns(UserWarning, match="Pass n_components=4,"):
        blind = SoftPCAAnomalyDetector(share).fit(rows)
    assert (blind.predict(odd) < 0).mean() < 0.2
    assert (SoftPCAAnomalyDetector(4).fit(rows).predict(odd) < 0).mean() > 0.8
    SoftPCAAnomalyDetector(1).fit(rows)  # A rank that was asked for is not questioned.


def test_streams_and_circuits_warn_of_that_rank_too():
    rows = spectra(300, 16, 0)
    with pytest.warns(UserWarning, match="Pass n_components=4,"):
        SoftPCAAnomalyDetector().partial_fit(rows)
    with pytest.warns(UserWarning, match="Pass n_components=4,"):
        SoftPCAAnomalyDetector(backend="aer", contamination=0.1, trim=0).fit(rows)


@pytest.mark.parametrize("load", [load_wine, load_breast_cancer])
def test_scaled_tables_get_no_warning_at_fit_or_for_their_own_kind_of_rows(load):
    rows = np.random.default_rng(0).permutation(scale(load().data))
    detector = SoftPCAAnomalyDetector().fit(rows[::2])
    assert 0.3 < detector.recalibrate(rows[1::2]).offset_ / detector.offset_ < 3


@pytest.mark.parametrize("unit", [1000, 1, 0.001])
@pytest.mark.parametrize(
    "params",
    [
        {},
        {"statistic": "hotelling"},
        {"contamination": 0.1, "trim": 0},
        {"feature_map": "amplitude"},
        {"feature_map": "coherent"},
        {"backend": AerBackend(shots=500), "temperature": 1.0, "n_components": 2, "cv": 2},
    ],
    ids=str,
)
def test_rows_that_skipped_the_scaler_are_unlike_those_of_the_fit(unit, params):
    raw = load_iris().data * unit
    pipeline = make_pipeline(StandardScaler(), SoftPCAAnomalyDetector(**params)).fit(raw[::2])
    with pytest.warns(UserWarning, match="unlike those of the fit"):
        pipeline[-1].recalibrate(raw[1::2])
    pipeline[-1].recalibrate(pipeline[0].transform(raw[1::2]), rows="fresh")


def test_raw_rows_about_zero_are_told_by_their_small_spread():
    raw = load_diabetes().data
    pipeline = make_pipeline(StandardScaler(), SoftPCAAnomalyDetector()).fit(raw[::2])
    with pytest.warns(UserWarning, match="they vary only"):
        pipeline[-1].recalibrate(raw[1::2])
