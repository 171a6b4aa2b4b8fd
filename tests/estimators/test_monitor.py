"""The monitor's interface: its results, containers and parameters."""

import copy
import pickle
import threading

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import skops.io
from numpy.testing import assert_allclose, assert_array_equal
from qiskit.primitives import BaseSamplerV2
from qiskit_aer.primitives import SamplerV2
from scipy import sparse
from sensors import NAMES, NORMAL, ROWS, SCALES, readings, series, timed, with_gaps
from sklearn import config_context
from sklearn.model_selection import GridSearchCV, KFold, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks

from skqpca import SoftPCAAnomalyDetector, SoftPCAMonitor, estimate_fit
from skqpca.backends import SamplerBackend
from skqpca.datasets import make_plant
from skqpca.metrics import anomaly_scorer

IN_ORDER = "A row's score depends on the rows before it."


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
    new = SoftPCAMonitor(smoothing=1).fit(NORMAL).score_samples(ROWS[:30])  # Before it sticks.
    smoothed = monitor.score_samples(ROWS[:30])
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
@pytest.mark.filterwarnings("ignore:This call scores 1 row")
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
        *(("inputs", value) for value in ("flow", [4], [0.5], [True], range(4))),
        *(("season", value) for value in ("1D", "1 month", 288, "")),
        *(("horizon", value) for value in (0, 2.5, True, "1D", "soon")),
        *(("trim", value) for value in (-0.1, 0.6, "auto")),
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


def test_a_fit_in_small_pieces_is_the_same(monitor):
    with config_context(working_memory=0.01):
        pieced = SoftPCAMonitor().fit(NORMAL)
    assert_allclose(pieced.decision_function(ROWS), monitor.decision_function(ROWS))


@pytest.mark.parametrize(
    "params",
    [
        {"detector__backend": "aer", "detector__n_components": 2},
        {"detector__feature_map": "zz", "detector__n_components": 4},
        {"detector__feature_map": "rbf", "detector__n_components": 10},
        {"detector__missing": "impute"},
        {"lags": 0, "smoothing": 1},
    ],
    ids=str,
)
def test_all_options_work_together_on_any_backend_and_map(params):
    plant = make_plant(1200, faults="leak", as_frame=True, random_state=0)
    rows = plant.data.mask(
        with_gaps(plant.data, 0.02 * ("detector__missing" in params)) != plant.data
    )
    options = {"inputs": ["pump"], "season": "1D", "horizon": "2D", "trim": 0.1}
    monitor = SoftPCAMonitor(cv=3, **options).set_params(**params).fit(rows[:800])
    events = monitor.events(rows[800:])
    assert events["sensor"][(events["end"] - events["start"]).idxmax()] == "pressure"
    assert list(monitor.inputs_) == ["pump"] and np.mean(monitor.predict(rows[950:1050]) < 0) > 0.8


def test_a_search_reaches_the_options():
    plant = make_plant(1800, faults="leak", as_frame=True, random_state=0)
    grid = {"inputs": ["auto", None], "season": [None, "1D"], "horizon": [None, 50]}
    folds = [(np.arange(1200), np.arange(1200, 1800))]
    search = GridSearchCV(SoftPCAMonitor(), grid, scoring=anomaly_scorer(), cv=folds, refit=False)
    scores = search.fit(plant.data, plant.target).cv_results_["mean_test_score"]
    assert len(set(scores)) == 8 and search.best_params_["horizon"] is None


CONTAINERS = {
    "pandas": lambda frame: frame,
    "pandas text": lambda frame: frame.astype({"time": str}),
    "pandas on Arrow": lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
    "time last": lambda frame: frame[[*NAMES, "time"]],
    "polars": pl.from_pandas,
    "polars text": lambda frame: pl.from_pandas(frame.astype({"time": str})),
    "Arrow": pa.Table.from_pandas,
}


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
@pytest.mark.parametrize("container", CONTAINERS.values(), ids=CONTAINERS)
def test_a_column_of_times_is_the_time(container, zone):
    history, frame = (timed(rows).tz_localize(zone) for rows in (NORMAL, ROWS))
    expected = SoftPCAMonitor(season="2h").fit(history)
    monitor = SoftPCAMonitor(season="2h").fit(container(history.reset_index()))
    rows = container(frame.reset_index())
    assert_allclose(monitor.score_samples(rows), expected.score_samples(frame))
    assert_allclose(monitor.watch().update(rows), expected.score_samples(frame))
    assert_allclose(monitor.contributions(rows), expected.contributions(frame))
    assert list(monitor.feature_names_in_) == NAMES and type(monitor.events(rows)) is type(rows)
    end = monitor.events(rows)["end"]
    assert (
        pd.Timestamp(end.to_pylist()[-1] if hasattr(end, "to_pylist") else list(end)[-1])
        == frame.index[-1]
    )
    with pytest.raises(ValueError, match="backwards at row 1"):
        monitor.predict(container(frame[::-1].reset_index()))


def test_unclear_times_are_refused():
    frame = timed(NORMAL).reset_index()
    with pytest.raises(ValueError, match=r"\['time', 'saved'\] all hold times"):
        SoftPCAMonitor().fit(frame.assign(saved=frame["time"]))
    with pytest.raises(ValueError, match="no time in row 7"):
        SoftPCAMonitor().fit(frame.assign(time=frame["time"].mask(frame.index == 7)))
    with pytest.raises(ValueError, match="position 1, which is ambiguous"):
        SoftPCAMonitor(inputs=[1]).fit(frame)
    with pytest.raises(ValueError, match="two whole cycles"):
        SoftPCAMonitor(season="1D").fit(frame)


def test_the_end_of_summer_time_asks_for_the_zone():
    frame = timed(NORMAL, "2024-10-26 22:00").tz_localize("UTC").tz_convert("Europe/Berlin")
    SoftPCAMonitor().fit(frame)
    with pytest.raises(ValueError, match=r"summer time.*zone"):
        SoftPCAMonitor().fit(frame.tz_localize(None))


def test_a_day_and_an_offset_in_two_levels_are_one_time():
    days, offsets = (
        pd.date_range("2025", periods=5),
        pd.timedelta_range(0, periods=96, freq="15min"),
    )
    frame = pd.DataFrame(NORMAL[:480], pd.MultiIndex.from_product([days, offsets]))
    flat = frame.set_axis(pd.date_range("2025", periods=480, freq="15min"))
    scores = [SoftPCAMonitor(season="1D").fit(X).score_samples(X) for X in (frame, flat)]
    assert_array_equal(*scores)
