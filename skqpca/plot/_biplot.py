"""The two layers of a biplot: rows as points, and features as named arrows."""

from typing import TYPE_CHECKING, Any

import numpy as np

from skqpca.plot._canvas import BLUE, GREY, INK

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# In shares of the axes' half-width: the longest arrow, and the least height between two names.
_ARROW, _LINE = 0.65, 0.08


def draw_rows(ax: "Axes", groups: dict[str, np.ndarray]) -> float | None:
    """Returns the half-width that holds them all, or None if there are none."""
    if not groups:
        return None
    count = sum(map(len, groups.values()))
    style: dict[str, Any] = {"s": 14 if count < 1000 else 5, "alpha": 0.55, "linewidths": 0}
    dots = [
        ax.scatter(*points.T, color=None if name else BLUE, rasterized=count > 5000, **style)
        for name, points in groups.items()
    ]
    if any(groups):
        options: dict[str, Any] = {"fontsize": "small", "handletextpad": 0, "columnspacing": 0.5}
        ax.legend(dots, groups, loc="upper left", ncols=5, markerscale=1.5, **options)
    return 1.15 * max(float(np.abs(points).max()) for points in groups.values()) or 1.0


def draw_arrows(ax: "Axes", weights: np.ndarray, names: list[str], reach: float | None) -> None:
    """Beside rows, the arrows are stretched to their size, and get scales of their own."""
    from matplotlib.patheffects import withStroke

    span = (float(np.abs(weights).max()) or 1.0) / _ARROW
    stretch = 1.0 if reach is None else reach / span
    half, tips = span * stretch, weights * stretch
    # The names' widths as shares of the half-width, at about 5 points a letter.
    widths = np.array([len(name) + 6 for name in names]) * 10 / 72 * ax.figure.dpi / ax.bbox.width
    ends = tips[:, 0] / (1 - widths.clip(max=0.75))
    ax.set(xlim=(min(-half, ends.min()), max(half, ends.max())), ylim=(-half, half))
    ax.axhline(0, color=GREY, linewidth=0.8, zorder=0)
    ax.axvline(0, color=GREY, linewidth=0.8, zorder=0)
    if reach is not None:
        scales: Any = (lambda value: value / stretch, lambda weight: weight * stretch)
        ax.secondary_xaxis("top", functions=scales).set_xlabel("Weight of a feature (loading)")
        ax.secondary_yaxis("right", functions=scales)
    arrow = {"arrowstyle": "-|>", "color": INK, "shrinkA": 0, "shrinkB": 0, "linewidth": 1}
    for tip in tips:
        ax.annotate("", tuple(tip), (0, 0), arrowprops=arrow)
    style: dict[str, Any] = {"size": "small", "va": "center", "parse_math": False}
    style["path_effects"] = [withStroke(linewidth=2.5, foreground="white")]
    for sign, alignment in ((1, "left"), (-1, "right")):
        side = np.flatnonzero((tips[:, 0] >= 0) == (sign > 0))
        side = side[np.argsort(tips[side, 1])]
        for index, height in zip(side, _spaced(tips[side, 1], _LINE * half), strict=True):
            place = tips[index, 0] + sign * 0.04 * half, height
            ax.plot(*zip(tips[index], place, strict=True), color=GREY, linewidth=0.6)
            ax.text(*place, names[index], ha=alignment, **style)


def _spaced(heights: np.ndarray, gap: float) -> np.ndarray:
    """The nearest to these rising heights that are at least `gap` apart."""
    from scipy.optimize import isotonic_regression

    steps = gap * np.arange(len(heights))
    return isotonic_regression(heights - steps).x + steps if len(heights) else heights
