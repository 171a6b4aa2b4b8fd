"""A detector's statistic, row by row."""

from typing import TYPE_CHECKING, Any

import numpy as np

from skqpca.estimators._pipeline import DETECTORS, Chain
from skqpca.plot._canvas import BLUE, INK, RED, Display
from skqpca.plot._row_axis import row_axis, tick_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STATISTIC_NAMES = {
    "residual": "Residual",
    "normalized_residual": "Normalised residual",
    "hotelling": "Hotelling statistic",
    "combined": "Combined statistic",
    "smoothed": "Smoothed statistic",
}
_EVENT_COLOURS = {"process": RED, "stuck": "#7b3294", "silent": INK, "moved": "#009e73"}
_MOST_LABELS = 8


class ControlChartDisplay(Display):
    """A detector's or monitor's statistic for each row, with its limit and the alarms.

    A monitor's events are shaded by their kind, and the longest are labelled with their sensor.
    If a row is more than 20 times the limit, the axis is logarithmic above the limit.

    Parameters
    ----------
    statistic : ndarray of shape (n_samples,)
    limit : float
        A row above it is an alarm.
    index : ndarray of shape (n_samples,), optional
        The number or time of each row. The default counts from 0.
    statistic_name, index_name : str
        The labels of the axes.
    events : dict of arrays, optional
        As `SoftPCAMonitor.events` gives them, with positions as `start` and `end`.

    Attributes
    ----------
    alarms : ndarray of bool of shape (n_samples,)
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure
    """

    def __init__(
        self,
        *,
        statistic: np.ndarray,
        limit: float,
        index: np.ndarray | None = None,
        statistic_name: str = "Statistic",
        index_name: str = "Row",
        events: dict[str, np.ndarray] | None = None,
    ) -> None:
        self.statistic = statistic
        self.limit = limit
        self.index = index
        self.statistic_name = statistic_name
        self.index_name = index_name
        self.events = events

    @property
    def alarms(self) -> np.ndarray:
        """Whether each row is above the limit."""
        return np.asarray(self.statistic) > self.limit

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        *,
        index: Any = None,
        groups: Any = None,
        ax: "Axes | None" = None,
    ) -> "ControlChartDisplay":
        """Score rows with a fitted detector or monitor, and draw them.

        Parameters
        ----------
        estimator : SoftPCAAnomalyDetector or SoftPCAMonitor, or a Pipeline that ends in one
        X : array-like of shape (n_samples, n_features)
        index : array-like of shape (n_samples,), optional
            Numbers or times for the horizontal axis. The default is a pandas frame's index if it
            holds times or rising numbers, and else the row's position.
        groups : array-like of shape (n_samples,), optional
            For a monitor: a new run starts wherever this label changes.
        ax : matplotlib Axes, optional
        """
        chain = Chain.of(estimator, cls.__name__, DETECTORS)
        rows, runs, events = chain.transform(X), chain.runs(groups), None
        if chain.is_monitor:
            statistic, events = chain.final._statistic_and_events(rows, **runs)
        else:
            statistic = -np.asarray(chain.final.score_samples(rows))
        values, name = row_axis(X, len(statistic), index, chain.is_monitor)
        kind = "smoothed" if chain.is_monitor else chain.final.statistic
        return cls(
            statistic=statistic,
            limit=-chain.final.offset_,
            index=values,
            statistic_name=_STATISTIC_NAMES.get(kind, "Statistic"),
            index_name=name,
            events=events,
        ).plot(ax)

    def plot(self, ax: "Axes | None" = None) -> "ControlChartDisplay":
        """Draw on `ax`, or on a new figure, and return self."""
        ax = self._axes(ax)
        values, alarms = np.asarray(self.statistic), self.alarms
        index = np.arange(len(values)) if self.index is None else np.asarray(self.index)
        order = np.argsort(index, kind="stable")
        marker = "." if len(values) <= 60 else ""
        ax.plot(index[order], values[order], color=BLUE, linewidth=0.8, marker=marker)
        ax.axhline(
            self.limit, color=INK, linestyle="--", linewidth=1, label=f"Limit, {self.limit:.3g}"
        )
        label = f"Alarms, {alarms.sum():,} of {len(values):,} rows"
        size = 3.5 if alarms.sum() <= 500 else 1.5
        ax.plot(index[alarms], values[alarms], "o", color=RED, markersize=size, label=label)

        if self.events is not None:
            _shade(ax, index, self.events)

        name = self.statistic_name
        if 0 < 20 * self.limit < values.max():
            ax.set_yscale("symlog", linthresh=self.limit)
            name += " (log scale above the limit)"
        tick_rows(ax, index)
        ax.margins(x=0.02, y=0.18)
        ax.set_ylim(bottom=0)
        ax.set(xlabel=self.index_name, ylabel=name)
        n_columns = 2 if self.events is None else 3
        ax.legend(loc="upper center", ncols=n_columns, frameon=False, fontsize="small")
        return self


def _shade(ax: "Axes", index: np.ndarray, events: dict[str, np.ndarray]) -> None:
    start, end, shown = events["start"], events["end"], set()
    for first, last, kind in zip(start, end, events["kind"], strict=True):
        label = None if kind in shown else f"Event: {kind}"
        # The edge keeps an event of one row visible.
        span = index[first], index[last], 0, 0.86
        ax.axvspan(*span, color=_EVENT_COLOURS[kind], alpha=0.2, linewidth=0.5, label=label)
        shown.add(kind)
    taken: list[float] = []
    for event in np.argsort(start - end, kind="stable")[:_MOST_LABELS]:
        middle = (start[event] + end[event]) // 2
        if all(abs(middle - other) > len(index) / 30 for other in taken):
            taken.append(middle)
            style: dict[str, Any] = {
                "rotation": 90,
                "ha": "center",
                "va": "top",
                "fontsize": "x-small",
                "bbox": {"color": "white", "alpha": 0.8, "pad": 1},
            }
            where = ax.get_xaxis_transform()
            ax.text(index[middle], 0.85, str(events["sensor"][event]), transform=where, **style)
