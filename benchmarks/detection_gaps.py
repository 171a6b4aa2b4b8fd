"""What gaps cost: in alarms on the Tennessee Eastman process, and in the time to score."""

import time
import timeit
from functools import partial
from pathlib import Path

import numpy as np
from detection_report import Target, print_table
from detection_tep import load

from skqpca import SoftPCAAnomalyDetector

N_PATTERNS = 10
CASES = {  # The shares of cells that are missing in training and in testing.
    "complete": (0, 0),
    "gaps in both": (0.1, 0.1),
    "gaps in testing": (0, 0.1),
    "gaps in training": (0.1, 0),
}


def with_gaps(rows: np.ndarray, share: float, rng: np.random.Generator) -> np.ndarray:
    return np.where(rng.random(rows.shape) < share, np.nan, rows)


def run(folder: Path) -> list[Target]:
    train, normal, faults = load(folder)
    tests, rates = [normal, np.concatenate(faults)], {}
    for case, (in_training, in_testing) in CASES.items():
        flagged = []
        for rng in map(np.random.default_rng, range(N_PATTERNS)):
            detector = SoftPCAAnomalyDetector(missing="impute")
            detector.fit(with_gaps(train, in_training, rng))
            labels = [detector.predict(with_gaps(rows, in_testing, rng)) for rows in tests]
            flagged.append([np.mean(part == -1) for part in labels])
        rates[case] = np.transpose(flagged)
    print_table(
        f"Tennessee Eastman at a rate of 5%: mean and range over {N_PATTERNS} patterns of gaps",
        ["rows", "false alarms", "detection"],
        [
            [case, _range(alarms, ".1%"), _range(found, ".3f")]
            for case, (alarms, found) in rates.items()
        ],
    )
    alarms, found = rates["gaps in both"]
    lost, slowdown = rates["complete"][1] - found, _slowdown()
    case = "Tennessee Eastman, gaps in both"
    return [
        Target(case, "1% to 8% false alarms", _range(alarms, ".1%"), 0.01 <= alarms.mean() <= 0.08),
        Target(case, "detection within 0.04", _range(lost, ".3f"), abs(lost.mean()) <= 0.04),
        Target(
            "Scoring 100,000 × 50, 5% missing",
            "at most 30 times as long",
            f"{slowdown:.1f}",
            slowdown <= 30,
        ),
    ]


def _range(values: np.ndarray, spec: str) -> str:
    return f"{values.mean():{spec}} ({values.min():{spec}} to {values.max():{spec}})"


def _slowdown() -> float:
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(100_000, 50)) @ rng.normal(size=(50, 50))
    score = SoftPCAAnomalyDetector(missing="impute").fit(rows[:5000]).score_samples
    complete, incomplete = (
        min(timeit.repeat(partial(score, X), timer=time.process_time, number=1))
        for X in (rows, with_gaps(rows, 0.05, rng))
    )
    return incomplete / complete
