"""Gate noise really applies, to either evolution and to state preparation."""

import pickle
from functools import partial

import models
import numpy as np
import pytest
from numpy.testing import assert_allclose
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap
from qiskit_aer.noise import (
    NoiseModel,
    ReadoutError,
    amplitude_damping_error,
    coherent_unitary_error,
    depolarizing_error,
)

from skqpca.backends import AerBackend, ChannelBackend

ROWS = np.random.default_rng(0).normal(size=(12, 2)) * [1, 0.3] + [0.3, 0.2]


def noise(error, gates):
    model = NoiseModel()
    model.add_all_qubit_quantum_error(error, gates)
    return model


fitted = partial(models.fitted, rows=ROWS)


def scores(backend, **params):
    return fitted(backend, **params).principal_score(ROWS[:2], normalize=True)


def on_an_unused_qubit():
    model = NoiseModel()
    model.add_quantum_error(depolarizing_error(0.05, 1), "sx", [40])
    return model


def test_an_empty_model_changes_nothing():
    plain, noisy = (
        fitted(AerBackend(control_qubits=4, noise_model=model), output="coordinates")
        for model in (None, NoiseModel())
    )
    assert_allclose(noisy.transform(ROWS[:2]), plain.transform(ROWS[:2]), atol=1e-9)


@pytest.mark.parametrize(
    "sizes", [{"control_qubits": 4}, {"evolution": "swap", "control_qubits": 2, "rounds": 1}]
)
def test_the_error_grows_in_proportion_to_the_noise(sizes):
    clean = scores(AerBackend(**sizes))
    weak, strong = (
        np.abs(scores(AerBackend(noise_model=model, **sizes)) - clean).max()
        for model in (noise(depolarizing_error(rate, 2), "cx") for rate in (1e-5, 1e-4))
    )
    assert strong / weak == pytest.approx(10, rel=0.05)


@pytest.mark.parametrize(
    ("error", "gates"),
    [
        (depolarizing_error(1e-4, 2), "cx"),
        (depolarizing_error(1e-4, 2), "cz"),
        (depolarizing_error(1e-4, 2), "ecr"),
        (depolarizing_error(1e-4, 1), "u3"),
        (amplitude_damping_error(1e-4), ["sx", "x"]),
        (coherent_unitary_error(np.diag([1, np.exp(1e-4j)])), "sx"),
    ],
)
def test_noise_on_any_gate_applies_and_is_within_the_reported_error(error, gates):
    clean = fitted(AerBackend(control_qubits=5))
    model = fitted(AerBackend(control_qubits=5, noise_model=noise(error, gates)))
    moved = np.abs(model.principal_score(ROWS[:2], True) - clean.principal_score(ROWS[:2], True))
    assert 1e-6 < moved.max() < model.report_.gate_error < model.report_.error_bound < 0.3


def test_noise_reaches_the_centring():
    """Nothing after the state preparation touches the flag, so only that can move its rate."""
    model = noise(depolarizing_error(0.02, 2), "cx")
    with pytest.warns(UserWarning, match="no signal"):
        noisy = fitted(AerBackend("swap", None, 2, 1, noise_model=model))
    assert abs(noisy.report_.success_rate - noisy.total_variance_ / 4) > 0.01


def test_a_device_model_applies_along_its_own_couplings():
    device = GenericBackendV2(9, coupling_map=CouplingMap.from_ring(9), seed=1)
    model = NoiseModel.from_backend(device, readout_error=False)
    moved = scores(AerBackend(control_qubits=3, noise_model=model))
    assert 1e-3 < np.abs(moved - scores(AerBackend(control_qubits=3))).max() < 0.2
    with pytest.raises(ValueError, match="connect fewer"):
        fitted(AerBackend(control_qubits=8, noise_model=model, shots=10))


def test_routing_keeps_the_pointer_in_order():
    model = NoiseModel()
    for pair in [(7, 2), (2, 5), (5, 3), (3, 9), (9, 4)]:
        model.add_quantum_error(depolarizing_error(1e-9, 2), "cx", pair)
    found = scores(AerBackend(control_qubits=4, noise_model=model))
    assert_allclose(found, scores(AerBackend(control_qubits=4)), atol=1e-5)


def test_read_out_errors_apply_to_shots_and_need_them():
    model = NoiseModel()
    model.add_all_qubit_readout_error(ReadoutError(np.full((2, 2), 0.5)))
    with pytest.warns(UserWarning, match="coin flips"):
        found = scores(AerBackend(shots=20_000, control_qubits=3, noise_model=model))
    assert_allclose(found, 0.5, atol=0.02)
    with pytest.raises(ValueError, match="Set shots"):
        fitted(AerBackend(noise_model=model))


def test_noisy_shots_are_seeded_by_row_and_survive_saving():
    backend = AerBackend("swap", 150, 2, 1, noise_model=noise(depolarizing_error(1e-4, 2), "cx"))
    model = fitted(backend)
    found = model.principal_score(ROWS[:3])
    assert_allclose(pickle.loads(pickle.dumps(model)).principal_score(ROWS[2:3]), found[2:])
    expected = fitted(ChannelBackend(1, 2)).principal_score(ROWS[:3])
    assert (np.abs(found - expected) < 4 * model.standard_error(ROWS[:3])).all()


def test_the_search_for_a_temperature_ignores_the_noise():
    params = {"temperature": None, "softness": 0.5}
    backend = AerBackend(control_qubits=3, noise_model=noise(depolarizing_error(0.1, 2), "cx"))
    with pytest.warns(UserWarning, match="no signal"):
        assert fitted(backend, **params).temperature_ == fitted("aer", **params).temperature_


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("depolarizing", "NoiseModel"),
        (noise(depolarizing_error(0.1, 3), "ccx"), "no noise would apply"),
        (noise(depolarizing_error(0.1, 1), "reset"), "no noise would apply"),
        (on_an_unused_qubit(), "no noise would apply"),
        (NoiseModel(basis_gates=["x"]), "universal"),
    ],
)
def test_a_model_that_cannot_apply_is_refused(model, message):
    with pytest.raises(ValueError, match=message):
        fitted(AerBackend(noise_model=model))


def test_a_long_noisy_run_is_refused():
    model = noise(depolarizing_error(1e-3, 2), "cx")
    with pytest.raises(ValueError, match=r"hours.*ChannelBackend.*max_seconds=None"):
        fitted(AerBackend("swap", 100_000, 5, 1000, noise_model=model))
