"""`anomaly_scorer` and `NoveltySplit`."""

import numpy as np
import pytest
from reference import low_rank
from sklearn.ensemble import IsolationForest
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.metrics import average_precision_score, f1_score, get_scorer, roc_auc_score
from sklearn.model_selection import GridSearchCV, HalvingGridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skqpca import SoftPCAAnomalyDetector
from skqpca.metrics import anomaly_scorer
from skqpca.model_selection import NoveltySplit

X = np.r_[low_rank(200, 8, 3, 0.05), low_rank(20, 8, 3, 1, seed=1)]
Y = (np.arange(220) >= 200).astype(int)


def test_a_perfect_detector_gets_one_where_scikit_learn_gives_zero():
    detector = SoftPCAAnomalyDetector(3).fit(X[:200])
    assert (anomaly_scorer()(detector, X, Y), get_scorer("roc_auc")(detector, X, Y)) == (1, 0)


@pytest.mark.parametrize("detector", [SoftPCAAnomalyDetector(1), IsolationForest(random_state=0)])
@pytest.mark.parametrize(
    ("labels", "anomaly"), [([0, 1], 1), ([1, -1], -1), (["ok", "bad"], "bad")]
)
def test_metrics_on_any_detector_and_labels(detector, labels, anomaly):
    pipeline, y = make_pipeline(StandardScaler(), detector).fit(X[:200]), np.array(labels)[Y]
    for metric, expected in {
        "roc_auc": roc_auc_score(Y, -pipeline.score_samples(X)),
        "average_precision": average_precision_score(Y, -pipeline.score_samples(X)),
        "f1": f1_score(Y, pipeline.predict(X) == -1),
    }.items():
        assert anomaly_scorer(metric, anomaly)(pipeline, X, y) == pytest.approx(expected)


@pytest.mark.parametrize("n_rows", [220, 202])
def test_training_folds_are_normal_and_test_folds_have_both(n_rows):
    tested = []
    for train, test in NoveltySplit().split(X[:n_rows], Y[:n_rows]):
        assert not Y[train].any() and set(Y[test]) == {0, 1} and not set(train) & set(test)
        tested.extend(test)
    assert set(tested) == set(range(n_rows))


def test_a_search_with_labels_finds_the_rank():
    search = GridSearchCV(
        SoftPCAAnomalyDetector(),
        {"n_components": [1, 3, 7]},
        scoring=anomaly_scorer(),
        cv=NoveltySplit(),
    )
    assert search.fit(X, Y).best_params_ == {"n_components": 3}


def test_mistakes_are_named():
    with pytest.raises(ValueError, match="metric"):
        anomaly_scorer("accuracy")
    with pytest.raises(ValueError, match="anomaly_label=7"):
        anomaly_scorer(anomaly_label=7)(SoftPCAAnomalyDetector().fit(X), X, Y)
    with pytest.raises(ValueError, match="anomaly_label=7"):
        next(NoveltySplit(anomaly_label=7).split(X, Y))
    with pytest.raises(ValueError, match="needs y"):
        next(NoveltySplit().split(X))


def test_labels_of_plus_and_minus_one_must_say_which_is_the_anomaly():
    rows = np.random.default_rng(0).normal(size=(60, 2)) * [1, 0.01]
    rows[50:, 1] += 1
    y, detector = np.repeat([1, -1], [50, 10]), SoftPCAAnomalyDetector().fit(rows[:50])
    with pytest.warns(UserWarning, match="anomaly_label=-1"):
        anomaly_scorer()(detector, rows, y)
    with pytest.warns(UserWarning, match="anomaly_label=-1"):
        next(NoveltySplit().split(rows, y))
    assert anomaly_scorer(anomaly_label=-1)(detector, rows, y) == 1
    assert anomaly_scorer(anomaly_label=1)(detector, rows, -y) == 1
    assert next(NoveltySplit(anomaly_label=1).split(rows, -y))[0].max() < 50


def test_a_search_that_scores_its_training_folds_is_told_the_remedy():
    options = {"cv": NoveltySplit(2), "scoring": anomaly_scorer(), "error_score": "raise"}
    grid = {"n_components": [1, 3]}
    search = HalvingGridSearchCV(SoftPCAAnomalyDetector(), grid, refit=False, **options)
    with pytest.raises(ValueError, match="return_train_score=False"):
        search.fit(X, Y)
    assert search.set_params(return_train_score=False).fit(X, Y).best_params_["n_components"] == 3
