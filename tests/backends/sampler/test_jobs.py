"""No job is paid for twice, none is left running, and the account is what the device ran."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version
from unittest.mock import Mock

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.circuit import Measure, Parameter
from qiskit.circuit.library import RXGate, RXXGate, RYGate, RZGate
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.providers import BackendV2, Options
from qiskit.transpiler import InstructionProperties, Target, generate_preset_pass_manager
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import RuntimeJobV2, SamplerV2
from qiskit_ibm_runtime import exceptions as ibm
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.fake_provider import FakeManilaV2, FakeNairobiV2
from requests.exceptions import ReadTimeout
from samplers import Connection, Service, ServiceJob
from sklearn.compose import ColumnTransformer
from sklearn.datasets import load_iris
from sklearn.preprocessing import scale
from urllib3.exceptions import ProtocolError

from skqpca import SoftQuantumPCA, estimate_fit
from skqpca.backends import SamplerBackend
from skqpca.backends._execute import _jobs

IRIS = scale(load_iris().data)
FAILED = ibm.RuntimeJobFailureError("The device failed.")
pytestmark = pytest.mark.filterwarnings("ignore:.*coin flips")


@pytest.fixture(autouse=True, scope="module")
def no_pauses():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_jobs, "PAUSES", (0,) * len(_jobs.PAUSES))
        yield


def model(sampler, memory=None, **options):
    """On iris, its fit takes four jobs."""
    backend = SamplerBackend(sampler, **{"readout": "ancilla", "shots": 256, **options})
    params = {"temperature": 0.2, "feature_map": "amplitude", "output": "scores"}
    return SoftQuantumPCA(1, backend=backend, memory=memory, **params)


@pytest.fixture(scope="module")
def shots():
    return estimate_fit(model(Service()), IRIS).shots


def test_independent_jobs_go_out_before_the_first_is_awaited():
    fitted = model(service := Service()).fit(IRIS)
    assert [verb for verb, _ in service.log] == ["run"] * 4 + ["result"] * 4
    service.log.clear()
    fitted.principal_score(IRIS[:20])
    assert [verb for verb, _ in service.log] == ["run"] * 8 + ["result"] * 8


@pytest.mark.parametrize(
    "error",
    [ibm.RuntimeInvalidStateError("Cancelled."), ibm.RuntimeJobMaxTimeoutError("Too long.")],
    ids=["cancelled", "out_of_time"],
)
@pytest.mark.parametrize("has_memory", [False, True])
def test_a_job_that_was_stopped_stops_the_fit(error, has_memory, tmp_path):
    with pytest.raises(type(error)):
        model(service := Service({1: [error]}), tmp_path if has_memory else None).fit(IRIS)
    assert service.asked("run") == [1, 2, 3, 4] and {2, 3, 4} <= set(service.asked("cancel"))


@pytest.mark.parametrize(
    ("state", "error", "sent"),
    [
        ({"status": "Cancelled"}, ibm.RuntimeInvalidStateError, 4),
        ({"status": "Cancelled", "reason": "Long", "reason_code": 1305}, ibm.IBMRuntimeError, 4),
        ({"status": "Failed", "reason": "A fault"}, ibm.RuntimeJobFailureError, 6),
        ({"status": "Completed"}, RuntimeError, 4),
    ],
)
def test_ibms_own_job_class_is_understood(state, error, sent):
    client = Mock(**{"job_get.return_value": {"state": state}, "job_results.return_value": ""})
    service = Service()
    service.run = Mock(
        side_effect=lambda *_, **__: RuntimeJobV2(None, client, "1", "sampler", None)
    )
    with pytest.raises(error):
        model(service).fit(IRIS)
    assert service.run.call_count == sent


@pytest.mark.parametrize(
    "reply", [ConnectionError(), RequestsApiError("Lost."), TimeoutError(), KeyError(), None]
)
def test_a_job_that_is_out_of_reach_is_asked_again_and_not_sent_again(reply, shots):
    report = model(service := Service({2: [reply] * 2})).fit(IRIS).report_
    assert service.asked("result") == [1, 2, 2, 2, 3, 4] and not service.asked("cancel")
    assert report.total_shots == service.shots == shots
    with pytest.raises(type(reply or RuntimeError()), match=None if reply else "no results"):
        model(service := Service({2: [reply] * 99})).fit(IRIS)
    assert service.asked("run") == [1, 2, 3, 4] and service.asked("cancel") == [2, 3, 4]


def test_an_interrupt_cancels_every_unfinished_job():
    with pytest.raises(KeyboardInterrupt):
        model(service := Service({2: [KeyboardInterrupt()]})).fit(IRIS)
    assert service.asked("cancel") == [2, 3, 4]
    with pytest.raises(KeyboardInterrupt):
        model(service := Service(refusals={3: KeyboardInterrupt()})).fit(IRIS)
    assert service.asked("cancel") == [1, 2]


def test_a_job_that_cannot_be_cancelled_is_logged_and_the_others_are_cancelled(monkeypatch, caplog):
    def cancel(job):
        job.service.log.append(("cancel", job.number))
        raise ibm.RuntimeInvalidStateError("Job cannot be cancelled.")

    monkeypatch.setattr(ServiceJob, "cancel", cancel)
    with pytest.raises(KeyboardInterrupt):
        model(service := Service({2: [KeyboardInterrupt()]})).fit(IRIS)
    assert service.asked("cancel") == [2, 3, 4]
    assert caplog.text.count("could not be cancelled") == 3


def test_a_job_whose_state_is_out_of_reach_too_is_not_sent_again(monkeypatch, shots):
    monkeypatch.setattr(ServiceJob, "status", Mock(side_effect=RequestsApiError("Lost.")))
    model(service := Service({1: [ibm.IBMNotAuthorizedError("The token expired.")]})).fit(IRIS)
    assert service.asked("result") == [1, 1, 2, 3, 4] and service.shots == shots


def test_a_reply_that_lacks_results_is_refused():
    with pytest.raises(RuntimeError, match="circuits gave 1 results"):
        model(service := Service({1: [[object()]]})).fit(IRIS)
    assert service.asked("run") == [1, 2, 3, 4] and service.asked("cancel") == [2, 3, 4]


def test_a_failed_job_is_sent_again_but_not_for_ever(shots):
    report = model(service := Service({1: [FAILED], 5: [FAILED]})).fit(IRIS).report_
    assert report.total_shots == service.shots > shots
    with pytest.raises(ibm.RuntimeJobFailureError):
        model(service := Service({n: [FAILED] for n in (1, 5, 6)})).fit(IRIS)
    assert len(service.asked("run")) == 6 and service.asked("cancel") == [2, 3, 4]


def test_a_job_that_was_turned_away_is_sent_again_for_nothing(shots):
    refusal = ibm.IBMRuntimeError("Failed to run program.")
    refusal.__context__ = RequestsApiError("Too many requests.", 429)
    fitted = model(Service(refusals={2: refusal}), max_total_shots=shots).fit(IRIS)
    assert fitted.report_.total_shots == shots
    # Where the reply was lost, the service may have taken the job.
    assert model(Service(refusals={2: ConnectionError()})).fit(IRIS).report_.total_shots > shots


@pytest.mark.parametrize("cause", [ReadTimeout(), ProtocolError(), ConnectionResetError()])
def test_a_job_whose_receipt_was_lost_is_not_sent_again(cause):
    """The service has probably queued it, and without its receipt nothing can cancel it."""
    lost = ibm.IBMRuntimeError("Failed to run program.")
    lost.__context__ = RequestsApiError("No reply.")
    lost.__context__.__context__ = cause
    with pytest.raises(ibm.IBMRuntimeError):
        model(service := Service(refusals={2: lost})).fit(IRIS)
    assert service.asked("run") == [1, 2] and service.asked("cancel") == [1]


@given(st.dictionaries(st.integers(1, 8), st.sampled_from([FAILED, OSError()])), st.floats(1, 2))
def test_whatever_fails_the_cap_holds_and_no_job_is_left_running(shots, faults, room):
    service, cap = Service({n: [error] for n, error in faults.items()}), int(shots * room)
    try:
        assert model(service, max_total_shots=cap).fit(IRIS).report_.total_shots == service.shots
    except (RuntimeError, ibm.RuntimeJobFailureError) as error:
        assert error is FAILED or "failed jobs count too" in str(error)
    assert service.shots <= cap
    assert set(service.asked("run")) == {*service.asked("result"), *service.asked("cancel")}


@pytest.mark.parametrize("container", ["array", "frame"])
def test_the_cap_holds_for_all_the_blocks_of_a_dask_collection(container, shots):
    lazy = da.from_array(IRIS[:4], chunks=(1, 4))
    lazy = lazy if container == "array" else dd.from_pandas(pd.DataFrame(IRIS[:4]), 4)
    fitted = model(Service(), max_total_shots=2 * shots).fit(IRIS)
    assert fitted.transform(lazy).compute().shape == (4, 2)
    fitted.set_params(backend__sampler=(service := Service({n: [FAILED] for n in (2, 4, 6)})))
    with pytest.raises(RuntimeError, match="failed jobs count too"):
        fitted.principal_score(lazy).compute()
    assert service.shots <= 2 * shots


@pytest.mark.parametrize(
    "twirling",
    [
        {"enable_gates": True},
        {"enable_measure": True, "num_randomizations": 3},
        {"enable_gates": True, "shots_per_randomization": 70},
        {"enable_gates": True, "num_randomizations": 2, "shots_per_randomization": 60},
        {"num_randomizations": 2, "shots_per_randomization": 60},
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:.*no effect in local testing")
def test_the_estimate_and_the_report_count_twirled_shots(twirling):
    sampler = SamplerV2(AerSimulator(basis_gates=["rz", "sx", "x", "cx"]), {"twirling": twirling})
    jobs, run = [], sampler.run
    sampler.run = lambda *args, **kwargs: jobs.append(run(*args, **kwargs)) or jobs[-1]
    estimator, rows = model(sampler, shots=200, tolerance=0.5, mitigate=False), IRIS[:, :2]
    estimator.set_params(temperature=1, backend__shots=100)
    cost, report = estimate_fit(estimator, rows), estimator.fit(rows).report_
    ran = sum(pub.join_data().num_shots for job in jobs for pub in job.result())
    assert report.total_shots == report.shots == ran
    if ran != cost.shots and version("qiskit-ibm-runtime").startswith("0.4"):
        pytest.skip("This client ignores twirling on a local simulator.")
    assert cost.shots == ran


def test_twirling_that_passes_the_cap_or_falls_short_is_refused():
    twirling = {"enable_gates": True, "num_randomizations": 4, "shots_per_randomization": 1024}
    service = Service(options=SamplerV2(FakeManilaV2(), {"twirling": twirling}).options)
    with pytest.raises(ValueError, match="147,456 shots in 36 circuits"):
        model(service, shots=8192, max_total_shots=50_000).fit(IRIS)
    with pytest.raises(ValueError, match="run 4,096 shots of every circuit, and some need 5,000"):
        model(service, shots=10_000).fit(IRIS)
    assert not service.log


def test_the_estimate_allows_for_each_job_on_a_device():
    cost = estimate_fit(model(SamplerV2(FakeManilaV2()), shots=1024), IRIS)
    assert cost.seconds == pytest.approx(2 * cost.jobs + 250e-6 * cost.shots, rel=0.02)
    assert estimate_fit(model(AerSampler(), shots=1024), IRIS).seconds < 1


def test_threads_can_share_a_pass_manager():
    passes, rows = generate_preset_pass_manager(1, FakeNairobiV2()), IRIS[:, :2]
    with pytest.warns(UserWarning, match="no signal"):
        fitted = model(Service(), pass_manager=passes, readout="pointer", shots=8).fit(rows)
    inside, run = [], passes.run

    def alone(circuit):
        inside.append(circuit)
        result = run(circuit)
        assert len(inside) == 1
        inside.pop()
        return result

    passes.run = alone
    with ThreadPoolExecutor(4) as pool:
        assert len(np.concatenate(list(pool.map(fitted.residual, np.split(rows[:16], 8))))) == 16


class Ions(BackendV2):
    """Joins all pairs, by a gate of its own that fails once in ten times."""

    max_circuits = None

    def __init__(self):
        super().__init__(name="ions")
        self._target, angle = Target(num_qubits=5), Parameter("angle")
        for gate in (RXGate(angle), RYGate(angle), RZGate(angle), Measure()):
            self._target.add_instruction(gate)
        self._target.add_instruction(RXXGate(angle), {None: InstructionProperties(error=0.1)})
        self.noise, self.gates = NoiseModel(["rx", "ry", "rz", "rxx"]), set()
        self.noise.add_all_qubit_quantum_error(depolarizing_error(0.1, 2), "rxx")

    @property
    def target(self):
        return self._target

    @classmethod
    def _default_options(cls):
        return Options()

    def run(self, circuits, **options):
        self.gates.update(name for circuit in circuits for name in circuit.count_ops())
        return AerSimulator(noise_model=self.noise).run(circuits, **options | {"seed_simulator": 1})


def test_a_device_with_no_coupling_map_gets_its_own_gates():
    report = model(BackendSamplerV2(backend=(device := Ions())), shots=2048).fit(IRIS).report_
    assert "rxx" in device.gates and device.gates <= set(device.operation_names)
    assert 0.55 < report.damping < 0.85 and report.gate_error > 0.1


def noisy(rate):
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(rate, 2), "cx")
    return noise


@pytest.mark.parametrize(
    "make",
    [
        lambda rate: AerSampler(options={"backend_options": {"noise_model": noisy(rate)}}),
        lambda rate: AerSampler.from_backend(AerSimulator(noise_model=noisy(rate))),
        lambda rate: BackendSamplerV2(backend=AerSimulator(noise_model=noisy(rate))),
        lambda rate: AerSampler() if rate else StatevectorSampler(),
    ],
    ids=["options", "from_backend", "device", "class"],
)
def test_only_equal_samplers_share_saved_jobs(make, tmp_path):
    with pytest.raises(ConnectionError):
        model(Connection(make(0.2), failing=range(4, 99)), tmp_path).fit(IRIS)
    for rate, sent in ((0, 4), (0.2, 1)):
        model(sampler := Connection(make(rate)), tmp_path).fit(IRIS)
        assert len(sampler.jobs) == sent


def test_with_memory_the_jobs_beside_a_failed_one_are_kept(tmp_path):
    with pytest.raises(ibm.RuntimeJobFailureError):
        model(Service({n: [FAILED] for n in (1, 5, 6)}), tmp_path).fit(IRIS)
    model(service := Service(), tmp_path).fit(IRIS)
    assert service.asked("run") == [1]


def test_a_pickle_that_may_hold_a_token_says_so():
    (service := Service()).token = "secret"
    columns = ColumnTransformer([("q", model(service), [0, 1])]).fit(IRIS[:6])
    with pytest.warns(UserWarning, match="whole Service, with any token"):
        pickle.dumps(columns)
    assert b"secret" not in pickle.dumps(columns.named_transformers_["q"])
    for local in (AerSampler(), StatevectorSampler(), BackendSamplerV2(backend=FakeManilaV2())):
        assert type(pickle.loads(pickle.dumps(model(local))).backend.sampler) is type(local)
