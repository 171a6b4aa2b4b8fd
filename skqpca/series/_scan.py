"""Taking a chart through any number of rows, a chunk at a time."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skqpca._data._rows import chunks
from skqpca._storage._format import stored
from skqpca.series._chart import Chart, Detect, Step
from skqpca.series._events import Episode, follow
from skqpca.series._format_2 import LinearChart
from skqpca.series._times import Times
from skqpca.series._warnings import warn_of_long_run

# Following events takes about as long for this many rows as for one, so live rows wait.
_MOST_WAITING = 128


@dataclass(frozen=True)
class Runs:
    """Checked rows, with their positions in their runs. `first` rows came before them."""

    rows: np.ndarray
    ages: np.ndarray
    times: Times | None
    first: int = 0


@stored("log")
@dataclass(frozen=True)
class Log:
    """The episodes so far, the last row's `blame`, and the `residuals` of the latest rows.

    `ended` and `residuals` are kept only if they are not None. The `waiting` steps, each with its
    first position and its times, are in none of these until `caught_up`.
    """

    going: tuple[Episode, ...] = ()
    ended: tuple[Episode, ...] | None = None
    blame: np.ndarray | None = None
    residuals: np.ndarray | None = None
    waiting: tuple[tuple[int, np.ndarray, Step], ...] = ()

    def caught_up(self, chart: Chart | LinearChart, limit: float) -> "Log":
        if not self.waiting:
            return self
        firsts, times, steps = zip(*self.waiting, strict=True)
        step, residuals = Step(*map(np.concatenate, zip(*steps, strict=True))), self.residuals
        with np.errstate(over="ignore", invalid="ignore"):
            blame = chart.blame(step, self.blame)
        over, going = follow([*self.going], step, blame, limit, firsts[0], np.concatenate(times))
        if residuals is not None:
            latest = step.residuals[-len(residuals) :]
            residuals = np.concatenate([residuals[len(latest) :], latest])
        ended = None if self.ended is None else (*self.ended, *over)
        return Log(tuple(going), ended, blame[-1].copy(), residuals)


@dataclass
class Scan:
    """The statistic or its parts for all rows, and the state after the last of them."""

    values: np.ndarray
    is_raised: np.ndarray
    past: Any
    last: Step
    log: Log


def scan(
    chart: Chart | LinearChart,
    detect: Detect,
    runs: Runs,
    by_column: bool,
    limit: float,
    past: Any = None,
    log: Log | None = None,
) -> Scan:
    """Continue from `past`. Events are followed only if there is a `log`."""
    warn_of_long_run(runs.ages, chart.longest_run)
    past, values, is_raised = past or chart.new_past(), [], []
    for part in chunks(len(runs.rows), 64 * (chart.lags + 1) * runs.rows.shape[1]):
        ages, times = runs.ages[part], None if runs.times is None else runs.times.seconds[part]
        with np.errstate(over="ignore", invalid="ignore"):
            rows = runs.rows[part].astype(float)
            step, past = chart.step(detect, rows, ages, past, times, by_column)
        values.append(step.values)
        is_raised.append(step.alarms.any(axis=1))
        if log is not None:
            entry = runs.first + part.start, np.nan * ages if times is None else times, step
            log = replace(log, waiting=(*log.waiting, entry))
            if runs.first + part.stop - log.waiting[0][0] >= _MOST_WAITING:
                log = log.caught_up(chart, limit)
    return Scan(np.concatenate(values), np.concatenate(is_raised), past, step, log or Log())
