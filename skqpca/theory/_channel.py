"""The swap circuit's effects in closed form, at a cost that barely grows with the rounds.

The momentum commutes with every gate, so a round maps each block |p⟩⟨p′| ⊗ X to itself. With
c, s = cos, sin(Δp), primes for p′, and σ for ρ̄ (upper signs) or |m⟩⟨m| (lower signs), a substep is

    X → X + Tr σ (c c′ − 1) X ∓ i s c′ σ X ± i c s′ X σ + s s′ Tr(X) σ.

Only Tr X is measured, so the identity is evolved backwards, which serves every probe at once. A
round is held as its difference D from the identity map, so that a billion of them lose no digits.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np
from scipy.linalg import expm
from tqdm.auto import tqdm

from skqpca.theory._grid import QumodeGrid
from skqpca.theory._spectrum import spectral_bound

# Blocks are stacked as (r, n_blocks, r), so that a product on either side is one BLAS call.
_Map: TypeAlias = Callable[[np.ndarray], np.ndarray]

_CHUNK_ENTRIES = 2**14
# Blocks are contractions, so leaving some out moves no probability by more than their weights.
_NEGLIGIBLE = 1e-10
# The series covers as many rounds at a time as keep their number × ‖D‖ below this.
_SERIES_REACH = 4.0
_SERIES_TERMS = 32


def channel_effects(
    matrix: np.ndarray,
    mean: np.ndarray | None,
    grid: QumodeGrid,
    temperature: float,
    rounds: int,
    verbose: bool = False,
) -> np.ndarray:
    """The effect of each position after this many rounds: (n_bins, r, r)."""
    size, is_real = len(matrix), _is_real(matrix, mean)
    projector = 0 * matrix if mean is None else np.outer(mean, mean.conj())
    time = float(np.trace(matrix + projector).real)
    average = ((matrix + projector) / time).astype(complex)
    branch = None if mean is None else (projector / time).astype(complex)
    bound = spectral_bound(matrix) / time

    left, right, counts = _distinct_blocks(grid.size, is_real)
    amplitudes = grid.momentum_amplitudes(temperature)
    weights = counts * amplitudes[left] * amplitudes[right].conj()
    faintest = np.argsort(np.abs(weights))
    dropped = faintest[np.cumsum(np.abs(weights[faintest])) < _NEGLIGIBLE]
    left, right, weights = (np.delete(values, dropped) for values in (left, right, weights))
    angles = grid.momenta * (time / rounds)
    by_offset = np.zeros((grid.size, size, size), dtype=complex)
    step = max(8, _CHUNK_ENTRIES // size**2)
    for start in tqdm(range(0, len(left), step), desc=f"{rounds:,} rounds", disable=not verbose):
        part = slice(start, start + step)
        a, b = angles[left[part]], angles[right[part]]
        increment = partial(_round, average, branch, _factors(a, b))
        stride = _stride(float((np.abs(a) + np.abs(b)).max()), bound, rounds)
        identity = np.repeat(np.eye(size, dtype=complex)[:, None], len(a), axis=1)
        if _series_seconds(size, rounds / stride) < _squaring_seconds(size, rounds):
            blocks = _by_series(increment, identity, rounds, stride)
        else:
            blocks = _by_squaring(increment, identity, rounds)
        offsets = (left[part] - right[part]) % grid.size
        np.add.at(by_offset, offsets, weights[part, None, None] * blocks.transpose(1, 0, 2))
    effects = np.fft.ifft(by_offset, axis=0)
    effects = (effects + effects.conj().transpose(0, 2, 1)) / 2
    return effects.real.copy() if is_real else effects


def momentum_evolutions(matrix: np.ndarray, momenta: np.ndarray) -> np.ndarray:
    """exp(−i p C) for each value of some control qubits, which add these momenta to p."""
    unitaries = np.eye(len(matrix), dtype=complex)[None]
    for momentum in momenta:
        unitaries = np.concatenate([unitaries, unitaries @ expm(-1j * momentum * matrix)])
    return unitaries


def limit_effects(matrix: np.ndarray, grid: QumodeGrid, temperature: float) -> np.ndarray:
    """The limit of `channel_effects` for infinitely many rounds, which has no cross terms."""
    kraus = momentum_evolutions(matrix, grid.qubit_momenta)
    kraus *= grid.momentum_amplitudes(temperature)[:, None, None]
    kraus = np.fft.ifft(kraus, axis=0, norm="ortho")
    return kraus.conj().transpose(0, 2, 1) @ kraus


def channel_cost(
    matrix: np.ndarray, mean: np.ndarray | None, grid: QumodeGrid, time: float, rounds: int
) -> tuple[float, float]:
    """The seconds and bytes that `channel_effects` needs."""
    size = len(matrix)
    n_blocks = float(grid.size) ** 2 / (4 if _is_real(matrix, mean) else 2)
    typical_angle = np.pi / grid.spacing * time / rounds
    strides = rounds / _stride(typical_angle, spectral_bound(matrix) / time, rounds)
    series, squaring = _series_seconds(size, strides), _squaring_seconds(size, rounds)
    entries = max(8 * size**2, _CHUNK_ENTRIES) * (size**2 if squaring < 2 * series else 4)
    n_bytes = 64.0 * grid.size**2 + 64.0 * (grid.size * size**2 + entries)
    return n_blocks * min(series, squaring), n_bytes


def _is_real(matrix: np.ndarray, mean: np.ndarray | None) -> bool:
    return not (np.iscomplexobj(matrix) or (mean is not None and np.iscomplexobj(mean)))


def _distinct_blocks(size: int, is_real: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Pairs of frequencies, the slowest first, and the number of blocks that each stands for.

    Exchanging p and p′ gives the adjoint. With real states, negating both gives the conjugate;
    only the lowest frequency has no opposite on the grid.
    """
    left, right = (index - size // 2 for index in np.tril_indices(size))
    counts = np.where(left == right, 1, 2)
    if is_real:
        counts *= np.where(right == -size // 2, 1, 1 + np.sign(left + right))
    kept = np.flatnonzero(counts)
    kept = kept[np.argsort(np.abs(left[kept]) + np.abs(right[kept]), kind="stable")]
    return left[kept], right[kept], counts[kept]


def _factors(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, ...]:
    """c c′ − 1 without cancellation, i s c′, i c s′ and s s′."""
    shrink = -(np.sin((a + b) / 2) ** 2) - np.sin((a - b) / 2) ** 2
    factors = (shrink, 1j * np.sin(a) * np.cos(b), 1j * np.cos(a) * np.sin(b))
    return (*(factor[:, None] for factor in factors), np.sin(a) * np.sin(b))


def _substep(
    state: np.ndarray, sign: int, factors: tuple[np.ndarray, ...], blocks: np.ndarray
) -> np.ndarray:
    """The change that the dual of one substep makes."""
    shrink, after, before, refill = factors
    size = len(state)
    change = (blocks.reshape(-1, size) @ state).reshape(blocks.shape)
    trace = np.einsum("ibi->b", change)
    change *= -sign * after
    change += (sign * before) * (state @ blocks.reshape(size, -1)).reshape(blocks.shape)
    change += (np.trace(state) * shrink) * blocks
    change[range(size), :, range(size)] += refill * trace
    return change


def _round(
    average: np.ndarray,
    branch: np.ndarray | None,
    factors: tuple[np.ndarray, ...],
    blocks: np.ndarray,
) -> np.ndarray:
    """D applied to the blocks. Going backwards, the mean substep comes first."""
    if branch is None:
        return _substep(average, +1, factors, blocks)
    change = _substep(branch, -1, factors, blocks)
    return change + _substep(average, +1, factors, blocks + change)


def _stride(angle: float, bound: float, rounds: int) -> int:
    """The rounds that one series can cover. In first order the substeps cancel, up to C."""
    norm = bound * angle + 3 * angle**2
    return rounds if norm * rounds <= _SERIES_REACH else max(1, int(_SERIES_REACH / norm))


def _by_series(increment: _Map, blocks: np.ndarray, rounds: int, stride: int) -> np.ndarray:
    """(1 + D)^R by the binomial series, which never forms an r² × r² matrix."""
    for done in range(0, rounds, stride):
        count, term = min(stride, rounds - done), blocks
        for order in range(1, count + 1):
            term = increment(term) * ((count - order + 1) / order)
            blocks = blocks + term
            if order >= _SERIES_REACH and np.abs(term.view(float)).max() < 1e-15:
                break
    return blocks


def _by_squaring(increment: _Map, blocks: np.ndarray, rounds: int) -> np.ndarray:
    """(1 + D)^R by repeated squaring, whose cost does not depend on the temperature."""
    size, n_blocks, _ = blocks.shape
    units = np.eye(size**2, dtype=complex).reshape(-1, size, 1, size)
    images = np.array([increment(np.repeat(unit, n_blocks, axis=1)) for unit in units])
    power = np.ascontiguousarray(images.transpose(2, 0, 1, 3)).reshape(n_blocks, size**2, -1)
    rows = blocks.transpose(1, 0, 2).reshape(n_blocks, 1, -1)
    for bit in range(rounds.bit_length()):
        if bit:
            power = 2 * power + power @ power
        if rounds >> bit & 1:
            rows = rows + rows @ power
    return rows.reshape(n_blocks, size, size).transpose(1, 0, 2)


def _increment_seconds(size: int) -> float:
    return size**2 * (3e-8 + 1e-9 * size)


def _series_seconds(size: int, strides: float) -> float:
    return math.ceil(strides) * _SERIES_TERMS * _increment_seconds(size)


def _squaring_seconds(size: int, rounds: int) -> float:
    product = 1e-6 + 4e-9 * size**4 + 2e-10 * size**6
    return size**2 * _increment_seconds(size) + rounds.bit_length() * product
