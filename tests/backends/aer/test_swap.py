"""The paper's circuit on Aer, fused and gate by gate, against the closed form."""

import pickle
from functools import partial

import models
import numpy as np
import pytest
from numpy.testing import assert_allclose
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from sklearn.datasets import load_iris

from skqpca.backends import AerBackend, ChannelBackend
from skqpca.backends._execute import _aer_swap
from skqpca.covariance._reduced import Probes

SIZES = {"control_qubits": 3, "rounds": 3}


def states(dimension, is_complex, n_rows=7, seed=0):
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(n_rows, dimension)) + 0.7
    if is_complex:
        rows = rows + 1j * rng.normal(size=rows.shape)
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


fitted = partial(models.fitted, temperature=0.5, center=True, output="coordinates")


def numbers(model, rows):
    """Both calibrations, scores, residuals and outputs."""
    parts = [model.thresholds_, model.explained_variance_, model.principal_score(rows)]
    return np.concatenate([*parts, model.residual(rows), model.transform(rows).ravel()])


@pytest.mark.parametrize("center", [True, False])
@pytest.mark.parametrize(
    ("dimension", "is_complex"), [(2, False), (2, True), (3, False), (3, True)]
)
def test_aer_equals_the_closed_form(dimension, is_complex, center):
    rows, fresh = states(dimension, is_complex), states(dimension, is_complex, 2, seed=1)
    aer = fitted(AerBackend("swap", **SIZES), rows, center=center)
    channel = fitted(ChannelBackend(**SIZES), rows, center=center)
    assert_allclose(numbers(aer, fresh), numbers(channel, fresh), rtol=0, atol=1e-9)


@pytest.mark.parametrize(("is_complex", "center"), [(False, True), (True, True), (True, False)])
def test_the_unfused_circuit_equals_the_closed_form(is_complex, center):
    """An empty noise model makes Aer run every standard gate, reset and post-selection."""
    rows, sizes = states(2, is_complex), {"control_qubits": 2, "rounds": 2}
    params = {"center": center, "output": "profile"}
    aer = fitted(AerBackend("swap", noise_model=NoiseModel(), **sizes), rows, **params)
    channel = fitted(ChannelBackend(**sizes), rows, **params)
    assert_allclose(numbers(aer, rows[:1]), numbers(channel, rows[:1]), rtol=0, atol=1e-9)


def test_a_wrong_sign_in_the_mean_substep_is_caught(monkeypatch):
    right = _aer_swap.swap_phases

    def wrong(grid, n_qubits, index_qubits, step):
        phases = right(grid, n_qubits, index_qubits, step)
        for position, instruction in enumerate(phases.data):
            if index_qubits and instruction.name == "crz":
                phases.data[position] = instruction.replace(instruction.operation.inverse())
        return phases

    monkeypatch.setattr(_aer_swap, "swap_phases", wrong)
    with pytest.raises(AssertionError, match="Not equal to tolerance"):
        test_aer_equals_the_closed_form(2, False, center=True)
    test_aer_equals_the_closed_form(2, False, center=False)


def density_matrices():
    vectors = states(2, True, 8).reshape(4, 2, 2)
    return np.einsum("npi,npj->nij", vectors, vectors.conj()) / 2


@pytest.mark.parametrize(
    ("rows", "params"),
    [
        (3 * states(2, False), {"feature_map": "linear", "temperature": 4.0}),
        (states(5, False, 3), {"feature_map": "angle"}),
        (states(2, False), {"n_components": 0.6}),
        (
            density_matrices(),
            {"feature_map": "density_matrix", "center": False, "output": "scores"},
        ),
    ],
    ids=["linear", "compressed", "variance share", "mixed states"],
)
def test_other_states_and_targets_agree_under_extrapolation(rows, params):
    sizes = {"control_qubits": 3, "rounds": 5, "richardson": 1}
    aer = fitted(AerBackend("swap", **sizes), rows, **params)
    channel = fitted(ChannelBackend(**sizes), rows, **params)
    assert_allclose(numbers(aer, rows), numbers(channel, rows), rtol=0, atol=1e-9)


def test_sizes_from_tolerance_reach_the_exact_scores():
    rows = states(2, True)
    aer, exact = (
        fitted(AerBackend("swap", tolerance=0.02, richardson=2), rows),
        fitted("exact", rows),
    )
    error = np.abs(aer.principal_score(rows, True) - exact.principal_score(rows, True)).max()
    assert 0 < error <= aer.report_.error_bound <= 0.02
    assert_allclose(aer.transform(rows), exact.transform(rows), atol=0.02)


def test_nu_and_the_variance_come_from_the_success_rate():
    rows = states(2, True)
    energies = np.linalg.norm(rows - rows.mean(axis=0), axis=1) ** 2
    model = fitted(AerBackend("swap", **SIZES), rows, output="scores")
    assert model.report_.success_rate == pytest.approx(energies.mean() / 4)
    assert_allclose(model.transform(rows).sum(axis=1), energies)
    sampled = fitted(AerBackend("swap", 1000, **SIZES), rows, output="scores")
    successes = sampled.transform(rows).sum(axis=1) / 4 * 1000
    assert_allclose(successes, successes.round())
    assert 0 < np.abs(successes - 250 * energies).max() < 60
    assert sampled.report_.shots == 2000


def test_probes_of_any_length_keep_their_energy():
    model = fitted(AerBackend("swap", **SIZES), states(2, True))._fitted_model()
    vectors = np.array([[0, 0], [1e-4, 2e-4j], [30, -40], -model.reduced.mean])
    energies = model.measurement.energies(Probes.pure(vectors), model.filter.response)
    assert_allclose(energies.sum(axis=1), np.linalg.norm(vectors, axis=1) ** 2, rtol=1e-9)


def test_shots_do_not_depend_on_the_batch_and_survive_saving():
    rows = states(2, False)
    model = fitted(AerBackend("swap", 2000, **SIZES), rows)
    whole = model.transform(rows)
    assert_allclose(model.transform(rows[3:4]), whole[3:4])
    assert_allclose(pickle.loads(pickle.dumps(model)).transform(rows), whole)


def test_to_circuit_is_the_gate_level_circuit():
    rows = states(2, False)
    model = fitted(AerBackend("swap", **SIZES), rows)
    circuit = model.to_circuit(rows[0])
    assert circuit.num_qubits == model.report_.qubits
    assert str(circuit.draw(fold=-1)).count("χ_m") == 2 * model.report_.rounds
    assert [register.name for register in circuit.cregs] == ["position", "success"]
    assert [register.name for register in model.to_circuit().cregs] == ["position"]


def test_verbose_shows_a_bar_and_memory_spares_the_second_run(capsys, tmp_path):
    params = {"memory": str(tmp_path), "verbose": True}
    fitted(AerBackend("swap", **SIZES), states(2, False), **params)
    assert "round" in capsys.readouterr().err
    fitted(AerBackend("swap", **SIZES), states(2, False), **params)
    assert "round" not in capsys.readouterr().err


@pytest.mark.parametrize(
    ("backend", "message"),
    [
        (AerBackend("swap"), r"rounds.*past max_.*ChannelBackend.*=None"),
        (AerBackend("swap", None, 12, 2), r"GiB.*ChannelBackend.*max_memory_gb=None"),
    ],
)
def test_a_run_too_large_is_refused_before_aer_starts(backend, message, monkeypatch):
    monkeypatch.setattr(AerSimulator, "run", lambda *a, **k: pytest.fail("Aer was started."))
    with pytest.raises(ValueError, match=message):
        fitted(backend, load_iris().data, temperature=0.2)


def test_scoring_too_many_rows_is_refused():
    rows = states(2, False)
    model = fitted(AerBackend("swap", **SIZES, max_seconds=1), rows)
    with pytest.raises(ValueError, match=r"fewer rows.*max_seconds=None"):
        model.principal_score(np.tile(rows, (100, 1)))


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"evolution": "trotter"}, "evolution"),
        ({"rounds": 8}, "belong to evolution='swap'"),
        ({"richardson": 1}, "belong to evolution='swap'"),
        ({"evolution": "swap", "rounds": 0}, "rounds"),
        ({"evolution": "swap", "rounds": 2.5}, "rounds"),
        ({"evolution": "swap", "rounds": 3, "richardson": 2}, "at least 4 rounds"),
        ({"evolution": "swap", "richardson": -1}, "richardson"),
        ({"evolution": "swap", "richardson": 20}, "limit of 8"),
        ({"control_qubits": 40}, "limit of 20"),
        ({"shots": 0}, "shots"),
        ({"max_seconds": -1}, "max_seconds"),
    ],
)
def test_bad_options_are_named(params, message):
    with pytest.raises(ValueError, match=message):
        fitted(AerBackend(**params), states(2, False))
