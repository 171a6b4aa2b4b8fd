import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.compose import make_column_transformer
from sklearn.decomposition import PCA
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler, scale

from skqpca import SoftPCAAnomalyDetector, SoftQuantumPCA
from skqpca.plot import (
    ContributionDisplay,
    ControlChartDisplay,
    EnergyProfileDisplay,
    ExplainedVarianceDisplay,
)


def cold_detector(*steps):
    return make_pipeline(*steps, SoftPCAAnomalyDetector(3, softness=1e-9))


def bars(display):
    labels = [label.get_text() for label in display.ax_.get_yticklabels()]
    return dict(zip(labels, [bar.get_width() for bar in display.ax_.patches], strict=True))


@pytest.fixture
def monitored(wine):
    """A detector that is hard PCA, the rows, and their centred and rejected parts."""
    X = wine[0]
    detector = cold_detector(StandardScaler()).fit(X[:59])
    rows = StandardScaler().fit(X[:59]).transform(X)
    pca = PCA(3).fit(rows[:59])
    return detector, X, rows, rows - pca.inverse_transform(pca.transform(rows))


def test_the_chart_shows_the_statistic_the_limit_and_the_alarms(monitored):
    detector, X, _, rejected = monitored
    statistic, limit, alarms = ControlChartDisplay.from_estimator(detector, X).ax_.lines
    assert_allclose(statistic.get_xydata(), np.c_[X.index, (rejected**2).sum(axis=1)])
    assert limit.get_ydata()[0] == -detector[-1].offset_
    assert_array_equal(alarms.get_xdata(), np.flatnonzero(detector.predict(X) == -1))


DAYS = pd.date_range("2024-01-01", periods=178, name="day")


@pytest.mark.parametrize(
    "index, expected",
    [
        (DAYS, DAYS),
        (DAYS[::-1], DAYS),
        (DAYS.tz_localize("UTC"), DAYS.tz_localize("UTC")),
        (DAYS.to_period(), DAYS),
        (DAYS - DAYS[0], 86400 * np.arange(178)),
        (np.arange(178) + 500, np.arange(178) + 500),
        (np.arange(178)[::-1] + 500, np.arange(178)),
        (DAYS.astype(str), np.arange(178)),
        (pd.MultiIndex.from_arrays([DAYS, DAYS]), np.arange(178)),
    ],
)
def test_the_chart_follows_an_index_of_times_or_rising_numbers(monitored, index, expected):
    display = ControlChartDisplay.from_estimator(monitored[0], monitored[1].set_axis(index))
    display.figure_.canvas.draw()
    assert_array_equal(display.ax_.lines[0].get_xdata(), np.asarray(expected))


def test_the_chart_takes_an_index_of_its_own(monitored):
    detector, X, *_ = monitored
    display = ControlChartDisplay.from_estimator(detector, X, index=pl.Series("day", DAYS.values))
    assert_array_equal(display.index, DAYS.values)
    assert display.ax_.get_xlabel() == "day"
    with pytest.raises(ValueError, match="each of the 178 rows"):
        ControlChartDisplay.from_estimator(detector, X, index=DAYS[1:])


@pytest.mark.parametrize("largest, scale", [(10, "linear"), (1e6, "symlog")])
def test_one_wild_row_does_not_flatten_the_chart(largest, scale):
    display = ControlChartDisplay(statistic=np.array([0, 1, largest]), limit=1).plot()
    assert display.ax_.get_yscale() == scale
    assert display.alarms.tolist() == [False, False, True]


def test_the_bars_are_the_largest_parts_and_sum_to_the_statistic(monitored):
    detector, X, rows, rejected = monitored
    drawn = bars(ContributionDisplay.from_estimator(detector, X[100:], max_features=4))
    parts = pd.Series((rows * rejected)[100:].mean(axis=0), X.columns)
    largest = parts[parts.abs().nlargest(4).index]
    assert list(drawn) == [*largest.index, "9 others"]
    assert_allclose(list(drawn.values()), [*largest, parts.sum() - largest.sum()])


def test_one_row_may_be_a_series_or_a_vector(monitored):
    detector, X, rows, rejected = monitored
    expected = (rows * rejected)[[150]]
    assert_allclose(
        ContributionDisplay.from_estimator(detector, X.iloc[150]).contributions, expected
    )
    display = ContributionDisplay.from_estimator(cold_detector().fit(rows[:59]), rows[150])
    assert_allclose(display.contributions, expected)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_names_survive_nested_steps_that_reorder_columns(wine, frame):
    X = frame(wine[0].to_dict("list"))
    columns = ["proline", "hue", "ash", "alcohol"]
    pick = make_column_transformer(("passthrough", columns), verbose_feature_names_out=False)
    pipeline = make_pipeline(make_pipeline(pick, "passthrough"), cold_detector(StandardScaler()))
    display = ContributionDisplay.from_estimator(pipeline.fit(X), X)
    assert list(display.feature_names) == columns


def test_names_are_not_guessed_through_a_step_that_gives_none(wine):
    X = wine[0]
    pipeline = cold_detector(StandardScaler(), FunctionTransformer(np.fliplr)).fit(X)
    assert all(name[0] in "x3" for name in bars(ContributionDisplay.from_estimator(pipeline, X)))
    named = ContributionDisplay.from_estimator(
        pipeline, X, feature_names=X.columns[::-1], max_features=13
    )
    assert set(bars(named)) == set(X.columns)
    with pytest.raises(ValueError, match="1 names for 13 features"):
        ContributionDisplay.from_estimator(pipeline, X, feature_names=["a"])


@pytest.mark.parametrize("normalize", [False, True])
def test_profiles_are_the_mean_squared_coordinates_of_each_group(wine, normalize):
    rows, y = scale(wine[0]), wine[1]
    model = SoftQuantumPCA(4, softness=1e-9).fit(rows)
    lines = EnergyProfileDisplay.from_estimator(model, rows, y, normalize=normalize).ax_.lines
    energies = PCA(4).fit_transform(rows) ** 2
    if normalize:
        energies /= (rows**2).sum(axis=1, keepdims=True)
    expected = [energies[y == label].mean(axis=0) for label in range(3)]
    expected += [] if normalize else [energies.mean(axis=0)]
    assert_allclose([line.get_ydata() for line in lines], expected)


def test_empty_windows_do_not_stretch_the_axis():
    display = EnergyProfileDisplay(profiles=np.array([[100, 1, 1e-200, 0]])).plot()
    assert 0.1 < display.ax_.get_ylim()[0] < display.ax_.get_ylim()[1] < 1000


@pytest.mark.parametrize("labels, message", [(range(11), "11 groups"), ([0], "one label for each")])
def test_unusable_labels_are_refused(labels, message):
    with pytest.raises(ValueError, match=message):
        EnergyProfileDisplay(profiles=np.ones((11, 2)), labels=labels).plot()


def test_the_variance_curve_tends_to_that_of_pca(wine):
    rows = scale(wine[0])
    model = SoftQuantumPCA(3, softness=1e-9).fit(rows)
    shares = np.cumsum([0, *PCA().fit(rows).explained_variance_ratio_])
    curve, point = ExplainedVarianceDisplay.from_estimator(model).ax_.lines
    assert_allclose(curve.get_xydata(), np.c_[np.arange(14), shares])
    assert_allclose(point.get_xydata(), [[3, shares[3]]])
    curve, _ = ExplainedVarianceDisplay.from_estimator(model, ranks=[5, 2]).ax_.lines
    assert_allclose(curve.get_xydata(), [[2, shares[2]], [5, shares[5]]])
