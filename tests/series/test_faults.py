"""What real plants do to a monitor: tags, rests, odd histories, cycles and lasting changes."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sensors import series

from skqpca import SoftPCAAnomalyDetector, SoftPCAMonitor

HISTORY, FRESH = series(3000, 0.8), series(6000, 0.8, seed=1)
SHIFT = np.array([4, 0, 0, 0])


def monitor(**params):
    return SoftPCAMonitor(false_alarm_rate=0.01, **params)


def alarms(model, rows):
    return np.mean(model.predict(rows) == -1)


def assert_as_after_a_clean_history(model, fresh=FRESH):
    shift = np.pad(SHIFT, (0, fresh.shape[1] - 4))
    assert 0.003 < alarms(model, fresh) < 0.025
    assert alarms(model, fresh + shift) > 0.9


def tags(n_rows, width=6, seed=0):
    return np.cumsum(np.random.default_rng(seed).random((n_rows, width)) < 0.01, axis=0) % 2


def every_five_minutes(rows, first=0):
    start = pd.Timestamp("2025-01-06") + pd.Timedelta(minutes=5 * first)
    return pd.DataFrame(rows, pd.date_range(start, periods=len(rows), freq="5min"), list("abcd"))


def test_a_clean_history_draws_no_warning_and_loses_no_rows_to_trim():
    assert_as_after_a_clean_history(monitor().fit(HISTORY))
    assert not monitor(trim=0.1).fit(HISTORY).trimmed_.any()


def test_tags_are_inputs_and_do_not_blind_it():
    model = monitor().fit(np.c_[HISTORY, tags(3000)])
    assert list(model.inputs_) == [4, 5, 6, 7, 8, 9]
    assert_as_after_a_clean_history(model, fresh := np.c_[FRESH, tags(6000, seed=1)])
    assert not model.contributions(fresh)[:, 4:].any()


def test_tags_are_scored_if_nothing_else_moves_or_no_inputs_are_wanted():
    assert not monitor(trim=0).fit(tags(3000)).inputs_.size
    assert not monitor(inputs=None, trim=0).fit(np.c_[HISTORY, tags(3000)]).inputs_.size


@pytest.mark.parametrize("lags", [0, 2])
def test_an_input_explains_its_effect_and_may_leave_its_range(lags):
    cause, later = series(9000, 0.9, 1, seed=2), slice(3000, None)
    cause[later] += 3
    rows = np.c_[np.r_[HISTORY, FRESH] + 10 * cause, cause]
    model = monitor(inputs=[4], lags=lags).fit(rows[:3000])
    assert alarms(model, rows[later]) < 0.04
    assert alarms(model, rows[later] + np.array([5, 0, 0, 0, 0])) > 0.9


def test_a_pump_that_is_seldom_off_is_no_odd_stretch():
    is_on = (np.arange(9000) % 700 > 40)[:, None]
    rows = np.c_[np.r_[HISTORY, FRESH] + 50 * is_on, is_on]
    assert_as_after_a_clean_history(monitor().fit(rows[:3000]), rows[3000:])
    assert not monitor(trim=0.1).fit(rows[:3000]).trimmed_.any()


@pytest.mark.parametrize(
    "rest",
    [
        lambda x: x.clip(0),
        lambda x: np.minimum(x, 0),
        lambda x: np.where(np.abs(x) < 1, 0, x),
    ],
    ids=["lowest", "highest", "dead band"],
)
def test_a_sensor_may_stay_where_it_rested_but_nowhere_else(rest):
    history, fresh = HISTORY.copy(), FRESH[:2000].copy()
    history[:, 1], fresh[:, 1] = rest(history[:, 1]), rest(fresh[:, 1])
    model, fresh[500:1300, 1] = monitor().fit(history), 0
    assert alarms(model, fresh) < 0.03
    fresh[500:1300, 1] = np.median(history[history[:, 1] != 0, 1])
    assert (model.predict(fresh)[520:1300] == -1).all()


@pytest.mark.parametrize(("constant", "later"), [(20, 20.0001), (0, 1e-12), (0.1, np.float32(0.1))])
def test_round_off_is_no_move(constant, later):
    column = np.full(3000, float(constant))
    for column[::7] in (constant, later):
        model = monitor().fit(np.c_[HISTORY, column])
        assert_as_after_a_clean_history(model, fresh := np.c_[FRESH, np.full(6000, later)])
        assert set(model.events(fresh)["kind"]) == {"process"} and not model.inputs_.size


def no_reading(rows, code=-9999):
    rows[1000:1090, 0] = code


def incident(rows):
    rows[1000:1150, 0] += 8


def shutdown(rows):
    rows[1000:1200] -= 50


@pytest.mark.parametrize(
    ("spoil", "length", "sensor"),
    [
        (no_reading, 90, "0"),
        (lambda rows: no_reading(rows, 1e30), 90, "0"),
        (incident, 150, "0"),
        (shutdown, 200, r"\d"),
    ],
)
def test_an_odd_stretch_is_named_and_trim_leaves_it_out(spoil, length, sensor):
    spoil(history := HISTORY + 50)
    wanted = f"Rows (99.|100.) to 1... are unlike.*column {sensor} .*trim=0.(05|1)"
    with pytest.warns(UserWarning, match=wanted) as caught:
        monitor().fit(history)
    assert len(caught) == 1
    model = monitor(trim=0.1).fit(history)
    assert model.trimmed_[1000 : 1000 + length].all() and model.trimmed_.sum() < length + 10
    assert_as_after_a_clean_history(model, FRESH + 50)


def test_trim_takes_scattered_codes_and_says_when_its_share_is_too_small():
    history = np.c_[HISTORY, tags(3000, 1)]
    history[::50, 0] = history[7::500, 4] = -9999
    model = monitor(trim=0.1).fit(history)
    assert_as_after_a_clean_history(model, np.c_[FRESH, tags(6000, 1, seed=1)])
    assert list(model.inputs_) == [4]
    with pytest.warns(UserWarning, match=r"reads -9999.*trim=0\.(05|1)\."):
        assert monitor(trim=0.01).fit(history).trimmed_.sum() == 30


@pytest.mark.parametrize("columns", [slice(None), slice(1)], ids=["all", "one"])
def test_an_outage_that_was_filled_forward_does_not_excuse_a_frozen_sensor(columns):
    history, fresh = HISTORY.copy(), FRESH[:1000].copy()
    history[1000:1300, columns], fresh[300:800, 0] = history[999, columns], fresh[299, 0]
    assert (monitor().fit(history).predict(fresh)[320:800] == -1).all()


def test_a_sensor_that_often_froze_in_the_history_is_named():
    history = HISTORY.copy()
    for start in (500, 1500, 2500):
        history[start : start + 100, 2] = history[start, 2]
    with pytest.warns(UserWarning, match="Column 2 .* rows 500 to 599"):
        monitor().fit(history)


@pytest.mark.parametrize(
    "archive",
    [
        lambda rows: rows.where(rows.index.to_series() % 5 == 0, axis=0).interpolate(),
        lambda rows: rows.where(rows.index.to_series() % 5 == 0, axis=0).ffill(),
        lambda rows: rows.rolling(5, min_periods=1).mean(),
    ],
    ids=["interpolated", "held", "averaged"],
)
def test_an_archive_that_is_smoother_than_the_feed_is_named(archive):
    model = monitor().fit(archive(pd.DataFrame(HISTORY)).to_numpy())
    with pytest.warns(UserWarning, match="history is smoother than the live rows"):
        model.predict(FRESH)
    watch = model.watch()
    with pytest.warns(UserWarning, match="history is smoother") as caught:
        for row in FRESH[:220]:
            watch.update(row)
    assert len(caught) == 1
    assert alarms(model, archive(pd.DataFrame(FRESH)).to_numpy() + 2 * SHIFT) > 0.9


def test_one_row_a_call_names_the_watch():
    with pytest.warns(UserWarning, match="watch"):
        monitor().fit(HISTORY).predict(FRESH[:1])
    monitor(lags=0, smoothing=1).fit(HISTORY).predict(FRESH[:1])


@pytest.mark.parametrize("size", [1e2, 1e6, -1e12, 1e150])
@pytest.mark.parametrize("horizon", [None, 100])
def test_a_spike_of_any_size_soon_fades(size, horizon):
    model, fresh = monitor(horizon=horizon).fit(HISTORY), FRESH[:600].copy()
    before = model.predict(fresh)
    fresh[200, 2] = size
    assert model.predict(fresh)[200] == -1 and np.sum(model.predict(fresh) != before) <= 40


@pytest.mark.parametrize("season", ["1D", ["24h", pd.Timedelta(hours=12)]])
def test_a_season_finds_a_day_time_level_at_night(season):
    rows = np.r_[HISTORY, FRESH] + 10 * np.sin(2 * np.pi * np.arange(9000) / 288)[:, None]
    model = monitor(season=season).fit(every_five_minutes(rows[:3000]))
    assert 0.002 < alarms(model, every_five_minutes(rows[3100:], 3100)) < 0.025
    rows[(night := slice(12 * 288 + 198, 12 * 288 + 234))] += 12
    assert alarms(model, every_five_minutes(rows[night], night.start)) > 0.95
    with pytest.raises(ValueError, match="has a season"):
        model.predict(every_five_minutes(rows).reset_index(drop=True))
    with pytest.raises(ValueError, match="times with no zone"):
        model.predict(every_five_minutes(rows).tz_localize("UTC"))


@pytest.mark.parametrize("change", [lambda x: x + 2 * SHIFT, lambda x: x * [1, 6, 1, 1]])
def test_a_change_becomes_normal_after_the_horizon_and_never_without_one(change):
    rows = np.r_[FRESH[:530], change(FRESH[530:])]
    flags = monitor(horizon=500).fit(HISTORY).predict(rows) == -1
    assert flags[540:950].mean() > 0.8 and flags[1100:].mean() < 0.04
    assert (monitor().fit(HISTORY).predict(rows)[-1000:] == -1).mean() > 0.8


def test_a_horizon_keeps_the_rate_and_a_shorter_fault_leaves_no_trace():
    model, rows = monitor(horizon=1000).fit(HISTORY), FRESH.copy()
    assert_allclose(alarms(model, FRESH), 0.01, atol=0.007)
    rows[1000:1700] += 2 * SHIFT
    assert np.mean(model.predict(rows)[1730:] != model.predict(FRESH)[1730:]) < 0.01


def test_a_horizon_in_time_is_that_many_rows():
    history, rows = every_five_minutes(HISTORY), every_five_minutes(FRESH + SHIFT)
    scores = [monitor(horizon=span).fit(history).score_samples(rows) for span in (288, "1 day")]
    assert_array_equal(*scores)


def test_a_sensor_that_drifts_on_does_not_flood_a_long_run():
    rows = np.r_[HISTORY, FRESH, FRESH]
    rows[:, 3] = 0.2 * rows[:, 3] + np.arange(len(rows)) / 1000
    with pytest.warns(UserWarning, match="too short for the memory of column 3"):
        model = monitor().fit(rows[:3000])
    assert alarms(model, rows[3000:]) < 0.05 and alarms(model, rows[3000:] + 1.5 * SHIFT) > 0.9


def test_a_rank_or_a_circuit_that_was_chosen_for_all_columns_still_fits():
    from qiskit.circuit.library import z_feature_map

    rows = np.c_[HISTORY[:400, :2], tags(400, 1), np.ones(400)]
    for params in ({"n_components": 3}, {"n_components": 2, "feature_map": z_feature_map(4)}):
        model = SoftPCAMonitor(SoftPCAAnomalyDetector(**params)).fit(rows)
        assert alarms(model, rows + np.array([8, 0, 0, 0])) > 0.9


@pytest.mark.parametrize(("size", "length"), [(3.5, 150), (5, 60), (-9999, 1000)])
def test_a_mild_or_a_very_long_incident_is_named_too(size, length):
    history = HISTORY.copy()
    history[1000 : 1000 + length, 0] += size
    with pytest.warns(UserWarning, match=r"Rows (99|100)\d to .* column 0 .*trim="):
        monitor().fit(history)
    assert_as_after_a_clean_history(monitor(trim=0.4).fit(history))


def test_the_warning_quotes_the_stretch_and_an_odd_reading():
    history = HISTORY.copy()
    history[1000:1090, 0] = -9999
    with pytest.warns(UserWarning, match="Rows 1000 to 1089 .* reads -9999"):
        monitor().fit(history)


def test_a_code_in_an_input_spoils_neither_the_history_nor_the_run():
    cause = series(9000, 0.8, seed=2)[:, 0]
    history, fresh = np.split(np.c_[np.r_[HISTORY, FRESH] + cause[:, None], cause], [3000])
    history[1000:1090, 4] = fresh[2000:2500, 4] = -9999
    with pytest.warns(UserWarning, match="column 4 reads -9999"):
        monitor(inputs=[4]).fit(history)
    assert_as_after_a_clean_history(monitor(inputs=[4], trim=0.1).fit(history), fresh)


def test_a_sensor_that_is_stuck_at_a_code_does_not_hide_the_others():
    rows = FRESH[:1000].copy()
    rows[300:, 1] = -9999
    rows[500:700, 0] += 6
    events = pd.DataFrame(monitor().fit(HISTORY).events(rows)).query("end - start > 100")
    assert events[["kind", "sensor"]].to_numpy().tolist() == [["stuck", 1], ["process", 0]]


def test_tags_of_three_states_are_named():
    states = np.cumsum(np.random.default_rng(0).random((3000, 6)) < 0.01, axis=0) % 3
    with pytest.warns(UserWarning, match="switches of columns 4, 5, .* inputs"):
        monitor().fit(np.c_[HISTORY, states])


def test_tags_that_a_list_of_inputs_leaves_out_are_named():
    with pytest.warns(UserWarning, match="switches of columns 5, 6, .* inputs"):
        monitor(inputs=[4]).fit(np.c_[HISTORY, tags(3000)])


def test_a_season_follows_the_local_clock_into_summer_time():
    times = pd.date_range("2025-03-15", periods=9000, freq="5min", tz="Europe/Berlin")
    cycle = 10 * np.sin(2 * np.pi * (times.hour + times.minute / 60).to_numpy() / 24)
    frame = pd.DataFrame(np.r_[HISTORY, FRESH] + cycle[:, None], times)
    model, summer = monitor(season=pd.offsets.Day()).fit(frame[:3000]), frame["2025-03-31":]
    assert 0.003 < alarms(model, summer) < 0.025
    assert_allclose(model.score_samples(summer.tz_convert("UTC")), model.score_samples(summer))
