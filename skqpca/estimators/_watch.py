"""One live run of a fitted monitor."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from skqpca._caller import warn_caller
from skqpca._data._scaling import warn_if_unscaled
from skqpca._storage._format import dump_state, load_state
from skqpca.estimators._messages import as_messages, as_rows, read_messages
from skqpca.series._chart import Chart
from skqpca.series._frames import as_stamps, split_times
from skqpca.series._scan import Log, Runs
from skqpca.series._texture import ROWS_TO_TELL, warn_of_smooth_history
from skqpca.series._times import check_times, returns_from_jumps

# A watch keeps the residuals of as many rows as still weigh this much in the smoothed statistic.
_LEAST_WEIGHT, _FEWEST_KEPT, _MOST_KEPT = 1e-12, 200, 3000


class Watch:
    """Scores the rows of one run as they arrive. `SoftPCAMonitor.watch` makes it.

    It can be pickled, and its size is bounded. If a method raises an error, it is as it was.

    Attributes
    ----------
    monitor : SoftPCAMonitor
        The fit that the watch was made from. It stays if the original is fitted again.
    """

    def __init__(self, monitor: Any) -> None:
        self.monitor = monitor
        self._past: Any = None
        self._n_rows, self._n_accepted = 0, 0
        self._last_time, self._step = np.nan, monitor._step
        self._jumps: list[tuple[float, int]] = []
        self._time_kind: str | None = None
        self._first_rows = np.empty((0, monitor.n_features_in_))
        self._kinds = self._alarms = np.zeros(monitor.n_features_in_, bool)
        self._log = Log()
        if isinstance(chart := monitor._chart, Chart):
            fading = math.log(_LEAST_WEIGHT) / math.log(max(1 - chart.smoothing, _LEAST_WEIGHT))
            depth = min(max(math.ceil(fading), _FEWEST_KEPT), _MOST_KEPT)
            self._log = Log(residuals=np.zeros((depth, 5, chart.n_sensors)))

    @property
    def offset_(self) -> float:
        """A score below it is an alarm."""
        return self.monitor.offset_

    def update(self, rows: Any) -> Any:
        """Continue the run, and return a score for each row: the lower, the more anomalous.

        The scores are those that `score_samples` gives the rows as a part of the whole run.

        Parameters
        ----------
        rows : array-like of shape (n_samples, n_features) or (n_features,), dict or list of dicts
            The next rows, or the next row. A dict holds the sensors by name, and may hold the
            time under any other key.

        Returns
        -------
        ndarray of shape (n_samples,), or a Series if the rows are from pandas
        """
        monitor, X = self.monitor, None
        if (messages := as_messages(rows)) is not None:
            rows, times = read_messages(messages, monitor._column_labels(), monitor._advice_on_nan)
        else:
            X = as_rows(rows)
            if (isinstance(X, list) and not X) or getattr(X, "shape", (1,))[:1] == (0,):
                return with_index(np.empty(0), X)  # A poll that found nothing new.
            sensors, times = split_times(X)
            rows = monitor._read(sensors)
        monitor._check_clock(times)
        ages = np.arange(self._n_rows, self._n_rows + len(rows))
        step, last_time, jumps = self._step, np.nan, self._jumps
        if times is not None:
            returns, jumps = returns_from_jumps(times.seconds, ages, step, self._last_time, jumps)
            step = check_times(times, ages * ~returns, step, self._last_time)
            last_time = float(times.seconds[-1])
        first_rows = self._first_rows
        if not self._n_rows:
            warn_if_unscaled(monitor._scaler, rows)
        if self._n_rows < ROWS_TO_TELL:
            first_rows = np.concatenate([first_rows, rows[: 50 * ROWS_TO_TELL]])
            if len(first_rows) >= ROWS_TO_TELL:
                warn_of_smooth_history(monitor._texture, first_rows, monitor._name)
                first_rows = first_rows[:0].copy()
        runs = Runs(rows, ages, times, self._n_rows)
        found = monitor._scan(runs, self._past, self._log)

        # Nothing changes before this line, so a refused row leaves the run as it was.
        self._past, self._log = found.past, found.log
        self._n_rows, self._first_rows = self._n_rows + len(rows), first_rows
        self._step, self._last_time, self._jumps = step, last_time, jumps
        self._time_kind = self._time_kind if times is None else times.kind
        self._kinds, self._alarms = found.last.kinds[-1].copy(), found.last.alarms[-1].copy()
        return with_index(-found.values[:, 0], X)

    @property
    def contributions(self) -> Any:
        """Each sensor's part of the latest row's statistic, as `SoftPCAMonitor.contributions`.

        A Series if the history was a pandas frame, a dict if it was another frame, else an array.
        """
        monitor, residuals = self.monitor, self._latest("contributions")
        parts = monitor._with_detector(
            True, lambda detect: monitor._chart.latest_parts(detect, residuals, self._alarms)
        )
        if monitor._library == "pandas":
            import pandas as pd

            return pd.Series(parts, index=monitor._column_labels())
        return (
            dict(zip(monitor._column_labels(), parts.tolist(), strict=True))
            if monitor._library
            else parts
        )

    @property
    def open_events(self) -> Any:
        """The episodes that are still going on, as `SoftPCAMonitor.events` lists them.

        A frame if the history was one, and otherwise a dict of arrays. Zoned times are in UTC.
        """
        library, kind = self.monitor._library, self._time_kind

        def stamps(positions: np.ndarray, seconds: np.ndarray) -> Any:
            is_timed = kind is not None and not np.isnan(seconds).any()
            return as_stamps(seconds, str(kind), library) if is_timed else positions

        episodes = [episode for episode in self._caught_up().going if episode.is_open(self._n_rows)]
        return self.monitor._event_table(episodes, stamps, library)

    def accept(self) -> None:
        """Declare the present level normal, and close the open events.

        Later rows are measured from the level of the latest ones: the more rows have come since
        the change, up to 200, the better it is known. A shift that may be noise is left alone. A
        stuck or moved sensor may stay at its present value, and a silent one may stay silent. The
        monitor itself does not change.
        """
        residuals = self._latest("accept()")
        alarms = [e for e in self._log.going if e.column < 0 and e.is_open(self._n_rows)]
        for episode in alarms:
            residuals = residuals[int(episode.span[0]) - self._n_rows :]
        chart, memory = self.monitor._chart, self.monitor.memory_
        past, is_known = chart.accepting(self._past, residuals, self._kinds, memory)
        if alarms and not is_known:
            warn_caller(
                "The event is closed, but too few rows have come since the change to know a new "
                "level well. If alarms go on, call accept() again after more rows."
            )
        self._past = past
        self._log, self._n_accepted = replace(self._log, going=(), blame=None), self._n_rows

    def _caught_up(self) -> Log:
        self._log = self._log.caught_up(self.monitor._chart, -self.offset_)
        return self._log

    def _latest(self, wanted_for: str) -> np.ndarray:
        """The residuals of the latest rows; after `accept`, of those since, if there are any."""
        if (residuals := self._caught_up().residuals) is None:
            raise ValueError(
                f"{wanted_for} needs what a monitor stored by skqpca 0.2.0 lacks. Fit it again."
            )
        if not self._n_rows:
            raise ValueError(f"{wanted_for} needs a row, and none has come. Call update first.")
        return residuals[-(self._n_rows - self._n_accepted or self._n_rows) :]

    def __reduce__(self) -> tuple[Any, ...]:
        # It is rebuilt by the public method, so that a file names no private class.
        self._caught_up()
        state = {name: value for name, value in vars(self).items() if name != "monitor"}
        return self.monitor.watch, (), dump_state(state)

    def __getstate__(self) -> dict[str, Any]:
        # For skops, which builds the object itself, and so needs the monitor too.
        return {**self.__reduce__()[2], "monitor": self.monitor}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "monitor" in state:
            Watch.__init__(self, state["monitor"])
        self.__dict__.update(load_state(state, type(self)))


def with_index(values: np.ndarray, X: Any) -> Any:
    """One value a row, in a Series if X is a pandas frame."""
    if not hasattr(X, "iloc"):
        return values
    import pandas as pd

    return pd.Series(values, index=X.index)
