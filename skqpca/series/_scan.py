"""Taking a chart through any number of rows, a chunk at a time."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from skqpca._data._rows import chunks
from skqpca.series._chart import Chart, Detect, Step, Wanted
from skqpca.series._events import Episode, follow
from skqpca.series._format_2 import LinearChart
from skqpca.series._times import Times
from skqpca.series._warnings import warn_of_long_run


@dataclass(frozen=True)
class Runs:
    """Checked rows, with their positions in their runs. `first` rows came before them."""

    rows: np.ndarray
    ages: np.ndarray
    times: Times | None
    first: int = 0


@dataclass
class Scan:
    """A `Step`'s `values` and `is_raised` for all rows, and the state after the last of them."""

    values: np.ndarray
    is_raised: np.ndarray
    past: Any
    last: Step
    going: list[Episode]
    ended: list[Episode] = field(default_factory=list)
    residuals: np.ndarray | None = None


def scan(
    chart: Chart | LinearChart,
    detect: Detect,
    runs: Runs,
    wanted: Wanted,
    limit: float,
    past: Any = None,
    going: list[Episode] | None = None,
    residuals: np.ndarray | None = None,
) -> Scan:
    """Continue from `past` and the episodes that are `going`. `residuals` are kept up to date."""
    warn_of_long_run(runs.ages, chart.longest_run)
    past, going = past or chart.new_past(), going or []
    values, is_raised, ended = [], [], []
    for part in chunks(len(runs.rows), 64 * (chart.lags + 1) * runs.rows.shape[1]):
        ages, times = runs.ages[part], None if runs.times is None else runs.times.seconds[part]
        with np.errstate(over="ignore", invalid="ignore"):
            step, past = chart.step(
                detect, runs.rows[part].astype(float), ages, past, times, wanted
            )
        values.append(step.values)
        is_raised.append(step.is_raised)
        if wanted == "events":
            over, going = follow(going, step, limit, runs.first + part.start, ages, times)
            ended += over
        if residuals is not None and step.residuals is not None:
            latest = step.residuals[-len(residuals) :]
            residuals = np.concatenate([residuals[len(latest) :], latest])
    return Scan(
        np.concatenate(values), np.concatenate(is_raised), past, step, going, ended, residuals
    )
