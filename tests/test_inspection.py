"""What a detector or monitor says through a Pipeline, and of rows that skipped it."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.datasets import load_breast_cancer, load_iris, load_wine
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler

from skqpca import SoftPCAAnomalyDetector, SoftPCAMonitor, SoftQuantumPCA
from skqpca.datasets import make_plant
from skqpca.inspection import contributions, events, p_values

WINE = load_wine(as_frame=True).data
PLANT = make_plant(3000, faults="leak", as_frame=True, random_state=0)
HISTORY, LIVE = PLANT.data[:2000], PLANT.data[2000:]


def by_hand(X, train):
    return ((X - train.mean()) / train.std(ddof=0)).fillna(0).to_numpy()


@pytest.mark.parametrize("output", ["default", "pandas"])
def test_a_pipeline_gives_what_its_detector_gives_for_rows_scaled_by_hand(output):
    train, rows = WINE[:59], WINE[100:140]
    pipeline = make_pipeline(StandardScaler(), SoftPCAAnomalyDetector())
    pipeline.set_output(transform=output).fit(train)
    detector = SoftPCAAnomalyDetector().fit(by_hand(train, train))
    assert_allclose(p_values(pipeline, rows), detector.p_values(by_hand(rows, train)))
    parts = contributions(pipeline, rows)
    assert_allclose(parts, detector.contributions(by_hand(rows, train)), atol=1e-9)
    assert parts.index.equals(rows.index) and list(parts) == list(rows)


def test_names_follow_the_earlier_steps_through_a_search():
    picked = make_column_transformer((StandardScaler(), ["hue", "ash", "proline"]))
    search = GridSearchCV(
        make_pipeline(picked, SoftPCAAnomalyDetector()),
        {"softpcaanomalydetector__n_components": [1]},
        scoring=lambda model, X: model.score_samples(X).mean(),
    ).fit(table := pl.from_pandas(WINE))
    parts = contributions(search, table[:5])
    assert parts.columns == [f"standardscaler__{name}" for name in ("hue", "ash", "proline")]
    assert_allclose(parts.sum_horizontal(), -search.score_samples(table[:5]))


@pytest.mark.parametrize("output", ["default", "pandas"])
def test_events_keep_the_times_and_names_that_a_scaler_drops(output):
    pipeline = make_pipeline(StandardScaler(), SoftPCAMonitor(false_alarm_rate=0.01))
    pipeline.set_output(transform=output).fit(HISTORY)
    bare = SoftPCAMonitor(false_alarm_rate=0.01).fit(HISTORY)
    pd.testing.assert_frame_equal(events(pipeline, LIVE), bare.events(LIVE))
    pd.testing.assert_series_equal(p_values(pipeline, LIVE), bare.p_values(LIVE))
    assert "pressure" in set(events(bare, LIVE)["sensor"])
    with pytest.raises(ValueError, match="backwards"):
        events(pipeline, LIVE[::-1])


def test_the_wrong_last_step_is_named():
    with pytest.raises(TypeError, match="events needs a fitted SoftPCAMonitor"):
        events(SoftPCAAnomalyDetector().fit(by_hand(WINE, WINE)), WINE)
    with pytest.raises(TypeError, match="got SoftQuantumPCA"):
        p_values(make_pipeline(StandardScaler(), SoftQuantumPCA()).fit(WINE), WINE)


@pytest.mark.parametrize(
    ("load", "scaler", "fewest"),
    [
        (load_wine, StandardScaler, 1),
        (load_wine, MinMaxScaler, 1),
        (load_breast_cancer, StandardScaler, 1),
        (load_iris, StandardScaler, 10),
    ],
)
def test_rows_that_skipped_the_scaler_draw_a_warning(load, scaler, fewest):
    X = load().data
    pipeline = pickle.loads(pickle.dumps(make_pipeline(scaler(), SoftPCAAnomalyDetector()).fit(X)))
    for method in (pipeline[-1].p_values, pipeline[-1].contributions):
        for rows in (X, X[:20], X[:fewest]):
            with pytest.warns(UserWarning, match=f"{scaler.__name__}.*skqpca.inspection"):
                method(rows)
            method(pipeline[0].transform(rows))


def test_a_monitor_and_its_watch_warn_of_them_too():
    history, live = HISTORY.to_numpy(), LIVE.to_numpy()
    monitor = make_pipeline(StandardScaler(), SoftPCAMonitor()).fit(history)[-1]
    for method in (monitor.events, monitor.p_values, monitor.watch().update):
        with pytest.warns(UserWarning, match="skqpca.inspection"):
            method(live)


def test_faults_are_not_taken_for_a_skipped_scaler():
    rng = np.random.default_rng(0)
    pipeline = make_pipeline(StandardScaler(), SoftPCAAnomalyDetector())
    detector, rows = pipeline.fit(rng.normal(size=(300, 6)))[-1], rng.normal(size=(50, 6))
    for faulty in (rows + 10, rows + 1e3 * (np.arange(6) < 2), rows * [1, 1, 1, 1, 1, 50]):
        assert np.median(detector.p_values(faulty)) < 0.05
    assert p_values(pipeline, 1e3 * rows).max() < 0.05


@pytest.mark.parametrize("output", ["default", "pandas"])
def test_events_keep_a_column_of_times_that_a_step_drops(output):
    picked = make_column_transformer(
        ("passthrough", list(HISTORY)), verbose_feature_names_out=False
    )
    pipeline = make_pipeline(picked, SoftPCAMonitor()).set_output(transform=output)
    found = events(pipeline.fit(HISTORY.reset_index()), LIVE.reset_index())
    pd.testing.assert_frame_equal(found, SoftPCAMonitor().fit(HISTORY).events(LIVE))
