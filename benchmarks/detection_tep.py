"""The Tennessee Eastman process: the protocol and its tables."""

from functools import partial
from pathlib import Path

import numpy as np
from detection_methods import OURS, PEERS, Method, hard_hotelling, hard_residual, soft
from detection_report import Target, print_table
from sklearn.preprocessing import StandardScaler

from skqpca import SoftPCAAnomalyDetector

N_FAULTS = 21
FAULT_START = 160
LIMIT_RANK = 10
COOLING_FAULT = 4
COOLING_WATER_COLUMN = 51  # Counted from 1: the reactor cooling water flow.
FILES = ["d00.dat", *(f"d{fault:02}_te.dat" for fault in range(N_FAULTS + 1))]

METHODS: dict[str, Method] = {
    **OURS,
    # 50 was chosen on these data, so this row is not a held-out result.
    "combined, 50": partial(soft, n_components=50, statistic="combined"),
    **PEERS,
    "hard Q, 11": partial(hard_residual, rank=11),
    "hard T², 11": partial(hard_hotelling, rank=11),
}


def load(folder: Path) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
    """Standardised training rows, normal test rows, and each fault's rows after it starts."""
    transposed, *runs = (np.loadtxt(folder / name) for name in FILES)
    scaler = StandardScaler().fit(transposed.T)
    train, normal, *faults = map(scaler.transform, [transposed.T, *runs])
    return train, normal, [rows[FAULT_START:] for rows in faults]


def run(folder: Path) -> list[Target]:
    train, normal, faults = load(folder)
    by_fault, false_alarms = {}, {}
    for name, method in METHODS.items():
        fitted = method(train)
        scores = fitted.score(normal)
        common_limit = np.sort(scores)[-LIMIT_RANK]
        by_fault[name] = [np.mean(fitted.score(rows) > common_limit) for rows in faults]
        false_alarms[name] = float(np.mean(scores > fitted.limit))
    rates = {name: float(np.mean(values)) for name, values in by_fault.items()}
    print_table(
        "Tennessee Eastman",
        ["method", "detection at 1% false alarms", "false alarms at its own 5% limit"],
        [[name, f"{rates[name]:.3f}", f"{false_alarms[name]:.1%}"] for name in METHODS],
    )
    print_table(
        "Tennessee Eastman: detection by fault",
        ["fault", *METHODS],
        [
            [str(index + 1), *(f"{values[index]:.2f}" for values in by_fault.values())]
            for index in range(N_FAULTS)
        ],
    )
    default, combined, alarms = rates["defaults"], rates["combined, 50"], false_alarms["defaults"]
    case = "Tennessee Eastman"
    return [
        Target(f"{case}, defaults", "detection ≥ 0.66", f"{default:.3f}", default >= 0.66),
        Target(f"{case}, defaults", "at most 8% false alarms", f"{alarms:.1%}", alarms <= 0.08),
        Target(f"{case}, combined, 50", "detection ≥ 0.79", f"{combined:.3f}", combined >= 0.79),
        _leading_contribution(train, faults[COOLING_FAULT - 1]),
    ]


def _leading_contribution(train: np.ndarray, faulty: np.ndarray) -> Target:
    parts = SoftPCAAnomalyDetector().fit(train).contributions(faulty)
    leader = int(parts.mean(axis=0).argmax())
    share = np.mean(parts.argmax(axis=1) == leader)
    return Target(
        f"Tennessee Eastman, fault {COOLING_FAULT}, defaults",
        f"column {COOLING_WATER_COLUMN} contributes most",
        f"column {leader + 1}, which leads in {share:.0%} of rows",
        leader + 1 == COOLING_WATER_COLUMN,
    )
