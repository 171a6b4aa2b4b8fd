"""The variance kept against the number of components."""

from typing import TYPE_CHECKING, Any

import numpy as np

from skqpca.estimators._pipeline import FILTERS, Chain
from skqpca.plot._canvas import INK, Display, tick_whole_numbers

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ExplainedVarianceDisplay(Display):
    """The share of variance that each number of components (soft rank) keeps, at one T.

    Parameters
    ----------
    ranks, ratios : ndarray of shape (n_ranks,)
    fitted : tuple of two floats, optional
        The soft rank and the share of the fitted filter, to be marked.
    name : str, optional
        The curve's entry in the legend.
    """

    def __init__(
        self,
        *,
        ranks: np.ndarray,
        ratios: np.ndarray,
        fitted: tuple[float, float] | None = None,
        name: str | None = None,
    ) -> None:
        self.ranks = ranks
        self.ratios = ratios
        self.fitted = fitted
        self.name = name

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, ranks: Any = None, name: str | None = None, ax: "Axes | None" = None
    ) -> "ExplainedVarianceDisplay":
        """Draw `explained_variance_curve`. No further circuit is run.

        Parameters
        ----------
        estimator : SoftQuantumPCA, SoftPCAAnomalyDetector, or a Pipeline that ends in one
        ranks : array-like of shape (n_ranks,), optional
            The default is 0, 1, … up to the rank of the training states.
        name : str, optional
            The default gives the temperature.
        ax : matplotlib Axes, optional
            Pass an earlier display's `ax_` to compare models.
        """
        model = Chain.of(estimator, cls.__name__, FILTERS).final
        ratios = model.explained_variance_curve(ranks)
        if ranks is None:
            ranks, ratios = np.arange(len(ratios) + 1), np.append(0.0, ratios)
        return cls(
            ranks=np.asarray(ranks, dtype=float),
            ratios=ratios,
            fitted=(model.soft_rank_, model.retained_variance_ratio_),
            name=f"Cut of width {model.temperature_:.3g} (T)" if name is None else name,
        ).plot(ax)

    def plot(self, ax: "Axes | None" = None) -> "ExplainedVarianceDisplay":
        """Draw on `ax`, or on a new figure, and return self."""
        ax = self._axes(ax)
        from matplotlib.ticker import PercentFormatter

        order = np.argsort(self.ranks)
        ranks, ratios = np.asarray(self.ranks)[order], np.asarray(self.ratios)[order]
        parts = [self.name] if self.name else []
        if self.fitted is not None:
            rank, share = f"{self.fitted[0]:.4g}", self.fitted[1]
            parts.append(f"{share:.1%} in {rank} component{'s' * (rank != '1')}")
        marker = "." if len(ranks) <= 40 else ""
        (line,) = ax.plot(ranks, ratios, marker=marker, label=": ".join(parts))
        if self.fitted is not None:
            ax.plot(*self.fitted, "o", markersize=9, color=line.get_color(), markeredgecolor=INK)
        tick_whole_numbers(ax.xaxis)
        ax.yaxis.set_major_formatter(PercentFormatter(1))
        ax.set(xlabel="Number of components (soft rank k)", ylabel="Variance kept", ylim=(0, 1.04))
        ax.grid(visible=True, alpha=0.25)
        if parts:
            ax.legend(loc="lower right", frameon=False, fontsize="small")
        return self
