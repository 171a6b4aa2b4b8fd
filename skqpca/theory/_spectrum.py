"""A coarse estimate of the spectrum, from which T is chosen.

The moments are Tr exp(i C t) at evenly spaced times, which a Hadamard test on the maximally mixed
probe measures. Their Fourier transform is the spectrum, blurred. They are taken without noise,
because the model that is fitted must not depend on the backend. The block encoding has no
exp(i C t), and takes the moments Tr T_j(C) of a walk in their place.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, expm
from scipy.optimize import nnls

from skqpca._storage._format import stored

# The blur is a Gaussian whose transform has fallen to 1e-10 at the last time.
_BLUR_TIMES_LAST_TIME = 6.8
# The transform is periodic, so the blur needs room below 0 and above the bound.
_MARGIN = 0.02

Powers = Callable[[np.ndarray, np.ndarray, int], tuple[np.ndarray, np.ndarray]]
"""The powers 0 … n − 1 of each of two unitaries, flattened to one row a power."""


@stored("survey")
@dataclass(frozen=True)
class CoarseSpectrum:
    """The sum of the k largest eigenvalues lies from `floors[k − 1]` to `ceilings[k − 1]`.

    It rests on `steps`² moments. `blur` is the standard deviation of the blur.
    """

    floors: np.ndarray
    ceilings: np.ndarray
    blur: float
    steps: int

    @property
    def values(self) -> np.ndarray:
        """The falling eigenvalues: exact where they are tied, or further apart than the blur."""
        values = np.diff(self.floors, prepend=0)
        return np.minimum.accumulate(np.maximum(values, 1e-6 * self.blur))

    @property
    def errors(self) -> np.ndarray:
        slack = self.ceilings - self.floors
        return np.minimum(slack + np.append(0, slack[:-1]), 2 * self.blur)


def spectral_bound(matrix: np.ndarray) -> float:
    """‖C⁸‖^(1/8) in the Frobenius norm: at least λ_1, and found by three matrix products."""
    scale = matrix.diagonal().real.sum()
    return float(scale * np.linalg.norm(np.linalg.matrix_power(matrix / scale, 8)) ** (1 / 8))


def estimate_spectrum(
    matrix: np.ndarray, steps: int, walks: bool, powers: Powers | None = None
) -> CoarseSpectrum:
    return (_by_walk if walks else _by_evolution)(matrix, steps, powers or _matrix_powers)


def spectrum_from_moments(moments: np.ndarray, size: int) -> CoarseSpectrum:
    """From Tr C T_j(2C − I), without noise. Few positive masses fit them, which sharpens each."""
    positions = np.cos(np.pi / 2 * (np.arange(4096) + 0.5) / 4096) ** 2
    waves = np.polynomial.chebyshev.chebvander(2 * positions - 1, len(moments) - 1).T
    masses = nnls(waves, moments, maxiter=10**6)[0]
    counts, totals = (np.append(0, np.cumsum(m)) for m in (masses / positions, masses))
    sums = np.interp(np.arange(1, size + 1), counts, totals)
    return CoarseSpectrum(sums, sums, 1e-6, len(moments))


def _by_evolution(matrix: np.ndarray, steps: int, powers: Powers) -> CoarseSpectrum:
    """Tr U^(a + n b) is the overlap of U^(−a) with U^(n b): n steps of each give n² moments."""
    bound, period = spectral_bound(matrix), 1 + 2 * _MARGIN
    phases = 2j * np.pi / period * (matrix / bound + _MARGIN * np.eye(len(matrix)))
    backward, forward = powers(expm(-phases), expm(steps * phases), steps)
    moments = (forward @ backward.conj().T).ravel()

    blur = _BLUR_TIMES_LAST_TIME * period / (2 * np.pi * len(moments))
    masses = _blurred(moments)[::-1]
    spacing = period / len(masses)
    positions = spacing * np.arange(len(masses))[::-1] - _MARGIN

    # Blurring only spreads the modes, so the k highest units of mass lie at least as high as the
    # k largest eigenvalues. Stein's lemma takes that spread off again, and leaves Tr(C M_k).
    counts, ranks = np.maximum.accumulate(np.cumsum(masses)), np.arange(1, len(matrix))
    ceilings = np.interp(ranks, counts, np.cumsum(masses * positions))
    density = np.interp(ranks, counts - masses / 2, np.maximum(masses, 0)) / spacing
    total = np.trace(matrix).real
    sums = (np.append(bound * s, total) for s in (ceilings - blur**2 * density, ceilings))
    floors, ceilings = sums
    return CoarseSpectrum(floors, ceilings, blur * bound, steps)


def _by_walk(matrix: np.ndarray, steps: int, powers: Powers) -> CoarseSpectrum:
    """The same from two reflections, whose product turns each mode by ±θ, where cos θ is ∝ λ."""
    size, bound, period = len(matrix), spectral_bound(matrix), 1 + 2 * _MARGIN
    shares = (matrix / bound + _MARGIN * np.eye(size)) / period
    isometry = np.vstack([cholesky(shares), cholesky(np.eye(size) - shares)])
    walk = (2 * isometry @ isometry.conj().T - np.eye(2 * size)) * np.repeat([1, -1], size)
    backward, forward = powers(walk.conj().T, np.linalg.matrix_power(walk, steps), steps)
    moments = (forward @ backward.conj().T).ravel().real

    # The moments of cos θ times the spectrum, since 2 cos θ cos jθ = cos (j+1)θ + cos (j−1)θ.
    weighted = (moments[1:] + np.append(moments[1], moments[:-2])) / 2
    masses, cosines = (_blurred(m)[: 2 * len(weighted)] for m in (moments[:-1], weighted))
    blur = _BLUR_TIMES_LAST_TIME / len(weighted)
    # Blurring θ shrinks its cosine. Undone, that too only spreads the modes.
    positions = np.cos(np.linspace(0, np.pi, len(masses), endpoint=False)) * np.exp(blur**2 / 2)
    counts, ranks = np.maximum.accumulate(np.cumsum(masses)), np.arange(1, size)

    def sums(terms: np.ndarray) -> np.ndarray:
        leading = (np.interp(ranks, counts, np.cumsum(terms)) + ranks) / 2 * period
        return np.append(bound * (leading - _MARGIN * ranks), np.trace(matrix).real)

    return CoarseSpectrum(sums(cosines), sums(masses * positions), blur * period * bound / 2, steps)


def _blurred(moments: np.ndarray) -> np.ndarray:
    """The mass at evenly spaced phases around the circle, four for each moment."""
    damping = np.exp(-((_BLUR_TIMES_LAST_TIME * np.arange(len(moments)) / len(moments)) ** 2) / 2)
    return np.fft.irfft(moments.conj() * damping, 4 * len(moments))


def _matrix_powers(
    first: np.ndarray, second: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """`Powers` in closed form."""
    pair = np.array([first, second])
    powers = np.empty((count, *pair.shape), dtype=complex)
    powers[0] = np.eye(len(first))
    for index in range(1, count):
        np.matmul(powers[index - 1], pair, out=powers[index])
    return powers[:, 0].reshape(count, -1), powers[:, 1].reshape(count, -1)
