"""The ancilla under noise."""

import pickle

import numpy as np
import pytest
from models import fitted
from numpy.testing import assert_allclose
from qiskit.transpiler import generate_preset_pass_manager
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from samplers import CoinFlips, Connection
from sklearn.datasets import load_iris
from sklearn.preprocessing import scale

from skqpca.backends import AerBackend, SamplerBackend

IRIS = scale(load_iris().data)
PAIR = IRIS[:, [0, 2]]


def errors(model, rows, step):
    exact = fitted("exact", rows, temperature=model.temperature_)
    return model.principal_score(rows[::step], True) - exact.principal_score(rows[::step], True)


def faulty(gate=0.0, misread=(0.0, 0.0)):
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(gate, 2), "cx")
    if any(misread):
        up, down = misread
        model.add_all_qubit_readout_error(ReadoutError([[1 - up, up], [down, 1 - down]]))
    return model


@pytest.mark.parametrize(("rows", "limit"), [(PAIR, 0.03), (IRIS, 0.06)], ids=["two", "four"])
def test_iris_on_a_fake_device(rows, limit):
    device = FakeManilaV2()
    sampler = Connection(AerSampler.from_backend(device, seed=0))
    passes = generate_preset_pass_manager(1, device, seed_transpiler=0)
    model = fitted(SamplerBackend(sampler, passes, readout="ancilla"), rows, temperature=0.2)
    assert np.abs(errors(model, rows, 10)).max() <= limit
    assert max(sampler.two_qubit_gates) <= 12
    assert 0.8 < model.report_.damping < 0.97
    for circuit, step in sampler.steps[:500]:
        qubits = tuple(circuit.find_bit(qubit).index for qubit in step.qubits)
        assert device.target.instruction_supported(step.name, qubits)


def test_ibms_client_gets_routed_circuits_without_a_pass_manager(monkeypatch):
    sampler, sent, run = SamplerV2(FakeManilaV2()), [], SamplerV2.run
    sampler.options.simulator.seed_simulator = 0
    monkeypatch.setattr(SamplerV2, "run", lambda s, c, **k: sent.extend(c) or run(s, c, **k))
    model = fitted(SamplerBackend(sampler, readout="ancilla", tolerance=0.1), PAIR, temperature=0.3)
    assert np.abs(errors(model, PAIR, 150)).max() < 0.03
    assert sent and all(circuit.layout is not None for circuit in sent)


def test_mitigation_undoes_damping_and_a_biased_read_out():
    noise = faulty(0.15, (0.02, 0.2))
    mitigated, raw = (
        fitted(AerBackend(shots=20_000, noise_model=noise, readout="ancilla", mitigate=flag), PAIR)
        for flag in (True, False)
    )
    assert np.abs(errors(mitigated, PAIR, 50)).max() < 0.025
    assert np.abs(errors(raw, PAIR, 50)).max() > 0.08
    assert mitigated.report_.damping == pytest.approx(0.85 * 0.78, abs=0.03)
    assert "damping" not in raw.report_


def test_the_walks_damping_is_undone_step_by_step():
    rows, params = np.array([[1, 0.2], [0.9, -0.3], [0.2, 1]]), {"center": False}
    ideal, mitigated, raw = (
        fitted(AerBackend("block", rounds=3, **options), rows, **params).principal_score(rows[:1])
        for options in (
            {},
            {"noise_model": faulty(1e-3)},
            {"noise_model": faulty(1e-3), "mitigate": False},
        )
    )
    assert np.abs(mitigated - ideal) < np.abs(raw - ideal) / 2


def test_standard_errors_include_what_mitigation_amplifies():
    near = PAIR[0] + 1e-9 * np.arange(60)[:, None]
    found = {}
    for misread in (0.01, 0.3):
        backend = AerBackend(
            shots=1000, noise_model=faulty(0, (misread, misread)), readout="ancilla", tolerance=0.3
        )
        model = fitted(backend, PAIR)
        found[misread] = model.standard_error(near[:5], True).mean()
    assert found[0.3] > 2 * found[0.01]
    # Equal rows share the calibration, whose part in the error is about as large as their own.
    assert 0.55 < model.principal_score(near, True).std() / found[0.3] < 1.1


def test_a_noisy_model_scores_the_same_after_saving_and_in_any_batch():
    model = fitted(AerBackend(shots=100, noise_model=faulty(0.01), readout="ancilla"), PAIR)
    assert_allclose(
        pickle.loads(pickle.dumps(model)).transform(PAIR[1:2]), model.transform(PAIR[:2])[1:]
    )


@pytest.mark.parametrize(
    "options", [{}, {"readout": "ancilla"}, {"readout": "ancilla", "mitigate": False}], ids=str
)
def test_coin_flips_do_not_pass_for_signal(options):
    with pytest.warns(UserWarning, match="coin flips"):
        fitted(SamplerBackend(CoinFlips(), **options), PAIR)
