"""The features behind an alarm."""

from typing import TYPE_CHECKING, Any

import numpy as np

from skqpca._checks import check_integer
from skqpca.plot._canvas import BLUE, GREY, INK, RED, Display
from skqpca.plot._pipeline import DETECTORS, Chain

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ContributionDisplay(Display):
    """Each feature's part of a detector's statistic, the largest first.

    Of several rows, the mean is drawn. The bars sum to the mean statistic.

    Parameters
    ----------
    contributions : ndarray of shape (n_samples, n_features)
    feature_names : array-like of shape (n_features,), optional
        The default is ``x0``, ``x1``, …
    """

    def __init__(self, *, contributions: np.ndarray, feature_names: Any = None) -> None:
        self.contributions = contributions
        self.feature_names = feature_names

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        *,
        feature_names: Any = None,
        max_features: int = 10,
        ax: "Axes | None" = None,
    ) -> "ContributionDisplay":
        """Draw `SoftPCAAnomalyDetector.contributions` for some rows.

        Parameters
        ----------
        estimator : SoftPCAAnomalyDetector, or a Pipeline that ends in one
        X : array-like of shape (n_samples, n_features) or (n_features,)
            The rows to explain, or one row.
        feature_names : array-like of str, optional
            Names for the columns that reach the detector. The default follows the columns of X
            through the earlier steps' ``get_feature_names_out``.
        max_features : int, default=10
            The other features share one bar.
        ax : matplotlib Axes, optional
        """
        chain = Chain.of(estimator, cls, DETECTORS)
        rows, names = chain.transform_with_names(_as_rows(X))
        return cls(
            contributions=np.asarray(chain.final.contributions(rows)),
            feature_names=names if feature_names is None else feature_names,
        ).plot(ax, max_features=max_features)

    def plot(self, ax: "Axes | None" = None, *, max_features: int = 10) -> "ContributionDisplay":
        """Draw up to `max_features` features on `ax`, or on a new figure, and return self."""
        check_integer("max_features", max_features)
        rows = np.atleast_2d(self.contributions)
        means = rows.mean(axis=0)
        names = [f"x{i}" for i in range(len(means))]
        if self.feature_names is not None:
            names = [str(name) for name in self.feature_names]
        if len(names) != len(means):
            raise ValueError(f"feature_names has {len(names)} names for {len(means)} features.")
        order = np.argsort(-np.abs(means), kind="stable")
        shown, rest = order[:max_features], order[max_features:]
        widths, labels = list(means[shown]), [names[i] for i in shown]
        colors = [RED if width >= 0 else BLUE for width in widths]
        if len(rest):
            widths.append(means[rest].sum())
            labels.append(f"{len(rest):,} other{'s' * (len(rest) > 1)}")
            colors.append(GREY)

        ax = self._axes(ax)
        ax.barh(range(len(widths)), widths, color=colors)
        # Column names are not mathtext, whatever dollar signs they hold.
        ax.set_yticks(range(len(widths)), labels, parse_math=False)
        ax.axvline(0, color=INK, linewidth=0.8)
        over = f", mean of {len(rows):,} rows" if len(rows) > 1 else ""
        ax.set(ylim=(len(widths) - 0.4, -0.6), xlabel=f"Part of the statistic{over}")
        return self


def _as_rows(X: Any) -> Any:
    if hasattr(X, "columns") or np.ndim(X) != 1:
        return X
    if hasattr(X, "iloc"):
        return X.to_frame().T.infer_objects()
    return X.reshape(1, -1) if hasattr(X, "reshape") else [X]
