"""How much of each row lies along each component."""

from typing import TYPE_CHECKING, Any

import numpy as np

from skqpca.estimators._pipeline import FILTERS, Chain
from skqpca.plot._canvas import INK, Display, tick_whole_numbers
from skqpca.plot._groups import group_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BANDS = 2


class EnergyProfileDisplay(Display):
    """How much of a row lies along each component, on average for each group of rows.

    That is `energy_profile`: the squared coordinate, spread over components of like variance.
    For one or two groups, a band spans the middle half of the rows. The axis is logarithmic if
    the means span more than a factor of 30.

    Parameters
    ----------
    profiles : ndarray of shape (n_samples, n_windows)
    labels : array-like of shape (n_samples,), optional
        The group of each row, of at most ten.
    reference : ndarray of shape (n_windows,), optional
        The training rows' mean profile.
    normalized : bool, default=False
        Whether the profiles are shares of each row's squared length.
    """

    def __init__(
        self,
        *,
        profiles: np.ndarray,
        labels: Any = None,
        reference: np.ndarray | None = None,
        normalized: bool = False,
    ) -> None:
        self.profiles = profiles
        self.labels = labels
        self.reference = reference
        self.normalized = normalized

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any = None,
        *,
        normalize: bool = False,
        ax: "Axes | None" = None,
    ) -> "EnergyProfileDisplay":
        """Draw `energy_profile` for some rows.

        Parameters
        ----------
        estimator : SoftQuantumPCA, SoftPCAAnomalyDetector, or a Pipeline that ends in one
        X : array-like of shape (n_samples, n_features)
        y : array-like of shape (n_samples,), optional
            Labels to group the rows by.
        normalize : bool, default=False
            Draw shares of each row's squared length. Otherwise `explained_variance_` is drawn too.
        ax : matplotlib Axes, optional
        """
        chain = Chain.of(estimator, cls.__name__, FILTERS)
        return cls(
            profiles=np.asarray(chain.final.energy_profile(chain.transform(X), normalize)),
            labels=y,
            reference=None if normalize else chain.final.explained_variance_.copy(),
            normalized=normalize,
        ).plot(ax)

    def plot(self, ax: "Axes | None" = None) -> "EnergyProfileDisplay":
        """Draw on `ax`, or on a new figure, and return self."""
        groups = self._groups()
        ax = self._axes(ax)
        windows = np.arange(1, np.shape(self.profiles)[1] + 1)
        marker = "o" if len(windows) <= 30 else ""
        means = np.array([rows.mean(axis=0) for rows in groups.values()])
        for (name, rows), mean in zip(groups.items(), means, strict=True):
            (line,) = ax.plot(windows, mean, marker=marker, markersize=4, label=name)
            if len(rows) > 1 and len(groups) <= _MOST_BANDS:
                low, high = np.quantile(rows, [0.25, 0.75], axis=0)
                band: dict[str, Any] = {"color": line.get_color(), "alpha": 0.18, "linewidth": 0}
                span = windows if len(windows) > 1 else [0.9, 1.1]
                ax.fill_between(span, low, high, label="Middle half of those rows", **band)
        if self.reference is not None:
            style: dict[str, Any] = {"marker": marker and "_", "color": INK, "linewidth": 1}
            ax.plot(windows, self.reference, "--", label="Mean of the training rows", **style)
        if means.max() > 30 * max(means.min(), 0):
            ax.set_yscale("log")
            # An empty window must not stretch the axis down to round-off.
            lowest = means[means > 1e-8 * means.max()].min()
            ax.set_ylim(lowest / 3, 2 * ax.dataLim.ymax)
        else:
            ax.set_ylim(bottom=0)
        tick_whole_numbers(ax.xaxis)
        ax.set_xlim(0.5, len(windows) + 0.5)
        name = "Share of the row" if self.normalized else "Squared distance"
        ax.set(xlabel="Component (window k)", ylabel=f"{name} along the component (energy)")
        ax.legend(frameon=False, fontsize="small", ncols=1 + (len(groups) > 5))
        return self

    def _groups(self) -> dict[str, np.ndarray]:
        profiles = np.asarray(self.profiles)
        if self.labels is None:
            return {f"Mean of {len(profiles):,} rows" if len(profiles) > 1 else "Row": profiles}
        return group_rows(profiles, self.labels)
