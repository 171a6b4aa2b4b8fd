"""The detectors that the benchmark compares, behind one interface."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from pyod.models.ecod import ECOD
from pyod.models.iforest import IForest
from pyod.models.knn import KNN
from pyod.models.kpca import KPCA
from pyod.models.lof import LOF
from pyod.models.mcd import MCD
from pyod.models.ocsvm import OCSVM
from pyod.models.pca import PCA as PyodPCA
from sklearn.covariance import EmpiricalCovariance
from sklearn.decomposition import PCA

from skqpca import SoftPCAAnomalyDetector

FALSE_ALARM_RATE = 0.05
TRIM = 0.25
COHERENT = {"feature_map": "coherent", "statistic": "normalized_residual"}


@dataclass(frozen=True)
class Fitted:
    """A score that is higher for anomalies, and the method's own limit for 5% false alarms."""

    score: Callable[[np.ndarray], np.ndarray]
    limit: float


Method: TypeAlias = Callable[[np.ndarray], Fitted]


def soft(train: np.ndarray, **params: Any) -> Fitted:
    detector = SoftPCAAnomalyDetector(false_alarm_rate=FALSE_ALARM_RATE, **params)
    return _as_fitted(detector.fit(train))


def _as_fitted(detector: SoftPCAAnomalyDetector) -> Fitted:
    return Fitted(lambda rows: -detector.score_samples(rows), -detector.offset_)


def pyod(model_class: type, train: np.ndarray, **params: Any) -> Fitted:
    model = model_class(contamination=FALSE_ALARM_RATE, **params).fit(train)

    def score(rows: np.ndarray) -> np.ndarray:
        # Scored anew, a training row would be its own nearest neighbour.
        is_training = np.array_equal(rows, train)
        return model.decision_scores_ if is_training else model.decision_function(rows)

    return Fitted(score, model.threshold_)


def hard_residual(train: np.ndarray, rank: int | None = None) -> Fitted:
    """Q, at this rank or at the one that reaches 95% of the variance, at most d - 1."""
    pca = PCA(svd_solver="full").fit(train)
    if rank is None:
        reached = int(np.searchsorted(np.cumsum(pca.explained_variance_ratio_), 0.95)) + 1
        rank = min(reached, train.shape[1] - 1)
    basis = pca.components_[:rank]

    def score(rows: np.ndarray) -> np.ndarray:
        centred = rows - pca.mean_
        return ((centred - centred @ basis.T @ basis) ** 2).sum(axis=1)

    return _with_training_limit(score, train)


def hard_hotelling(train: np.ndarray, rank: int) -> Fitted:
    pca = PCA(rank, whiten=True, svd_solver="full").fit(train)
    return _with_training_limit(lambda rows: (pca.transform(rows) ** 2).sum(axis=1), train)


def mahalanobis(train: np.ndarray) -> Fitted:
    return _with_training_limit(EmpiricalCovariance().fit(train).mahalanobis, train)


def _with_training_limit(score: Callable[[np.ndarray], np.ndarray], train: np.ndarray) -> Fitted:
    return Fitted(score, float(np.quantile(score(train), 1 - FALSE_ALARM_RATE)))


OURS: dict[str, Method] = {
    "defaults": soft,
    "coherent": partial(soft, **COHERENT),
    "combined": partial(soft, statistic="combined"),
}
TRIMMED: dict[str, Method] = {
    "trimmed": partial(soft, trim=TRIM),
    "trimmed coherent": partial(soft, trim=TRIM, **COHERENT),
}
PEERS: dict[str, Method] = {
    "PCA": partial(pyod, PyodPCA, random_state=0),
    "KPCA": partial(pyod, KPCA, random_state=0),
    "KNN": partial(pyod, KNN),
    "LOF": partial(pyod, LOF),
    "OCSVM": partial(pyod, OCSVM),
    "IForest": partial(pyod, IForest, random_state=0),
    "hard residual": hard_residual,
    "Mahalanobis": mahalanobis,
}

_unlabelled = partial(soft, contamination=0.1, trim=TRIM)
OURS_UNLABELLED: dict[str, Method] = {
    "untrimmed": partial(_unlabelled, trim=0),
    "untrimmed coherent": partial(_unlabelled, trim=0, **COHERENT),
    "trimmed": _unlabelled,
    "trimmed combined": partial(_unlabelled, statistic="combined"),
    "trimmed coherent": partial(_unlabelled, **COHERENT),
    # Chosen on these sets, so this row is not a held-out result.
    "trimmed coherent, 0.9": partial(_unlabelled, feature_map="coherent", n_components=0.9),
}
PEERS_UNLABELLED: dict[str, Method] = {
    **{name: PEERS[name] for name in ("IForest", "KNN", "PCA")},
    "MCD": partial(pyod, MCD, random_state=0),
    "ECOD": partial(pyod, ECOD),
}
