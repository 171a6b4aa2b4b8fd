"""The closed form, its error bound, extrapolation and shot noise."""

import pickle
import subprocess
import sys
from functools import partial

import models
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm
from sklearn.datasets import load_iris, load_wine
from sklearn.preprocessing import scale

from skqpca import SoftQuantumPCA
from skqpca.backends import ChannelBackend
from skqpca.backends._plan._pointer import (
    SwapEvolution,
    round_error,
    round_scale,
)
from skqpca.circuits import QumodeGrid
from skqpca.theory import _channel
from skqpca.theory._channel import channel_effects

IRIS = load_iris().data


def moments(dimension, shift, is_complex, center, seed=0):
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(5, dimension)) + shift
    if is_complex:
        rows = rows + 1j * rng.normal(size=rows.shape)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    mean = rows.mean(axis=0) if center else None
    centred = rows - mean if center else rows
    return centred.T @ centred.conj() / 5, mean


fitted = partial(models.fitted, temperature=0.2, output="coordinates")


def score_error(backend, rows=IRIS, **params):
    model, exact = fitted(backend, rows, **params), fitted("exact", rows, **params)
    error = np.abs(model.principal_score(rows, True) - exact.principal_score(rows, True)).max()
    return error, model.report_


def by_dense_matrices(matrix, mean, grid, temperature, rounds, probe):
    """Pr(position), from the paper's unitaries and partial traces on pointer ⊗ data ⊗ copy."""
    size, projector = len(matrix), np.outer(mean, mean.conj())
    swap = np.eye(size**2).reshape(size, size, -1).transpose(1, 0, 2).reshape(size**2, -1)
    forward = expm(-1j / rounds * np.kron(np.diag(grid.momenta), swap))
    pointer = np.kron(grid.momentum_amplitudes(temperature), probe)
    state = np.outer(pointer, pointer.conj())

    def interact(unitary, copy):
        joint = unitary @ np.kron(state, copy) @ unitary.conj().T
        return np.einsum("aibi->ab", joint.reshape(len(state), size, -1, size))

    for _ in range(rounds):
        state = interact(forward, matrix + projector)
        state = interact(forward.conj().T, projector) + np.trace(matrix) * state
    fourier = np.kron(np.fft.ifft(np.eye(grid.size), norm="ortho"), np.eye(size))
    return np.diag(fourier @ state @ fourier.conj().T).real.reshape(-1, size).sum(axis=1)


@pytest.mark.parametrize("squaring_seconds", [0, np.inf], ids=["squaring", "series"])
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("rounds", [1, 7, 100])
def test_closed_form_equals_dense_matrices(rounds, is_complex, squaring_seconds, monkeypatch):
    monkeypatch.setattr(_channel, "_squaring_seconds", lambda *_: squaring_seconds)
    (matrix, mean), grid = moments(3, 0.5, is_complex, True), QumodeGrid.covering(0.6, 0.1, 3)
    probe = np.array([2, 1j if is_complex else 1, -2]) / 3
    found = probe.conj() @ channel_effects(matrix, mean, grid, 0.1, rounds) @ probe
    assert_allclose(found, by_dense_matrices(matrix, mean, grid, 0.1, rounds, probe), atol=1e-12)


def ideal_effects(matrix, grid, temperature):
    shifts = np.array([expm(-1j * momentum * matrix) for momentum in grid.momenta])
    pointer = grid.momentum_amplitudes(temperature)[:, None, None]
    kraus = np.fft.ifft(pointer * shifts, axis=0, norm="ortho")
    return kraus.conj().transpose(0, 2, 1) @ kraus


def test_a_trillion_rounds_lose_no_digits():
    (matrix, mean), grid = moments(3, 1, True, True), QumodeGrid.covering(0.6, 0.2, 5)
    found = channel_effects(matrix, mean, grid, 0.2, 10**12)
    assert_allclose(found, ideal_effects(matrix, grid, 0.2), atol=2e-10)


@pytest.mark.parametrize("temperature", [10, 1, 0.2, 0.02])
def test_round_error_bounds_every_probe_and_threshold_and_is_not_slack(temperature):
    ratios = np.zeros(4)
    for data in [
        (2, 5, False, False),
        (2, 0, True, False),
        (3, 1, True, True),
        (2, 9, False, True),
    ]:
        matrix, mean = moments(*data)
        grid = QumodeGrid.for_tolerance(np.linalg.norm(matrix, 2), temperature, 1e-4)
        ideal = ideal_effects(matrix, grid, temperature)
        size = round_scale(1, 0 if mean is None else np.linalg.norm(mean) ** 2, temperature)
        rounds = 8 * int(max(1, 8 * size))
        levels = tuple(rounds // 2**stage for stage in range(4))
        effects = [channel_effects(matrix, mean, grid, temperature, level) for level in levels]
        for order in range(4):
            weights = SwapEvolution(levels[: order + 1], 2, 2, True, True, grid).weights
            tails = np.cumsum(np.tensordot(weights, effects[: order + 1], 1) - ideal, axis=0)
            error = np.abs(np.linalg.eigvalsh(tails)).max()
            ratios[order] = max(ratios[order], error / round_error(size, levels[: order + 1]))
    assert ratios.max() <= 1
    assert ratios[0] > 0.03


def test_error_falls_as_one_over_r_and_richardson_gains_fivefold():
    def error(rounds, richardson=0, rows=IRIS):
        return score_error(ChannelBackend(rounds, 6, richardson), rows, temperature=0.1)[0]

    assert error(1024) / error(4096) == pytest.approx(4, rel=0.05)
    assert error(256, 1, scale(IRIS)) < error(256, 0, scale(IRIS)) / 5
    # On raw iris, calibration already cancels much of the plain error, so it takes two levels.
    assert error(256, 2) < error(256) / 5


@pytest.mark.parametrize(("tolerance", "richardson"), [(1e-2, 2), (1e-4, 0)])
@pytest.mark.parametrize(
    ("rows", "params"),
    [
        (scale(load_wine().data), {"n_components": 3}),
        (IRIS, {"feature_map": "linear", "temperature": 1.0}),
        (IRIS[::15], {"feature_map": "angle", "n_components": 2}),
        (IRIS[:, :2], {"feature_map": "zz", "n_components": 0.6}),
    ],
    ids=["wine", "linear", "compressed", "complex"],
)
def test_sizes_follow_from_the_tolerance(rows, params, tolerance, richardson):
    error, report = score_error(
        ChannelBackend(richardson=richardson, tolerance=tolerance), rows, **params
    )
    assert error <= report.error_bound <= tolerance


@pytest.mark.parametrize("sizes", [{"rounds": 200}, {"control_qubits": 3}])
def test_report_gives_the_error_of_sizes_that_miss_the_tolerance(sizes):
    error, report = score_error(ChannelBackend(**sizes))
    assert 1e-4 < error <= report.error_bound < 1
    assert sizes.items() <= report.items()


def test_softness_finds_the_temperature_whatever_the_rounds():
    params = {"temperature": None, "softness": 0.5, "n_components": "auto"}
    rows = scale(IRIS)
    model, exact = fitted(ChannelBackend(4), rows, **params), fitted("exact", rows, **params)
    assert model.temperature_ == pytest.approx(exact.temperature_, rel=0.25)
    assert model.n_components_ == exact.n_components_


def test_no_eigendecomposition_is_taken(monkeypatch):
    expected = fitted("exact", IRIS).transform(IRIS)
    for module in ("numpy.linalg", "scipy.linalg"):
        for name in ("eig", "eigh", "eigvals", "eigvalsh", "svd"):
            monkeypatch.delattr(f"{module}.{name}")
    model = pickle.loads(pickle.dumps(fitted(ChannelBackend(), IRIS)))
    assert_allclose(model.transform(IRIS), expected, atol=1e-4)


@pytest.mark.parametrize(
    ("richardson", "params"), [(0, {}), (2, {"n_components": 0.6}), (1, {"center": False})]
)
def test_95_percent_intervals_cover(richardson, params):
    rows = scale(IRIS)[:, :3]
    params, sizes = {"output": "scores", **params}, (512, 4, richardson)
    truth = fitted(ChannelBackend(*sizes), rows, **params)
    expected = {flag: truth.principal_score(rows[::30], flag) for flag in (False, True)}
    deviations = []
    for seed in range(80):
        model = fitted(ChannelBackend(*sizes, shots=20_000), rows, random_state=seed, **params)
        deviations.append(
            [
                (model.principal_score(rows[::30], flag) - expected[flag])
                / model.standard_error(rows[::30], flag)
                for flag in (False, True)
            ]
        )
    coverage = (np.abs(deviations) < 1.96).mean(axis=(0, 2))
    assert ((coverage > 0.9) & (coverage < 0.99)).all()
    assert_allclose(np.std(deviations, axis=(0, 2)), 1, atol=0.15)


def test_too_few_shots_for_post_selection_are_an_error():
    with pytest.raises(ValueError, match="too few successes"):
        fitted(ChannelBackend(shots=5), IRIS + 100)


def test_a_grid_too_fine_is_refused():
    with pytest.raises(ValueError, match=r"closed form for 16 control qubits.*=None"):
        fitted(ChannelBackend(control_qubits=16), IRIS)


def test_the_closed_form_loads_no_qiskit():
    code = (
        "import sys, numpy, skqpca;"
        "skqpca.SoftQuantumPCA(1, temperature=1, backend=skqpca.backends.ChannelBackend())"
        ".fit_transform(numpy.eye(3));"
        "sys.exit('qiskit' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_circuit_of_millions_of_rounds_is_not_written_out():
    model = SoftQuantumPCA(1, temperature=0.2, feature_map="amplitude", backend=ChannelBackend())
    with pytest.raises(ValueError, match=r"Writing out .* rounds.*estimate_resources"):
        model.fit(scale(IRIS)).to_circuit()


def test_a_long_search_for_the_multiplier_is_refused_before_any_round(monkeypatch):
    monkeypatch.setattr(
        "skqpca.backends._execute._closed_form.channel_effects", lambda *a: pytest.fail("Ran.")
    )
    model = SoftQuantumPCA(0.9, objective="min_rank", backend=ChannelBackend(max_seconds=3))
    with pytest.raises(ValueError, match=r"min_rank.*measurements.*max_seconds=None"):
        model.fit(scale(IRIS))
