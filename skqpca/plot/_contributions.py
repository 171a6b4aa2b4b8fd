"""The features behind an alarm."""

from typing import TYPE_CHECKING, Any

import numpy as np

from skqpca._checks import check_flag, check_integer
from skqpca.estimators._messages import as_rows
from skqpca.estimators._pipeline import DETECTORS, Chain
from skqpca.plot._canvas import BLUE, GREY, INK, RED, Display
from skqpca.plot._row_axis import row_axis, tick_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ContributionDisplay(Display):
    """Each feature's part of a detector's or monitor's statistic, the largest first.

    Of several rows, the mean is drawn. The bars sum to the mean statistic. With
    ``over_time=True``, each feature is a line along the rows instead.

    Parameters
    ----------
    contributions : ndarray of shape (n_samples, n_features)
    feature_names : array-like of shape (n_features,), optional
        The default is ``x0``, ``x1``, …
    index : ndarray of shape (n_samples,), optional
        The number or time of each row. The default counts from 0.
    index_name : str
        The label of their axis.
    """

    def __init__(
        self,
        *,
        contributions: np.ndarray,
        feature_names: Any = None,
        index: np.ndarray | None = None,
        index_name: str = "Row",
    ) -> None:
        self.contributions = contributions
        self.feature_names = feature_names
        self.index = index
        self.index_name = index_name

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        *,
        feature_names: Any = None,
        max_features: int = 10,
        over_time: bool = False,
        index: Any = None,
        groups: Any = None,
        ax: "Axes | None" = None,
    ) -> "ContributionDisplay":
        """Draw the estimator's `contributions` for some rows.

        Parameters
        ----------
        estimator : SoftPCAAnomalyDetector or SoftPCAMonitor, or a Pipeline that ends in one
        X : array-like of shape (n_samples, n_features) or (n_features,)
            The rows to explain, or one row. A monitor takes them as a run.
        feature_names : array-like of str, optional
            Names for the columns that reach the detector. The default follows the columns of X
            through the earlier steps' ``get_feature_names_out``.
        max_features : int, default=10
            The other features share one bar, or one line.
        over_time : bool, default=False
            Draw a line for each feature, in place of a bar for its mean.
        index, groups : array-like of shape (n_samples,), optional
            As in `ControlChartDisplay.from_estimator`.
        ax : matplotlib Axes, optional
        """
        chain = Chain.of(estimator, cls.__name__, DETECTORS)
        X = as_rows(X)
        rows, names = chain.transform_with_names(X)
        parts = np.asarray(chain.final.contributions(rows, **chain.runs(groups)))
        index, index_name = row_axis(X, len(parts), index, chain.is_monitor)
        return cls(
            contributions=parts,
            feature_names=names if feature_names is None else feature_names,
            index=index,
            index_name=index_name,
        ).plot(ax, max_features=max_features, over_time=over_time)

    def plot(
        self, ax: "Axes | None" = None, *, max_features: int = 10, over_time: bool = False
    ) -> "ContributionDisplay":
        """Draw up to `max_features` features on `ax`, or on a new figure, and return self."""
        check_integer("max_features", max_features)
        check_flag("over_time", over_time)
        rows = np.atleast_2d(self.contributions)
        means = rows.mean(axis=0)
        names = [f"x{i}" for i in range(len(means))]
        if self.feature_names is not None:
            names = [str(name) for name in self.feature_names]
        if len(names) != len(means):
            raise ValueError(f"feature_names has {len(names)} names for {len(means)} features.")
        order = np.argsort(-np.abs(means), kind="stable")
        shown, rest = order[:max_features], order[max_features:]
        parts, labels = rows[:, shown], [names[i] for i in shown]
        if len(rest):
            parts = np.column_stack([parts, rows[:, rest].sum(axis=1)])
            labels.append(f"{len(rest):,} other{'s' * (len(rest) > 1)}")
        (self._lines if over_time else self._bars)(self._axes(ax), parts, labels, len(shown))
        return self

    def _bars(self, ax: "Axes", parts: np.ndarray, labels: list[str], n_shown: int) -> None:
        widths = parts.mean(axis=0)
        colors = [RED if width >= 0 else BLUE for width in widths[:n_shown]]
        ax.barh(range(len(widths)), widths, color=[*colors, GREY][: len(widths)])
        # Column names are not mathtext, whatever dollar signs they hold.
        ax.set_yticks(range(len(widths)), labels, parse_math=False)
        ax.axvline(0, color=INK, linewidth=0.8)
        over = f", mean of {len(parts):,} rows" if len(parts) > 1 else ""
        ax.set(ylim=(len(widths) - 0.4, -0.6), xlabel=f"Part of the statistic{over}")

    def _lines(self, ax: "Axes", parts: np.ndarray, labels: list[str], n_shown: int) -> None:
        index = np.arange(len(parts)) if self.index is None else np.asarray(self.index)
        order = np.argsort(index, kind="stable")
        lines = ax.plot(index[order], parts[order], linewidth=1, marker="." * (len(parts) <= 60))
        for line in lines[n_shown:]:
            line.set(color=GREY, zorder=1)
        tick_rows(ax, index)
        ax.set(xlabel=self.index_name, ylabel="Part of the statistic")
        legend = ax.legend(lines, labels, loc="upper left", frameon=False, fontsize="small")
        for text in legend.get_texts():
            text.set_parse_math(False)
