import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import loguniform
from sklearn.datasets import load_wine
from sklearn.decomposition import PCA
from sklearn.exceptions import FitFailedWarning, NotFittedError
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.model_selection import (
    GridSearchCV,
    HalvingGridSearchCV,
    RandomizedSearchCV,
    cross_val_score,
)
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import scale

from skqpca import SoftQuantumPCA, SoftSubspaceClassifier
from skqpca.plot import SearchDisplay

X, Y = scale(load_wine().data), load_wine().target
GRID = {"soft__n_components": [1, 2], "soft__temperature": [0.1, 3.0]}


def pipeline(first="passthrough"):
    return Pipeline([("first", first), ("soft", SoftQuantumPCA()), ("last", GaussianNB())])


def search_over(grid, estimator=None, **options):
    return GridSearchCV(estimator or pipeline(), grid, cv=2, **options).fit(X, Y)


def table(display):
    ax = display.ax_
    display.figure_.canvas.draw()
    return pd.DataFrame(
        ax.images[0].get_array().filled(np.nan),
        index=[label.get_text() for label in ax.get_yticklabels()],
        columns=[label.get_text() for label in ax.get_xticklabels()],
    )


def test_mixed_ranks_are_ordered_and_each_cell_holds_its_score():
    search = search_over({**GRID, "soft__n_components": ["auto", 5, 0.9, 2]})
    display = SearchDisplay.from_estimator(search)
    drawn = table(display)
    assert list(drawn.columns) == ["0.9", "2", "5", "auto"]
    assert list(drawn.index) == ["0.1", "3"]
    model = pipeline().set_params(soft__n_components=5, soft__temperature=3.0)
    assert drawn.loc["3", "5"] == pytest.approx(cross_val_score(model, X, Y, cv=2).mean())
    column, row = np.add(display.ax_.patches[0].get_xy(), 0.5).astype(int)
    assert drawn.iloc[row, column] == search.best_score_


def test_another_steps_n_components_is_a_further_parameter():
    search = search_over({**GRID, "first__n_components": [3, 8]}, pipeline(PCA()))
    display = SearchDisplay.from_estimator(search)
    best = pd.DataFrame(search.cv_results_).pivot_table(
        "mean_test_score", "param_soft__temperature", "param_soft__n_components", "max"
    )
    assert_allclose(table(display), best)
    assert "best over" in display.colorbar_.ax.get_ylabel()


def test_temperature_and_softness_share_an_axis_and_other_models_are_left_out():
    grids = [
        GRID,
        {"soft__n_components": [2], "soft__softness": [10, 2]},
        {"soft": [PCA()], "soft__n_components": [7]},
    ]
    drawn = table(SearchDisplay.from_estimator(search_over(grids)))
    assert list(drawn.index) == ["0.1", "3", "softness\n2", "softness\n10"]
    assert drawn.isna().sum().to_dict() == {"1": 2, "2": 0}


def test_failed_fits_are_marked():
    with pytest.warns((FitFailedWarning, UserWarning)):
        search = search_over({**GRID, "soft__n_components": [2, 99]})
    display = SearchDisplay.from_estimator(search)
    assert table(display)["99"].isna().all()
    assert [text.get_text() for text in display.ax_.texts].count("failed") == 2


def test_one_of_several_metrics_is_chosen():
    search = search_over(GRID, scoring=["accuracy", "neg_log_loss"], refit="accuracy")
    for metric, key in [(None, "accuracy"), ("neg_log_loss", "neg_log_loss")]:
        display = SearchDisplay.from_estimator(search, metric=metric)
        expected = search.cv_results_[f"mean_test_{key}"]
        assert_allclose(table(display), expected.reshape(2, 2).T)
        assert display.scores[display.best] == expected.max()
    with pytest.raises(ValueError, match="metric must be one of 'accuracy', 'neg_log_loss'"):
        SearchDisplay.from_estimator(search.set_params(refit=False))


def test_a_randomised_search_is_drawn_as_points():
    space = {"n_components": [1, 2, 3], "temperature": loguniform(1e-3, 10)}
    search = RandomizedSearchCV(SoftQuantumPCA(), space, n_iter=14, cv=2, random_state=0).fit(X)
    ax, results = SearchDisplay.from_estimator(search).ax_, search.cv_results_
    expected = [[p["n_components"] - 1, p["temperature"]] for p in results["params"]]
    assert_allclose(ax.collections[0].get_offsets(), expected)
    assert_allclose(ax.collections[0].get_array(), results["mean_test_score"])
    assert ax.get_yscale() == "log"


def test_a_halving_search_shows_the_last_round_of_each_pair():
    search = HalvingGridSearchCV(pipeline(), GRID, cv=2, random_state=0).fit(X, Y)
    display = SearchDisplay.from_estimator(search)
    last = pd.DataFrame(search.cv_results_).pivot_table(
        "mean_test_score", "param_soft__temperature", "param_soft__n_components", "last"
    )
    assert_allclose(table(display), last)
    assert sum(text.get_text().startswith("(") for text in display.ax_.texts) == 2
    assert display.scores[display.best] == search.best_score_
    assert "best over" not in display.score_name


def test_a_search_over_one_parameter_is_a_curve():
    search = search_over({"softness": [3, 0.1, 1]}, SoftSubspaceClassifier(2))
    ax = SearchDisplay.from_estimator(search).ax_
    assert ax.get_xlabel() == "softness"
    assert [label.get_text() for label in ax.get_xticklabels()] == ["0.1", "1", "3"]
    assert_allclose(ax.lines[0].get_ydata(), search.cv_results_["mean_test_score"][[1, 2, 0]])


def test_the_step_is_asked_for_only_if_two_vary():
    twice = pipeline(SoftQuantumPCA(4))
    assert table(SearchDisplay.from_estimator(search_over(GRID, twice))).shape == (2, 2)
    search = search_over({**GRID, "first__n_components": [3, 4]}, twice)
    with pytest.raises(ValueError, match="'first', 'soft'"):
        SearchDisplay.from_estimator(search)
    assert SearchDisplay.from_estimator(search, step="first").n_components == [3, 4]


def test_what_cannot_be_drawn_is_refused():
    with pytest.raises(TypeError, match="needs a fitted search"):
        SearchDisplay.from_estimator(pipeline())
    with pytest.raises(NotFittedError):
        SearchDisplay.from_estimator(GridSearchCV(pipeline(), GRID))
    with pytest.raises(ValueError, match="No candidate"):
        SearchDisplay.from_estimator(search_over({"n_components": [1, 2]}, PCA()))
    with pytest.raises(ValueError, match="varies none"):
        SearchDisplay.from_estimator(search_over({"last__var_smoothing": [0.1, 1]}))
