"""The demo's results as plain ASCII tables."""

from typing import Any

import numpy as np
from sklearn.metrics import roc_auc_score

from skqpca._demo._experiments import (
    AER,
    DETECTOR_RANK,
    EXACT,
    FALSE_ALARM_RATE,
    FOLDS,
    RANKS,
    TEMPERATURES,
    Classification,
    Detection,
)

OPENING = (
    "Ordinary (hard) PCA keeps the k directions of most variance and drops the rest.\n"
    "Soft PCA fades them out instead. The temperature T is the width of that cut,\n"
    "in units of variance. It runs here both exactly, in NumPy, and as quantum\n"
    "circuits on Qiskit's Aer simulator."
)
CLOSING = (
    "Each table is one split of a small data set, so small differences mean little.\n"
    "Aer simulates the circuits on this computer: there is no quantum speed-up here."
)


def describe_classification(result: Classification) -> str:
    rows = [["", "k", "T", "CV accuracy", "test accuracy", "qubits", "seconds"]]
    for name, run in result.runs.items():
        model = run.search.best_estimator_["pca"]
        accuracies = [f"{run.search.best_score_:.3f}", f"{run.accuracy:.3f}"]
        rows.append(_row(name, model, accuracies, run.seconds))
    return (
        f"Classifying wines: {result.n_train} training rows, {result.n_test} test rows\n"
        f"The best of k in {RANKS} and T in {TEMPERATURES},\n"
        f"by {FOLDS}-fold cross-validation (CV)\n\n{table(rows)}"
    )


def describe_detection(result: Detection) -> str:
    is_anomaly = result.is_anomaly
    rows = [["", "k", "T", "ROC AUC", "caught", "false alarms", "qubits", "seconds"]]
    for name, run in result.runs.items():
        alarms = run.statistic > run.limit
        cells = [
            f"{roc_auc_score(is_anomaly, run.statistic):.3f}",
            f"{alarms[is_anomaly].sum()}/{is_anomaly.sum()}",
            f"{alarms[~is_anomaly].sum()}/{(~is_anomaly).sum()}",
        ]
        rows.append(_row(name, run.pipeline[-1], cells, run.seconds))
    return (
        f"Detecting malignant tumours, from {result.n_train} benign training rows\n"
        f"A row is flagged if k = {DETECTOR_RANK} components leave too much of it unexplained.\n"
        f"T is the default, and the limit is set for {FALSE_ALARM_RATE:.0%} false alarms."
        f"\n\n{table(rows)}\n\n"
        f"The share of each row that Aer keeps is within {_disagreement(result):.0e} of the exact "
        "one,\nat the same T."
    )


def _disagreement(result: Detection) -> float:
    """Aer finds its T by measuring, so the exact model is brought to that T first."""
    scaler, aer = result.runs[AER].pipeline
    rows = scaler.transform(result.X)
    exact = result.runs[EXACT].pipeline[-1].recalibrate(rows, temperature=aer.temperature_)
    difference = aer.principal_score(rows, True) - exact.principal_score(rows, True)
    # Rounded up to one digit, so that "within" stays true.
    largest = max(np.abs(difference).max(), 1e-16)
    unit = 10 ** np.floor(np.log10(largest))
    return float(np.ceil(largest / unit) * unit)


def _row(name: str, model: Any, cells: list[str], seconds: float) -> list[str]:
    fitted = vars(model)
    temperature = f"{fitted['temperature_']:.3g}" if "temperature_" in fitted else "-"
    qubits = fitted.get("report_", {}).get("qubits") or "-"
    return [name, str(fitted["n_components_"]), temperature, *cells, str(qubits), f"{seconds:.2f}"]


def table(rows: list[list[str]]) -> str:
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return "\n".join(
        "  ".join(["", name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in rows
    )
