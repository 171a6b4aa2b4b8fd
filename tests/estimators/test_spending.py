"""A whole fit is costed before its first job, and counted after it."""

import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
from qiskit.primitives import StatevectorSampler
from qiskit.transpiler import generate_preset_pass_manager
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, PauliLindbladError, depolarizing_error
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2, FakeNairobiV2
from reference import normal
from samplers import CoinFlips, Connection
from sklearn.base import clone
from sklearn.datasets import load_iris
from sklearn.discriminant_analysis import QuadraticDiscriminantAnalysis
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler, scale

from skqpca import (
    Cost,
    SoftPCAAnomalyDetector,
    SoftPCAMonitor,
    SoftQuantumPCA,
    SoftSubspaceClassifier,
    estimate_fit,
)
from skqpca.backends import AerBackend, SamplerBackend

X, Y = normal(24, 2) * [1, 0.5], np.arange(24) % 2
IRIS = scale(load_iris().data)
WARM = {"softness": 1.5}
ESTIMATORS = {
    "transformer": lambda backend: SoftQuantumPCA(1, backend=backend, **WARM),
    "detector": lambda backend: SoftPCAAnomalyDetector(cv=2, backend=backend, **WARM),
    "trimmed": lambda backend: SoftPCAAnomalyDetector(
        trim=0.2, contamination=0.1, backend=backend, **WARM
    ),
    "classifier": lambda backend: SoftSubspaceClassifier(backend=backend, **WARM),
    "monitor": lambda backend: SoftPCAMonitor(
        SoftPCAAnomalyDetector(backend=backend, **WARM), lags=1, false_alarm_rate=0.2, cv=2
    ),
    "pipeline": lambda backend: make_pipeline(
        StandardScaler(), SoftQuantumPCA(1, backend=backend, **WARM), LogisticRegression()
    ),
}
# These tests count jobs, so their sampler simulates nothing, and may be warned of.
pytestmark = pytest.mark.filterwarnings("ignore:.*coin flips", "ignore:.*(drift|never moved)")


def sampled(failing=(), **options):
    options = {"readout": "ancilla", "shots": 64, "tolerance": 0.3, **options}
    return SamplerBackend(Connection(CoinFlips(), failing), **options)


@pytest.mark.parametrize("readout", ["pointer", "ancilla"])
@pytest.mark.parametrize("name", ESTIMATORS)
def test_the_estimate_is_what_the_fit_then_sends(name, readout):
    backend = sampled(readout=readout)
    estimator, sampler = ESTIMATORS[name](backend), backend.sampler
    cost = estimate_fit(estimator, X, Y)
    assert not sampler.jobs
    estimator.fit(X, Y)
    sent = len(sampler.jobs), len(sampler.circuits), sampler.shots
    assert (cost.jobs, cost.circuits, cost.shots) == sent
    assert max(sampler.two_qubit_gates) <= cost.two_qubit_gates
    assert sum(sampler.two_qubit_gates) <= cost.total_two_qubit_gates
    assert cost.seconds >= 250e-6 * cost.shots
    if name != "pipeline":
        report = getattr(estimator, "detector_", estimator).report_
        assert (report.total_circuits, report.total_shots) == sent[1:]
        assert report.circuits <= report.total_circuits


@pytest.mark.parametrize("name", ESTIMATORS)
def test_the_cap_refuses_before_the_first_job(name):
    shots = estimate_fit(ESTIMATORS[name](sampled()), X, Y).shots
    backend = sampled(max_total_shots=shots - 1)
    with pytest.raises(ValueError, match=rf"{shots:,} shots.*max_total_shots.*Nothing was sent"):
        ESTIMATORS[name](backend).fit(X, Y)
    assert not backend.sampler.jobs
    ESTIMATORS[name](sampled(max_total_shots=shots)).fit(X, Y)


@pytest.mark.parametrize("params", [{"n_components": 0.6}, {"objective": "min_rank"}], ids=str)
def test_the_estimate_covers_what_shots_may_decide(params):
    backend = sampled()
    model = SoftQuantumPCA(**{"n_components": 0.8, **params}, softness=0.5, backend=backend)
    cost = estimate_fit(model, X)
    assert model.fit(X).report_.total_shots == backend.sampler.shots <= cost.shots


@pytest.mark.parametrize("feature_map", ["linear", "amplitude", "coherent"])
@pytest.mark.parametrize("evolution", ["compiled", "block"])
def test_the_estimate_covers_components_wherever_they_point(feature_map, evolution):
    backend = sampled(evolution=evolution, rounds=1 if evolution == "block" else None)
    model = SoftQuantumPCA(2, feature_map=feature_map, backend=backend, **WARM)
    rows = normal(4, 3)
    backend.max_total_shots = estimate_fit(model, rows).shots
    assert model.fit(rows).report_.total_shots > 0.8 * backend.max_total_shots


def test_an_estimate_that_is_no_bound_says_so():
    first, second = (ESTIMATORS[name](sampled()) for name in ("transformer", "detector"))
    search = GridSearchCV(clone(first).set_params(output="scores"), {"softness": [1, 2]}, cv=2)
    for estimator in (make_pipeline(clone(first).set_params(output="scores"), second), search):
        with pytest.warns(UserWarning, match="no upper bound"):
            estimate_fit(estimator, X)


def test_the_steps_after_the_last_circuit_get_no_placeholders():
    backend = AerBackend(readout="ancilla")
    model = SoftQuantumPCA(2, temperature=0.5, output="normalized_profile", backend=backend)
    pipeline, labels = make_pipeline(model, QuadraticDiscriminantAnalysis()), np.arange(150) % 2
    cost = estimate_fit(pipeline, IRIS, labels)
    assert cost.circuits == pipeline.fit(IRIS, labels)[0].report_.total_circuits


@pytest.mark.parametrize("rows", [X, da.from_array(X, chunks=(8, 2))], ids=["array", "dask"])
def test_the_cap_holds_for_a_scoring_call(rows):
    backend = sampled()
    model = SoftQuantumPCA(1, output="scores", backend=backend, **WARM).fit(X)
    jobs, per_row = len(backend.sampler.jobs), model.report_.total_shots // 2
    model.set_params(backend__max_total_shots=23 * per_row)
    with pytest.raises(ValueError, match="Score fewer rows"):
        model.transform(rows)
    assert len(backend.sampler.jobs) == jobs
    assert np.asarray(model.transform(rows[1:])).shape == (23, 2)


@pytest.mark.parametrize("name", ["detector", "trimmed", "classifier", "pipeline"])
def test_no_worker_of_dask_sends_a_job_in_a_dry_run(name):
    backend = sampled()
    estimator = ESTIMATORS[name](backend)
    lazy = estimate_fit(estimator, da.from_array(X, chunks=(8, 2)), Y)
    assert lazy.shots == estimate_fit(estimator, X, Y).shots and not backend.sampler.jobs


def test_a_dry_run_leaves_no_trace(tmp_path):
    model = SoftPCAAnomalyDetector(
        cv=KFold(2).split(X),
        backend=AerBackend(shots=100),
        memory=tmp_path,
        random_state=np.random.RandomState(0),
    )
    assert estimate_fit(model, X).circuits == 4 and not hasattr(model, "report_")
    twin = clone(model).set_params(cv=2, memory=None, random_state=0)
    assert_allclose(model.fit(X).score_samples(X), twin.fit(X).score_samples(X))
    assert estimate_fit(SoftQuantumPCA(), X) == Cost()
    assert SoftQuantumPCA().fit(X).report_.total_circuits == 0
    with pytest.raises(ValueError, match="must be a scikit-learn estimator"):
        estimate_fit(X, model)


def test_too_many_rows_are_refused_and_a_long_fit_is_announced_before_any_job():
    backend = sampled(readout=None, shots=8192)
    detector = SoftPCAAnomalyDetector(backend=backend)
    assert estimate_fit(detector, normal(5000, 2)).circuits == 5000 + 6 * 2
    with pytest.raises(ValueError, match="max_seconds=1800"):
        detector.fit(normal(5000, 2))
    with pytest.raises(UserWarning, match=r"whole fit.* 3\d\d s, for 162 circuits"):
        detector.set_params(backend__max_seconds=100).fit(normal(150, 2))
    assert not backend.sampler.jobs


@pytest.mark.parametrize(
    ("rows", "params", "advice", "wrong"),
    [
        (IRIS, {"feature_map": "coherent"}, "n_landmarks", "Scale"),
        (
            normal(99, 40) * np.arange(1, 41),
            {"temperature": 0.1},
            "Scale the features",
            "n_landmarks",
        ),
        (scale(normal(200, 100)), {"n_components": 99, "temperature": 3e-4}, "fewer feat", "Scale"),
    ],
)
def test_a_long_fit_on_aer_is_announced_with_advice_that_fits(
    rows, params, advice, wrong, monkeypatch
):
    monkeypatch.setattr(AerSimulator, "run", None)
    with pytest.raises(UserWarning, match=rf"about [\d,]+ s.*{advice}") as caught:
        SoftQuantumPCA(backend="aer", **params).fit(rows)
    assert wrong not in str(caught.value)


def test_a_circuit_too_deep_for_its_device_names_the_remedy():
    backend = SamplerBackend(Connection(), generate_preset_pass_manager(1, FakeNairobiV2()))
    model = SoftQuantumPCA(1, temperature=0.2, feature_map="amplitude", backend=backend)
    with pytest.raises(UserWarning, match=r"two-qubit gates.*no signal.*readout='ancilla'"):
        model.set_params(backend__control_qubits=3).fit(IRIS)
    assert not backend.sampler.jobs


def test_the_estimate_counts_routed_gates():
    model = SoftQuantumPCA(1, temperature=0.2, feature_map="amplitude", output="scores")
    plain, routed = (
        estimate_fit(model.set_params(backend=SamplerBackend(s, readout="ancilla")), IRIS)
        for s in (StatevectorSampler(), SamplerV2(FakeManilaV2()))
    )
    assert plain.two_qubit_gates == 4 < routed.two_qubit_gates <= 12


@pytest.mark.parametrize("name", ["transformer", "classifier", "monitor"])
def test_jobs_go_to_a_new_sampler(name):
    old, new = sampled(), Connection(CoinFlips())
    estimator, first = ESTIMATORS[name](old).fit(X, Y), old.sampler
    sent, prefix = len(first.jobs), "detector__" * (name == "monitor")
    estimator.set_params(**{f"{prefix}backend__sampler": new})
    (estimator.residual if name == "transformer" else estimator.predict)(X[:3])
    assert len(first.jobs) == sent and new.jobs


@pytest.mark.parametrize("readout", ["pointer", "ancilla"])
@pytest.mark.parametrize("name", ["transformer", "detector"])
def test_with_memory_a_refit_sends_only_what_is_missing(name, readout, tmp_path):
    def fit(backend):
        ESTIMATORS[name](backend).set_params(memory=tmp_path).fit(X)
        return len(backend.sampler.jobs)

    jobs = fit(sampled(readout=readout))
    with pytest.raises(ConnectionError):
        fit(sampled(range(jobs, 999), readout=readout))
    assert fit(sampled(readout=readout)) == 1
    # A finished fit leaves nothing that another sampler could be taken to have measured.
    assert fit(sampled(readout=readout)) == jobs


def test_where_scikit_learn_pickles_a_sampler_the_error_says_so(tmp_path):
    backend = SamplerBackend(StatevectorSampler(), readout="ancilla", shots=64, tolerance=0.3)
    pipeline = ESTIMATORS["pipeline"](backend).set_params(memory=str(tmp_path))
    pipeline.set_params(softquantumpca__output="scores").fit(X[:6], Y[:6]).fit(X[:6], Y[:6])
    with pytest.raises(ValueError, match=r"Pipeline\(memory=...\).*n_jobs"):
        pipeline.predict(X[:1])


def test_an_accounts_sampler_is_never_pickled():
    device = FakeManilaV2()
    sampler = SamplerV2(device)
    device.service = "the account's token"
    assert b"token" not in pickle.dumps(SoftQuantumPCA(backend=SamplerBackend(sampler)))


def test_a_dead_coupler_is_avoided():
    noise = NoiseModel()
    for first, rate in enumerate([1, 1e-6, 1e-6, 0.2]):
        noise.add_quantum_error(depolarizing_error(rate, 2), "cx", [first, first + 1])
    found, expected = (
        SoftQuantumPCA(1, output="scores", backend=backend, **WARM).fit(X).transform(X[:2])
        for backend in (AerBackend(noise_model=noise, readout="ancilla", mitigate=False), "exact")
    )
    assert np.abs(found - expected).max() < 1e-4


def test_a_lindblad_error_applies():
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(PauliLindbladError(["IZ", "ZI"], [0.02, 0.02]), "cx")
    backend = AerBackend(noise_model=noise, readout="ancilla")
    report = SoftQuantumPCA(1, output="scores", backend=backend, **WARM).fit(X).report_
    assert report.damping == pytest.approx(np.exp(-2 * 0.02))


@pytest.mark.filterwarnings("ignore:.*no upper bound")
def test_an_estimate_reaches_estimators_in_a_grid_and_frozen_ones():
    backend = sampled()
    model = SoftQuantumPCA(1, output="scores", backend=backend, **WARM)
    pipeline = make_pipeline(SoftQuantumPCA(1), LogisticRegression())
    for grid in ({"softquantumpca": [model]}, {"softquantumpca__backend": [backend]}):
        search = GridSearchCV(pipeline.set_params(softquantumpca__softness=1.5), grid, cv=2)
        assert estimate_fit(search, X, Y).shots and not backend.sampler.jobs
    frozen = make_pipeline(FrozenEstimator(model.fit(X)), LogisticRegression())
    before, cost = backend.sampler.shots, estimate_fit(frozen, X, Y)
    assert backend.sampler.shots == before
    frozen.fit(X, Y)
    assert backend.sampler.shots - before == cost.shots > 0


THREADS = """
import warnings
from concurrent.futures import ThreadPoolExecutor
from sklearn.datasets import load_iris
from skqpca import SoftQuantumPCA

X = load_iris().data
pool = ThreadPoolExecutor(4)
for _ in range(2):  # In the first round, the threads import Qiskit, which adds filters of its own.
    before = list(warnings.filters)
    list(pool.map(lambda _: SoftQuantumPCA(1, temperature=0.5, backend="aer").fit(X), range(8)))
assert warnings.filters == before and ("ignore", None, Warning, None, 0) not in before
"""


def test_fits_in_threads_leave_the_warning_filters_alone():
    subprocess.run([sys.executable, "-c", THREADS], check=True)


def test_a_dry_run_is_silent_and_silences_no_other_thread():
    class Splits(KFold):
        def split(self, *args):
            with ThreadPoolExecutor(1) as pool:
                pool.submit(SoftPCAAnomalyDetector(false_alarm_rate=0.02).fit, X).result()
            return super().split(*args)

    detector = SoftPCAAnomalyDetector(false_alarm_rate=0.01, cv=Splits(2), backend="aer")
    for call, expected in ((estimate_fit, [2]), (SoftPCAAnomalyDetector.fit, [2, 2, 1])):
        with pytest.warns(UserWarning, match="Too few rows") as caught:
            call(detector, X)
        assert [int(str(w.message).partition("=0.0")[2][0]) for w in caught] == expected


def test_a_dry_run_neither_moves_nor_rewinds_the_global_generator():
    drawn = []

    class Splits(KFold):
        def split(self, *args):
            drawn.append(np.random.rand())  # noqa: NPY002 (As another thread might, meanwhile.)
            return super().split(*args)

    detector = SoftPCAAnomalyDetector(cv=Splits(2), backend=AerBackend(shots=100)).fit(X)
    assert len(set(drawn)) == len(drawn) == 2
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    estimate_fit(detector.set_params(cv=KFold(2, shuffle=True)), X)
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002


@pytest.mark.parametrize("name", [name for name in ESTIMATORS if name != "pipeline"])
def test_a_fit_keeps_its_parameters_and_nothing_of_its_account(name):
    estimator = ESTIMATORS[name](sampled())
    params = estimator.get_params()
    assert estimator.fit(X, Y) is estimator
    assert all(value is params[key] for key, value in estimator.get_params().items())
    assert b"ispatcher" not in pickle.dumps(estimator)


def test_an_estimator_that_the_estimate_cannot_reach_sends_nothing():
    backend = sampled()
    model = SoftQuantumPCA(1, output="scores", backend=backend, **WARM).fit(X)
    sent = len(backend.sampler.jobs)
    for function in (lambda rows: model.transform(rows), lambda rows: model.fit_transform(rows)):
        pipeline = make_pipeline(FunctionTransformer(function), clone(model))
        with pytest.raises(ValueError, match="cannot reach"):
            estimate_fit(pipeline, X)
    assert len(backend.sampler.jobs) == sent
