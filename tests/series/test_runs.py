"""What is computed along runs, against loops over the rows."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sensors import series, with_gaps
from sklearn.linear_model import LinearRegression

from skqpca.series._drift import memory_of
from skqpca.series._forecast import Regression
from skqpca.series._runs import count_repeats, smooth, windows_after

LENGTHS = st.lists(st.integers(1, 8), min_size=1, max_size=4)


def ages_of(lengths):
    return np.concatenate([np.arange(length) for length in lengths])


@given(LENGTHS, st.integers(0, 3))
def test_a_window_holds_only_rows_of_its_own_run(lengths, lags):
    ages = ages_of(lengths)
    rows = series(len(ages), width=2)
    expected = [
        np.ravel([rows[t - lag] if lag <= age else [np.nan] * 2 for lag in range(lags + 1)])
        for t, age in enumerate(ages)
    ]
    assert_array_equal(windows_after(np.zeros((lags, 2)), rows, ages)[0], expected)


@given(LENGTHS, st.integers(0, 99))
def test_repeats_skip_gaps_and_end_with_their_run(lengths, seed):
    ages = ages_of(lengths)
    values = np.random.default_rng(seed).choice([1, 1, 2, np.nan], len(ages))
    expected = []
    for value, age in zip(values, ages, strict=True):
        if age == 0:
            held, count = None, 0
        if not np.isnan(value):
            held, count = value, count + 1 if value == held else 1
        expected.append(count)
    counts, _ = count_repeats(values[:, None], ages, np.zeros(1), np.zeros(1))
    assert_array_equal(counts[:, 0], expected)


@given(LENGTHS, st.floats(0.01, 1))
def test_smoothing_sets_out_anew_in_each_run(lengths, weight):
    ages = ages_of(lengths)
    values, expected = series(len(ages), width=1)[:, 0], []
    for value, age in zip(values, ages, strict=True):
        expected.append(weight * value + (1 - weight) * (expected[-1] if age else 7))
    assert_allclose(smooth(values, ages, weight, 7.0, np.nan), expected, atol=1e-12)


def test_the_forecast_is_the_least_squares_one():
    rows = series(500)
    windows = np.hstack([rows[2:], rows[1:-1], rows[:-2]])
    regression = Regression.of(np.cov(windows.T), 4, np.arange(4, 12), len(windows))
    predicted = LinearRegression().fit(windows[:, 4:], rows[2:]).predict(windows[:, 4:])
    errors = (windows - windows.mean(axis=0)) @ regression.weights
    assert_allclose(errors, rows[2:] - predicted, atol=0.01)


def test_the_memory_is_the_time_constant_with_or_without_gaps():
    rows = series(20_000, memory=np.exp(-1 / 10.5))
    assert_allclose([memory_of(column) for column in rows.T], 10, atol=1)
    assert_allclose([memory_of(column) for column in with_gaps(rows, 0.3).T], 10, atol=1)
    rows[np.arange(20_000) % 3 > 0] = np.nan  # Read at every third row.
    assert_allclose([memory_of(column) for column in rows.T], 9)
