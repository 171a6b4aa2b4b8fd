"""A compact copy gives the results of the full model, without its rows."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import skops.io
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from qiskit.circuit.library import zz_feature_map
from reference import MAPS, data_for, graded, low_rank, normal
from scipy import sparse
from sensors import readings, timed, with_gaps
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError
from sklearn.metrics.pairwise import laplacian_kernel

from skqpca import SoftPCAAnomalyDetector, SoftPCAMonitor, SoftQuantumPCA, SoftSubspaceClassifier
from skqpca.backends import AerBackend, ChannelBackend
from skqpca.features import CoherentMap, KernelMap, OverlapMap

METHODS = [
    *("transform", "principal_score", "residual", "energy_profile", "standard_error", "denoise"),
    *("score_samples", "decision_function", "predict", "predict_proba", "p_values"),
    "contributions",
]
ATTRIBUTES = ["components_", "mean_", "singular_values_", "noise_variance_", "explained_variance_"]


def decaying(n, d, seed=0):
    return normal(n, d, seed) / np.sqrt(np.arange(1, d + 1))


def assert_same(found, expected):
    if (expected := np.asarray(expected)).dtype.kind in "fc":
        assert_allclose(found, expected, rtol=1e-6, atol=1e-7 * np.abs(expected).max())
    else:
        assert_array_equal(found, expected)


def assert_agrees(model, rows):
    """Returns the compact copy, after a trip through a file."""
    before = pickle.dumps(model)
    small = pickle.loads(pickle.dumps(model.compact().compact()))
    assert pickle.dumps(model) == before
    compared = 0
    for name in (name for name in METHODS if hasattr(model, name)):
        try:
            expected = getattr(model, name)(rows)
        except ValueError:  # This map or filter has no such result.
            with pytest.raises(ValueError):
                getattr(small, name)(rows)
            continue
        assert_same(getattr(small, name)(rows), expected)
        compared += 1
    assert compared >= 3
    for name in (name for name in ATTRIBUTES if hasattr(model, name)):
        assert_same(getattr(small, name), getattr(model, name))
    if hasattr(model, "inverse_transform"):
        values = model.transform(rows)
        assert_same(small.inverse_transform(values), model.inverse_transform(values))
    return small


@pytest.mark.parametrize("feature_map", [*MAPS, CoherentMap(n_landmarks=12)], ids=str)
@pytest.mark.parametrize("n_rows", [6, 60])
@pytest.mark.parametrize("softness", [0.02, 0.4])
def test_every_map_agrees(feature_map, n_rows, softness):
    name = feature_map if isinstance(feature_map, str) else "coherent"
    rows, fresh = data_for(name, 2 * n_rows), data_for(name, 7, seed=1)
    params = {"n_components": 2, "softness": softness, "feature_map": feature_map}
    output = "profile" if name == "density_matrix" else "coordinates"
    assert_agrees(SoftQuantumPCA(output=output, **params).fit(rows[:n_rows]), fresh)
    detector = SoftPCAAnomalyDetector(statistic="combined", false_alarm_rate=0.3, **params)
    assert_agrees(detector.fit(rows[:n_rows]), fresh)
    assert_agrees(SoftSubspaceClassifier(**params).fit(rows, np.arange(2 * n_rows) % 2), fresh)


@pytest.mark.filterwarnings("ignore:The kernel is indefinite")
@pytest.mark.parametrize(
    "feature_map",
    [
        KernelMap("poly"),
        KernelMap("sigmoid"),
        KernelMap(laplacian_kernel, n_landmarks=12),
        KernelMap("precomputed"),
        KernelMap("precomputed", n_landmarks=12),
        OverlapMap(zz_feature_map(4, reps=1)),
        OverlapMap(zz_feature_map(4, reps=1), kernel="fidelity", n_landmarks=8),
    ],
    ids=lambda value: str(value)[:30],
)
def test_any_kernel_agrees(feature_map):
    rows, fresh = graded(24) / 8, graded(3, seed=1) / 8
    if is_precomputed := feature_map.kernel == "precomputed":
        rows, fresh = laplacian_kernel(rows), laplacian_kernel(fresh, rows)
    for model in (SoftQuantumPCA(2), SoftPCAAnomalyDetector(2), SoftSubspaceClassifier(2)):
        model.set_params(feature_map=feature_map).fit(rows, np.arange(24) % 2)
        small = assert_agrees(model, fresh)
        assert not (is_precomputed and holds_a_row(small, rows))


@given(
    st.sampled_from([(80, 30), (12, 30)]),
    st.sampled_from([1, 3, 2.5, 0.5, 0.9, None]),
    st.floats(-4, 0.5),
    st.sampled_from([0, 2, 25]),
    st.booleans(),
    st.sampled_from(["coordinates", "scores"]),
)
def test_any_filter_agrees_beside_constant_columns(shape, k, log_softness, n_still, center, output):
    rows = decaying(*shape) + 1
    rows[:, shape[1] - n_still :] = 0
    model = SoftQuantumPCA(k, softness=10**log_softness, center=center, output=output).fit(rows)
    assert_agrees(model, decaying(5, shape[1], seed=1) + 1)


@pytest.mark.parametrize("noise", [0, 1e-6, 1e-3])
def test_a_faint_residual_keeps_its_digits(noise):
    rows, fresh = (low_rank(n, 20, 3, noise, seed) for n, seed in [(200, 0), (50, 1)])
    detector = SoftPCAAnomalyDetector(3, softness=0.001).fit(rows)
    assert_allclose(detector.compact().score_samples(fresh), detector.score_samples(fresh), 1e-6)
    model = SoftQuantumPCA(3).fit(rows)
    assert_allclose(model.compact().score_samples(fresh), model.score_samples(fresh), 1e-6)


@pytest.mark.parametrize("center", [True, False])
@pytest.mark.parametrize("softness", [0.01, 0.4])
def test_rare_classes_agree(center, softness):
    rows, labels = decaying(86, 12) + 1, np.repeat([0, 1, 2], [80, 5, 1])
    model = SoftSubspaceClassifier(0.6, center=center, softness=softness).fit(rows, labels)
    assert_agrees(model, decaying(40, 12, seed=1) + 1)


def holds_a_row(model, rows):
    """Whether any value of any row, as it is or centred, is among the file's numbers."""
    data = pickle.dumps(model)
    numbers = np.concatenate(
        [np.frombuffer(data, "f8", (len(data) - start) // 8, start) for start in range(8)]
    )
    numbers = np.sort(np.abs(numbers[np.isfinite(numbers)]))
    units = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    forms = np.concatenate([rows, rows - rows.mean(axis=0), units, units - units.mean(axis=0)])
    wanted = np.abs(forms[:, :3])
    places = np.searchsorted(numbers, wanted * (1 - 1e-11)).clip(max=len(numbers) - 1)
    return bool((numbers[places] <= wanted * (1 + 1e-11)).all(axis=1).any())


WIDE = decaying(40, 90) + 0.3
HOLDERS = {
    "wide": lambda: SoftQuantumPCA(3).fit(WIDE),
    "sparse": lambda: SoftQuantumPCA(3).fit(sparse.csr_array(WIDE)),
    "amplitude": lambda: SoftQuantumPCA(3, feature_map="amplitude").fit(WIDE),
    "detector": lambda: SoftPCAAnomalyDetector(3).fit(WIDE),
    "stream": lambda: SoftPCAAnomalyDetector(3).partial_fit(WIDE),
    "gaps": lambda: SoftPCAAnomalyDetector(3, missing="impute").fit(WIDE),
    "imputing": lambda: SoftQuantumPCA(3, missing="impute").fit(WIDE),
    "classes": lambda: SoftSubspaceClassifier(3, center=False).fit(WIDE, np.arange(40) % 2),
}


@pytest.mark.parametrize("name", HOLDERS)
def test_no_training_row_can_be_found_in_the_file(name):
    model = HOLDERS[name]()
    assert holds_a_row(model, WIDE)
    assert not holds_a_row(assert_agrees(model, decaying(5, 90, seed=1)), WIDE)


@pytest.mark.parametrize(
    "backend",
    [
        "aer",
        AerBackend(shots=1000),
        AerBackend(readout="ancilla"),
        AerBackend("swap", control_qubits=3, rounds=4, richardson=1),
        ChannelBackend(control_qubits=3, rounds=4, richardson=1),
    ],
    ids=str,
)
def test_circuit_backends_agree_and_drop_their_rows(backend):
    rows, params = WIDE[:3, :6], {"feature_map": "amplitude", "random_state": 0}
    model = SoftQuantumPCA(1, temperature=0.3, backend=backend, **params).fit(rows)
    assert holds_a_row(model, rows)
    assert not holds_a_row(assert_agrees(model, WIDE[3:5, :6]), rows)


@pytest.mark.parametrize("shape", [(1700, 1400), (300, 4000)])
@pytest.mark.parametrize("dtype", ["f8", "f4"])
def test_the_file_is_of_the_size_of_pcas(shape, dtype):
    rows = decaying(*shape).astype(dtype)
    model, fresh = SoftQuantumPCA(10).fit(rows), decaying(5, shape[1], seed=1)
    small, peer = assert_agrees(model, fresh), PCA(10, random_state=0).fit(rows)
    assert len(pickle.dumps(small)) < 5 * len(pickle.dumps(peer)) < len(pickle.dumps(model)) / 4
    assert not holds_a_row(small, rows.astype(float))


def test_the_top_of_a_kernel_drops_its_gram_matrix():
    model = SoftQuantumPCA(3, feature_map="rbf").fit(graded(1100))
    assert len(pickle.dumps(assert_agrees(model, graded(5, seed=1)))) < 8 * 1100 * 30


@pytest.mark.parametrize("kind", [SoftQuantumPCA, SoftPCAAnomalyDetector])
def test_learning_needs_the_full_model_and_a_new_fit_is_one(kind):
    rows = graded()
    with pytest.raises(NotFittedError):
        kind().compact()
    small = kind(1, softness=0.001).fit(rows).compact()
    for method in (
        small.recalibrate,
        small.partial_fit,
        lambda _: small.explained_variance_curve(),
    ):
        with pytest.raises(ValueError, match="needs the full model"):
            method(rows)
    assert small.fit(rows).partial_fit(rows).recalibrate(rows, n_components=2).n_components_ == 2


def test_the_copy_keeps_names_and_frames_and_is_its_own():
    frame = pd.DataFrame(graded(), columns=list("abcd"))
    model = SoftQuantumPCA(2).set_output(transform="pandas").fit(frame)
    small = model.compact()
    pd.testing.assert_frame_equal(small.transform(frame), model.transform(frame))
    with pytest.raises(ValueError, match="same order"):
        small.transform(frame.iloc[:, ::-1])
    small.set_output(transform="default").explained_variance_[:] = 0
    assert model.explained_variance_.all() and isinstance(model.transform(frame), pd.DataFrame)


@pytest.mark.parametrize("kind", [SoftQuantumPCA, SoftPCAAnomalyDetector, SoftSubspaceClassifier])
def test_skops_needs_to_trust_the_estimator_alone(kind):
    model = kind(2, softness=0.01).fit(WIDE, np.arange(40) % 2)
    data, trusted = skops.io.dumps(model.compact()), [f"skqpca.{kind.__name__}"]
    assert skops.io.get_untrusted_types(data=data) == trusted
    method = "transform" if kind is SoftQuantumPCA else "decision_function"
    loaded = skops.io.loads(data, trusted=trusted)
    assert_same(getattr(loaded, method)(WIDE), getattr(model, method)(WIDE))


@pytest.mark.parametrize(
    "params",
    [
        {},
        {"trim": 0.1, "horizon": 100, "inputs": ["heat"], "season": "1h"},
        {"detector__missing": "impute", "detector__softness": 0.001, "detector__n_components": 2},
        {"detector__feature_map": "coherent", "detector__n_components": 5},
    ],
    ids=str,
)
def test_a_monitor_keeps_its_events_and_its_watch(params):
    history, rows = readings(400), readings(150, seed=1)
    rows[40:70, 0] += 6
    rows[100:, 2] = 3
    rows = timed(with_gaps(rows, 0.03 * ("detector__missing" in params)), "2024-04-01")
    monitor = SoftPCAMonitor().set_params(**params).fit(timed(history))
    small = assert_agrees(monitor, rows)
    small = skops.io.loads(skops.io.dumps(small), trusted=["skqpca.SoftPCAMonitor"])
    assert not holds_a_row(small, history)
    assert {"process", "stuck"} <= set(monitor.events(rows)["kind"])
    pd.testing.assert_frame_equal(small.events(rows), monitor.events(rows))
    ours, theirs = small.watch(), monitor.watch()
    assert_same(ours.update(rows), theirs.update(rows))
    assert_same(ours.contributions, theirs.contributions)
    pd.testing.assert_frame_equal(ours.open_events, theirs.open_events)
    with pytest.raises(ValueError, match="needs the full model"):
        small.detector_.recalibrate(history)


def test_a_monitor_drops_the_rows_that_its_detector_spans():
    rows = normal(120, 130)
    with pytest.raises(NotFittedError):
        SoftPCAMonitor().compact()
    monitor = SoftPCAMonitor(SoftPCAAnomalyDetector(3), lags=0, smoothing=1).fit(rows)
    scaled = (rows - rows.mean(axis=0)) / rows.std(axis=0)
    assert holds_a_row(monitor, scaled)
    small = assert_agrees(monitor, normal(9, 130, seed=1))
    assert not holds_a_row(small, scaled) and not holds_a_row(small, rows)


RELEASED = [
    path
    for path in sorted((Path(__file__).parents[1] / "stored").glob("format_[12]/*.pkl"))
    if not path.stem.startswith(("aer_", "ancilla_", "sampler"))
]


@pytest.mark.parametrize("path", RELEASED, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_released_model_can_be_made_compact(path):
    record = pickle.loads(path.read_bytes())
    assert_agrees(record["model"], record["rows"])
