"""Whatever the route to a limit, fresh rows are flagged at no more than the rate."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reference import graded, normal
from scipy import sparse
from sklearn.model_selection import KFold, StratifiedKFold
from sklearn.preprocessing import scale

from skqpca import SoftPCAAnomalyDetector as Detector
from skqpca import SoftQuantumPCA


def streamed(detector, rows, rng):
    for batch in np.array_split(rows, 3):
        detector.partial_fit(batch)
    return detector


ROUTES = {
    "fit": lambda d, rows, rng: d.fit(rows),
    "stacked twice": lambda d, rows, rng: d.fit(np.tile(rows, (2, 1))),
    "resampled": lambda d, rows, rng: d.fit(rng.choice(rows, 3 * len(rows))),
    "shuffled copies": lambda d, rows, rng: d.set_params(
        cv=KFold(5, shuffle=True, random_state=0)
    ).fit(np.repeat(rows, 3, axis=0)),
    "whole weights": lambda d, rows, rng: d.fit(rows, sample_weight=rng.integers(1, 9, len(rows))),
    "weights": lambda d, rows, rng: d.fit(rows, sample_weight=rng.uniform(0.5, 1, len(rows))),
    "streamed": streamed,
    "sent twice": lambda d, rows, rng: d.partial_fit(rows).partial_fit(rows),
    "fit, then streamed": lambda d, rows, rng: d.fit(rows[:50]).partial_fit(rows[50:]),
    "fit, then sent again": lambda d, rows, rng: d.fit(rows).partial_fit(rows),
    "recalibrated on half": lambda d, rows, rng: d.fit(rows).recalibrate(rows[1::2]),
    "recalibrated afresh": lambda d, rows, rng: d.fit(rows[:40]).recalibrate(rows[40:]),
    "trimmed": lambda d, rows, rng: d.set_params(trim=0.25).fit(rows),
    "gaps": lambda d, rows, rng: d.set_params(missing="impute").fit(rows),
}


@pytest.mark.parametrize("route", ROUTES)
@settings(max_examples=3)
@given(
    seed=st.integers(0, 2**32),
    width=st.sampled_from([20, 3, 8]),
    statistic=st.sampled_from(["residual", "combined"]),
)
def test_fresh_rows_are_flagged_at_no_more_than_the_rate(route, seed, width, statistic):
    rng, rate, shares = np.random.default_rng(seed), 0.1, []
    for _ in range(10):
        rows = rng.standard_t(8, (580, width)) @ rng.normal(size=(width, width))
        if route == "gaps":
            rows[:, 1:][rng.random((580, width - 1)) < 0.1] = np.nan
        detector = Detector(false_alarm_rate=rate, statistic=statistic)
        shares.append(np.mean(ROUTES[route](detector, rows[:80], rng).predict(rows[80:]) < 0))
    # Each limit rests on at least 40 rows.
    assert 0 < np.mean(shares) < rate + 3 * np.sqrt(rate * (1 - rate) / 40 / len(shares))


@pytest.mark.parametrize("feature_map", ["linear", "coherent"])
@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_a_table_stacked_twice_has_the_limit_of_one(feature_map, container):
    rows, detector = normal(60, 20), Detector(feature_map=feature_map)
    expected = detector.fit(rows).p_values(rows + 0.5)
    assert_allclose(detector.fit(container(np.tile(rows, (2, 1)))).p_values(rows + 0.5), expected)


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_copies_may_differ_by_round_off(container):
    rows = normal(60, 20)
    for copies in (rows.astype(np.float32), rows.round(6)):
        detector = Detector().fit(container(np.vstack([rows, copies])))
        assert_allclose(detector.offset_, Detector().fit(rows).offset_, rtol=1e-4)


def test_a_column_in_huge_units_makes_no_copies():
    rows = np.c_[np.arange(999) % 100 * 1e6, normal(999, 3)]
    assert_allclose(Detector(1).fit(rows).p_values([[1e12, 1e12, 0, 0]]), 1 / 1000)


def test_rows_that_are_equal_by_chance_each_count():
    rows = np.random.default_rng(0).integers(0, 3, (999, 3))
    assert_allclose(Detector(1).fit(rows).p_values([[90, -90, 90]]), 1 / 1000)


@pytest.mark.parametrize("n_streamed", [20, 400])
def test_a_rank_that_moves_takes_its_limit_along(n_streamed):
    deviations, moved = np.sqrt([60, 35, 4.7, 0.1, 0.1, 0.1]), 0
    for seed in range(40):
        rows = normal(4000, 6, seed) * deviations
        detector = Detector().fit(rows[:1000])
        end = 1000 + n_streamed
        moved += detector.n_components_ != Detector().fit(rows[:end]).n_components_
        detector.partial_fit(rows[1000:end])
        assert 0.015 < np.mean(detector.predict(rows[end:]) < 0) < 0.1
    assert moved


def test_a_stream_of_format_1_knows_its_older_rows_when_they_are_sent_again():
    rows = normal(60, 30)
    detector = Detector().fit(rows[:30]).partial_fit(rows[30:])
    expected = Detector().fit(rows[:30]).partial_fit(rows[30:]).partial_fit(rows).offset_
    detector._stream = replace(detector._stream, older_rows=None)  # Which that format lacks.
    assert_allclose(detector.partial_fit(rows).offset_, expected)


def test_small_weights_are_not_taken_for_few_rows():
    rows = graded(1002)
    detector = Detector().fit(rows[:1000], sample_weight=np.full(1000, 1e-3))
    assert 0.02 < np.mean(detector.partial_fit(rows[1000:]).predict(graded(2000, 1)) < 0) < 0.08


@pytest.mark.parametrize("kind", [Detector, SoftQuantumPCA])
def test_a_stream_refuses_another_circuit(kind):
    from qiskit.circuit.library import z_feature_map, zz_feature_map

    rows = normal(60, 2)
    model = kind(1, feature_map=zz_feature_map(2)).partial_fit(rows[:30])
    before = model.residual(rows)
    with pytest.raises(ValueError, match="has changed"):
        model.set_params(feature_map=z_feature_map(2)).partial_fit(rows[30:])
    assert_array_equal(model.residual(rows), before)
    model.set_params(feature_map=zz_feature_map(2)).partial_fit(rows[30:])
    assert_allclose(model.residual(rows), kind(**model.get_params()).fit(rows).residual(rows))


def test_recalibrate_knows_any_part_of_the_training_rows_and_asks_about_a_mixture():
    rows, fresh = normal(256, 200), normal(128, 200, seed=1)
    detector = Detector().fit(rows)
    assert np.mean(detector.recalibrate(rows[1::2]).predict(fresh) < 0) < 0.08
    mixed = np.vstack([rows[:100], fresh[:100]])
    with pytest.warns(UserWarning, match="cannot tell"):
        guessed = detector.recalibrate(mixed)
    assert guessed.offset_ == detector.recalibrate(mixed, rows="training").offset_
    direct = detector.recalibrate(rows[:99], rows="fresh")
    assert_allclose(direct.offset_, np.sort(detector.score_samples(rows[:99]))[4])
    with pytest.raises(ValueError, match="rows must be"):
        detector.recalibrate(rows, rows="new")


@pytest.mark.parametrize(
    "changed",
    [lambda rows: rows.round(1), lambda rows: np.where(normal(60, 40, 5) > 1.3, np.nan, rows)],
    ids=["rounded", "gaps"],
)
def test_recalibrate_is_not_misled_by_training_rows_that_have_changed(changed):
    mixing = normal(40, 40, 9)
    rows, fresh = normal(60, 40) @ mixing, normal(1000, 40, 1) @ mixing
    detector = Detector(missing="impute").fit(rows)
    with pytest.warns(UserWarning, match="cannot tell.*score as low"):
        assert np.mean(detector.recalibrate(changed(rows)).predict(fresh) < 0) < 0.15
    for others in (changed(fresh[:60]), fresh[:60] / 20):
        assert (
            detector.recalibrate(others).offset_
            == detector.recalibrate(others, rows="fresh").offset_
        )


def test_recalibrate_on_a_history_that_has_grown_keeps_the_rate():
    rows = normal(1400, 20) @ normal(20, 20, 9)
    detector = Detector().fit(rows[:40]).recalibrate(rows[:400], rows="training")
    assert 0.02 < np.mean(detector.predict(rows[400:]) < 0) < 0.09


def test_thinning_does_not_fall_in_step_with_the_rows():
    rows = normal(1_000_020, 2) * [2, 1]
    rows[1::2] *= 3
    assert_allclose(np.mean(Detector().fit(rows).predict(rows[:100_000]) < 0), 0.05, atol=0.005)


def test_y_reaches_the_splitter():
    rows, y = graded(), np.arange(200) // 50
    expected = Detector(cv=list(StratifiedKFold().split(rows, y))).fit(rows)
    detector = Detector(cv=StratifiedKFold())
    assert_array_equal(detector.fit_predict(rows, y), expected.predict(rows))
    assert_allclose(detector.recalibrate(rows, y).offset_, expected.offset_)


@pytest.mark.parametrize("params", [{}, {"trim": 0.25}, {"feature_map": "coherent"}], ids=str)
def test_an_idle_history_fits(params):
    rows = np.zeros((500, 4))
    rows[120:150] = normal(30, 4)
    assert_array_equal(Detector(**params).fit(rows).predict([[0] * 4, [9, -9, 9, 9]]), [1, -1])


def test_a_column_that_never_moved_is_warned_of_unless_a_change_would_show():
    rows = np.c_[graded(), np.ones(200)]
    with pytest.warns(UserWarning, match="Column 4 never moved.*Scale"):
        Detector().fit(rows)
    rows[:, :4] = scale(rows[:, :4])
    assert (Detector(statistic="combined").fit(rows).predict(rows + np.eye(5)[4]) == -1).all()


@pytest.mark.parametrize("statistic", ["residual", "combined"])
@pytest.mark.parametrize("shape", [(40, 200), (100, 200), (60, 30)])
def test_a_mode_that_dips_in_one_fold_does_not_blind_the_detector(shape, statistic):
    """Three strong modes stand far above the noise, and a fourth direction is the anomaly."""
    (n_rows, width), rng, ratios, caught = shape, np.random.default_rng(0), [], []
    for _ in range(12):
        rows = 0.05 * rng.normal(size=(n_rows + 1000, width))
        rows[:, :3] += rng.normal(size=(len(rows), 3)) * [300, 30, 9]
        detector = Detector(3, statistic=statistic).fit(rows[:n_rows])
        ratios.append(detector.offset_ / np.quantile(detector.score_samples(rows[n_rows:]), 0.05))
        caught.append(np.mean(detector.predict(rows[n_rows:] + 2 * np.eye(width)[3]) < 0))
    # The limit of 40 rows is nearly their highest score, and so scatters by a factor of a few.
    assert 0.9 < np.median(ratios) < 2 and max(ratios) < 5
    assert np.mean(caught) > 0.8


def test_nor_does_a_cluster_that_one_fold_of_a_kernel_holds_less_of():
    ratios = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        rows = np.eye(4, 10)[rng.integers(0, 4, 1060)] + 0.01 * rng.normal(size=(1060, 10))
        detector = Detector(3, feature_map="rbf").fit(rows[:60])
        ratios.append(detector.offset_ / np.quantile(detector.score_samples(rows[60:]), 0.05))
    assert 0.9 < np.median(ratios) < 2 and max(ratios) < 5
