"""SoftPCAMonitor on seven real systems, beside a smoothed Mahalanobis distance.

    python benchmarks/plants.py --data DIR [--constants]

DIR/plants holds a folder for each set, and in it an .npz file for each series, with the arrays
`history` (rows to train on), `live` (later rows) and `y` (true inside a labelled incident). You
download and repack them yourself, from these repositories on github.com:

  asd, smd   zhhlee/InterFusion (Li et al. 2021; Su et al. 2019)
  smap, msl  imperial-qore/TranAD (Hundman et al. 2018)
  wells      the 3W dataset (Vargas et al. 2019), as in adiazgranadosm/AnomaliesDetectionAIAgent:
             every tenth second, with 60% of the rows before the event as the history
  gecco      cefet-rj-dal/event_datasets (GECCO Industrial Challenge 2018): ten days of history
  bibmon     petrobras/BibMon, with the dates and the fault of its tutorial

Gaps are filled forward. docs/detection-results.md describes the protocol.
"""

import argparse
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from detection_report import Target, print_table, print_targets
from scipy.signal import lfilter
from sklearn.metrics import average_precision_score, roc_auc_score

from skqpca import SoftPCAMonitor

RATE = 0.01
FIGURES = ["AUC", "average precision", "false alarms", "caught"]
WANTED = {"monitor": [0.86, 0.61, 0.18, 0.55], "horizon=1000": [0.86, 0.62, 0.06, 0.60]}
# Each is tried in place of the package's value, one at a time.
ALTERNATIVES = {
    "_training._ERROR_FLOOR": [0.05, 0.2],
    "_training._FOLD_FLOOR": [0.1, 0.3],
    "_training._WANDER": [0.0, 0.5],
    "_training._KNEES": [(0.7, 0.7), (2.0, 6.0), (6.0, 3.0)],
    "_conditions._ROWS_OF_ALARM": [20],
    "_conditions._TIMES_THE_LONGEST": [4],
}

Method = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From the history and the live rows to a statistic that is positive for an alarm."""


def baseline(history: np.ndarray, live: np.ndarray) -> np.ndarray:
    mean, scale = history.mean(axis=0), np.where(np.ptp(history, axis=0), history.std(axis=0), 1)
    covariance = np.cov((history - mean) / scale, rowvar=False, bias=True)
    precision = np.linalg.inv(covariance + 0.01 * np.eye(len(mean)))

    def smoothed(rows: np.ndarray) -> np.ndarray:
        scaled = (rows - mean) / scale
        return lfilter([0.2], [1, -0.8], (scaled @ precision * scaled).sum(axis=1))

    return smoothed(live) - np.quantile(smoothed(history), 1 - RATE)


def monitor(history: np.ndarray, live: np.ndarray, **params: Any) -> np.ndarray:
    if not np.ptp(history, axis=0).any():
        return np.zeros(len(live))  # The monitor refuses a history in which nothing moves.
    return -SoftPCAMonitor(false_alarm_rate=RATE, **params).fit(history).decision_function(live)


METHODS: dict[str, Method] = {
    "baseline": baseline,
    "monitor": monitor,
    "horizon=1000": partial(monitor, horizon=1000),
}


def figures(method: Method, path: Path) -> list[float]:
    """The four figures, and whether the method warned."""
    with np.load(path) as data, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        statistic = method(data["history"].astype(float), data["live"].astype(float))
        y = data["y"].astype(bool)
    alarms = statistic > 0
    begins = alarms & ~np.r_[False, alarms[:-1]]
    incidents = np.flatnonzero(np.diff(y, prepend=False, append=False)).reshape(-1, 2)
    found = np.mean([begins[start:stop].any() for start, stop in incidents])
    ranks = roc_auc_score(y, statistic), average_precision_score(y, statistic)
    return [*ranks, alarms[~y].mean(), found, bool(caught)]


def by_set(method: Method, sets: dict[str, list[Path]]) -> list[np.ndarray]:
    return [np.array([figures(method, path) for path in paths]) for paths in sets.values()]


def means(results: list[np.ndarray]) -> np.ndarray:
    return np.array([series[:, :4].mean(axis=0) for series in results])


def cells(values: np.ndarray) -> list[str]:
    return [f"{values[0]:.3f}", f"{values[1]:.3f}", f"{values[2]:.1%}", f"{values[3]:.1%}"]


def compare(sets: dict[str, list[Path]]) -> None:
    results = {name: by_set(method, sets) for name, method in METHODS.items()}
    table = [
        [name, method, *cells(means(found)[index])]
        for index, name in enumerate(sets)
        for method, found in results.items()
    ]
    print_table("Each set", ["set", "method", *FIGURES], table)
    table, targets = [], []
    for method, found in results.items():
        mean, series = means(found).mean(axis=0), np.concatenate(found)
        floods = series[series[:, 2] > 0.05]
        counts = f"{len(floods)} of {len(series)}; {np.sum(floods[:, 2] > 0.5)}"
        table.append([method, *cells(mean), counts, f"{floods[:, 4].sum():.0f}"])
        for index, wanted in enumerate(WANTED.get(method, [])):
            is_met = mean[index] <= wanted if index == 2 else mean[index] >= wanted
            targets.append(
                Target(method, f"{FIGURES[index]}: {wanted}", cells(mean)[index], is_met)
            )
    header = ["method", *FIGURES, "series over 5% false alarms; over 50%", "of those, warned"]
    print_table("Means over the sets", header, table)
    print_targets(targets)


def leave_one_set_out(sets: dict[str, list[Path]]) -> None:
    """Score each set with the constants that are best on the others.

    Best is by AUC + average precision − false alarms + caught / 4, over both monitors.
    """
    candidates = [("as shipped", None)]
    candidates += [(name, value) for name, values in ALTERNATIVES.items() for value in values]
    results = []
    for name, value in candidates:
        with nullcontext() if value is None else patch(f"skqpca.series.{name}", value):
            results.append([means(by_set(METHODS[method], sets)) for method in WANTED])
    found = np.array(results)  # Candidate, method, set, figure.
    table = [
        [f"{name} {'' if value is None else value}", *cells(own[0]), *cells(own[1])]
        for (name, value), own in zip(candidates, found.mean(axis=2), strict=True)
    ]
    print_table("Each candidate: the defaults, then horizon=1000", ["", *FIGURES * 2], table)
    merit = (found @ [1, 1, -1, 0.25]).sum(axis=1)
    chosen = (merit.sum(axis=1, keepdims=True) - merit).argmax(axis=0)
    held_out = found[chosen, :, np.arange(len(sets))].mean(axis=0)
    print("Chosen:", {name: candidates[index] for name, index in zip(sets, chosen, strict=True)})
    table = [[method, *cells(own)] for method, own in zip(WANTED, held_out, strict=True)]
    print_table("Each set with the constants that the others chose", ["method", *FIGURES], table)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--data", type=Path, required=True, metavar="DIR", help="see above")
    parser.add_argument("--constants", action="store_true", help="leave out one set at a time")
    arguments = parser.parse_args()
    sets: dict[str, list[Path]] = {}
    for path in sorted((arguments.data / "plants").glob("*/*.npz")):
        sets.setdefault(path.parent.name, []).append(path)
    if not sets:
        parser.error(f"{arguments.data / 'plants'} holds no series. --help says where to get them.")
    (leave_one_set_out if arguments.constants else compare)(sets)


if __name__ == "__main__":
    main()
