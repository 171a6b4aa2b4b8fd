"""The variances of the data's directions, and how much of each the model keeps."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from skqpca._checks import check_integer
from skqpca.estimators._pipeline import FILTERS, Chain
from skqpca.plot._canvas import BLUE, GREY, INK, RED, Display
from skqpca.plot._readout import read_spectrum

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The share of the axes' height that holds data. Rung numbers and the legend go above it.
_HEIGHT = 0.76
_MOST_FULL_RUNGS = 8


class SpectrumDisplay(Display):
    """A histogram of the variances of the data's directions, and the share of each that is kept.

    Each principal direction (mode) is a peak of area 1 and width T at its variance. Cut k has k
    directions' worth of area to its right. In the paper these are the position density, the
    ladder and the filter. A circuit backend's histogram is what it measured, noise included.

    Parameters
    ----------
    edges : ndarray of shape (n_bins + 1,)
        The rising edges of the bins, in units of variance.
    counts, null_counts : ndarray of shape (n_bins,)
        The directions in each bin: those along which the training states vary, and the others.
    null_modes : int
        The number of directions without variance.
    thresholds : ndarray of shape (n_rungs,)
        The cut for each number of components. One at minus infinity, as for k = d, is not drawn.
    positions, occupations : ndarray of shape (n_points,)
        The filter's curve: variances, and the share that is kept of a direction with each.
    linear_width : float, optional
        If given, the variance axis is linear up to about this value, and logarithmic beyond it.

    Attributes
    ----------
    ax_, filter_ax_ : matplotlib Axes
        The axes of the density, and their twin that holds the filter.
    figure_ : matplotlib Figure

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from skqpca import SoftQuantumPCA
    >>> from skqpca.plot import SpectrumDisplay
    >>> model = SoftQuantumPCA(2, softness=0.3).fit(load_iris().data)
    >>> display = SpectrumDisplay.from_estimator(model)  # doctest: +SKIP
    """

    def __init__(
        self,
        *,
        edges: np.ndarray,
        counts: np.ndarray,
        null_counts: np.ndarray,
        null_modes: int,
        thresholds: np.ndarray,
        positions: np.ndarray,
        occupations: np.ndarray,
        linear_width: float | None = None,
    ) -> None:
        self.edges = edges
        self.counts = counts
        self.null_counts = null_counts
        self.null_modes = null_modes
        self.thresholds = thresholds
        self.positions = positions
        self.occupations = occupations
        self.linear_width = linear_width

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, n_bins: int = 240, ax: "Axes | None" = None
    ) -> "SpectrumDisplay":
        """Draw the calibration of a fitted model. No further circuit is run.

        Parameters
        ----------
        estimator : SoftQuantumPCA, SoftPCAAnomalyDetector, or a Pipeline that ends in one
        n_bins : int, default=240
            Fewer bins smooth shot noise.
        ax : matplotlib Axes, optional
        """
        model = Chain.of(estimator, cls.__name__, FILTERS).final
        return cls(**read_spectrum(model, check_integer("n_bins", n_bins, minimum=2))).plot(ax)

    def plot(self, ax: "Axes | None" = None) -> "SpectrumDisplay":
        """Draw on `ax`, or on a new figure, and return self."""
        ax = self._axes(ax)
        self._scale_positions(ax)
        self._draw_density(ax)
        self._draw_ladder(ax)
        twin = self.filter_ax_ = ax.twinx()
        label = "Share kept (filter)"
        twin.plot(self.positions, self.occupations, color=RED, linewidth=2, label=label)
        twin.set_ylim(0, 1.04 / _HEIGHT)
        twin.set_yticks([0, 0.5, 1], ["0%", "50%", "100%"])
        twin.set_ylabel("Share kept (occupation)", color=RED, y=_HEIGHT / 2)
        twin.tick_params(axis="y", colors=RED)
        handles = ax.get_legend_handles_labels()[0] + twin.get_legend_handles_labels()[0]
        twin.legend(handles=handles, loc="upper center", ncols=2, frameon=False, fontsize="small")
        return self

    def _scale_positions(self, ax: "Axes") -> None:
        label = "Variance along a direction (position q)"
        if self.linear_width is not None:
            ax.set_xscale("asinh", linear_width=self.linear_width)
            first, last = np.log10([self.linear_width, self.edges[-1]])
            # Over many decades, those next to zero would print on top of it.
            powers = np.arange(math.ceil(first + (last - first) / 16 - 0.2), math.floor(last) + 1)
            ticks = 10.0 ** powers[:: math.ceil(len(powers) / 7)]
            if last - first < 2.5:
                ticks = np.outer(10.0 ** np.append(powers[0] - 1, powers), [1, 3]).ravel()
                ticks = ticks[ticks > 0.6 * self.linear_width]
            ax.set_xticks([0, *ticks], [f"{tick:g}" for tick in [0, *ticks]])
            ax.set_xticks([], minor=True)
            label += ", log scale away from 0"
        ax.set(xlim=(self.edges[0], self.edges[-1]), xlabel=label)

    def _draw_density(self, ax: "Axes") -> None:
        from matplotlib.ticker import MaxNLocator

        total = self.counts + self.null_counts
        # The modes near zero can outnumber the kept ones by any factor, so they may be cut off.
        rungs = self.thresholds[np.isfinite(self.thresholds)]
        kept = self.counts[self.edges[1:] > rungs.min(initial=self.edges[-1])]
        peak = kept.max() if kept.any() else self.counts.max()
        ceiling = min(total.max(), max(1.5 * peak, min(self.counts.max(), 8 * peak)))
        counts = np.minimum(self.counts, ceiling)
        ax.stairs(
            counts, self.edges, fill=True, color=BLUE, linewidth=0.5, label="Directions of the data"
        )
        if self.null_modes:
            label = f"{_describe(self.null_modes)} with no variance"
            shown = np.minimum(total, ceiling)
            ax.stairs(shown, self.edges, baseline=counts, fill=True, color=GREY, label=label)
        ticks = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(0, ceiling)
        ax.set(yticks=[t for t in ticks if t <= 1.04 * ceiling], ylim=(0, 1.04 * ceiling / _HEIGHT))
        note = ",\ntallest cut off" if total.max() > ceiling else ""
        ax.set_ylabel(f"Directions in each bin (modes){note}", y=_HEIGHT / 2)

    def _draw_ladder(self, ax: "Axes") -> None:
        ranks = np.flatnonzero(np.isfinite(self.thresholds)) + 1
        rungs = self.thresholds[ranks - 1]
        if len(rungs) == 0:
            return
        # Many full lines would hide the density, so all but the last shrink to a comb above it.
        bottoms = np.full(len(rungs), 0.0 if len(rungs) <= _MOST_FULL_RUNGS else _HEIGHT - 0.02)
        bottoms[-1] = 0
        frame = ax.get_xaxis_transform()
        ax.vlines(
            rungs,
            bottoms,
            _HEIGHT + 0.02,
            transform=frame,
            color=INK,
            linestyle=(0, (6, 3)),
            linewidth=0.8 if len(rungs) <= 60 else 0.4,
            label="Cut for 1, 2, … components",
        )
        pixels = frame.transform(np.column_stack([rungs, bottoms]))[:, 0]
        digit, free_from = ax.figure.dpi * 7.5 / 72, -math.inf
        for rank, rung, pixel in zip(ranks[::-1], rungs[::-1], pixels[::-1], strict=True):
            half = digit * (len(str(rank)) + 0.5) / 2
            if pixel - half >= free_from:
                style: dict[str, Any] = {"ha": "center", "va": "bottom", "size": 8, "color": INK}
                ax.text(rung, _HEIGHT + 0.025, str(rank), transform=frame, **style)
                free_from = pixel + half


def _describe(n_modes: int) -> str:
    if n_modes < 10**6:
        return f"{n_modes:,} direction{'s' * (n_modes > 1)}"
    return f"About $2^{{{math.log2(n_modes):.0f}}}$ directions"
