"""A monitor's live runs, and its events."""

import datetime
import pickle
from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pytest
import skops.io
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sensors import NAMES, NORMAL, ROWS, SCALES, readings, series, timed, with_gaps
from sklearn.exceptions import NotFittedError

from skqpca import SoftPCAMonitor
from skqpca.datasets import make_plant

FAULTS = ["leak", "stuck", "spike", "silent", "moved", "noise"]
PLANT = make_plant(faults=FAULTS, as_frame=True, random_state=0)
HISTORY, LIVE = PLANT.data[: PLANT.n_history], PLANT.data[PLANT.n_history :]


@cache
def of_plant(**params):
    monitor = SoftPCAMonitor(false_alarm_rate=0.002, season="1D", **params)
    return monitor.set_params(detector__missing="impute").fit(HISTORY)


@settings(max_examples=12)
@given(
    st.sets(st.integers(1, len(LIVE) - 1), max_size=8),
    st.sampled_from([0, 2]),
    st.sampled_from([None, 73]),
    st.booleans(),
)
def test_a_watch_agrees_with_one_batch_however_the_rows_arrive(cuts, lags, horizon, has_gaps):
    monitor, rows = of_plant(lags=lags, horizon=horizon), LIVE.copy()
    rows[:] = with_gaps(LIVE.to_numpy(), 0.05 * has_gaps)
    watch, scores, parts = monitor.watch(), monitor.score_samples(rows), monitor.contributions(rows)
    for start, stop in zip([0, *sorted(cuts)], [*sorted(cuts), len(rows)], strict=True):
        assert_allclose(watch.update(rows[start:stop]), scores[start:stop])
        watch = pickle.loads(pickle.dumps(watch))
        assert_allclose(watch.contributions, parts.iloc[stop - 1], atol=1e-8)
    assert_allclose(parts.sum(axis=1), -scores)


def test_events_give_each_fault_its_kind_sensor_and_rows():
    monitor = of_plant()
    events, flags = monitor.events(LIVE), monitor.predict(LIVE)
    assert list(events) == ["start", "end", "kind", "sensor", "p_value"]
    assert events["start"].is_monotonic_increasing and (events["p_value"] <= 0.002).all()
    for name, sensor, first, last in PLANT.faults:
        first, last = PLANT.data.index[[first, last]]
        [event] = events[(events["start"] <= last) & (events["end"] >= first)].itertuples()
        is_condition = name in ("stuck", "silent", "moved")
        assert (event.kind, event.sensor) == (name if is_condition else "process", sensor)
        assert pd.Timedelta(0) <= event.start - first <= pd.Timedelta("1h")
        assert abs(event.end - last) <= pd.Timedelta("0h" if is_condition else "3h")
    is_listed = [((events["start"] <= t) & (t <= events["end"])).any() for t in flags.index]
    assert (flags[~np.array(is_listed)] == 1).all() and len(events) < len(FAULTS) + 5


def test_events_of_an_array_are_positions_and_never_cross_runs(monitor):
    rows = readings(200, seed=3) + 9 * SCALES * [0, 1, 0, 0]
    events = monitor.events(rows, groups=np.arange(200) // 120)
    found = [events[key].tolist() for key in ("start", "end", "kind", "sensor")]
    assert found == [[0, 120], [119, 199], ["process"] * 2, [1, 1]]
    quiet = SoftPCAMonitor(false_alarm_rate=0.002).fit(NORMAL).events(NORMAL[:20])
    assert all(values.shape == (0,) for values in quiet.values())


@pytest.mark.parametrize(("column", "value"), [("pump", 255), ("setpoint", 60)])
def test_a_moved_column_alarms_briefly_is_listed_throughout_and_blinds_nothing(column, value):
    monitor, rows = of_plant(), make_plant(as_frame=True, random_state=0).data[PLANT.n_history :]
    is_moved = (np.arange(len(rows)) >= 500) & ((rows["pump"] == 1) | (column != "pump"))
    moved = rows.assign(**{column: rows[column].mask(is_moved, value)})
    first = is_moved.argmax()
    extra = np.flatnonzero(monitor.predict(moved) != monitor.predict(rows))
    assert extra[0] == first and (len(extra) <= 20 or column == "pump")
    events = monitor.events(moved).query("kind == 'moved'")
    assert set(events["sensor"]) == {column} and events["end"].max() == rows.index[is_moved][-1]
    assert (monitor.predict(moved.assign(pressure=rows["pressure"] - 0.2))[20:] == -1).all()


def test_a_constant_that_comes_to_life_alarms_once():
    rows = make_plant(as_frame=True, random_state=0).data[PLANT.n_history :]
    lively = rows.assign(setpoint=55 + np.round(series(len(rows), 0, 1)[:, 0]))
    assert 0 < np.sum(of_plant().predict(lively) != of_plant().predict(rows)) <= 20


def test_open_events_are_those_of_the_batch_that_still_go_on():
    monitor = of_plant()
    watch, done = monitor.watch(), 0
    assert watch.open_events.empty
    for _, sensor, first, last in PLANT.faults:
        stop = (first + last) // 2 + 1 - PLANT.n_history
        watch.update(LIVE[done:stop].reset_index().to_dict("records"))
        expected, done = monitor.events(LIVE[:stop]).tail(1).reset_index(drop=True), stop
        pd.testing.assert_frame_equal(watch.open_events, expected, check_dtype=False)
        assert list(expected["sensor"]) == [sensor]
    assert watch.contributions.idxmax() == "vibration"
    watch.update(LIVE[done:])
    assert watch.open_events.empty


@pytest.mark.parametrize("horizon", [None, 1000])
@pytest.mark.parametrize("share_of_gaps", [0, 0.1])
def test_accept_makes_the_present_level_normal_and_later_faults_still_show(horizon, share_of_gaps):
    monitor = SoftPCAMonitor(false_alarm_rate=0.01, horizon=horizon)
    monitor.set_params(detector__missing="impute").fit(series(3000, 0.8))
    rows, watch = with_gaps(series(5000, 0.8, seed=1), share_of_gaps), monitor.watch()
    rows[200:, 0] += 30
    rows[300:, 1] -= 8
    assert watch.update(rows[:420])[-1] < watch.offset_
    watch.accept()
    assert not watch.open_events["kind"].size
    assert 0.002 < np.mean(watch.update(rows[420:4500]) < watch.offset_) < 0.03
    assert np.mean(watch.update(rows[4500:] - [30, 0, 0, 0]) < watch.offset_) > 0.95
    assert np.mean(monitor.watch().update(rows[420:900]) < watch.offset_) > 0.95


@pytest.mark.parametrize("fault", ["stuck", "silent", "moved"])
def test_accept_closes_a_condition_until_the_next_one(fault):
    plant = make_plant(faults=[fault] * 2, as_frame=True, random_state=0)
    (_, sensor, first, last), (*_, second, _) = plant.faults
    if fault == "moved":
        plant.data.iloc[second:, -1] += 1
    watch = of_plant().watch()
    watch.update(plant.data[first - 100 : first + 15])
    assert list(watch.open_events["kind"]) == [fault]
    watch.accept()
    assert np.mean(watch.update(plant.data[first + 15 : last]) < watch.offset_) < 0.1
    assert fault not in set(watch.open_events["kind"])
    watch.update(plant.data[last : second + 50])
    assert watch.open_events.query("kind == @fault")["sensor"].tolist() == [sensor]


def test_a_watch_with_no_row_has_nothing_to_accept(monitor):
    with pytest.raises(ValueError, match="Call update first"):
        monitor.watch().accept()


def test_dicts_are_read_by_name(of_frames, monitor):
    expected, watch = of_frames.score_samples(timed(ROWS)), of_frames.watch()
    messages = timed(ROWS)[NAMES[::-1]].to_dict("records")
    good = messages[1]
    for bad, message in [
        ({**good, "flwo": 1}, "flwo"),
        ({name: good[name] for name in NAMES[1:]}, "reading of 'flow'"),
        ({**good, "heat": "n/a"}, "'n/a' for 'heat'"),
        ({**good, "heat": np.inf}, "'heat'"),
        ([good, ROWS[0]], "one form"),
    ]:
        with pytest.raises(ValueError, match=message):
            watch.update(bad)
    assert_allclose(np.r_[watch.update(messages[0]), watch.update(messages[1:])], expected)
    assert_allclose(monitor.watch().update(dict(enumerate(ROWS[0]))), expected.iloc[0])


def test_a_watch_answers_in_the_kind_of_its_history():
    history, rows = (
        pl.from_pandas(timed(x).tz_localize("UTC").reset_index()) for x in (NORMAL, ROWS)
    )
    watch = SoftPCAMonitor().fit(history).watch()
    watch.update(rows.to_dicts())
    assert max(watch.contributions, key=watch.contributions.get) == "level"
    assert watch.open_events.filter(kind="stuck")["end"].item() == rows["time"][-1]


@pytest.mark.parametrize("wrong", [[0], [20], [20, 21, 22]])
@pytest.mark.parametrize("size", [1, 60])
@pytest.mark.filterwarnings("ignore:The time index has a hole")
def test_a_watch_goes_on_after_a_wrong_date(of_frames, wrong, size):
    frame, watch = timed(ROWS).reset_index(), of_frames.watch()
    frame.loc[wrong, "time"] += datetime.timedelta(days=10_000)
    scores = pd.concat([watch.update(frame[row : row + size]) for row in range(0, 60, size)])
    assert_allclose(scores, of_frames.score_samples(timed(ROWS)))
    with pytest.raises(ValueError, match="backwards"):
        watch.update(frame[30:31])


def test_a_watch_stays_bounded_through_any_number_of_events():
    watch, rows = of_plant(lags=2, horizon=73).watch(), LIVE.copy()
    sizes = []
    for _ in range(8):
        watch.update(rows)
        rows.index += rows.index[-1] - rows.index[0] + pd.Timedelta("5min")
        sizes.append(len(pickle.dumps(watch)))
    assert np.ptp(sizes) < 1000


def test_the_plain_monitor_has_events_too():
    monitor = SoftPCAMonitor(lags=0, smoothing=1, false_alarm_rate=0.002).fit(NORMAL)
    rows = NORMAL[:50].copy()
    rows[20:30, 3] += 10 * SCALES[3]
    events = monitor.events(rows)
    assert_array_equal([events[key] for key in ("start", "end", "sensor")], [[20], [29], [3]])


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


@pytest.mark.parametrize("spike", [0, 1e6])
def test_accepting_a_false_alarm_or_a_spike_moves_nothing(spike):
    monitor = SoftPCAMonitor(false_alarm_rate=0.01).fit(series(3000, 0.8))
    rows, watch = series(4000, 0.8, seed=1), monitor.watch()
    rows[5, 0] += spike
    now = np.flatnonzero(monitor.predict(rows) == -1)[0] + 2
    watch.update(rows[:now])
    with pytest.warns(UserWarning, match="too few rows"):
        watch.accept()
    assert 0.002 < np.mean(watch.update(rows[now:]) < watch.offset_) < 0.03


@pytest.mark.filterwarnings("ignore:The time index has a hole|.*taken to have been wrong")
@pytest.mark.parametrize("days", [{10: 9000, 11: 12_000}, {0: 9000, 1: 9000}, {10: 0.005}])
def test_a_watch_goes_on_after_several_wrong_dates_or_a_near_one(of_frames, days):
    frame, watch = timed(ROWS).reset_index(), of_frames.watch()
    for row, wrong in days.items():
        frame.loc[row, "time"] += datetime.timedelta(days=wrong)
    scores = pd.concat([watch.update(frame[row : row + 1]) for row in range(60)])
    assert_allclose(scores, of_frames.score_samples(timed(ROWS)))
