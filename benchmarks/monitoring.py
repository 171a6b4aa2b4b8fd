"""Compare SoftPCAMonitor with the plain detector, on sensors in time order.

    python benchmarks/monitoring.py --data DIR

DIR holds two folders, which you download yourself:

  tep/   d00.dat and d00_te.dat ... d21_te.dat from
         https://github.com/camaramm/tennessee-eastman-profBraatz
  skab/  any folders of runs from data/ in https://github.com/waico/SKAB

Tables go to standard output, as Markdown. docs/detection-results.md describes the protocols.
"""

import argparse
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from itertools import cycle, product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from detection_report import Target, print_table, print_targets
from scipy.signal import lfilter
from sklearn.metrics import f1_score, roc_auc_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skqpca import SoftPCAAnomalyDetector, SoftPCAMonitor

TEP_FILES = ["d00.dat", *(f"d{fault:02}_te.dat" for fault in range(22))]
TEP_FAULT_START, TEP_LIMIT_RANK, ROWS_OF_AN_ALARM = 160, 10, 3
SKAB_TRAINING_ROWS = 400
SHORT_HISTORY = "The history of"


def plain(**params: Any) -> Any:
    return make_pipeline(StandardScaler(), SoftPCAAnomalyDetector(**params))


METHODS: dict[str, Callable[..., Any]] = {
    "monitor": SoftPCAMonitor,
    "monitor, lags=0": partial(SoftPCAMonitor, lags=0),
    "monitor, smoothing=1": partial(SoftPCAMonitor, smoothing=1),
    "plain detector": plain,
}
COMPARED = ["monitor", "plain detector"]


def tennessee_eastman(folder: Path) -> list[Target]:
    transposed, normal, *faults = (np.loadtxt(folder / name) for name in TEP_FILES)
    results = {}
    for name, method in METHODS.items():
        model = method().fit(transposed.T)
        limit = np.sort(model.score_samples(normal))[TEP_LIMIT_RANK - 1]
        alarms = [model.score_samples(run)[TEP_FAULT_START:] < limit for run in faults]
        delay = np.median([first_lasting_alarm(run) for run in alarms])
        results[name] = np.mean(alarms), delay, np.mean(model.predict(normal) < 0)
    print_table(
        "Tennessee Eastman",
        ["method", "detection at 1% false alarms", "median delay, rows", "flagged at its 5% limit"],
        [[name, f"{a:.3f}", f"{b:g}", f"{c:.1%}"] for name, (a, b, c) in results.items()],
    )
    found, _, false = results["monitor"]
    return [
        Target("Tennessee Eastman", "detection ≥ 0.83", f"{found:.3f}", found >= 0.83),
        Target("Tennessee Eastman", "1% to 8% for 5%", f"{false:.1%}", 0.01 <= false <= 0.08),
    ]


def first_lasting_alarm(alarms: np.ndarray) -> float:
    lasting = np.lib.stride_tricks.sliding_window_view(alarms, ROWS_OF_AN_ALARM).all(axis=1)
    return float(lasting.argmax()) if lasting.any() else np.inf


def skab_runs(folder: Path) -> list[tuple[pd.DataFrame, np.ndarray]]:
    paths = sorted(path for path in folder.glob("*/*.csv") if path.stem.isdigit())
    tables = [pd.read_csv(path, sep=";", index_col="datetime") for path in paths]
    return [(t.drop(columns=["anomaly", "changepoint"]), t["anomaly"].to_numpy()) for t in tables]


def skab(folder: Path) -> list[Target]:
    runs, results = skab_runs(folder), {}
    labels = [y[SKAB_TRAINING_ROWS:] > 0 for _, y in runs]
    for name, method in METHODS.items():
        margins = [
            method(false_alarm_rate=0.01)
            .fit(X[:SKAB_TRAINING_ROWS])
            .decision_function(X[SKAB_TRAINING_ROWS:])
            for X, _ in runs
        ]
        auc = np.mean([roc_auc_score(y, -m) for y, m in zip(labels, margins, strict=True)])
        truth, alarms = np.concatenate(labels), np.concatenate(margins) < 0
        results[name] = f1_score(truth, alarms), alarms[~truth].mean(), auc
    print_table(
        f"SKAB, {len(runs)} runs",
        ["method", "F1", "false alarms", "mean AUC"],
        [[name, f"{a:.3f}", f"{b:.1%}", f"{c:.3f}"] for name, (a, b, c) in results.items()],
    )
    f1, false, _ = results["monitor"]
    return [
        Target("SKAB", "F1 ≥ 0.81", f"{f1:.3f}", f1 >= 0.81),
        Target("SKAB", "at most 20% false alarms", f"{false:.1%}", false <= 0.2),
    ]


def pump_shifts(folder: Path) -> list[Target]:
    """One sensor shifts for the middle half of the normal rows that follow a run's training."""
    results: dict[tuple[int, str, str], list[float]] = {}
    for (X, y), name in product(skab_runs(folder), COMPARED):
        history, later = X[:SKAB_TRAINING_ROWS], X[SKAB_TRAINING_ROWS:]
        rows = later.to_numpy()[: y[SKAB_TRAINING_ROWS:].argmax()]
        if len(rows) < 90:
            continue
        model = METHODS[name]().fit(history.to_numpy())
        is_shifted = np.abs(np.linspace(-1, 1, len(rows))) < 0.5
        for sensor, size in product(X.columns, [-10, -3, 3, 10]):
            shift = np.outer(is_shifted, size * history.std() * (X.columns == sensor))
            kind = "temperatures" if sensor in ("Temperature", "Thermocouple") else "others"
            auc = roc_auc_score(is_shifted, -model.score_samples(rows + shift))
            results.setdefault((abs(size), kind, name), []).append(auc)
    print_table(
        "Shifts added to SKAB's normal rows: mean AUC",
        ["sensors", "deviations", *COMPARED],
        [
            [kind, str(size), *(f"{np.mean(results[size, kind, name]):.2f}" for name in COMPARED)]
            for kind, size in product(["temperatures", "others"], [3, 10])
        ],
    )
    return []


def autoregression(rng: np.random.Generator, n_rows: int, width: int, memory: float) -> np.ndarray:
    """Independent stationary AR(1) columns of unit variance."""
    noise = rng.normal(size=(n_rows, width)) * np.sqrt(1 - memory**2)
    return lfilter([1], [1, -memory], noise, 0, memory * rng.normal(size=(1, width)))[0]


def plant(rng: np.random.Generator, n_rows: int, memory: float, is_mixed: bool) -> np.ndarray:
    """Eight sensors: each on its own, or mixtures of three sources with noise of their own."""
    own = autoregression(rng, n_rows, 8, memory)
    if not is_mixed:
        return own
    return autoregression(rng, n_rows, 3, memory) @ rng.normal(size=(3, 8)) + 0.3 * own


def level_faults(n_seeds: int = 20) -> list[Target]:
    """One sensor moves by three deviations of its own noise: at once, or over 500 rows."""
    table, shortfall = [], 0.0
    shapes = {"shift": np.ones(500), "ramp": np.linspace(0, 1, 500)}
    for is_mixed, memory in product([False, True], [0, 0.9, 0.98]):
        results: dict[tuple[str, str], list[tuple[float, float]]] = {}
        for seed in range(n_seeds):
            train, normal = np.split(plant(np.random.default_rng(seed), 2000, memory, is_mixed), 2)
            for name in COMPARED:
                model = METHODS[name]().fit(train)
                for shape, course in shapes.items():
                    rows = normal.copy()
                    rows[500:, seed % 8] += (0.9 if is_mixed else 3) * course
                    margins = model.decision_function(rows)
                    auc = roc_auc_score(np.arange(1000) >= 500, -margins)
                    results.setdefault((shape, name), []).append((auc, np.mean(margins[500:] < 0)))
        for shape in shapes:
            ours, theirs = (np.mean(results[shape, name], axis=0) for name in COMPARED)
            shortfall = max(shortfall, theirs[0] - ours[0])
            cells = [f"{a:.2f}; {b:.2f}" for a, b in zip(ours, theirs, strict=True)]
            table.append(["mixed" if is_mixed else "independent", f"{memory:g}", shape, *cells])
    print_table(
        "Lasting shifts and slow ramps: monitor; plain detector",
        ["sensors", "AR(1) at", "fault", "AUC", "detection at its 5% limit"],
        table,
    )
    wanted = "AUC within 0.03 of the plain detector's, or above"
    return [Target("Shifts and ramps", wanted, f"{shortfall:.3f} below", shortfall <= 0.03)]


def false_alarms(n_seeds: int = 40) -> list[Target]:
    results = {}
    cases = [(0, 500), (0.9, 500), (0.9, 2000), (0.99, 500), (0.99, 5000)]
    for memory, n_rows, width in [*((*case, 6) for case in cases), (0.99, 500, 1)]:
        trials = []
        for seed in range(n_seeds):
            rows = autoregression(np.random.default_rng(seed), n_rows + 3000, width, memory)
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                models = [METHODS[name]().fit(rows[:n_rows]) for name in COMPARED]
            has_warned = any(SHORT_HISTORY in str(warning.message) for warning in caught)
            trials.append([*(np.mean(m.predict(rows[n_rows:]) < 0) for m in models), has_warned])
        results[memory, n_rows, width] = np.mean(trials, axis=0)
    print_table(
        "False alarms for 5%, on AR(1) sensors",
        ["AR(1) at", "training rows", "sensors", *COMPARED, "fits that warn"],
        [[*map(str, case), *(f"{x:.1%}" for x in shares)] for case, shares in results.items()],
    )
    quick, (slow, _, warned) = results[0.9, 500, 6][0], results[0.99, 500, 6]
    measured = f"{slow:.1%}, and {warned:.0%} warn"
    return [
        Target("AR(1) at 0.9", "3% to 8% for 5%", f"{quick:.1%}", 0.03 <= quick <= 0.08),
        Target("AR(1) at 0.99", "at most 10%, or a warning", measured, slow <= 0.1 or warned == 1),
    ]


def seconds(call: Callable[[], object], repeats: int) -> float:
    """The least CPU time of a call, in five trials."""
    trials = []
    for _ in range(5):
        start = time.process_time()
        for _ in range(repeats):
            call()
        trials.append((time.process_time() - start) / repeats)
    return min(trials)


def on_next(call: Callable[[Any], Any], rows: Iterator[Any]) -> Any:
    return call(next(rows))


def speed() -> list[Target]:
    rows = autoregression(np.random.default_rng(0), 100_000, 52, 0.8)
    table, ratios = [], []
    for kind, X in [("array", rows), ("frame", pd.DataFrame(rows).add_prefix("sensor "))]:
        monitor, detector = SoftPCAMonitor().fit(X[:2000]), SoftPCAAnomalyDetector().fit(X[:2000])
        update, score = monitor.watch().update, detector.score_samples
        singles = cycle([X[row : row + 1] for row in range(2000, 2500)])  # One row would stick.
        cases = {
            "update, 1 row": (*(partial(on_next, call) for call in (update, score)), singles, 500),
            "update, 10,000 rows": (update, score, X[:10_000], 3),
            "update, 100,000 rows": (update, score, X, 1),
            "fit, 2,000 rows": (SoftPCAMonitor().fit, SoftPCAAnomalyDetector().fit, X[:2000], 1),
        }
        times = []
        for case, (*calls, part, repeats) in cases.items():
            ours, theirs = (seconds(partial(call, part), repeats) for call in calls)
            table.append([f"{case}, {kind}", f"{1e3 * ours:.3g}", f"{ours / theirs:.1f}"])
            times.append((ours, theirs))
        ratios.append((times[0][0] / times[0][1], times[2][0] / times[1][0]))
    print_table("Speed, on 52 sensors", ["call", "ms", "times the plain detector's"], table)
    one, growth = np.max(ratios, axis=0)
    return [
        Target("update of one row", "at most 5.8 times score_samples", f"{one:.1f}", one <= 5.8),
        Target("ten times the rows", "at most 12 times as long", f"{growth:.1f}", growth <= 12),
    ]


def scale() -> list[Target]:
    table, costs = [], []
    for n_rows in (100_000, 1_000_000):
        rows = autoregression(np.random.default_rng(0), n_rows, 50, 0.8)
        tracemalloc.start()
        start = time.process_time()
        SoftPCAMonitor().fit(rows)
        costs.append(
            (time.process_time() - start, tracemalloc.get_traced_memory()[1] / rows.nbytes)
        )
        tracemalloc.stop()
        table.append([f"{n_rows:,}", f"{costs[-1][0]:.1f}", f"{costs[-1][1]:.2f}"])
    print_table(
        "A fit on 50 sensors", ["rows", "seconds", "peak beside the input, in inputs"], table
    )
    growth, peak = costs[1][0] / costs[0][0], 1 + costs[1][1]
    return [
        Target(
            "a fit on ten times the rows", "at most 12 times as long", f"{growth:.1f}", growth <= 12
        ),
        Target("its memory, with the input", "at most 3 inputs", f"{peak:.2f}", peak <= 3),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    names = ["tep", "skab", "shifts", "levels", "alarms", "speed", "scale"]
    parser.add_argument("--data", type=Path, required=True, metavar="DIR", help="see above")
    parser.add_argument("--parts", nargs="+", choices=names, default=names, help="default: all")
    arguments = parser.parse_args()
    tep, pump = arguments.data / "tep", arguments.data / "skab"
    if "tep" in arguments.parts and not all((tep / name).is_file() for name in TEP_FILES):
        parser.error(f"{tep} lacks some of its files. --help says where to get them.")
    if {"skab", "shifts"} & set(arguments.parts) and not any(pump.glob("*/*.csv")):
        parser.error(f"There is no folder of runs in {pump}. --help says where to get them.")
    parts = {
        "tep": partial(tennessee_eastman, tep),
        "skab": partial(skab, pump),
        "shifts": partial(pump_shifts, pump),
        "levels": level_faults,
        "alarms": false_alarms,
        "speed": speed,
        "scale": scale,
    }
    warnings.filterwarnings("ignore", SHORT_HISTORY)  # `false_alarms` counts these.
    # SKAB's protocol ignores holes and odd stretches.
    warnings.filterwarnings("ignore", "The time index has a hole|.* unlike the rest of the history")
    print_targets([target for name in arguments.parts for target in parts[name]()])


if __name__ == "__main__":
    main()
