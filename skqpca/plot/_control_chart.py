"""A detector's statistic, row by row."""

import datetime
from typing import TYPE_CHECKING, Any

import numpy as np

from skqpca.plot._canvas import BLUE, INK, RED, Display, tick_whole_numbers
from skqpca.plot._pipeline import DETECTORS, Chain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STATISTIC_NAMES = {
    "residual": "Residual",
    "normalized_residual": "Normalised residual",
    "hotelling": "Hotelling statistic",
    "combined": "Combined statistic",
}


class ControlChartDisplay(Display):
    """A detector's statistic for each row, with its limit and the alarms.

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
    ) -> None:
        self.statistic = statistic
        self.limit = limit
        self.index = index
        self.statistic_name = statistic_name
        self.index_name = index_name

    @property
    def alarms(self) -> np.ndarray:
        """Whether each row is above the limit."""
        return np.asarray(self.statistic) > self.limit

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Any, *, index: Any = None, ax: "Axes | None" = None
    ) -> "ControlChartDisplay":
        """Score rows with a fitted detector, and draw them.

        Parameters
        ----------
        estimator : SoftPCAAnomalyDetector, or a Pipeline that ends in one
        X : array-like of shape (n_samples, n_features)
        index : array-like of shape (n_samples,), optional
            Numbers or times for the horizontal axis. The default is a pandas frame's index if it
            holds times or rising numbers, and else the row's position.
        ax : matplotlib Axes, optional
        """
        chain = Chain.of(estimator, cls, DETECTORS)
        statistic = -np.asarray(chain.final.score_samples(chain.transform(X)))
        values, name = np.arange(len(statistic)), "Row"
        if index is not None:
            read = _read_index(index)
            if read is None or read[0].shape != statistic.shape:
                raise ValueError(
                    f"index must hold one number or time for each of the {len(statistic)} rows."
                )
            values, name = read
        elif hasattr(X, "iloc"):
            read = _read_index(X.index)
            # Shuffled row labels, as train_test_split leaves them, are no order to draw in.
            if read and (_holds_times(read[0]) or (read[0][1:] >= read[0][:-1]).all()):
                values, name = read
        return cls(
            statistic=statistic,
            limit=-chain.final.offset_,
            index=values,
            statistic_name=_STATISTIC_NAMES.get(chain.final.statistic, "Statistic"),
            index_name=name,
        ).plot(ax)

    def plot(self, ax: "Axes | None" = None) -> "ControlChartDisplay":
        """Draw on `ax`, or on a new figure, and return self."""
        ax = self._axes(ax)
        from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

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

        name = self.statistic_name
        if 0 < 20 * self.limit < values.max():
            ax.set_yscale("symlog", linthresh=self.limit)
            name += " (log scale above the limit)"
        if _holds_times(index):
            zone = getattr(index[0], "tzinfo", None)
            locator = AutoDateLocator(tz=zone)
            ax.xaxis.set_major_locator(locator)
            ax.xaxis.set_major_formatter(ConciseDateFormatter(locator, tz=zone))
        elif index.dtype.kind in "iu":
            tick_whole_numbers(ax.xaxis)
        ax.margins(x=0.02, y=0.18)
        ax.set_ylim(bottom=0)
        ax.set(xlabel=self.index_name, ylabel=name)
        ax.legend(loc="upper center", ncols=2, frameon=False, fontsize="small")
        return self


def _holds_times(values: np.ndarray) -> bool:
    if values.dtype.kind == "O":
        return all(isinstance(value, datetime.date) for value in values)
    return values.dtype.kind == "M"


def _read_index(index: Any) -> tuple[np.ndarray, str] | None:
    """The values and a label for their axis, or None unless they are numbers or times."""
    name = getattr(index, "name", None)
    if str(getattr(index, "dtype", "")).startswith("period"):
        index = index.astype("datetime64[ns]") if hasattr(index, "dt") else index.to_timestamp()
    values = np.asarray(index)
    if values.ndim != 1:
        return None
    if values.dtype.kind == "m":
        return values / np.timedelta64(1, "s"), f"{name or 'Time'}, in seconds"
    if _holds_times(values):
        return values, str(name or "Time")
    return (values, str(name or "Row")) if values.dtype.kind in "iuf" else None
