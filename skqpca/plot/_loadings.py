"""The weight of each feature in each component."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from skqpca._checks import check_choice, check_integer, is_integer
from skqpca.estimators._labels import fitted_labels
from skqpca.estimators._pipeline import Chain
from skqpca.estimators._transformer import SoftQuantumPCA
from skqpca.features import AmplitudeMap, LinearMap
from skqpca.plot._biplot import draw_arrows, draw_rows
from skqpca.plot._canvas import BLUE, RED, Display
from skqpca.plot._groups import group_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colorbar import Colorbar

_COLUMNS, _ROWS, _ARROWS = 10, 30, 15
_MOST_NUMBERED = (30, 8)


class LoadingsDisplay(Display):
    """The weight (loading) of each feature in each component, as a heat map or a biplot.

    A biplot shows the rows along two components, and an arrow for each feature's two weights.

    Parameters
    ----------
    loadings : ndarray of shape (n_components, n_features)
    feature_names : array-like of shape (n_features,), optional
    ratios : ndarray of shape (n_components,), optional
        Each component's share of the variance.
    coordinates : ndarray of shape (n_samples, n_components), optional
        The rows of a biplot.
    labels : array-like of shape (n_samples,), optional
        The group of each row, of at most ten.

    Attributes
    ----------
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure
    colorbar_ : matplotlib Colorbar, or None for a biplot

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from skqpca import SoftQuantumPCA
    >>> from skqpca.plot import LoadingsDisplay
    >>> X, y = load_iris(return_X_y=True, as_frame=True)
    >>> model = SoftQuantumPCA(2).fit(X)
    >>> heat_map = LoadingsDisplay.from_estimator(model)  # doctest: +SKIP
    >>> biplot = LoadingsDisplay.from_estimator(model, X, y)  # doctest: +SKIP
    """

    def __init__(
        self,
        *,
        loadings: np.ndarray,
        feature_names: Any = None,
        ratios: np.ndarray | None = None,
        coordinates: np.ndarray | None = None,
        labels: Any = None,
    ) -> None:
        self.loadings = loadings
        self.feature_names = feature_names
        self.ratios = ratios
        self.coordinates = coordinates
        self.labels = labels

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any = None,
        y: Any = None,
        *,
        kind: str = "auto",
        components: Sequence[int] | None = None,
        feature_names: Any = None,
        max_features: int | None = None,
        ax: "Axes | None" = None,
    ) -> "LoadingsDisplay":
        """Draw `components_`, for the linear or the amplitude map.

        Parameters
        ----------
        estimator : SoftQuantumPCA, or a Pipeline that ends in one
        X : array-like of shape (n_samples, n_features), optional
            The rows of a biplot.
        y : array-like of shape (n_samples,), optional
            Labels to colour the rows by.
        kind : {"auto", "heatmap", "biplot"}, default="auto"
            ``"auto"`` is a biplot if there are rows and at least two components.
        components : sequence of int, optional
            Which to draw, counted from 1. The default is the first ten, or two in a biplot.
        feature_names : array-like of shape (n_features,), optional
            The default is the names of the columns that reach the transformer.
        max_features : int, optional
            Only so many features with the largest weights are drawn: 30, or 15 in a biplot.
        ax : matplotlib Axes, optional
        """
        chain = Chain.of(estimator, cls.__name__, (SoftQuantumPCA,))
        model = chain.final
        if not isinstance(model._feature_map, LinearMap | AmplitudeMap):
            raise ValueError(
                f"Under {type(model._feature_map).__name__}, a component has no real weight for "
                "each feature. Use feature_map='linear' or 'amplitude', or EnergyProfileDisplay."
            )
        loadings, coordinates, names = model.components_, None, _fitted_names(chain)
        if X is not None:
            if model._output != "coordinates":
                raise ValueError("A biplot of rows needs output='coordinates'. Refit, or omit X.")
            rows, names_of_rows = chain.transform_with_names(X)
            coordinates = np.asarray(model.transform(rows))
            names = names if names_of_rows is None else names_of_rows
        elif y is not None:
            raise ValueError("y colours the rows of a biplot. Pass X too.")
        return cls(
            loadings=loadings,
            feature_names=names if feature_names is None else feature_names,
            ratios=model.explained_variance_ratio_.copy(),
            coordinates=coordinates,
            labels=y,
        ).plot(ax, kind=kind, components=components, max_features=max_features)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        kind: str = "auto",
        components: Sequence[int] | None = None,
        max_features: int | None = None,
    ) -> "LoadingsDisplay":
        """Draw on `ax`, or on a new figure, and return self. Options are `from_estimator`'s."""
        count, width = np.shape(self.loadings)
        if check_choice("kind", kind, ("auto", "heatmap", "biplot")) == "auto":
            kind = "biplot" if self.coordinates is not None and count > 1 else "heatmap"
        chosen = _chosen(components, count, is_pair=kind == "biplot")
        if max_features is not None:
            check_integer("max_features", max_features)
        if self.feature_names is not None and len(self.feature_names) != width:
            raise ValueError(
                f"feature_names has {len(self.feature_names)} names for {width} features."
            )
        self.colorbar_: Colorbar | None = None
        if kind == "biplot":
            self._draw_biplot(ax, chosen, max_features or _ARROWS)
        else:
            self._draw_heat_map(ax, chosen, max_features or _ROWS)
        return self

    def _draw_heat_map(self, ax: "Axes | None", chosen: np.ndarray, max_features: int) -> None:
        from matplotlib.colors import LinearSegmentedColormap

        ax, weights = self._axes(ax), np.asarray(self.loadings)[chosen]
        # Relative to each component's largest, so that a diffuse one has its features shown too.
        largest = np.abs(weights).max(axis=1, keepdims=True).clip(1e-300)
        shown = np.sort(_largest((np.abs(weights) / largest).max(axis=0), max_features))
        table, top = weights[:, shown].T, largest.max()
        shades = LinearSegmentedColormap.from_list("weight", [BLUE, "white", RED])
        image = ax.imshow(table, aspect="auto", cmap=shades, vmin=-top, vmax=top)
        self.colorbar_ = ax.figure.colorbar(image, ax=ax, label="Weight of the feature (loading)")
        if (np.array(table.shape) <= _MOST_NUMBERED).all():
            for (row, column), weight in np.ndenumerate(table):
                text = f"{round(weight, 2) + 0.0:.2f}"  # The sum turns -0.0 into 0.0.
                ax.text(column, row, text, ha="center", va="center", size="x-small")
        ticks = [f"{index + 1}\n{self._share(index)}".strip() for index in chosen]
        ax.set_xticks(range(len(chosen)), ticks, size="small")
        ax.set_yticks(range(len(shown)), self._names(shown), size="small", parse_math=False)
        count, width = np.shape(self.loadings)
        label = "Component" if len(chosen) == count else f"Component ({len(chosen)} of {count:,})"
        ax.set_xlabel(label + ", and its share of the variance" * (self.ratios is not None))
        if len(shown) < width:
            ax.set_ylabel(f"The {len(shown)} of {width:,} features with the largest weights")

    def _draw_biplot(self, ax: "Axes | None", chosen: np.ndarray, max_features: int) -> None:
        weights = np.asarray(self.loadings)[chosen].T
        shown = _largest(np.hypot(*weights.T), max_features)
        groups = {}
        if self.coordinates is not None:
            points = np.asarray(self.coordinates)[:, chosen]
            groups = {"": points} if self.labels is None else group_rows(points, self.labels)
        ax = self._axes(ax)
        draw_arrows(ax, weights[shown], self._names(shown), draw_rows(ax, groups))
        for axis, index in zip((ax.xaxis, ax.yaxis), chosen, strict=True):
            name = "Component" if groups else "Weight (loading) in component"
            share = "" if self.ratios is None else f", {self._share(index)} of the variance"
            axis.set_label_text(f"{name} {index + 1}{share}")
        if len(shown) < len(weights):
            note = f"The {len(shown)} of {len(weights):,} features with the largest weights"
            ax.text(0.01, 0.01, note, transform=ax.transAxes, va="bottom", size="small")

    def _names(self, features: np.ndarray) -> list[str]:
        if self.feature_names is None:
            return [f"x{index}" for index in features]
        names = list(self.feature_names)
        shown = [str(names[index]) for index in features]
        return [name if len(name) <= 40 else f"{name[:20]}…{name[-19:]}" for name in shown]

    def _share(self, index: int) -> str:
        if self.ratios is None:
            return ""
        return f"{self.ratios[index]:.{0 if self.ratios[index] >= 0.0995 else 1}%}"


def _largest(sizes: np.ndarray, count: int) -> np.ndarray:
    return np.argsort(-sizes, kind="stable")[:count]


def _chosen(components: Any, count: int, is_pair: bool) -> np.ndarray:
    """Indices from 0."""
    if count < 1 + is_pair:
        raise ValueError(
            f"The model has {count} component{'s' * (count != 1)}, and a biplot needs two, a heat "
            "map one. Raise n_components."
        )
    if components is None:
        return np.arange(2 if is_pair else min(count, _COLUMNS))
    numbers = list(components) if np.ndim(components) == 1 else []
    is_valid = all(is_integer(number) and 1 <= number <= count for number in numbers)
    if not (numbers and is_valid) or (is_pair and len(numbers) != 2):
        raise ValueError(
            f"components must list {'two ' * is_pair}whole numbers from 1 to {count}; got "
            f"{components!r}."
        )
    return np.array(numbers) - 1


def _fitted_names(chain: Chain) -> Any:
    """The names that reached the last step in `fit`: None if a step does not say."""
    names = None
    for step in chain.earlier:
        given = getattr(step, "feature_names_in_", names)
        names = None
        if hasattr(step, "get_feature_names_out"):
            names = step.get_feature_names_out(given)
    own = fitted_labels(chain.final)
    return names if own is None else own
