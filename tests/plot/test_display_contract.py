import sys

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from qiskit_aer.primitives import SamplerV2
from sklearn.base import clone
from sklearn.datasets import load_iris
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skqpca import SoftPCAAnomalyDetector, SoftQuantumPCA, SoftSubspaceClassifier
from skqpca.backends import AerBackend, ChannelBackend, SamplerBackend
from skqpca.plot import (
    ContributionDisplay,
    ControlChartDisplay,
    EnergyProfileDisplay,
    ExplainedVarianceDisplay,
    SpectrumDisplay,
)

X, Y = load_iris().data[::15, :2], load_iris().target[::15]
# Each display, the arguments that follow the estimator, and the array that it draws.
DISPLAYS = {
    SpectrumDisplay: ((), "counts"),
    ExplainedVarianceDisplay: ((), "ratios"),
    ControlChartDisplay: ((X[:2],), "statistic"),
    ContributionDisplay: ((X[:2],), "contributions"),
    EnergyProfileDisplay: ((X[:2],), "profiles"),
}


def draw(display, estimator, **options):
    return display.from_estimator(estimator, *DISPLAYS[display][0], **options)


def detector(backend="exact"):
    model = SoftPCAAnomalyDetector(
        1, temperature=1.0, contamination=0.2, backend=backend, random_state=0
    )
    return make_pipeline(make_pipeline(StandardScaler()), make_pipeline(model))


@pytest.mark.parametrize(
    "backend, tolerance",
    [
        ("aer", 1e-3),
        (AerBackend(shots=20_000), 0.1),
        (AerBackend(evolution="swap", rounds=32, control_qubits=4), 0.1),
        (ChannelBackend(), 1e-2),
        (SamplerBackend(SamplerV2(seed=0)), 0.15),
    ],
    ids=["aer", "shots", "swap", "channel", "sampler"],
)
def test_every_backend_draws_what_the_exact_one_does(backend, tolerance):
    model, exact = detector(backend).fit(X), detector().fit(X)
    for display, (_, name) in DISPLAYS.items():
        drawn, expected = (getattr(draw(display, m), name) for m in (model, exact))
        assert_allclose(drawn, expected, atol=tolerance * np.abs(expected).max() * 2)


@pytest.mark.parametrize("display", DISPLAYS)
def test_a_display_draws_again_on_the_given_axes(display):
    drawn = draw(display, FrozenEstimator(detector().fit(X)))
    ax = Figure().subplots()
    assert drawn.plot(ax) is drawn
    assert drawn.ax_ is ax
    assert drawn.figure_ is ax.figure
    assert ax.has_data()
    ax.figure.draw_without_rendering()


@pytest.mark.parametrize("display", DISPLAYS)
def test_unfitted_and_wrong_estimators_are_refused(display):
    with pytest.raises(NotFittedError, match="SoftPCAAnomalyDetector"):
        draw(display, detector())
    for wrong in (PCA().fit(X), SoftSubspaceClassifier(), SoftPCAAnomalyDetector, None):
        with pytest.raises(TypeError, match=f"{display.__name__} needs a fitted"):
            draw(display, wrong)


@pytest.mark.parametrize("display", [ControlChartDisplay, ContributionDisplay])
def test_a_transformer_is_no_detector(display):
    with pytest.raises(TypeError, match="got SoftQuantumPCA"):
        draw(display, SoftQuantumPCA().fit(X))


def test_later_steps_are_to_be_sliced_off():
    pipeline = make_pipeline(SoftQuantumPCA(1), GaussianNB()).fit(X, Y)
    with pytest.raises(TypeError, match=r"pipeline\[:-1\]"):
        SpectrumDisplay.from_estimator(pipeline)
    assert len(SpectrumDisplay.from_estimator(pipeline[:-1]).thresholds) == 1


def test_a_search_stands_for_its_best_estimator():
    search = GridSearchCV(SoftQuantumPCA(), {"n_components": [1]}, cv=2).fit(X)
    assert_allclose(draw(SpectrumDisplay, search).thresholds, search.best_estimator_.thresholds_)
    with pytest.raises(NotFittedError, match="no best estimator"):
        draw(SpectrumDisplay, clone(search))


def test_without_matplotlib_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[plot\]"'):
        draw(SpectrumDisplay, detector().fit(X))
