import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib.dates import date2num
from numpy.testing import assert_allclose, assert_array_equal
from sensors import readings, timed

from skqpca import SoftPCAAnomalyDetector, SoftPCAMonitor
from skqpca.plot import ContributionDisplay, ControlChartDisplay

NORMAL, ROWS = timed(readings(500)), timed(readings(100, seed=1))
ROWS.iloc[50:, 2] = 3


@pytest.fixture(scope="module")
def monitor():
    return SoftPCAMonitor().fit(NORMAL)


def test_the_chart_draws_the_smoothed_statistic_against_time(monitor):
    statistic, limit, alarms = ControlChartDisplay.from_estimator(monitor, ROWS).ax_.lines
    assert_array_equal(statistic.get_xdata(), ROWS.index)
    assert_allclose(statistic.get_ydata(), -monitor.score_samples(ROWS))
    assert limit.get_ydata()[0] == -monitor.offset_
    assert_array_equal(alarms.get_xdata(), ROWS.index[monitor.predict(ROWS) == -1])


def test_times_in_text_or_in_one_level_of_the_index_reach_the_axis(monitor):
    for rows in (ROWS.set_axis(ROWS.index.astype(str)), pd.concat({"pump": ROWS})):
        line = ControlChartDisplay.from_estimator(monitor, rows).ax_.lines[0]
        assert_array_equal(line.get_xdata(), ROWS.index)


def test_runs_whose_times_overlap_are_drawn_one_after_the_other(monitor):
    twice, groups = pd.concat([ROWS, ROWS]), np.repeat([0, 1], 100)
    line = ControlChartDisplay.from_estimator(monitor, twice, groups=groups).ax_.lines[0]
    assert_array_equal(line.get_xdata(), np.arange(200))
    assert_allclose(line.get_ydata(), np.tile(-monitor.score_samples(ROWS), 2))


def test_the_bars_name_the_sensor(monitor):
    ax = ContributionDisplay.from_estimator(monitor, ROWS).ax_
    assert ax.get_yticklabels()[0].get_text() == "level"
    assert_allclose(sum(bar.get_width() for bar in ax.patches), -monitor.score_samples(ROWS).mean())


def test_the_lines_sum_to_the_statistic_at_each_time(monitor):
    ax = ContributionDisplay.from_estimator(monitor, ROWS, over_time=True, max_features=1).ax_
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["level", "3 others"]
    assert_array_equal(ax.lines[0].get_xdata(), ROWS.index)
    assert_allclose(sum(line.get_ydata() for line in ax.lines), -monitor.score_samples(ROWS))


@pytest.mark.parametrize("display", [ControlChartDisplay, ContributionDisplay])
def test_a_detector_has_no_runs(display):
    detector = SoftPCAAnomalyDetector().fit(NORMAL)
    with pytest.raises(ValueError, match="groups marks the runs"):
        display.from_estimator(detector, ROWS, groups=np.zeros(100))


@pytest.mark.parametrize("container", [pd.DataFrame, pl.from_pandas])
def test_the_chart_shades_each_event_along_a_column_of_times(monitor, container):
    ax = ControlChartDisplay.from_estimator(monitor, rows := container(ROWS.reset_index())).ax_
    events = monitor.events(ROWS)
    spans = [(patch.get_x(), patch.get_x() + patch.get_width()) for patch in ax.patches]
    assert_allclose(spans, date2num(events[["start", "end"]].to_numpy()), rtol=1e-12)
    assert "level" in [text.get_text() for text in ax.texts]
    assert "Event: stuck" in [text.get_text() for text in ax.get_legend().get_texts()]
    lines = ContributionDisplay.from_estimator(monitor, rows, over_time=True).ax_.lines
    assert_array_equal(lines[0].get_xdata(), ROWS.index)
