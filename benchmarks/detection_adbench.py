"""ADBench: the two protocols, their results and their tables."""

import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from detection_methods import (
    OURS,
    OURS_UNLABELLED,
    PEERS,
    PEERS_UNLABELLED,
    TRIMMED,
    Method,
)
from detection_report import Target, print_table
from scipy.stats import rankdata
from sklearn.metrics import roc_auc_score
from sklearn.preprocessing import StandardScaler

MAX_TRAINING_ROWS = 1000
MAX_TEST_NORMAL_ROWS = 2000
MAX_TEST_ANOMALIES = 500
MAX_UNLABELLED_ROWS = 1500
MIN_ANOMALIES = 5
UNLABELLED_TARGETS = {"trimmed": 0.78, "trimmed coherent": 0.73, "trimmed coherent, 0.9": 0.81}


@dataclass(frozen=True)
class Split:
    train: np.ndarray
    test: np.ndarray
    is_anomaly: np.ndarray


@dataclass(frozen=True)
class Results:
    """Arrays of shape (sets, seeds, methods), with NaN where a method failed."""

    sets: list[str]
    seeds: range
    methods: list[str]
    auc: np.ndarray
    false_alarms: np.ndarray
    detections: np.ndarray

    @property
    def is_complete(self) -> np.ndarray:
        """The sets on which every method ran. Only they enter a mean, so that means compare."""
        return ~np.isnan(self.auc).any(axis=(1, 2))

    def means(self, values: np.ndarray) -> dict[str, float]:
        return dict(zip(self.methods, values[self.is_complete].mean(axis=(0, 1)), strict=True))


def find_sets(folder: Path) -> list[Path]:
    """The files in the order of their numbers in the suite."""
    return sorted(folder.glob("*.npz"), key=lambda path: (path.stem.find("_"), path.stem))


def clean_split(X: np.ndarray, y: np.ndarray, seed: int) -> Split:
    """Normal rows to train on, and other rows of both kinds to test on."""
    rng = np.random.default_rng(seed)
    normal = rng.permutation(np.flatnonzero(y == 0))
    anomalies = rng.permutation(np.flatnonzero(y == 1))
    size = min(len(normal) // 2, MAX_TRAINING_ROWS)
    if not (size and len(anomalies)):
        raise ValueError(f"Too few rows to split: {len(normal)} normal, {len(anomalies)} not.")
    test = np.concatenate([normal[size:][:MAX_TEST_NORMAL_ROWS], anomalies[:MAX_TEST_ANOMALIES]])
    return _standardised(X, y, normal[:size], test)


def unlabelled_split(X: np.ndarray, y: np.ndarray, seed: int) -> Split:
    """The same rows, of both kinds, to train and to test on."""
    rows = np.random.default_rng(seed).permutation(len(X))[:MAX_UNLABELLED_ROWS]
    if np.sum(y[rows] == 1) < MIN_ANOMALIES:
        first = np.flatnonzero(y == 1)[:MIN_ANOMALIES]
        rows[len(rows) - len(first) :] = first
    return _standardised(X, y, rows, rows)


def _standardised(X: np.ndarray, y: np.ndarray, train: np.ndarray, test: np.ndarray) -> Split:
    scaler = StandardScaler().fit(X[train].astype(float))
    return Split(*(scaler.transform(X[part].astype(float)) for part in (train, test)), y[test] == 1)


def evaluate(
    paths: list[Path],
    methods: dict[str, Method],
    seeds: range,
    make_split: Callable[[np.ndarray, np.ndarray, int], Split] = clean_split,
) -> Results:
    values = np.empty((3, len(paths), len(seeds), len(methods)))
    for row, path in enumerate(paths):
        print(f"{path.stem} ({row + 1} of {len(paths)})", file=sys.stderr)
        with np.load(path) as file:
            X, y = file["X"], file["y"].ravel()
        for index, seed in enumerate(seeds):
            split = make_split(X, y, seed)
            for column, (name, method) in enumerate(methods.items()):
                values[:, row, index, column] = _measure(method, split, f"{name}, seed {seed}")
    results = Results([path.stem for path in paths], seeds, list(methods), *values)
    if not results.is_complete.any():
        raise ValueError("There is no set on which every method ran. The errors are above.")
    return results


def _measure(method: Method, split: Split, label: str) -> tuple[float, float, float]:
    """AUC, and the shares of the normal rows and of the anomalies above the method's limit."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            fitted = method(split.train)
            scores = fitted.score(split.test)
    except ValueError as error:
        print(f"  {label} failed: {error}", file=sys.stderr)
        return np.nan, np.nan, np.nan
    for warning in caught:
        print(f"  {label}: {warning.message}", file=sys.stderr)
    if not np.isfinite(scores).all():
        print(f"  {label}: scores that are not finite rank highest", file=sys.stderr)
    ranks = rankdata(np.where(np.isfinite(scores), scores, np.inf))
    is_flagged = scores > fitted.limit
    return (
        roc_auc_score(split.is_anomaly, ranks),
        is_flagged[~split.is_anomaly].mean(),
        is_flagged[split.is_anomaly].mean(),
    )


def run_clean(paths: list[Path], n_seeds: int) -> list[Target]:
    results = evaluate(paths, OURS | TRIMMED | PEERS, range(n_seeds))
    _print_results("ADBench", results)
    _print_sets("ADBench: false alarms by set", results, results.false_alarms, ".1%")
    auc, rates = results.means(results.auc), results.means(results.false_alarms)
    best = max(PEERS, key=auc.__getitem__)
    return [
        Target(
            "ADBench, defaults",
            "mean AUC ≥ 0.81",
            f"{auc['defaults']:.3f}",
            auc["defaults"] >= 0.81,
        ),
        Target(
            "ADBench, coherent",
            "mean AUC above every peer's",
            f"{auc['coherent']:.3f}; {best} has {auc[best]:.3f}",
            auc["coherent"] > auc[best],
        ),
        *(
            Target(
                f"ADBench, {name}",
                "3% to 6.5% false alarms",
                f"{rates[name]:.1%}",
                0.03 <= rates[name] <= 0.065,
            )
            for name in ("defaults", "coherent")
        ),
    ]


def run_unlabelled(paths: list[Path], n_seeds: int) -> list[Target]:
    methods = OURS_UNLABELLED | PEERS_UNLABELLED
    results = evaluate(paths, methods, range(1, n_seeds + 1), unlabelled_split)
    _print_results("ADBench, unlabelled", results, with_limits=False)
    auc = results.means(results.auc[:, :1])
    return [
        Target(
            f"ADBench, unlabelled, seed 1, {name}",
            f"mean AUC ≥ {least}",
            f"{auc[name]:.4f}",
            auc[name] >= least,
        )
        for name, least in UNLABELLED_TARGETS.items()
    ]


def _print_results(title: str, results: Results, with_limits: bool = True) -> None:
    is_complete = results.is_complete
    by_set = results.auc.mean(axis=1)
    columns = {
        "mean AUC": (by_set[is_complete].mean(axis=0), ".3f"),
        **{
            f"seed {seed}": (means, ".3f")
            for seed, means in zip(
                results.seeds, results.auc[is_complete].mean(axis=0), strict=True
            )
        },
    }
    for first, half in enumerate("AB"):
        if is_complete[first::2].any():
            columns[f"half {half}"] = by_set[first::2][is_complete[first::2]].mean(axis=0), ".3f"
    columns["mean rank"] = rankdata(-by_set[is_complete], axis=1).mean(axis=0), ".1f"
    if with_limits:
        columns["false alarms"] = results.false_alarms[is_complete].mean(axis=(0, 1)), ".1%"
        columns["detected"] = results.detections[is_complete].mean(axis=(0, 1)), ".1%"
    print_table(
        f"{title}: means over {is_complete.sum()} of {len(is_complete)} sets",
        ["method", *columns],
        [
            [name, *(format(values[index], spec) for values, spec in columns.values())]
            for index, name in enumerate(results.methods)
        ],
    )
    _print_sets(f"{title}: AUC by set", results, results.auc, ".3f")


def _print_sets(title: str, results: Results, values: np.ndarray, spec: str) -> None:
    rows = [
        [name, *("failed" if np.isnan(mean) else format(mean, spec) for mean in means)]
        for name, means in zip(results.sets, values.mean(axis=1), strict=True)
    ]
    print_table(title, ["set", *results.methods], rows)
