"""Models that a release saved keep loading, whole, and hold nothing private."""

import io
import pickle
from pathlib import Path

import numpy as np
import pytest
import skops.io
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from qiskit.circuit.library import RXGate
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import noise
from qiskit_aer.primitives import SamplerV2
from reference import graded
from sklearn.base import clone

from skqpca import SoftPCAAnomalyDetector, SoftQuantumPCA
from skqpca._storage import _format, _migrations
from skqpca.backends import AerBackend
from skqpca.features import CoherentMap

HERE = Path(__file__).parent
FIXTURES = sorted(HERE.glob("format_*/*.pkl"))
every_fixture = pytest.mark.parametrize(
    "path", FIXTURES, ids=[f"{path.parent.name}-{path.stem}" for path in FIXTURES]
)


def assert_scores_as_recorded(model, record):
    tolerance, backend = 1e-7, getattr(model, "backend", None)
    if getattr(backend, "noise_model", None) is not None:
        tolerance = 2e-3  # The noise acts on whichever gates this version of Qiskit transpiles to.
    if getattr(backend, "shots", None) is not None:
        tolerance = 0.1  # No library promises the same random draws in its next version.
    if hasattr(backend, "sampler"):
        model.set_params(backend__sampler=SamplerV2(seed=0))
    if getattr(getattr(model, "feature_map", None), "shots", None):
        tolerance = 0.1
        model.set_params(feature_map__sampler=SamplerV2(seed=0))
    for method, expected in record["results"].items():
        found = getattr(model, method)(record["rows"])
        assert_allclose(found, expected, atol=tolerance * np.abs(expected).max(), rtol=0)


@every_fixture
def test_a_released_model_loads_whole_and_scores_as_recorded(path):
    record = pickle.loads(path.read_bytes())
    model = record["model"]
    assert_scores_as_recorded(model, record)
    for name, value in record["fitted"].items():
        assert_equal(getattr(model, name), value)
    assert clone(model).get_params().keys() == model.get_params().keys()


@every_fixture
def test_a_pickle_names_only_arrays_and_the_public_estimator(path):
    model, named = pickle.loads(path.read_bytes())["model"], set()

    class Listing(pickle.Unpickler):
        def find_class(self, module, name):
            named.add((module, name))
            return super().find_class(module, name)

    Listing(io.BytesIO(pickle.dumps(model))).load()
    foreign = {entry for entry in named if not entry[0].startswith("numpy")}
    assert foreign == {("skqpca", type(model).__name__)}


@every_fixture
def test_skops_needs_to_trust_the_estimator_alone(path):
    record = pickle.loads(path.read_bytes())
    data, trusted = skops.io.dumps(record["model"]), [f"skqpca.{type(record['model']).__name__}"]
    assert skops.io.get_untrusted_types(data=data) == trusted
    assert_scores_as_recorded(skops.io.loads(data, trusted=trusted), record)


@pytest.mark.parametrize("path", sorted(HERE.glob("format_*/monitor*.pkl")), ids=lambda p: p.stem)
def test_a_released_watch_goes_on_where_it_was(path):
    record = pickle.loads(path.read_bytes())
    expected = record["results"]["decision_function"][5:] + record["fitted"]["offset_"]
    assert_allclose(record["watch"].update(record["rows"][5:]), expected)


def test_a_monitor_of_format_2_keeps_its_parts_and_lists_events():
    record = pickle.loads((HERE / "format_2" / "monitor_faults.pkl").read_bytes())
    monitor, rows = record["model"], record["rows"]
    assert_allclose(monitor.contributions(rows), record["results"]["contributions"])
    events = monitor.events(rows)
    assert {("stuck", 1), ("moved", 3)} <= set(zip(events["kind"], events["sensor"], strict=True))
    assert not monitor.inputs_.size and monitor.trimmed_.shape == (400,)
    with pytest.raises(ValueError, match="Fit it again"):
        record["watch"].accept()


def test_every_tag_of_the_format_has_a_fixture():
    stored = b"".join(path.read_bytes() for path in HERE.glob(f"format_{_migrations.FORMAT}/*.pkl"))
    as_pickled = {tag: b"\x8c" + bytes([len(tag)]) + tag.encode() for tag in _format._TAGS.values()}
    del as_pickled["custom_kernel_encoder"]  # It holds a user's function, which no fixture may.
    assert [tag for tag, text in as_pickled.items() if text not in stored] == []


def test_a_loaded_model_can_be_recalibrated_and_streamed():
    X = graded()
    loaded = pickle.loads(pickle.dumps(SoftPCAAnomalyDetector(2).partial_fit(X[:100])))
    whole = SoftPCAAnomalyDetector(2).fit(X)
    assert_allclose(loaded.partial_fit(X[100:]).decision_function(X), whole.decision_function(X))
    assert_allclose(
        loaded.recalibrate(X, n_components=1).offset_, whole.recalibrate(X, n_components=1).offset_
    )


def test_a_transformer_of_format_1_keeps_its_coordinates_until_it_is_calibrated_again():
    record = pickle.loads((HERE / "format_1" / "linear.pkl").read_bytes())
    model, coordinates = record["model"], record["results"]["transform"]
    assert_allclose(model.transform(model.inverse_transform(coordinates)), coordinates)
    with pytest.raises(AttributeError, match="Refit"):
        model.components_  # noqa: B018
    for later in (model.recalibrate(), model.partial_fit(record["rows"])):
        assert_allclose(later.components_ @ later.components_.T, np.eye(2), atol=1e-12)


def test_a_newer_format_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(_migrations, "FORMAT", _migrations.FORMAT + 1)
        data = pickle.dumps(SoftQuantumPCA().fit(graded()))
    with pytest.raises(ValueError, match=f"format {_migrations.FORMAT + 1}.*Upgrade skqpca"):
        pickle.loads(data)


def test_an_older_format_goes_through_its_migration(monkeypatch):
    model = SoftQuantumPCA().fit(graded())
    data = pickle.dumps(model)
    monkeypatch.setitem(
        _migrations.MIGRATIONS, _migrations.FORMAT, lambda old, kind: {**old, "added_": kind}
    )
    monkeypatch.setattr(_migrations, "FORMAT", _migrations.FORMAT + 1)
    loaded = pickle.loads(data)
    assert loaded.added_ is SoftQuantumPCA
    assert_array_equal(loaded.thresholds_, model.thresholds_)


def test_what_a_file_lacks_is_filled_in(monkeypatch):
    model = SoftQuantumPCA(2, feature_map=CoherentMap(), backend=AerBackend(), temperature=0.1)
    state = model.fit(graded(8)).__getstate__()
    attributes = state["attributes"]
    del attributes["verbose"], attributes["backend"]["shots"], attributes["_model"]["ladder"]
    del attributes["feature_map"]["n_landmarks"]
    monkeypatch.setattr(SoftQuantumPCA, "_when_absent", {"added_": 7, "soft_rank_": None})
    loaded = object.__new__(SoftQuantumPCA)
    loaded.__setstate__(state)
    assert repr(loaded.get_params()) == repr(model.get_params())
    assert (loaded.added_, loaded.soft_rank_) == (7, 2)
    assert_array_equal(loaded.residual(graded(3)), model.residual(graded(3)))


@pytest.mark.parametrize(("kind", "name"), [(AerBackend, "tolerance"), (CoherentMap, "gamma")])
def test_a_bare_map_or_backend_is_filled_in_too(kind, name):
    older = kind()
    delattr(older, name)
    assert pickle.loads(pickle.dumps(older)).get_params() == kind().get_params()


def assorted_noise():
    model = noise.NoiseModel(["rz", "sx", "cx"])
    model.add_all_qubit_quantum_error(noise.thermal_relaxation_error(50, 30, 1), "sx")
    model.add_all_qubit_quantum_error(noise.coherent_unitary_error(RXGate(0.1).to_matrix()), "x")
    model.add_all_qubit_quantum_error(noise.pauli_error([("IX", 0.1), ("II", 0.9)]), "cz")
    model.add_quantum_error(noise.QuantumError(RXGate(0.2)), "rz", [1])
    model.add_quantum_error(noise.depolarizing_error(0.1, 2), "cx", [1, 0])
    model.add_all_qubit_readout_error([[0.9, 0.1], [0.2, 0.8]])
    return model


def device_noise():
    return noise.NoiseModel.from_backend(GenericBackendV2(2, seed=0))


@pytest.mark.parametrize("make", [assorted_noise, device_noise])
def test_a_noise_model_survives_as_plain_data(make):
    data = pickle.dumps(_format.dump_state({"noise": make()}))
    assert b"qiskit" not in data
    assert _format.load_state(pickle.loads(data))["noise"] == make()
