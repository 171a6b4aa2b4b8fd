"""The monitor's interface: its results, containers, parameters and live runs."""

import copy
import pickle
import threading

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
import skops.io
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from qiskit.primitives import BaseSamplerV2
from qiskit_aer.primitives import SamplerV2
from scipy import sparse
from sensors import NAMES, SCALES, readings, series, timed, with_gaps
from sklearn import config_context
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, KFold, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks

from skqpca import SoftPCAAnomalyDetector, SoftPCAMonitor, estimate_fit
from skqpca.backends import SamplerBackend
from skqpca.metrics import anomaly_scorer

NORMAL, ROWS = np.split(readings(660), [600])
ROWS[30:, 2] = 3  # It sticks.
IN_ORDER = "A row's score depends on the rows before it."


@pytest.fixture(scope="module")
def monitor():
    return SoftPCAMonitor().fit(NORMAL)


@pytest.fixture(scope="module")
def of_frames():
    return SoftPCAMonitor().fit(timed(NORMAL))


# The checks fit on as few as ten rows, and on rows sorted by class.
@pytest.mark.filterwarnings("ignore:Too few rows", "ignore:The history of")
@estimator_checks.parametrize_with_checks(
    [SoftPCAMonitor(), SoftPCAMonitor(SoftPCAAnomalyDetector(missing="impute"), lags=1)],
    expected_failed_checks=lambda _: {
        "check_methods_sample_order_invariance": IN_ORDER,
        "check_methods_subset_invariance": IN_ORDER,
    },
)
def test_estimator_checks(estimator, check):
    check(estimator)


def test_column_names_are_checked():
    estimator_checks.check_dataframe_column_names_consistency("monitor", SoftPCAMonitor())


@pytest.mark.parametrize("params", [{}, {"feature_map": "coherent"}, {"statistic": "combined"}])
def test_without_lags_or_smoothing_it_is_the_plain_detector(params):
    ours = SoftPCAMonitor(SoftPCAAnomalyDetector(2, **params), lags=0, smoothing=1).fit(NORMAL)
    plain = make_pipeline(StandardScaler(), SoftPCAAnomalyDetector(2, **params)).fit(NORMAL)
    assert_allclose(ours.decision_function(ROWS), plain.decision_function(ROWS), atol=1e-9)


def test_the_statistic_is_smoothed_as_documented(monitor):
    new = SoftPCAMonitor(smoothing=1).fit(NORMAL).score_samples(ROWS)
    smoothed = monitor.score_samples(ROWS)
    assert_allclose(smoothed[1:], 0.2 * new[1:] + 0.8 * smoothed[:-1])


def test_the_units_do_not_matter(monitor):
    other = SoftPCAMonitor().fit(NORMAL / SCALES * 1e-30)
    assert_allclose(other.score_samples(ROWS / SCALES * 1e-30), monitor.score_samples(ROWS))


@pytest.mark.parametrize("rate", [0.01, 0.3])
def test_p_values_flag_what_a_fit_at_that_rate_would(monitor, rate):
    detector = SoftPCAAnomalyDetector(0.999, statistic="combined", contamination=0.4, cv=2)
    refitted, rows = SoftPCAMonitor(detector, false_alarm_rate=rate).fit(NORMAL), readings(2000)
    assert_array_equal(monitor.p_values(rows) <= rate, refitted.predict(rows) == -1)
    assert_array_equal(refitted.decision_function(rows) < 0, refitted.predict(rows) == -1)
    assert detector.contamination == 0.4 and not hasattr(detector, "offset_")


@pytest.mark.parametrize("method", ["score_samples", "predict", "p_values", "contributions"])
def test_groups_are_separate_runs(monitor, method):
    apply = getattr(monitor, method)
    expected = np.concatenate([apply(part) for part in np.split(ROWS, [1, 36])])
    assert_allclose(apply(ROWS, groups=np.repeat(["a", "b", "a"], [1, 35, 24])), expected)


def test_a_fit_predicts_no_row_from_another_run():
    first, second = np.split(NORMAL, 2)
    groups = np.repeat([0, 1], 300)
    fits = [
        SoftPCAMonitor().fit(np.vstack(runs), groups=groups).detector_.chemical_potential_
        for runs in [(first, second), (second, first)]
    ]
    assert_allclose(*fits)


@pytest.mark.parametrize(
    "params",
    [
        {},
        {"lags": 0},
        {"detector__missing": "impute"},
        {"detector__feature_map": "coherent", "detector__n_components": 5},
        {"detector__feature_map": "angle", "detector__statistic": "normalized_residual"},
        {"detector__backend": "aer", "detector__n_components": 2},
    ],
    ids=str,
)
def test_contributions_sum_to_the_statistic_and_a_stored_monitor_keeps_it(params):
    monitor = SoftPCAMonitor().set_params(**params).fit(NORMAL[:300])
    rows = with_gaps(ROWS, 0.2 * ("detector__missing" in params)) + np.array([8, 0, 0, 0])
    parts, loaded = monitor.contributions(rows), pickle.loads(stored := pickle.dumps(monitor))
    assert_allclose(parts.sum(axis=1), -monitor.score_samples(rows))
    assert parts[:30].mean(axis=0).argmax() == 0
    assert_array_equal(loaded.decision_function(rows), monitor.decision_function(rows))
    assert b"skqpca." not in stored
    assert (monitor.detector_.report_.circuits > 0) == ("detector__backend" in params)


@pytest.mark.parametrize("detector", [None, SoftPCAAnomalyDetector(2, feature_map="coherent")])
def test_skops_has_only_the_monitor_to_trust(detector):
    monitor = SoftPCAMonitor(detector).fit(NORMAL[:200])
    loaded = skops.io.loads(skops.io.dumps(monitor), trusted=["skqpca.SoftPCAMonitor"])
    assert_array_equal(loaded.score_samples(ROWS), monitor.score_samples(ROWS))
    assert repr(loaded) == repr(monitor)


class Connection(BaseSamplerV2):
    """Counts its circuits. Like a real connection, it cannot be pickled."""

    def __init__(self):
        self.circuits, self.lock = 0, threading.Lock()

    def run(self, pubs, *, shots=None):
        self.circuits += len(pubs)
        return SamplerV2(seed=1).run(pubs, shots=shots)


def test_a_sampler_is_costed_before_any_job_and_can_be_replaced():
    rows, first, second = series(12, 0, 2), Connection(), Connection()
    backend = SamplerBackend(first, shots=200, tolerance=0.1)
    detector = SoftPCAAnomalyDetector(1, temperature=0.5, backend=backend)
    monitor = SoftPCAMonitor(detector, lags=1, cv=2, false_alarm_rate=0.2)
    cost = estimate_fit(monitor, rows)
    with pytest.raises(ValueError, match="max_total_shots"):
        monitor.set_params(detector__backend__max_total_shots=cost.shots - 1).fit(rows)
    assert first.circuits == 0
    monitor.set_params(detector__backend__max_total_shots=None).fit(rows)
    assert first.circuits == cost.circuits == monitor.detector_.report_.total_circuits
    watch = pickle.loads(pickle.dumps(monitor.watch()))
    watch.monitor.set_params(detector__backend__sampler=second)
    watch.update(rows[0])
    assert first.circuits == cost.circuits and second.circuits > 0


@pytest.mark.parametrize("cv", [TimeSeriesSplit(2), KFold(2)])
@pytest.mark.filterwarnings("ignore:The history of")
def test_a_search_reaches_the_default_detector(cv):
    rows, y = readings(900), np.arange(900) % 300 >= 280
    rows[y] += 1.5 * SCALES
    grid = {
        "detector__temperature": [0.01, 0.5],
        "detector__n_components": [1, 3],
        "lags": [0, 1],
        "smoothing": [0.2, 1],
    }
    search = GridSearchCV(SoftPCAMonitor(), grid, scoring=anomaly_scorer(), cv=cv)
    search.fit(timed(rows), y)
    scores = search.cv_results_["mean_test_score"].reshape(2, 2, 2, 2)
    assert all(np.diff(scores, axis=axis).any() for axis in range(4))
    assert search.best_score_ > 0.8 and search.estimator.detector is None


def test_frames_keep_their_index_and_names(monitor, of_frames):
    frame = timed(ROWS)
    for method in ("score_samples", "decision_function", "predict", "p_values"):
        expected = pd.Series(getattr(monitor, method)(ROWS), index=frame.index)
        pd.testing.assert_series_equal(getattr(of_frames, method)(frame), expected)
    pd.testing.assert_frame_equal(
        of_frames.contributions(frame), timed(monitor.contributions(ROWS))
    )
    assert of_frames.contributions(pl.DataFrame(ROWS, schema=NAMES)).columns == NAMES


TIMES = timed(ROWS).index
INDEXES = {
    "naive": TIMES,
    "zoned": TIMES.tz_localize("Asia/Tokyo"),
    "seconds": TIMES.as_unit("s"),
    "periods": TIMES.to_period(),
    "durations": TIMES - TIMES[0],
    "levels": pd.MultiIndex.from_product([["pump"], TIMES]),
    "time first": pd.MultiIndex.from_product([TIMES, ["pump"]]),
    "text": TIMES.astype(str),
    "zoned text": TIMES.tz_localize("Asia/Tokyo").astype(str),
    "objects": TIMES.astype(object),
    "categories": pd.CategoricalIndex(TIMES),
    "intervals": pd.interval_range(TIMES[0], periods=len(TIMES), freq="min"),
}


@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
def test_time_must_run_forwards_without_holes_within_a_run(of_frames, index):
    frame = timed(ROWS).set_axis(index)
    swapped, holed = frame.iloc[np.r_[30:60, 0:30]], frame.iloc[np.r_[0:10, 50:60]]
    with pytest.raises(ValueError, match="backwards at row 30"):
        of_frames.predict(swapped)
    with pytest.raises(ValueError, match="backwards at row 30"):
        SoftPCAMonitor().fit(swapped)
    with pytest.warns(UserWarning, match="hole of 0:41:00 before row 10.*groups") as caught:
        of_frames.predict(holed)
    assert caught[0].filename == __file__
    of_frames.predict(swapped, groups=np.repeat([0, 1], 30))
    of_frames.predict(holed, groups=np.repeat([0, 1], 10))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("lags", value) for value in (-1, 1.5, True, 599, 1000)),
        *(("smoothing", value) for value in (0, 1.1, np.nan, "0.2")),
        *(("false_alarm_rate", value) for value in (0, 1, None)),
        *(("cv", value) for value in (1, 601, None, [], [([0, 999], [2])], [([0, 1], [1])])),
        ("detector", StandardScaler()),
        ("detector", SoftPCAAnomalyDetector),
    ],
    ids=str,
)
def test_an_invalid_parameter_is_named_and_leaves_the_fit(monitor, name, value):
    changed = copy.deepcopy(monitor).set_params(**{name: value})
    with pytest.raises(ValueError, match=name):
        changed.fit(NORMAL)
    assert_array_equal(changed.decision_function(ROWS), monitor.decision_function(ROWS))


@pytest.mark.parametrize(
    ("rows", "groups", "message"),
    [
        (sparse.csr_array(NORMAL), None, "toarray"),
        (da.from_array(NORMAL), None, "compute"),
        (with_gaps(NORMAL, 0.1), None, "detector__missing='impute'"),
        (NORMAL, [0, 1], "one label for each"),
        (NORMAL, np.full(600, np.nan), "missing labels"),
        (NORMAL, np.arange(600), "longer runs"),
    ],
)
def test_bad_input_is_refused_with_a_remedy(rows, groups, message):
    with pytest.raises((ValueError, TypeError), match=message):
        SoftPCAMonitor().fit(rows, groups=groups)


@pytest.mark.parametrize("pace", ["2min", "10s", "1h"])
def test_rows_at_another_pace_warn(of_frames, pace):
    with pytest.warns(UserWarning, match="Resample the rows"):
        of_frames.predict(timed(ROWS).set_axis(pd.date_range("2025", periods=60, freq=pace)))


def test_labels_that_are_not_times_are_only_kept(of_frames):
    for labels in ([f"2024-03-01 batch {-i}" for i in range(60)], range(60, 0, -1)):
        assert list(of_frames.predict(timed(ROWS).set_axis(labels)).index) == list(labels)


def test_shuffled_folds_and_interleaved_runs_warn(monitor):
    with pytest.warns(UserWarning, match="scattered rows"):
        SoftPCAMonitor(cv=KFold(shuffle=True, random_state=0)).fit(NORMAL)
    with pytest.warns(UserWarning, match="Sort the rows by group"):
        monitor.predict(ROWS, groups=np.arange(60) % 2)


@given(st.sets(st.integers(0, 60), max_size=12), st.integers(0, 3), st.booleans())
def test_a_watch_gives_the_scores_of_one_batch_however_the_rows_arrive(cuts, lags, has_gaps):
    monitor = SoftPCAMonitor(lags=lags).set_params(detector__missing="impute").fit(NORMAL[:200])
    rows, watch, scores = with_gaps(ROWS, 0.2 * has_gaps), monitor.watch(), []
    for part in np.split(rows, sorted(cuts)):
        scores.append(watch.update(part))
        watch = pickle.loads(pickle.dumps(watch))
    assert_allclose(np.concatenate(scores), monitor.score_samples(rows))


def test_a_fit_in_small_pieces_is_the_same(monitor):
    with config_context(working_memory=0.01):
        pieced = SoftPCAMonitor().fit(NORMAL)
    assert_allclose(pieced.decision_function(ROWS), monitor.decision_function(ROWS))


def test_a_long_batch_is_scored_as_its_parts_are(monitor):
    rows, watch = np.tile(NORMAL, (400, 1)), monitor.watch()
    scores = [watch.update(part) for part in np.array_split(rows, 101)]
    assert_allclose(np.concatenate(scores), monitor.score_samples(rows))


def test_a_watch_takes_single_rows_of_a_frame_and_checks_their_times(of_frames):
    frame, watch = timed(ROWS), of_frames.watch()
    scores = pd.concat([watch.update(row) for _, row in frame.iterrows()])
    assert_allclose(scores, of_frames.score_samples(frame))
    assert list(scores.index) == list(frame.index)
    with pytest.raises(ValueError, match="backwards"):
        watch.update(frame.iloc[5])
    with pytest.warns(UserWarning, match="hole"):
        watch.update(timed(ROWS, "2024-04-01"))


def test_a_series_along_times_is_one_sensor_and_not_one_row(of_frames):
    lone, flow = SoftPCAMonitor().fit(timed(NORMAL)[["flow"]]), timed(ROWS)["flow"]
    pd.testing.assert_series_equal(lone.watch().update(flow), lone.score_samples(flow.to_frame()))
    with pytest.raises(ValueError, match="pressure"):
        of_frames.watch().update(flow[:4])


def test_a_watch_takes_an_empty_poll_and_survives_skops(monitor):
    watch = monitor.watch()
    watch.update(ROWS[:35])
    assert watch.update([]).shape == (0,)
    stored = skops.io.dumps(watch)
    loaded = skops.io.loads(stored, trusted=skops.io.get_untrusted_types(data=stored))
    assert_allclose(loaded.update(ROWS[35:]), monitor.score_samples(ROWS)[35:])


def test_a_watch_does_not_grow_or_follow_a_refit():
    monitor = SoftPCAMonitor().fit(NORMAL)
    watch, expected = monitor.watch(), monitor.decision_function(np.tile(NORMAL, (21, 1)))
    watch.update(NORMAL)
    size = len(pickle.dumps(watch))
    monitor.fit(2 * NORMAL)
    assert_allclose(watch.update(np.tile(NORMAL, (20, 1))) - watch.offset_, expected[600:])
    assert len(pickle.dumps(watch)) == size


@pytest.mark.parametrize(
    "bad", [[1, 2, 3], [0, np.nan, 0, 0], [0, np.inf, 0, 0], [1e300] * 4, list("abcd"), None]
)
def test_a_bad_row_leaves_the_watch_as_it_was(monitor, bad):
    watch = monitor.watch()
    watch.update(ROWS[:35])
    for rows in (bad, [list(ROWS[35]), bad]):
        with pytest.raises(ValueError):
            watch.update(rows)
    assert_allclose(watch.update(ROWS[35:]), monitor.score_samples(ROWS)[35:])


def test_an_unfitted_monitor_has_no_watch():
    with pytest.raises(NotFittedError):
        SoftPCAMonitor().watch()
