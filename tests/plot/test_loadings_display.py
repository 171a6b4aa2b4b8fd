import itertools

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler, scale

from skqpca import SoftQuantumPCA
from skqpca.plot import LoadingsDisplay

draw = LoadingsDisplay.from_estimator


def fitted(X, n_components=3, **options):
    model = SoftQuantumPCA(n_components, softness=1e-6, **options)
    return make_pipeline(StandardScaler(), model).fit(X)


def rows_of(display):
    return [label.get_text() for label in display.ax_.get_yticklabels()]


def test_the_heat_map_is_pcas_components_by_name(wine):
    X, _ = wine
    display = draw(fitted(X), components=[3, 1])
    expected = PCA(3).fit(scale(X)).components_[[2, 0]].T
    assert_allclose(display.ax_.images[0].get_array(), expected, atol=1e-6)
    assert rows_of(display) == list(X.columns)


def test_the_biplot_holds_pcas_rows_and_named_arrows(wine):
    X, y = wine
    ax, pca = draw(fitted(X), X, y).ax_, PCA(2).fit(scale(X))
    for label, dots in enumerate(ax.collections):
        assert_allclose(dots.get_offsets(), pca.transform(scale(X))[y == label], atol=1e-5)
    assert len(ax.collections) == 3
    tips = np.array([text.xy for text in ax.texts if not text.get_text()])
    order = np.argsort(-np.hypot(*pca.components_))
    assert_allclose(tips / tips[0, 0], pca.components_.T[order] / pca.components_[0, order[0]])
    ax.figure.draw_without_rendering()
    boxes = {text.get_text(): text.get_window_extent() for text in ax.texts if text.get_text()}
    assert set(boxes) == set(X.columns)
    assert all(ax.bbox.containsx(x) for box in boxes.values() for x in box.intervalx)
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes.values(), 2))


def test_of_many_features_the_heaviest_are_drawn():
    X = np.random.default_rng(0).normal(size=(30, 500))
    X[:, [7, 400]] *= 50
    model = SoftQuantumPCA(2).fit(pd.DataFrame(X, columns=np.arange(500) + 1000))
    display = draw(model, max_features=2)
    assert rows_of(display) == ["1007", "1400"]
    assert "2 of 500" in display.ax_.get_ylabel()
    ax = Figure().subplots()
    assert display.plot(ax, kind="biplot", max_features=2).ax_ is ax
    assert {"1007", "1400"} < {text.get_text() for text in ax.texts}


def test_one_component_gets_a_heat_map_with_any_names(wine):
    X = wine[0].iloc[:, :2]
    display = draw(fitted(X, 1, feature_map="amplitude"), X, feature_names=["$a^$", "b"])
    display.figure_.draw_without_rendering()
    assert display.ax_.images[0].get_array().shape == (2, 1)
    assert rows_of(display) == ["$a^$", "b"]


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ({"n_components": 1}, {"kind": "biplot"}, "a biplot needs two"),
        ({"feature_map": "rbf"}, {}, "no real weight for each feature"),
        ({}, {"components": [0, 1]}, "from 1 to 3"),
        ({}, {"components": [1], "kind": "biplot"}, "two whole numbers"),
        ({}, {"feature_names": ["a"]}, "1 names for 13"),
        ({}, {"y": [0]}, "Pass X too"),
    ],
)
def test_what_cannot_be_drawn_is_refused(wine, model, options, message):
    with pytest.raises(ValueError, match=message):
        draw(fitted(wine[0], **model), **options)


def test_it_needs_a_fitted_transformer():
    with pytest.raises(NotFittedError):
        draw(SoftQuantumPCA())
    with pytest.raises(TypeError, match="needs a fitted SoftQuantumPCA"):
        draw(PCA())
