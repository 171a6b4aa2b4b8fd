import pickle

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import low_rank, normal
from scipy import sparse
from sklearn.utils import get_tags

from skqpca import SoftPCAAnomalyDetector as Detector


def with_gaps(rows, share=0.1, seed=0):
    is_gap = np.random.default_rng(seed).random(rows.shape) < share
    is_gap[is_gap.all(axis=1), 0] = False
    return np.where(is_gap, np.nan, rows)


X, FRESH = low_rank(400, 6, 2, 0.3), low_rank(2000, 6, 2, 0.3, seed=1)
GAPPY = with_gaps(X)


def test_the_default_names_the_option():
    with pytest.raises(ValueError, match="missing='impute'"):
        Detector().fit(GAPPY)
    with pytest.raises(ValueError, match="missing='impute'"):
        Detector().fit(X).predict(GAPPY)
    assert not get_tags(Detector()).input_tags.allow_nan
    assert get_tags(Detector(missing="impute")).input_tags.allow_nan


def test_complete_rows_give_the_same_detector():
    expected = Detector().fit(X).decision_function(FRESH)
    assert_allclose(Detector(missing="impute").fit(X).decision_function(FRESH), expected)


@pytest.mark.parametrize("backend", ["exact", "aer"])
def test_a_gap_takes_its_conditional_mean(backend):
    rows = with_gaps(FRESH[:40], 0.2)
    filled, mean, covariance = rows.copy(), X.mean(axis=0), np.cov(X.T)
    for row, gap in zip(filled, np.isnan(rows), strict=True):
        slopes = np.linalg.solve(covariance[~gap][:, ~gap], covariance[~gap][:, gap])
        row[gap] = mean[gap] + (row - mean)[~gap] @ slopes
    detector = Detector(2, temperature=0.5, missing="impute", backend=backend).fit(X)
    # The imputer's ridge is the difference.
    assert_allclose(detector.score_samples(rows), detector.score_samples(filled), atol=0.005)
    assert_allclose(detector.p_values(rows), detector.p_values(filled), atol=0.02)


def test_a_circuit_and_a_state_are_those_of_the_filled_row():
    rows = np.c_[X[:, :3], X[:, 0]]
    detector = Detector(2, temperature=0.5, missing="impute", backend="aer", cv=2).fit(rows)
    gappy, complete = np.r_[rows[0, :3], np.nan], rows[0]
    for read in (
        lambda row: detector.to_circuit(row).metadata["weights"],
        lambda row: detector.postselected_state(row).data,
    ):
        assert_allclose(read(gappy), read(complete), atol=1e-4, equal_nan=False)


def test_gaps_do_not_shrink_the_variance():
    rows = normal(3000, 4)
    detector = Detector(missing="impute", contamination=0.1).fit(with_gaps(rows, 0.3))
    assert_allclose(detector.total_variance_, rows.var(axis=0).sum(), rtol=0.03)


@pytest.mark.parametrize("statistic", ["residual", "normalized_residual", "combined"])
def test_a_gap_contributes_nothing_and_the_sum_holds(statistic):
    detector = Detector(missing="impute", statistic=statistic).fit(GAPPY)
    parts = detector.contributions(GAPPY)
    assert not parts[np.isnan(GAPPY)].any()
    assert_allclose(parts.sum(axis=1), -detector.score_samples(GAPPY))


@pytest.mark.parametrize(
    "container",
    [
        lambda rows: pd.DataFrame(rows).astype("Float64"),
        lambda rows: pd.DataFrame(rows).astype("Float64").astype(object),
        lambda rows: dd.from_pandas(pd.DataFrame(rows).astype("Float64"), 3),
        lambda rows: pl.DataFrame(rows).fill_nan(None),
        lambda rows: da.from_array(rows, 150),
    ],
    ids=["pandas", "objects", "dask frame", "polars", "dask"],
)
def test_every_container_has_the_same_gaps(container):
    rows = GAPPY.copy()
    expected = Detector(missing="impute").fit(rows).decision_function(rows)
    detector = pickle.loads(pickle.dumps(Detector(missing="impute").fit(container(rows))))
    assert_allclose(np.asarray(detector.decision_function(container(rows))), expected, atol=1e-8)
    assert_array_equal(rows, GAPPY)


@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
def test_constant_and_copied_columns_are_imputed_in_any_unit(unit):
    train, fresh = (
        unit * with_gaps(np.c_[rows, rows[:, 0], np.full(len(rows), 5)]) for rows in (X, FRESH)
    )
    detector = Detector(missing="impute").fit(train)
    assert 0.02 < np.mean(detector.predict(fresh) < 0) < 0.08


def test_trimming_sees_through_gaps():
    rows = X.copy()
    rows[-20:, :4] += [15, -15, 15, -15]
    labels = Detector(missing="impute", trim=0.25, contamination=0.05).fit_predict(with_gaps(rows))
    assert_array_equal(np.flatnonzero(labels < 0), np.arange(380, 400))


@pytest.mark.parametrize("statistic", ["residual", "combined"])
def test_a_sensor_that_came_late_does_not_flood_complete_rows_with_alarms(statistic):
    rows = normal(1000, 4)
    rows[:850, 1] = np.nan
    detector = Detector(missing="impute", statistic=statistic).fit(rows)
    fresh = normal(4000, 4, seed=1)
    assert np.mean(detector.predict(fresh) < 0) < 0.14
    assert_array_equal(detector.p_values(fresh) <= 0.05, detector.predict(fresh) < 0)


def test_what_cannot_be_imputed_is_refused():
    detector = Detector(missing="impute").fit(X)
    with pytest.raises(ValueError, match=r"Row 3 .*nothing but gaps"):
        detector.predict(np.where(np.arange(400)[:, None] == 3, np.nan, X))
    with pytest.raises(ValueError, match="Column 2 has nothing but gaps"):
        detector.fit(np.where(np.arange(6) == 2, np.nan, X))
    with pytest.raises(ValueError, match="variance"):
        detector.fit(with_gaps(np.ones((50, 6))))
    with pytest.raises(ValueError, match="infinity"):
        detector.predict(np.where(np.isnan(GAPPY), np.inf, X))
    with pytest.raises(ValueError, match="dense rows"):
        detector.predict(sparse.csr_array(GAPPY))
    with pytest.raises(ValueError, match="needs feature_map='linear'"):
        detector.set_params(feature_map="coherent").fit(X)
