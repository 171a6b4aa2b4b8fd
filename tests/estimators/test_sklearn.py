"""The estimators as citizens of scikit-learn."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from reference import graded
from sklearn.compose import ColumnTransformer
from sklearn.datasets import load_digits, load_wine
from sklearn.decomposition import PCA
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, HalvingGridSearchCV, cross_val_score
from sklearn.pipeline import FeatureUnion, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks

from skqpca import SoftPCAAnomalyDetector, SoftQuantumPCA, SoftSubspaceClassifier
from skqpca.backends import AerBackend
from skqpca.features import CoherentMap

KINDS = [SoftQuantumPCA, SoftPCAAnomalyDetector, SoftSubspaceClassifier]
X = graded()
GRID = {"softquantumpca__n_components": [2, 5, 0.9], "softquantumpca__temperature": [0.05, 0.2]}


def pipeline(reducer):
    return make_pipeline(StandardScaler(), reducer, LogisticRegression(max_iter=1000))


# The checks fit on as few as ten rows, which cannot support a false-alarm rate of 5%.
@pytest.mark.filterwarnings("ignore:Too few rows")
@estimator_checks.parametrize_with_checks(
    [
        *(kind(**options) for kind in KINDS for options in ({}, {"feature_map": "coherent"})),
        SoftQuantumPCA(output="normalized_profile", feature_map="angle"),
        SoftPCAAnomalyDetector(statistic="combined", contamination=0.1),
        SoftQuantumPCA(missing="impute"),
        SoftQuantumPCA(backend="aer"),
        SoftPCAAnomalyDetector(backend="aer"),
    ]
)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("kind", KINDS)
def test_column_names_are_checked(kind):
    estimator_checks.check_dataframe_column_names_consistency(kind.__name__, kind())


@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
@pytest.mark.parametrize("output", ["coordinates", "profile", "normalized_profile", "scores"])
@pytest.mark.parametrize(
    "check",
    [
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
        "check_get_feature_names_out_error",
        "check_set_output_transform",
        "check_set_output_transform_pandas",
        "check_global_output_transform_pandas",
        "check_set_output_transform_polars",
    ],
)
def test_output_names_and_containers(check, output):
    getattr(estimator_checks, check)("SoftQuantumPCA", SoftQuantumPCA(output=output))


@pytest.mark.parametrize("backend", ["exact", "aer"])
def test_a_parallel_search_gives_the_serial_result(backend):
    wine, y = load_wine(return_X_y=True)
    serial, parallel = (
        GridSearchCV(pipeline(SoftQuantumPCA(backend=backend)), GRID, cv=3, n_jobs=n_jobs).fit(
            wine, y
        )
        for n_jobs in (1, 2)
    )
    assert_array_equal(
        serial.cv_results_["mean_test_score"], parallel.cv_results_["mean_test_score"]
    )
    assert serial.best_score_ > 0.9


def test_the_searched_pipeline_matches_pca_on_digits():
    digits, y = load_digits(return_X_y=True)
    ours = GridSearchCV(pipeline(SoftQuantumPCA()), GRID).fit(digits, y)
    hard = GridSearchCV(pipeline(PCA()), {"pca__n_components": [2, 5, 0.9]}).fit(digits, y)
    assert ours.best_score_ >= hard.best_score_ - 0.01


def test_the_classifier_reaches_95_percent_on_digits():
    assert cross_val_score(SoftSubspaceClassifier(), *load_digits(return_X_y=True)).mean() >= 0.95


def test_nested_parameters_reach_the_objects_and_leave_the_originals():
    model = SoftQuantumPCA(2, temperature=0.05, feature_map=CoherentMap(), backend=AerBackend())
    grid = {"feature_map__gamma": [0.01, 0.1], "backend__shots": [None, 1000]}
    with pytest.warns(UserWarning, match="only k and T"):
        search = GridSearchCV(model, grid, cv=2).fit(X[:16])
    assert len(set(search.cv_results_["mean_test_score"])) == 4
    assert (model.feature_map.gamma, model.backend.shots) == ("scale", None)


@pytest.mark.parametrize(("library", "name"), [(pd, "pandas"), (pl, "polars")])
def test_frames_keep_their_names_through_composites(library, name):
    frame = library.DataFrame(dict(zip("abcd", X.T, strict=True)))
    # With polars, scikit-learn 1.6 cannot join two transformers of one class, even two PCAs.
    union = FeatureUnion([("soft", SoftQuantumPCA(2)), ("hard", PCA(1))])
    result = ColumnTransformer([("u", union, ["a", "b", "c"])], remainder="passthrough")
    result = result.set_output(transform=name).fit_transform(frame)
    assert isinstance(result, library.DataFrame)
    assert list(result.columns) == [
        "u__soft__softquantumpca0",
        "u__soft__softquantumpca1",
        "u__hard__pca0",
        "remainder__d",
    ]
    assert_allclose(result.to_numpy()[:, :2], SoftQuantumPCA(2).fit_transform(X[:, :3]), atol=1e-12)
    parts = SoftPCAAnomalyDetector().fit(frame).contributions(frame)
    assert isinstance(parts, library.DataFrame) and list(parts.columns) == list("abcd")


def test_halving_search():
    search = HalvingGridSearchCV(pipeline(SoftQuantumPCA()), GRID, cv=3, random_state=0)
    assert search.fit(*load_wine(return_X_y=True)).best_score_ > 0.9


@pytest.mark.parametrize("kind", KINDS)
def test_sample_weight_is_routed(kind):
    weights, y = np.resize([0, 1, 5], 200), np.arange(200) % 2
    with sklearn.config_context(enable_metadata_routing=True):
        scaler = StandardScaler(with_std=False).set_fit_request(sample_weight=False)
        routed = make_pipeline(scaler, kind(2).set_fit_request(sample_weight=True))
        routed.fit(X, y, sample_weight=weights)
    repeated = kind(2).fit(np.repeat(X, weights, axis=0), np.repeat(y, weights))
    assert_allclose(routed[-1].chemical_potential_, repeated.chemical_potential_)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("n_components", value) for value in (0, -1, 1.0, 5, 4.5, True, "mle", np.nan)),
        *(("temperature", value) for value in (0, -1, np.inf, "1")),
        ("softness", 0),
        ("variance_target", -1),
        ("variance_target", 1e6),
        ("objective", "max_rank"),
        ("feature_map", "poly"),
        ("feature_map", CoherentMap),
        ("center", "yes"),
        ("backend", "ibm"),
        ("memory", 3),
        ("random_state", "seed"),
        ("verbose", "loud"),
        ("output", "signed"),
        ("statistic", "t2"),
        *(("contamination", value) for value in (0, 0.6, "all")),
        ("false_alarm_rate", 1),
        *(("cv", value) for value in (1, 2.5, "kfold", 500, [], [([0, 999], [2])])),
    ],
    ids=str,
)
def test_an_invalid_parameter_is_named(name, value):
    models = [kind(**{name: value}) for kind in KINDS if name in kind().get_params()]
    assert models
    for model in models:
        with pytest.raises(ValueError, match=name):
            model.fit(X, np.arange(200) % 2)
        assert not hasattr(model, "n_features_in_")


@pytest.mark.parametrize(
    "weights", [[1, 2], -np.ones(200), np.zeros(200), np.full(200, np.nan), "a"]
)
def test_invalid_weights_are_refused(weights):
    with pytest.raises(ValueError, match=r"sample.weight"):
        SoftQuantumPCA().fit(X, sample_weight=weights)


def test_nested_parameters_reach_into_strings():
    model = SoftQuantumPCA(2, temperature=0.05, feature_map="coherent")
    grid = {"feature_map__gamma": [0.01, 0.1], "backend": ["aer"], "backend__shots": [1000]}
    with pytest.warns(UserWarning, match="only k and T"):
        best = GridSearchCV(model, grid, cv=2).fit(X[:16]).best_estimator_
    assert best.feature_map.gamma in (0.01, 0.1) and best.report_.shots == 2000
    assert model.feature_map == "coherent"


def test_a_weighted_score_is_that_of_the_repeated_rows():
    model, weights = SoftQuantumPCA(2).fit(X), np.arange(len(X)) % 3
    assert_allclose(model.score(X, sample_weight=weights), model.score(X.repeat(weights, axis=0)))


@pytest.mark.parametrize("library", [pd, pl])
def test_a_column_of_dates_is_refused_by_name(library):
    days = np.datetime64("2020-01-01", "ms") + np.arange(len(X)) * np.timedelta64(1, "D")
    with pytest.raises(ValueError, match="Column 'day' is not numeric"):
        SoftQuantumPCA().fit(library.DataFrame({"x": X[:, 0], "day": days}))


def test_a_classifier_that_keeps_everything_warns():
    with pytest.warns(UserWarning, match="cannot tell the classes apart"):
        SoftSubspaceClassifier(X.shape[1]).fit(X, np.arange(len(X)) % 2)


@pytest.mark.parametrize("params", [{}, {"feature_map": "amplitude"}, {"output": "scores"}])
def test_a_pipeline_knows_whether_it_can_be_inverted(params):
    steps = make_pipeline(StandardScaler(), SoftQuantumPCA(2, **params))
    assert hasattr(steps, "inverse_transform") == (not params)
    assert hasattr(steps.fit(X), "inverse_transform") == (not params)
