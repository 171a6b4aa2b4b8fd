"""Standard gates through any BaseSamplerV2."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap, generate_preset_pass_manager
from qiskit_aer.primitives import SamplerV2
from samplers import Connection
from sklearn.base import clone

from skqpca import SoftQuantumPCA
from skqpca.backends import AerBackend, ChannelBackend, SamplerBackend
from skqpca.backends._execute import _sampler

ROWS = np.random.default_rng(0).normal(size=(12, 2)) * [1, 0.3] + [0.3, 0.2]


def estimator(backend, **params):
    params = {"temperature": 0.25, "feature_map": "amplitude", "output": "scores", **params}
    return SoftQuantumPCA(1, backend=backend, random_state=0, **params)


def assert_agrees(model, reference, rows=ROWS[:3]):
    expected = clone(model).set_params(backend=reference).fit(ROWS).principal_score(rows)
    errors = model.standard_error(rows)
    assert (np.abs(model.principal_score(rows) - expected) < 4 * errors).all()
    return errors


@pytest.mark.parametrize("sampler", [SamplerV2(seed=3), StatevectorSampler(seed=3)])
def test_compiled_evolution_gives_the_exact_scores(sampler):
    model = estimator(SamplerBackend(sampler, shots=4000)).fit(ROWS)
    assert assert_agrees(model, "exact").max() < 0.03
    assert (model.report_.backend, model.report_.shots) == ("sampler", 8000)


def test_signed_coordinates():
    model = estimator(SamplerBackend(SamplerV2(seed=3)), output="coordinates").fit(ROWS)
    expected = estimator("exact", output="coordinates").fit(ROWS).transform(ROWS[:5])
    assert_allclose(model.transform(ROWS[:5]), expected, atol=0.06)


def test_swap_rounds_reach_the_sampler_as_standard_gates():
    sampler = Connection()
    model = estimator(SamplerBackend(sampler, None, 1500, "swap", 2, 1)).fit(ROWS)
    assert_agrees(model, ChannelBackend(1, 2), ROWS[:2])
    assert {step.name for _, step in sampler.steps} == {"rz", "sx", "x", "cx", "reset", "measure"}
    assert model.report_.success_rate == pytest.approx(model.total_variance_ / 4, abs=0.04)


@pytest.mark.filterwarnings("ignore:.*has no QubitProperties")
@pytest.mark.parametrize(
    ("sizes", "shots"),
    [({"control_qubits": 4}, 4000), ({"evolution": "swap", "control_qubits": 2, "rounds": 1}, 400)],
)
def test_a_device_gets_only_its_own_gates_and_couplings(sizes, shots):
    line = CouplingMap.from_line(8)
    device = GenericBackendV2(
        8, ["rz", "sx", "x", "cz"], coupling_map=line, noise_info=False, seed=0
    )
    sampler = Connection(BackendSamplerV2(backend=device, options={"seed_simulator": 5}))
    passes = generate_preset_pass_manager(2, device, seed_transpiler=0)
    model = estimator(SamplerBackend(sampler, passes, shots, **sizes)).fit(ROWS)
    assert_agrees(model, AerBackend(**sizes), ROWS[:2])
    for circuit, step in sampler.steps:
        qubits = tuple(circuit.find_bit(qubit).index for qubit in step.qubits)
        assert device.target.instruction_supported(step.name, qubits)


def test_a_device_too_small_is_named_before_any_job():
    sampler, passes = Connection(), generate_preset_pass_manager(1, GenericBackendV2(5, seed=0))
    with pytest.raises(ValueError, match=r"circuit of 6 qubits.*fewer control_qubits"):
        estimator(SamplerBackend(sampler, passes, control_qubits=4)).fit(ROWS)
    assert not sampler.jobs


def test_a_pointer_wider_than_a_byte_is_read_in_order():
    model = estimator(SamplerBackend(SamplerV2(seed=3), control_qubits=9)).fit(ROWS)
    assert_agrees(model, "exact", ROWS[:1])


@pytest.mark.parametrize(
    ("limit", "value"), [("CIRCUITS", 5), ("GATES", 5 * 20), ("SHOTS", 5 * 10)]
)
def test_jobs_are_bounded(limit, value, monkeypatch):
    monkeypatch.setattr(_sampler, f"MAX_JOB_{limit}", value)
    sampler = Connection()
    estimator(SamplerBackend(sampler, shots=10, control_qubits=2)).fit(ROWS).principal_score(ROWS)
    sizes = [len(job) for job in sampler.jobs]
    assert sum(sizes) == 2 + len(ROWS) and 1 < max(sizes) <= 6


def test_clones_and_copies_share_the_connection():
    sampler, passes = Connection(), generate_preset_pass_manager(0)
    model = estimator(SamplerBackend(sampler, passes, shots=50, control_qubits=3)).fit(ROWS)
    for twin in (clone(model), copy.deepcopy(model)):
        assert twin.backend is not model.backend
        assert twin.backend.sampler is sampler and twin.backend.pass_manager is passes


def test_a_saved_model_drops_the_connection_and_can_be_reconnected():
    model = estimator(SamplerBackend(Connection(), shots=200, control_qubits=3)).fit(ROWS)
    loaded = pickle.loads(pickle.dumps(model))
    with pytest.raises(ValueError, match=r"set_params\(backend__sampler="):
        loaded.principal_score(ROWS[:2])
    loaded.set_params(backend__sampler=Connection(), backend__pass_manager=None)
    assert_allclose(loaded.principal_score(ROWS[:2]), model.principal_score(ROWS[:2]))


def test_the_temperature_is_that_of_the_exact_backend():
    params = {"temperature": None, "softness": 0.5, "feature_map": "linear"}
    model = estimator(SamplerBackend(SamplerV2(seed=2), shots=20_000), **params).fit(ROWS)
    expected = estimator("exact", **params).fit(ROWS).temperature_
    assert model.temperature_ == pytest.approx(expected, rel=0.02)


def test_a_long_run_is_refused_before_any_job():
    sampler = Connection()
    with pytest.raises(ValueError, match=r"ChannelBackend.*max_seconds=None"):
        estimator(SamplerBackend(sampler, evolution="swap", rounds=10_000)).fit(ROWS)
    assert not sampler.jobs


@pytest.mark.parametrize(
    ("backend", "message"),
    [
        (SamplerBackend(SamplerV2), "instance of"),
        (SamplerBackend(SamplerV2(), "level 1"), "pass_manager"),
        (SamplerBackend(SamplerV2(), shots=None), "shots"),
        (SamplerBackend(SamplerV2(), rounds=4), "evolution='swap'"),
        (SamplerBackend(StatevectorSampler(), evolution="swap"), "reset"),
    ],
)
def test_bad_options_are_named(backend, message):
    with pytest.raises(ValueError, match=message):
        estimator(backend).fit(ROWS)
