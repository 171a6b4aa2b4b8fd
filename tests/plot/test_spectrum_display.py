import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from scipy.stats import logistic
from sklearn.datasets import load_breast_cancer, load_iris
from sklearn.preprocessing import scale

from skqpca import SoftQuantumPCA
from skqpca.backends import AerBackend
from skqpca.features import AngleMap
from skqpca.plot import SpectrumDisplay

IRIS = scale(load_iris().data)


def eigenvalues(X):
    return np.linalg.eigvalsh(np.cov(X.T, bias=True))[::-1]


def expected_counts(values, edges, temperature):
    return np.diff(logistic.cdf(edges[:, None], values, temperature).sum(axis=1))


def rungs(display):
    return [segment[0, 0] for segment in display.ax_.collections[0].get_segments()]


def test_draws_the_density_the_ladder_and_the_filter():
    display = SpectrumDisplay.from_estimator(SoftQuantumPCA(2, temperature=0.2).fit(IRIS))
    values = eigenvalues(IRIS)
    counts, edges, _ = display.ax_.patches[0].get_data()
    assert_allclose(counts, expected_counts(values, edges, 0.2), atol=1e-12)
    assert counts.sum() == pytest.approx(4, abs=0.01)
    assert_allclose([expit((values - rung) / 0.2).sum() for rung in rungs(display)], [1, 2])
    q, occupations = display.filter_ax_.lines[0].get_data()
    assert_allclose(occupations, expit((q - rungs(display)[1]) / 0.2), atol=1e-12)
    assert [text.get_text() for text in display.ax_.texts] == ["2", "1"]


@pytest.mark.parametrize("backend", ["exact", "aer"])
def test_null_modes_are_apart_from_the_data_on_every_backend(backend):
    X = np.random.default_rng(0).normal(size=(5, 12))
    model = SoftQuantumPCA(2, temperature=0.4, backend=backend).fit(X)
    display = SpectrumDisplay.from_estimator(model)
    assert display.null_modes == 8
    assert_allclose(
        display.counts, expected_counts(eigenvalues(X)[:4], display.edges, 0.4), atol=1e-3
    )
    assert_allclose(
        display.null_counts, expected_counts(np.zeros(8), display.edges, 0.4), atol=1e-12
    )


def test_cold_peaks_stay_a_bin_wide_and_the_filter_stays_a_step():
    display = SpectrumDisplay.from_estimator(SoftQuantumPCA(2, softness=1e-10).fit(IRIS))
    counts, edges, _ = display.ax_.patches[0].get_data()
    assert_allclose(counts, np.histogram(eigenvalues(IRIS), edges)[0], atol=1e-9)
    assert np.ptp(display.positions[abs(display.occupations - 0.5) < 0.49]) < 1e-8


def test_a_full_rank_over_many_decades_separates_the_modes():
    display = SpectrumDisplay.from_estimator(SoftQuantumPCA(30).fit(load_breast_cancer().data))
    assert display.ax_.get_xscale() == "asinh"
    assert len(rungs(display)) == 29
    assert (display.occupations == 1).all()
    assert display.counts.max() < 2.5
    assert display.counts.sum() == pytest.approx(30)


def test_the_numbers_of_hundreds_of_rungs_do_not_overlap():
    X = np.random.default_rng(0).normal(size=(400, 250)) / np.arange(1, 251)
    display = SpectrumDisplay.from_estimator(SoftQuantumPCA(200).fit(X))
    display.figure_.canvas.draw()
    boxes = [text.get_window_extent() for text in display.ax_.texts]
    assert len(rungs(display)) == 200
    assert len(boxes) > 5
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_a_vast_null_space_does_not_flatten_the_data():
    X = np.random.default_rng(0).normal(size=(15, 1100))
    display = SpectrumDisplay.from_estimator(
        SoftQuantumPCA(3, feature_map=AngleMap(0.05), output="scores").fit(X)
    )
    display.figure_.canvas.draw()
    assert display.null_modes == 2**1100 - 14
    assert display.ax_.get_ylim()[1] < 3 * display.counts.max()
    assert "cut off" in display.ax_.get_ylabel()


def test_shots_give_a_noisy_density_that_is_never_negative():
    model = SoftQuantumPCA(2, temperature=0.1, backend=AerBackend(shots=4000), random_state=0)
    display = SpectrumDisplay.from_estimator(model.fit(IRIS), n_bins=40)
    assert display.counts.min() >= 0
    assert (
        1e-3
        < abs(display.counts - expected_counts(eigenvalues(IRIS), display.edges, 0.1)).max()
        < 0.1
    )


@pytest.mark.parametrize("share", [0.1, float(expit(-0.5))])
def test_a_filter_without_a_ladder_is_drawn(share):
    model = SoftQuantumPCA(share, objective="min_rank", softness=2, output="scores").fit(IRIS)
    display = SpectrumDisplay.from_estimator(model)
    assert model.multiplier_ <= 0
    assert not display.ax_.collections
    assert_allclose(display.occupations, expit((model.multiplier_ * display.positions - 1) / 2))


def test_an_empty_filter_is_drawn():
    display = SpectrumDisplay.from_estimator(SoftQuantumPCA("auto").fit(IRIS[:, :1]))
    assert not display.occupations.any()
    assert display.counts.sum() == pytest.approx(1, abs=0.01)
