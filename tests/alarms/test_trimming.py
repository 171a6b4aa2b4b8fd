import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reference import MAPS, data_for, graded, low_rank, normal
from scipy import sparse
from sklearn.model_selection import KFold
from sklearn.preprocessing import scale

from skqpca import SoftPCAAnomalyDetector as Detector
from skqpca.backends import ChannelBackend
from skqpca.features import CoherentMap

# The last 20 rows share a fault, which is large enough to become a component.
DIRTY = low_rank(400, 8, 3, 0.1)
DIRTY[-20:, 0] += 25


@pytest.mark.parametrize("contamination", [0.05, "auto"])
def test_anomalies_that_hide_themselves_draw_a_warning(contamination):
    with pytest.warns(UserWarning, match="trim=0.25") as caught:
        labels = Detector(contamination=contamination).fit_predict(DIRTY)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert np.sum(labels[-20:] < 0) < 10
    assert_array_equal(Detector(contamination=contamination, trim=0).fit_predict(DIRTY), labels)


def test_only_a_fit_that_is_told_of_anomalies_looks_for_them():
    Detector().fit(DIRTY)
    with pytest.warns(UserWarning, match="trim"):
        Detector(contamination=0.05).fit(DIRTY)


def test_one_wild_cell_is_flagged_or_warned_of():
    rows = scale(low_rank(300, 8, 3, 0.1))
    rows[7, 3] = 9999
    with pytest.warns(UserWarning, match="1 of the training rows"):
        Detector(2, softness=0.02, statistic="normalized_residual").fit_predict(rows)
    assert Detector(trim=0.25).fit_predict(rows)[7] == -1


@pytest.mark.parametrize("shape", [(100, 1), (200, 4), (5000, 2), (50, 20), (60, 100)])
def test_gaussian_rows_draw_no_warning(shape):
    for seed in range(5):
        labels = Detector(contamination=0.1).fit_predict(normal(*shape, seed))
        assert np.mean(labels < 0) == 0.1


@pytest.mark.parametrize(
    "params",
    [{}, {"statistic": "combined"}, {"backend": "aer"}, {"feature_map": "coherent"}],
    ids=str,
)
def test_trimming_finds_them(params):
    labels = Detector(2, contamination=0.05, trim=0.25, **params).fit_predict(DIRTY)
    assert_array_equal(np.flatnonzero(labels < 0), np.arange(380, 400))


@pytest.mark.parametrize("feature_map", ["linear", CoherentMap(0.1)], ids=str)
def test_the_filter_is_that_of_the_rows_that_are_left(feature_map):
    near, far = graded(75), 100 * normal(25, 4, seed=1) + 500
    detector = Detector(contamination=0.25, feature_map=feature_map)
    expected = detector.set_params(trim=0).fit(near).score_samples(graded(50, 2))
    detector.set_params(trim=0.25).fit(np.vstack([far, near]))
    assert_allclose(detector.score_samples(graded(50, 2)), expected)


@pytest.mark.parametrize("wild_cell", [0, 1e12])
def test_a_trimmed_kernel_tells_a_long_normal_tail_from_anomalies(wild_cell):
    rows = normal(1300, 3) * np.where(np.arange(1300) % 6, 1, 4)[:, None]
    rows[1, 0] = wild_cell
    detector = Detector(feature_map="coherent", statistic="normalized_residual", trim=0.25)
    assert 0.02 < np.mean(detector.fit(rows[:300]).predict(rows[300:]) < 0) < 0.09
    assert detector.predict([[60, -60, 60]]) == -1


@pytest.mark.parametrize("contamination", ["auto", 0.05])
def test_more_rows_beyond_the_kernel_than_the_rate_are_flagged_or_warned_of(contamination):
    rows = np.vstack([normal(180, 3), 50 + 20 * normal(20, 3, 1)])
    detector = Detector(feature_map=CoherentMap(0.3), trim=0.25, contamination=contamination)
    with pytest.warns(UserWarning, match="overlap none"):
        assert (detector.fit_predict(rows)[180:] == 1).all()
    assert (detector.set_params(contamination=0.15).fit_predict(rows)[180:] == -1).all()


@pytest.mark.parametrize("width", [8, 100])
@pytest.mark.parametrize("feature_map", ["linear", "coherent"])
def test_hidden_rows_are_found_with_and_without_the_summary_of_a_fit(width, feature_map):
    rows = low_rank(300, width, 3, 0.1)
    rows[-30:, 0] += 60
    with pytest.warns(UserWarning, match="lie far from the rest"):
        Detector(contamination=0.02, feature_map=feature_map).fit(rows)


@pytest.mark.parametrize("feature_map", MAPS)
def test_every_map_trims_whatever_the_order_of_the_rows(feature_map):
    rows = data_for(feature_map, 40)
    detector = Detector(2, feature_map=feature_map, contamination=0.1, trim=0)
    untrimmed = detector.fit(rows).score_samples(rows)
    trimmed = detector.set_params(trim=0.25).fit(rows).score_samples(rows)
    assert not np.allclose(trimmed, untrimmed)
    assert_allclose(detector.fit(rows[::-1]).score_samples(rows), trimmed, atol=1e-9)


def test_stray_quantum_states_are_found_whatever_their_phase():
    states = np.eye(4)[[0] * 54 + [3] * 6] + 0.05 * normal(60, 4)
    states = states / np.linalg.norm(states, axis=1)[:, None] * np.exp(9j * normal(60, 1))
    detector = Detector(feature_map="statevector", contamination=0.1, trim=0.25)
    assert_array_equal(np.flatnonzero(detector.fit_predict(states) < 0), np.arange(54, 60))


def test_a_circuit_backend_trims_the_same_rows():
    detector = Detector(1, temperature=2.0, trim=0.25, contamination=0.1)
    expected = detector.fit(graded(40)).total_variance_
    detector.set_params(backend=ChannelBackend())
    assert_allclose(detector.fit(graded(40)).total_variance_, expected)


def test_a_fold_trims_only_its_own_training_rows():
    rows, detector = graded(), Detector(2, temperature=0.6, trim=0.25, contamination=0.1)
    held_out = [detector.fit(rows[a]).score_samples(rows[b]) for a, b in KFold(5).split(rows)]
    detector.set_params(contamination="auto").fit(rows)
    assert_allclose(detector.offset_, np.sort(np.concatenate(held_out))[9])
    assert_allclose(detector.recalibrate(rows).offset_, detector.offset_)


@settings(max_examples=10)
@given(st.integers(0, 1000), st.sampled_from(["auto", 0.13]))
def test_whole_weights_trim_as_copies(seed, contamination):
    rows, weights = graded(50), np.random.default_rng(seed).integers(0, 5, 50)
    detector = Detector(contamination=contamination, trim=0.25)
    expected = detector.fit(np.repeat(rows, weights, axis=0)).decision_function(rows)
    detector.fit(rows, sample_weight=weights)
    assert_allclose(detector.decision_function(rows), expected, atol=1e-7)


@pytest.mark.parametrize("container", [sparse.csr_array, lambda rows: da.from_array(rows, 150)])
def test_containers_trim_alike(container):
    expected = Detector(trim=0.25).fit(DIRTY).decision_function(DIRTY)
    detector = Detector(trim=0.25).fit(container(DIRTY))
    assert_allclose(detector.decision_function(DIRTY), expected, atol=1e-8)


@pytest.mark.parametrize("trim", [-0.1, 0.6, "auto", np.nan, True])
def test_a_bad_share_is_refused(trim):
    with pytest.raises(ValueError, match="trim must be"):
        Detector(trim=trim).fit(DIRTY)


@pytest.mark.parametrize("params", [{"trim": 0.25}, {"missing": "impute"}], ids=str)
def test_what_needs_all_rows_cannot_be_streamed_or_recalibrated(params):
    (name,) = params
    with pytest.raises(AttributeError, match=name):
        Detector(**params).partial_fit(DIRTY)
    with pytest.raises(ValueError, match=f"cannot change {name}"):
        Detector().fit(DIRTY).recalibrate(DIRTY, **params)
