"""A search's scores over T and k."""

import math
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from skqpca.plot._canvas import BLUE, GREY, INK, RED, Display, tick_whole_numbers
from skqpca.plot._search_results import Value, read_search

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.colorbar import Colorbar
    from matplotlib.colors import Colormap

_MOST_TICKS = 12
_MOST_NUMBERED = (9, 14)


class SearchDisplay(Display):
    """A search's mean test score for each number of components k and width of the cut T.

    T may be given as `softness`. A grid is drawn as a table of colours, scattered pairs as
    points, and a search over only one of the two as a curve. The best is outlined.

    Parameters
    ----------
    n_components, temperatures : sequence of numbers or strings, of length n_pairs
    scores : ndarray of shape (n_pairs,)
        NaN where the fit or its scoring failed.
    best : int, optional
        The index of the pair to outline.
    dropped : ndarray of bool of shape (n_pairs,), optional
        The pairs that a halving search dropped early, whose scores rest on fewer resources.
    rank_name, temperature_name, score_name : str
        The labels of the axes and of the colour bar.

    Attributes
    ----------
    colorbar_ : matplotlib Colorbar, or None for a curve
    """

    def __init__(
        self,
        *,
        n_components: Sequence[Value],
        temperatures: Sequence[Value],
        scores: np.ndarray,
        best: int | None = None,
        dropped: np.ndarray | None = None,
        rank_name: str = "Number of components (n_components, k)",
        temperature_name: str = "Width of the cut (temperature, T)",
        score_name: str = "Mean test score",
    ) -> None:
        self.n_components = n_components
        self.temperatures = temperatures
        self.scores = scores
        self.best = best
        self.dropped = dropped
        self.rank_name = rank_name
        self.temperature_name = temperature_name
        self.score_name = score_name

    @classmethod
    def from_estimator(
        cls,
        search: Any,
        *,
        metric: str | None = None,
        step: str | None = None,
        ax: "Axes | None" = None,
    ) -> "SearchDisplay":
        """Draw the `cv_results_` of a fitted search.

        Where further parameters vary, each pair shows its best score. In a halving search, that
        is the best of the last round that the pair reached.

        Parameters
        ----------
        search : GridSearchCV, RandomizedSearchCV or a halving search
            Its estimator is one of this package's, or holds one at any depth.
        metric : str, optional
            Which of several metrics to draw. The default is the one that `refit` names.
        step : str, optional
            The prefix of the estimator's parameters, such as ``"softquantumpca"``. It is needed
            only if the search varies T or k in more than one step.
        ax : matplotlib Axes, optional
        """
        return cls(**read_search(search, metric, step)).plot(ax)

    def plot(self, ax: "Axes | None" = None) -> "SearchDisplay":
        """Draw on `ax`, or on a new figure, and return self."""
        ax = self._axes(ax)
        from matplotlib.ticker import ScalarFormatter

        scores = np.asarray(self.scores, dtype=float)
        dropped = np.zeros(len(scores), bool) if self.dropped is None else np.asarray(self.dropped)
        shape = len(set(self.n_components)), len(set(self.temperatures))
        self.colorbar_: Colorbar | None = None
        if min(shape) == 1:
            self._draw_curve(ax, scores, dropped, is_over_rank=shape[1] == 1)
            return self
        is_table = max(shape) <= _MOST_TICKS or 2 * len(scores) > math.prod(shape)
        x = _lay_out(ax.xaxis, self.n_components, is_table)
        y = _lay_out(ax.yaxis, self.temperatures, is_table)
        draw = self._draw_table if is_table else self._draw_points
        colors = draw(ax, x, y, scores, dropped)
        numbers = ScalarFormatter(useOffset=False)
        self.colorbar_ = ax.figure.colorbar(colors, ax=ax, label=self.score_name, format=numbers)
        ax.set(xlabel=self.rank_name, ylabel=self.temperature_name)
        return self

    def _draw_curve(
        self, ax: "Axes", scores: np.ndarray, dropped: np.ndarray, is_over_rank: bool
    ) -> None:
        x = _lay_out(ax.xaxis, self.n_components if is_over_rank else self.temperatures, False)
        order = np.argsort(x)
        order = order[~dropped[order]]
        ax.plot(x[order], scores[order], marker="o", markersize=5, color=BLUE)
        if dropped.any():
            ax.plot(
                x[dropped], scores[dropped], "o", color=GREY, markersize=4, label="Dropped early"
            )
        if (failed := x[~np.isfinite(scores)]).size:
            frame = ax.get_xaxis_transform()
            ax.plot(failed, [0.03] * len(failed), "x", color=INK, transform=frame, label="Failed")
        self._mark_best(ax, x, scores)
        name = self.rank_name if is_over_rank else self.temperature_name
        ax.set(xlabel=name, ylabel=self.score_name)

    def _draw_table(
        self, ax: "Axes", x: np.ndarray, y: np.ndarray, scores: np.ndarray, dropped: np.ndarray
    ) -> Any:
        from matplotlib.patches import Rectangle

        table = np.full((y.max() + 1, x.max() + 1), np.nan)
        table[y, x] = scores
        image = ax.imshow(
            table, origin="lower", aspect="auto", interpolation="nearest", cmap=_shades()
        )
        middle = np.dot(image.get_clim(), [0.45, 0.55])
        has_room = x.max() < _MOST_NUMBERED[0] and y.max() < _MOST_NUMBERED[1]
        for column, row, score, is_dropped in zip(x, y, scores, dropped, strict=True):
            if not np.isfinite(score):
                text, color = "failed" if has_room else "×", INK
            else:
                number = f"{score:.3f}" if 0.01 <= abs(score) < 10 else f"{score:.4g}"
                text = (
                    (f"({number})" if is_dropped else number) if has_room else "·" * int(is_dropped)
                )
                color = "white" if score > middle else "black"
            if text:
                ax.text(column, row, text, ha="center", va="center", color=color, size="small")
        if self.best is not None:
            corner = x[self.best] - 0.5, y[self.best] - 0.5
            frame = Rectangle(corner, 1, 1, fill=False, color=RED, linewidth=2.5, zorder=3)
            ax.add_patch(frame).set_clip_on(False)
        if dropped.any():
            note = f"{'(  )' if has_room else '·'} dropped early, on fewer resources"
            ax.set_title(note, loc="right", size="small")
        return image

    def _draw_points(
        self, ax: "Axes", x: np.ndarray, y: np.ndarray, scores: np.ndarray, dropped: np.ndarray
    ) -> Any:
        scored = np.isfinite(scores)
        sizes = np.where(dropped, 18, 70)[scored]
        points = ax.scatter(
            x[scored],
            y[scored],
            s=sizes,
            c=scores[scored],
            cmap=_shades(),
            edgecolors=INK,
            linewidths=0.4,
        )
        if not scored.all():
            ax.plot(x[~scored], y[~scored], "x", color=INK, label="Failed")
        if dropped.any():
            ax.plot([], [], "o", color=GREY, markersize=4, label="Dropped early")
        self._mark_best(ax, x, y)
        return points

    def _mark_best(self, ax: "Axes", x: np.ndarray, y: np.ndarray) -> None:
        if self.best is not None:
            ring: dict[str, Any] = {"markersize": 14, "fillstyle": "none", "markeredgewidth": 2}
            ax.plot(x[self.best], y[self.best], "o", color=RED, label="Best", **ring)
        if ax.get_legend_handles_labels()[0]:
            ax.margins(y=0.14)
            ax.legend(loc="upper center", ncols=3, frameon=False, fontsize="small", markerscale=0.7)


def _shades() -> "Colormap":
    """Blues that stop short of white, which is left for pairs without a score."""
    from matplotlib.colors import LinearSegmentedColormap

    return LinearSegmentedColormap.from_list("score", ["#d9e8f5", "#8fbde0", BLUE, "#12395c"])


def _lay_out(axis: "Axis", values: Sequence[Value], is_table: bool) -> np.ndarray:
    """Each value's coordinate: itself where a scale suits them all, or else its place in order."""
    choices = sorted(set(values), key=_order)
    if not is_table and len(choices) > _MOST_TICKS and not any(isinstance(v, str) for v in choices):
        numbers = np.array(values)
        if 0 < 30 * numbers.min() < numbers.max():
            axis.axes.set(**{f"{axis.axis_name}scale": "log"})  # type: ignore[attr-defined]
        elif numbers.dtype.kind == "i":
            tick_whole_numbers(axis)
        return numbers
    ticks = range(0, len(choices), math.ceil(len(choices) / _MOST_TICKS))
    axis.set_ticks(ticks, [_label(choices[tick]) for tick in ticks])
    places = {choice: place for place, choice in enumerate(choices)}
    return np.array([places[value] for value in values])


def _order(value: Value) -> tuple[str, float]:
    """Numbers first, then words, and "softness 2" before "softness 10"."""
    if not isinstance(value, str):
        return "", value
    match = re.fullmatch(r"(.+) (\d+(?:\.\d+)?(?:e[+-]\d+)?)", value)
    return (match[1], float(match[2])) if match else (value, 0.0)


def _label(value: Value) -> str:
    return value.replace(" ", "\n") if isinstance(value, str) else f"{value:.4g}"
