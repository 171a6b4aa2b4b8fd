"""Scorers for searches over anomaly detectors."""

from typing import Any

import numpy as np
from sklearn.metrics import average_precision_score, f1_score, make_scorer, roc_auc_score

from skqpca._checks import check_choice
from skqpca._labels import UNSTATED, Unstated, find_anomalies

__all__ = ["anomaly_scorer"]


def anomaly_scorer(metric: str = "roc_auc", anomaly_label: Any = UNSTATED) -> Any:
    """A scorer for any scikit-learn outlier detector, or a Pipeline that ends in one.

    Detectors score normal rows *higher*, so with labels where 1 marks an anomaly, scikit-learn's
    own ``scoring="roc_auc"`` gives a perfect detector 0 and a search picks the worst. This scorer
    gives it 1.

    Parameters
    ----------
    metric : {"roc_auc", "average_precision", "f1"}, default="roc_auc"
        The first two rank by `decision_function`; ``"f1"`` scores `predict`, and so the limit too.
    anomaly_label : default=1
        The value of y that marks an anomaly. Every other value is normal. Labels of +1 and -1
        draw a warning unless it is given, since scikit-learn marks anomalies with -1.

    Returns
    -------
    callable
        ``scorer(estimator, X, y)``, to pass as `scoring`.

    Examples
    --------
    >>> import numpy as np
    >>> from skqpca import SoftPCAAnomalyDetector
    >>> from skqpca.metrics import anomaly_scorer
    >>> X = np.random.default_rng(0).normal(size=(100, 2)) * [1, 0.01]
    >>> float(anomaly_scorer()(SoftPCAAnomalyDetector().fit(X), [[1, 0], [0, 1]], [0, 1]))
    1.0
    """
    check_choice("metric", metric, ["roc_auc", "average_precision", "f1"])
    method = "predict" if metric == "f1" else "decision_function"
    is_stated = not isinstance(anomaly_label, Unstated)
    label = {"anomaly_label": anomaly_label} if is_stated else {}
    return make_scorer(_anomaly_metric, response_method=method, metric=metric, **label)


def _anomaly_metric(
    y_true: Any,
    response: Any,
    *,
    metric: str,
    anomaly_label: Any = UNSTATED,
    sample_weight: Any = None,
) -> float:
    is_anomaly = find_anomalies(np.asarray(y_true).ravel(), anomaly_label)
    response = np.asarray(response)
    if not is_anomaly.any():
        raise ValueError(
            f"No row of y has anomaly_label={anomaly_label!r}. Pass the label that marks "
            "anomalies, and split with NoveltySplit so that every test fold has some. Its training "
            "folds have none, so give a search return_train_score=False: a halving search's "
            "default is True."
        )
    if metric == "f1":
        return float(f1_score(is_anomaly, response == -1, sample_weight=sample_weight))
    ranking = roc_auc_score if metric == "roc_auc" else average_precision_score
    return float(ranking(is_anomaly, -response, sample_weight=sample_weight))
