"""Any kernel, against scikit-learn's KernelPCA and against explicit features."""

import pickle
from types import SimpleNamespace

import numpy as np
import pytest
import skops.io
from scipy import sparse
from sklearn.datasets import load_iris
from sklearn.decomposition import KernelPCA
from sklearn.linear_model import LogisticRegression
from sklearn.metrics.pairwise import linear_kernel, pairwise_kernels, rbf_kernel
from sklearn.model_selection import cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import KernelCenterer, scale

from skqpca import SoftPCAAnomalyDetector, SoftQuantumPCA, SoftSubspaceClassifier
from skqpca.features import CoherentMap, KernelMap

RAW, LABELS = load_iris(return_X_y=True)
X = scale(RAW)
TRAIN, NEW = X[::2], X[1::10]


@pytest.mark.filterwarnings("ignore:The kernel is indefinite")
@pytest.mark.parametrize(
    "kernel", ["linear", "poly", "rbf", "sigmoid", "cosine", "laplacian", "chi2", "additive_chi2"]
)
def test_cold_coordinates_are_kernel_pcas(kernel):
    train, new = (RAW[::2], RAW[1::10]) if "chi2" in kernel else (TRAIN, NEW)
    gram, block = (
        pairwise_kernels(rows, train, kernel, filter_params=True, gamma=0.25)
        for rows in (train, new)
    )
    expected = KernelPCA(3, kernel="precomputed").fit(gram).transform(block)
    named = SoftQuantumPCA(3, softness=1e-3, feature_map=KernelMap(kernel)).fit(train)
    precomputed = SoftQuantumPCA(3, softness=1e-3, feature_map="precomputed").fit(gram)
    np.testing.assert_allclose(named.transform(new), expected, atol=1e-8)
    np.testing.assert_allclose(precomputed.transform(block), expected, atol=1e-8)


@pytest.mark.parametrize("size", [1e-12, 1, 1e12])
@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("n_landmarks", [None, 12])
@pytest.mark.parametrize("kernel", ["linear", linear_kernel])
def test_scores_of_any_norm_are_those_of_the_features(kernel, n_landmarks, center, size):
    options = {"temperature": 0.2 * size**2, "center": center, "output": "scores"}
    ours = SoftQuantumPCA(0.8, feature_map=KernelMap(kernel, n_landmarks=n_landmarks), **options)
    expected = SoftQuantumPCA(0.8, **options).fit(TRAIN * size).transform(NEW * size)
    np.testing.assert_allclose(ours.fit(TRAIN * size).transform(NEW * size), expected, rtol=1e-7)


class Counted:
    """The interface of Qiskit Machine Learning's kernels."""

    entries = 0

    def evaluate(self, x_vec, y_vec, gamma):
        Counted.entries += len(x_vec) * len(y_vec)
        return rbf_kernel(x_vec, y_vec, gamma=gamma)


@pytest.mark.parametrize(
    "options", [{}, {"contamination": 0.1, "trim": 0}, {"statistic": "combined"}]
)
def test_every_form_of_a_kernel_gives_one_detector(options):
    def margins(feature_map, train, new):
        detector = SoftPCAAnomalyDetector(feature_map=feature_map, **options)
        return detector.fit(train).decision_function(new)

    expected = margins(CoherentMap(0.25), TRAIN, NEW)
    Counted.entries = 0
    for arguments in [
        (KernelMap(), sparse.csr_array(TRAIN), NEW),
        (KernelMap(rbf_kernel), TRAIN, NEW),
        (KernelMap(Counted(), kernel_params={"gamma": 0.25}), TRAIN, NEW),
        ("precomputed", rbf_kernel(TRAIN), rbf_kernel(NEW, TRAIN)),
    ]:
        np.testing.assert_allclose(margins(*arguments), expected, rtol=1e-6, atol=1e-9)
    assert Counted.entries <= 75 * 75 + 15 * (75 + 1)


def test_a_precomputed_kernel_is_cut_for_folds_and_classes():
    def predicted(build, feature_map, data):
        return cross_val_predict(build(feature_map), data, LABELS, cv=3, method="decision_function")

    for build in (
        lambda fm: make_pipeline(SoftQuantumPCA(3, feature_map=fm), LogisticRegression()),
        lambda fm: SoftSubspaceClassifier(feature_map=fm),
    ):
        expected = predicted(build, CoherentMap(0.25), X)
        np.testing.assert_allclose(
            predicted(build, "precomputed", rbf_kernel(X)), expected, atol=1e-6
        )


def test_trim_finds_the_far_rows_of_a_precomputed_kernel():
    rows = np.vstack([TRAIN, np.full((8, 4), 6) + 0.01 * TRAIN[:8]])
    gram, weights = rbf_kernel(rows), np.append(0, np.ones(82))
    detector = SoftPCAAnomalyDetector(feature_map="precomputed", trim=0.15, contamination=0.1)
    assert (detector.fit(gram, sample_weight=weights).predict(gram)[75:] == -1).sum() >= 7


@pytest.mark.parametrize("backend", ["exact", "aer"])
def test_an_indefinite_kernel_keeps_its_positive_part(backend):
    rows = TRAIN[::6]
    gram = KernelCenterer().fit_transform(np.tanh(rows @ rows.T))
    values, vectors = np.linalg.eigh(gram)
    features = vectors[:, values > 1e-12] * np.sqrt(values[values > 1e-12])
    expected = SoftQuantumPCA(0.7, temperature=0.1).fit(features).principal_score(features)
    feature_map = KernelMap("sigmoid", gamma=1, coef0=0)
    model = SoftQuantumPCA(0.7, temperature=0.1, feature_map=feature_map, backend=backend)
    with pytest.warns(UserWarning, match="indefinite"):
        model.fit(rows)
    np.testing.assert_allclose(model.principal_score(rows), expected, atol=2e-3)
    assert model.total_variance_ == pytest.approx(values[values > 0].sum() / len(rows))


def test_noise_in_a_kernel_is_not_amplified():
    rng, gram, block = np.random.default_rng(0), rbf_kernel(TRAIN), rbf_kernel(NEW, TRAIN)
    noise = np.triu(rng.normal(0, 0.002, gram.shape), 1)
    model = SoftQuantumPCA(3, softness=0.3, feature_map="precomputed")
    expected = model.fit(gram).residual(block)
    noisy = model.fit(gram + noise + noise.T).residual(block + rng.normal(0, 0.002, block.shape))
    np.testing.assert_allclose(noisy, expected, atol=0.01)


def test_a_precomputed_residual_needs_a_unit_diagonal():
    model = SoftQuantumPCA(2, feature_map="precomputed").fit(TRAIN @ TRAIN.T)
    with pytest.raises(ValueError, match=r"k\(z, z\)"):
        model.residual(NEW @ TRAIN.T)


@pytest.mark.parametrize(
    ("feature_map", "data", "message"),
    [
        ("precomputed", TRAIN, "square"),
        ("precomputed", rbf_kernel(TRAIN)[::-1], "not symmetric"),
        (KernelMap(lambda a, b: rbf_kernel(a, b + 1)), TRAIN, "not symmetric"),
        (KernelMap(lambda a, b: np.sum(a * b)), TRAIN, "whole matrix"),
        (KernelMap(lambda a, b: 1j * a @ b.T), TRAIN, "real and finite"),
        (KernelMap("poly", degree=900), TRAIN, "real and finite"),
        (KernelMap("gauss"), TRAIN, "kernel must be one of"),
        (KernelMap(gamma=-1), TRAIN, "gamma"),
    ],
)
def test_a_bad_kernel_is_refused(feature_map, data, message):
    with pytest.raises(ValueError, match=message):
        SoftQuantumPCA(2, feature_map=feature_map).fit(data)


@pytest.mark.filterwarnings("ignore:The kernel is indefinite")
@pytest.mark.parametrize("kernel", ["sigmoid", "precomputed", rbf_kernel])
def test_a_stored_model_scores_alike(kernel):
    data = rbf_kernel(TRAIN) if kernel == "precomputed" else TRAIN
    model = SoftPCAAnomalyDetector(feature_map=KernelMap(kernel)).fit(data)
    trusted = [SoftPCAAnomalyDetector, "sklearn.metrics.pairwise.rbf_kernel"]
    for loaded in pickle.loads(pickle.dumps(model)), skops.io.loads(skops.io.dumps(model), trusted):
        np.testing.assert_allclose(loaded.score_samples(data), model.score_samples(data), atol=1e-9)


def test_a_bare_kernel_object_is_told_its_map():
    with pytest.raises(ValueError, match=r"KernelMap\(kernel\)"):
        SoftQuantumPCA(feature_map=SimpleNamespace(evaluate=np.inner)).fit(np.eye(3))
