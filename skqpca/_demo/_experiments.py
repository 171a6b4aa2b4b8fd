"""The demo's two experiments. Each runs hard PCA, the exact backend and Aer on the same split."""

import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.datasets import load_breast_cancer, load_wine
from sklearn.decomposition import PCA
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, KFold, train_test_split
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

from skqpca import SoftPCAAnomalyDetector, SoftQuantumPCA

HARD, EXACT, AER = "hard PCA", "soft, exact", "soft, Aer"
RANKS, TEMPERATURES, FOLDS = [1, 2, 3, 5], [0.1, 0.3, 1.0], 3
DETECTOR_RANK, FALSE_ALARM_RATE = 5, 0.05

_BACKENDS = {EXACT: "exact", AER: "aer"}


@dataclass(frozen=True)
class SearchRun:
    search: GridSearchCV
    accuracy: float
    seconds: float


@dataclass(frozen=True)
class Classification:
    runs: dict[str, SearchRun]
    n_train: int
    n_test: int


@dataclass(frozen=True)
class DetectorRun:
    pipeline: Pipeline
    statistic: np.ndarray
    limit: float
    seconds: float


@dataclass(frozen=True)
class Detection:
    """The test rows `X` are the held-out benign tumours, and then all the malignant ones."""

    runs: dict[str, DetectorRun]
    n_train: int
    X: np.ndarray
    is_anomaly: np.ndarray
    feature_names: np.ndarray


def classify() -> Classification:
    """Search over T and k for a classifier of wines, and test the best on held-out rows."""
    X, y = load_wine(return_X_y=True)
    X_train, X_test, y_train, y_test = train_test_split(
        X, y, test_size=0.3, stratify=y, random_state=0
    )

    def run(reducer: Any, **grid: list[float]) -> SearchRun:
        start = time.perf_counter()
        steps = [("scale", StandardScaler()), ("pca", reducer), ("fit", LogisticRegression())]
        candidates = {"pca__n_components": RANKS, **grid}
        search = GridSearchCV(
            Pipeline(steps), candidates, scoring="accuracy", cv=FOLDS, error_score="raise"
        )
        accuracy = search.fit(X_train, y_train).score(X_test, y_test)
        return SearchRun(search, accuracy, time.perf_counter() - start)

    runs = {HARD: run(PCA())}
    for name, backend in _BACKENDS.items():
        runs[name] = run(SoftQuantumPCA(backend=backend), pca__temperature=TEMPERATURES)
    return Classification(runs, len(X_train), len(X_test))


def detect() -> Detection:
    """Learn from benign tumours alone, and flag the malignant ones."""
    data = load_breast_cancer()
    is_benign = data.target_names[data.target] == "benign"
    train, held_out = train_test_split(data.data[is_benign], test_size=0.3, random_state=0)
    X = np.vstack([held_out, data.data[~is_benign]])

    runs = {HARD: _detect_with_pca(train, X)}
    for name, backend in _BACKENDS.items():
        start = time.perf_counter()
        detector = SoftPCAAnomalyDetector(
            DETECTOR_RANK, false_alarm_rate=FALSE_ALARM_RATE, backend=backend
        )
        pipeline = make_pipeline(StandardScaler(), detector).fit(train)
        statistic = -pipeline.score_samples(X)
        runs[name] = DetectorRun(
            pipeline, statistic, -detector.offset_, time.perf_counter() - start
        )
    return Detection(runs, len(train), X, np.arange(len(X)) >= len(held_out), data.feature_names)


def _detect_with_pca(train: np.ndarray, X: np.ndarray) -> DetectorRun:
    """The squared reconstruction error, with a limit from out-of-fold errors as the detector's."""

    def errors(pca: PCA, rows: np.ndarray) -> np.ndarray:
        return np.sum((rows - pca.inverse_transform(pca.transform(rows))) ** 2, axis=1)

    start = time.perf_counter()
    pipeline = make_pipeline(StandardScaler(), PCA(DETECTOR_RANK)).fit(train)
    rows = pipeline[0].transform(train)
    unseen = np.concatenate(
        [errors(PCA(DETECTOR_RANK).fit(rows[a]), rows[b]) for a, b in KFold(5).split(rows)]
    )
    limit = np.sort(unseen)[math.ceil((len(rows) + 1) * (1 - FALSE_ALARM_RATE)) - 1]
    statistic = errors(pipeline[-1], pipeline[0].transform(X))
    return DetectorRun(pipeline, statistic, float(limit), time.perf_counter() - start)
