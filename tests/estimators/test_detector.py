import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reference import Paper, graded, low_rank, normal
from sklearn.model_selection import GroupKFold, KFold, RepeatedKFold, TimeSeriesSplit

from skqpca import SoftPCAAnomalyDetector
from skqpca.backends import AerBackend

X, FRESH = graded(), graded(2000, seed=1)
STATISTICS = ["residual", "normalized_residual", "hotelling", "combined"]


def operator_of(statistic, paper):
    rest = np.eye(4) - paper.filter(paper.threshold(2))
    hotelling = sum(part / (paper.covariance @ part).trace() for part in paper.components(2))
    combined = hotelling + 2 * rest / (paper.covariance @ rest).trace()
    return {"hotelling": hotelling, "combined": combined}.get(statistic, rest)


@pytest.mark.parametrize("statistic", STATISTICS)
@pytest.mark.parametrize("backend", ["exact", "aer"])
def test_statistics_and_contributions_follow_their_formulas(statistic, backend):
    detector = SoftPCAAnomalyDetector(2, temperature=0.6, statistic=statistic, backend=backend).fit(
        X
    )
    centred = FRESH - X.mean(axis=0)
    terms = centred * (centred @ operator_of(statistic, Paper(X, 0.6)))
    if statistic == "normalized_residual":
        terms /= (centred**2).sum(axis=1, keepdims=True)
    error = 1e-9 if backend == "exact" else 1e-4
    assert_allclose(detector.contributions(FRESH), terms, atol=error)
    assert_allclose(-detector.score_samples(FRESH), terms.sum(axis=1), atol=error)


def test_contributions_under_shots_near_the_exact_terms_and_keep_the_index():
    frame = pd.DataFrame(X, columns=list("abcd"), index=pd.date_range("2020", periods=200))
    centred = X - X.mean(axis=0)
    terms = centred * (centred @ operator_of("residual", Paper(X, 0.6)))
    errors = []
    for shots in (10**3, 10**7):
        detector = SoftPCAAnomalyDetector(2, temperature=0.6, backend=AerBackend(shots=shots))
        parts = detector.set_params(random_state=0).fit(frame).contributions(frame)
        errors.append(np.abs(parts.to_numpy() - terms).mean())
    assert parts.index.equals(frame.index)
    assert 0 < 20 * errors[1] < errors[0] and errors[1] < 2e-3


def test_contributions_are_refused_where_features_are_mixed():
    with pytest.raises(ValueError, match="no part for each"):
        SoftPCAAnomalyDetector(feature_map="amplitude").fit(X).contributions(X)


@pytest.mark.parametrize("statistic", ["hotelling", "combined"])
@pytest.mark.parametrize("backend", ["exact", "aer"])
@pytest.mark.parametrize("rank", [2, 3, 5])
def test_collinear_data_stays_finite_and_a_break_is_flagged(statistic, backend, rank):
    rows = low_rank(100, 5, 2, 0)
    detector = SoftPCAAnomalyDetector(rank, softness=0.05, statistic=statistic, backend=backend)
    assert np.isfinite(detector.fit(rows).decision_function(rows)).all()
    assert (detector.predict(rows) < 0).mean() < 0.15
    if statistic == "combined" or rank > 2:
        assert detector.predict(rows[:1] + np.eye(5)[:1]) == -1


@pytest.mark.parametrize(
    "cv", [5, KFold(4, shuffle=True, random_state=0), TimeSeriesSplit(3), GroupKFold(3)], ids=str
)
def test_the_limit_is_the_conformal_quantile_of_out_of_fold_residuals(cv):
    groups = np.arange(200) // 10 if isinstance(cv, GroupKFold) else None
    splits = list((KFold(cv) if cv == 5 else cv).split(X, groups=groups))
    held_out = []
    for train, test in splits:
        paper = Paper(X[train], 0.6)
        held_out.extend(paper.energy(operator_of("residual", paper), X[test]))
    limit = np.sort(held_out)[int(np.ceil(0.95 * (len(held_out) + 1))) - 1]
    detector = SoftPCAAnomalyDetector(2, temperature=0.6, cv=cv).fit(X, groups=groups)
    assert_allclose(-detector.offset_, limit)
    above = (np.array(held_out) >= -detector.score_samples(FRESH)[:, None]).sum(axis=1)
    assert_allclose(detector.p_values(FRESH), (1 + above) / (1 + len(held_out)))
    assert_allclose(-detector.set_params(cv=splits).fit(X).offset_, limit)


def test_a_row_held_out_many_times_counts_once():
    cv = RepeatedKFold(n_splits=4, n_repeats=3, random_state=0)
    assert_allclose(SoftPCAAnomalyDetector(cv=cv).fit(X).p_values(100 * X[:1]), 1 / 201)


@given(st.floats(0.005, 0.9))
def test_p_values_flag_what_a_refit_would(rate):
    flagged = SoftPCAAnomalyDetector(false_alarm_rate=rate).fit(X).predict(FRESH) == -1
    assert_array_equal(SoftPCAAnomalyDetector().fit(X).p_values(FRESH) <= rate, flagged)


def test_too_few_rows_for_the_rate_warn():
    with pytest.warns(UserWarning, match="it takes 999, and there are 200") as caught:
        SoftPCAAnomalyDetector(false_alarm_rate=0.001).fit(X)
    assert caught[0].filename == __file__


def test_contamination_flags_that_share_of_the_training_rows():
    detector = SoftPCAAnomalyDetector(contamination=0.1).fit(X)
    assert (detector.predict(X) == -1).sum() == 20
    assert_allclose(detector.offset_, np.percentile(detector.score_samples(X), 10))
    with pytest.raises(ValueError, match="contamination='auto'"):
        detector.p_values(X)


@given(
    st.integers(0, 1000), st.sampled_from(["auto", 0.13]), st.sampled_from(["linear", "coherent"])
)
def test_a_weighted_limit_is_that_of_repeated_rows(seed, contamination, feature_map):
    weights = np.random.default_rng(seed).integers(0, 5, 40)
    detector = SoftPCAAnomalyDetector(contamination=contamination, feature_map=feature_map)
    expected = detector.fit(np.repeat(X[:40], weights, axis=0)).offset_
    assert_allclose(detector.fit(X[:40], sample_weight=weights).offset_, expected, rtol=1e-8)


@pytest.mark.parametrize("contamination", ["auto", 0.1])
def test_weights_that_sum_to_one_are_relative(contamination):
    detector = SoftPCAAnomalyDetector(contamination=contamination)
    expected = detector.fit(X).offset_
    assert_allclose(detector.fit(X, sample_weight=np.full(200, 0.005)).offset_, expected)


@pytest.mark.parametrize("statistic", ["residual", "normalized_residual", "combined"])
def test_a_kernel_detector_keeps_its_rate_with_few_rows(statistic):
    detector = SoftPCAAnomalyDetector(statistic=statistic, feature_map="coherent")
    fresh = normal(500, 20, seed=99)
    assert (
        0.01
        < np.mean([detector.fit(normal(60, 20, s)).predict(fresh) < 0 for s in range(15)])
        < 0.07
    )


def test_recalibrate_tells_training_rows_from_fresh_ones():
    rows, fresh = normal(60, 20), normal(999, 20, seed=1)
    detector = SoftPCAAnomalyDetector().fit(rows)
    with pytest.raises(ValueError, match="Pass normal rows"):
        detector.recalibrate(n_components=12)
    again = detector.recalibrate(rows, n_components=12)
    assert_allclose(again.offset_, SoftPCAAnomalyDetector(**again.get_params()).fit(rows).offset_)
    assert (detector.recalibrate(fresh, n_components=12).predict(fresh) < 0).sum() == 49


@pytest.mark.parametrize("backend", ["exact", "aer"])
def test_one_feature_gives_the_empty_filter(backend):
    detector = SoftPCAAnomalyDetector(backend=backend).fit(X[:, :1])
    assert detector.soft_rank_ == detector.n_components_ == 0
    assert_allclose(-detector.score_samples(X[:, :1]), (X[:, 0] - X[:, 0].mean()) ** 2)


@pytest.mark.parametrize("backend", ["exact", "aer"])
@pytest.mark.parametrize("statistic", ["residual", "normalized_residual", "combined"])
def test_a_kernel_limit_is_the_percentile_of_the_scored_rows(statistic, backend):
    # Of 101 rows, one lies exactly on the limit. Repeats count once each time.
    rows = np.random.default_rng(0).normal(size=(91 if backend == "exact" else 11, 3))
    rows = np.resize(rows, (101, 3))
    detector = SoftPCAAnomalyDetector(
        2, feature_map="coherent", statistic=statistic, contamination=0.1, backend=backend
    ).fit(rows)
    values = -detector.score_samples(rows)
    assert_allclose(-detector.offset_, np.percentile(values, 90), rtol=1e-10)
    assert np.sum(detector.predict(rows) == -1) == np.sum(values > np.sort(values)[90] * (1 + 1e-9))
    some = detector.recalibrate(rows[:7])
    assert_allclose(-some.offset_, np.percentile(values[:7], 90), rtol=1e-10)


@pytest.mark.parametrize("feature_map", ["linear", "coherent"])
def test_training_rows_are_known_despite_round_off_and_fresh_ones_are_not(feature_map):
    rng = np.random.default_rng(1)
    rows, fresh = rng.normal(size=(2, 60, 20))
    detector = SoftPCAAnomalyDetector(feature_map=feature_map).fit(rows)
    for twin in (rows.astype(np.float32), rows * (1 + 1e-12 * rng.normal(size=rows.shape))):
        assert_allclose(detector.recalibrate(twin).offset_, detector.offset_, rtol=1e-5)
    assert_allclose(detector.recalibrate(fresh).offset_, np.sort(detector.score_samples(fresh))[2])


@pytest.mark.parametrize(("width", "offset"), [(1, 0), (4, 1e9)])
def test_crowded_fresh_rows_are_not_taken_for_training_rows(width, offset):
    rows, fresh = np.random.default_rng(0).normal(size=(2, 199, width)) + offset
    detector = SoftPCAAnomalyDetector().fit(rows)
    assert_allclose(detector.recalibrate(fresh).offset_, np.sort(detector.score_samples(fresh))[9])


def test_recalibrate_takes_the_weights_and_groups_of_fit():
    rows = np.random.default_rng(0).normal(size=(200, 4)) * [3, 2, 1, 0.5]
    rows[:30, 3] += 30
    given = {"sample_weight": np.arange(200) >= 30, "groups": np.arange(200) % 7}
    detector = SoftPCAAnomalyDetector(cv=GroupKFold(3)).fit(rows, **given)
    assert_allclose(detector.recalibrate(rows, **given).offset_, detector.offset_)
    with pytest.warns(UserWarning, match="same sample_weight"):
        detector.recalibrate(rows, cv=5)


@pytest.mark.parametrize(
    ("width", "params"), [(3, {"n_components": 3}), (1, {"statistic": "hotelling"})]
)
@pytest.mark.parametrize("backend", ["exact", "aer"])
def test_a_statistic_that_is_always_zero_warns(width, params, backend):
    rows = np.random.default_rng(0).normal(size=(50, width))
    detector = SoftPCAAnomalyDetector(backend=backend, **params)
    with pytest.warns(UserWarning, match="nothing can be flagged"):
        detector.fit(rows)
    assert detector.set_params(statistic="combined").fit(rows).predict(rows[:1] + 100) == -1


def test_weights_too_large_to_count_are_relative():
    rows = np.random.default_rng(0).normal(size=(200, 4))
    heavy = SoftPCAAnomalyDetector().fit(rows, sample_weight=np.full(200, 1e18))
    assert_allclose(heavy.offset_, SoftPCAAnomalyDetector().fit(rows).offset_)
