"""The monitor's false alarms, and the faults that it must find."""

import numpy as np
import pytest
from sensors import MEANS, SCALES, readings, series, timed, with_gaps
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skqpca import SoftPCAAnomalyDetector, SoftPCAMonitor


def alarms(model, rows):
    return np.mean(model.predict(rows) == -1)


def imputing(**params):
    return SoftPCAMonitor(**params).set_params(detector__missing="impute")


@pytest.mark.parametrize(("memory", "width"), [(0, 4), (0.9, 1), (0.9, 6), (0.9, 20)])
def test_false_alarms_keep_to_the_rate(memory, width):
    runs = [series(3000, memory, width, seed) for seed in range(12)]
    rates = [alarms(SoftPCAMonitor().fit(run[:1000]), run[1000:]) for run in runs]
    assert 0.03 < np.mean(rates) < 0.08


@pytest.mark.parametrize(("n_rows", "width"), [(500, 100), (200, 52), (150, 200)])
def test_few_rows_for_the_sensors_do_not_raise_false_alarms(n_rows, width):
    rows = series(n_rows + 500, 0.5, width)
    monitor = SoftPCAMonitor().fit(rows[:n_rows])
    assert alarms(monitor, rows[n_rows:]) < 0.08
    assert alarms(monitor, rows[n_rows:] + 3) > 0.95


def test_a_history_too_short_for_its_memory_warns_and_names_the_sensor():
    rows = readings(500)
    rows[:, 3] = series(500, 0.99)[:, 3]
    with pytest.warns(UserWarning, match="too short for the memory of column 'heat'"):
        SoftPCAMonitor().fit(timed(rows))


@pytest.mark.parametrize("memory", [0, 0.9, 0.97])
@pytest.mark.parametrize("course", [np.ones(600), np.linspace(0, 1, 600)], ids=["shift", "ramp"])
def test_a_change_of_level_is_found_as_often_as_by_the_plain_detector(memory, course):
    found = []
    for seed in range(6):
        normal, faulty = np.split(series(2600, memory, 6, seed), [2000])
        faulty[:, seed] += 4 * course
        models = SoftPCAMonitor(), make_pipeline(StandardScaler(), SoftPCAAnomalyDetector())
        found.append([alarms(model.fit(normal), faulty) for model in models])
    ours, theirs = np.mean(found, axis=0)
    assert ours >= theirs > 0.1


def test_a_fault_in_the_dynamics_alone_is_found():
    monitor = SoftPCAMonitor().fit(series(1000, 0.9))
    assert alarms(monitor, series(500, 0, seed=1)) > 0.95


@pytest.mark.parametrize("params", [{}, {"lags": 0}, {"smoothing": 1}, {"false_alarm_rate": 0.002}])
@pytest.mark.parametrize("column", [0, 2])
def test_a_stuck_sensor_is_flagged_and_named(params, column):
    normal, rows = np.split(readings(1200), [1000])
    rows[100:, column] = MEANS[column]
    monitor = SoftPCAMonitor(**params).fit(normal)
    assert alarms(monitor, rows[:100]) < 0.25 and (monitor.predict(rows)[115:] == -1).all()
    assert set(monitor.contributions(rows)[115:].argmax(axis=1)) == {column}


def test_a_coarse_sensor_may_repeat_itself_but_not_for_ever():
    rows = np.round(series(6000, 0.9))
    monitor = SoftPCAMonitor().fit(rows[:1000])
    assert alarms(monitor, rows[1000:]) < 0.1
    rows[5000:, 1] = 0
    assert (monitor.predict(rows)[-500:] == -1).all()


def test_a_set_point_that_is_constant_in_each_run_is_not_stuck():
    groups = np.arange(900) % 60 // 30 + np.arange(900) // 60 * 2
    rows = np.column_stack([series(900), groups % 2])
    monitor = SoftPCAMonitor().fit(rows, groups=groups)
    assert alarms(monitor, np.column_stack([series(1000, seed=1), np.ones(1000)])) < 0.15


@pytest.mark.parametrize("lags", [0, 2])
@pytest.mark.parametrize("constant", [0, 0.1, 1e9])
def test_a_constant_sensor_is_quiet_until_it_moves(lags, constant):
    normal, rows = np.split(np.column_stack([readings(3000), np.full(3000, constant)]), [1000])
    monitor = SoftPCAMonitor(lags=lags).fit(normal)
    assert 0.01 < alarms(monitor, rows) < 0.1
    rows[:, 4] = 1.01 * constant + 0.001
    flags = monitor.predict(rows) == -1
    assert flags[:10].all() and 0.01 < flags[20:].mean() < 0.1
    assert set(monitor.contributions(rows)[:10].argmax(axis=1)) == {4}
    rows[1000:, 0] += 5
    assert np.mean(monitor.predict(rows)[1000:] == -1) > 0.95


def test_a_sensor_that_moved_once_does_not_blind_the_monitor():
    normal, rows = np.split(np.column_stack([readings(1200), np.zeros(1200)]), [1000])
    normal[500:505, 4] = 1
    rows[:, :4] += 3 * SCALES
    assert alarms(SoftPCAMonitor().fit(normal), rows) > 0.95


@pytest.mark.parametrize("lags", [0, 2])
def test_a_sensor_that_starts_late_does_not_blind_the_monitor(lags):
    normal, rows = np.split(np.column_stack([readings(1200), np.arange(1200) > 3]), [1000])
    rows[:, 0] += 6
    assert alarms(SoftPCAMonitor(lags=lags).fit(normal), rows) > 0.9


def test_a_glitch_in_the_history_is_named_and_spares_the_other_sensors():
    normal, rows = np.split(readings(1200), [1000])
    normal[500, 3], rows[:, 0] = -9999, rows[:, 0] + 5
    with pytest.warns(UserWarning, match="'heat' reads -9999 in row 500"):
        monitor = SoftPCAMonitor().fit(timed(normal))
    assert alarms(monitor, timed(rows)) > 0.9


def test_the_long_tail_of_another_map_is_not_taken_for_glitches():
    monitor = SoftPCAMonitor().set_params(detector__feature_map="coherent")
    runs = [series(1000, seed=seed) for seed in range(3)]
    assert np.mean([alarms(monitor.fit(run[:400]), run[400:]) for run in runs]) < 0.12


def test_a_lone_slow_sensor_seldom_escapes_the_warning():
    with pytest.warns(UserWarning, match="too short for the memory") as caught:
        for seed in range(30):
            SoftPCAMonitor(lags=0).fit(series(500, 0.99, 1, seed))
    assert len(caught) >= 27


def test_a_limit_from_short_runs_holds_for_short_runs_and_warns_of_long_ones():
    normal, rows = np.split(readings(4000), [1000])
    monitor = SoftPCAMonitor().fit(normal, groups=np.arange(1000) // 5)
    assert 0.02 < np.mean(monitor.predict(rows, groups=np.arange(3000) // 5) == -1) < 0.08
    with pytest.warns(UserWarning, match="far longer than those of the history"):
        monitor.predict(rows)


@pytest.mark.parametrize("in_training", [0, 0.15])
@pytest.mark.parametrize("lags", [0, 2])
def test_gaps_leave_the_alarms_as_they_are(in_training, lags):
    normal, rows = np.split(readings(5000), [1500])
    monitor = imputing(lags=lags).fit(with_gaps(normal, in_training))
    assert 0.01 < alarms(monitor, with_gaps(rows, 0.15)) < 0.09
    assert alarms(monitor, with_gaps(rows + 3 * SCALES, 0.15)) > 0.95


@pytest.mark.parametrize("width", [1, 4])
def test_a_lost_row_is_a_gap_and_a_dead_feed_warns(width):
    patchy = series(4000, width=width)
    patchy[::10] = np.nan
    normal, rows = np.split(patchy, [1000])
    monitor = imputing().fit(normal)
    assert 0.02 < alarms(monitor, rows) < 0.09 and alarms(monitor, rows + 5) > 0.95
    assert np.allclose(monitor.contributions(rows).sum(axis=1), -monitor.score_samples(rows))
    rows[50:] = np.nan
    with pytest.warns(UserWarning, match="No sensor has a reading"):
        monitor.predict(rows)


def test_a_sensor_may_be_missing_from_whole_folds():
    normal, rows = np.split(np.column_stack([readings(3000), np.ones(3000)]), [1000])
    normal[:850, 1] = normal[::7, 4] = np.nan
    monitor = imputing().fit(normal)
    assert alarms(monitor, rows) < 0.15
    rows[:, :4] += 3 * SCALES
    assert alarms(monitor, rows) > 0.95
