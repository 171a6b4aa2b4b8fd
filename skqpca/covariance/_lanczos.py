"""The largest eigenpairs of a Hermitian operator, by the block Lanczos method with thick restarts.

SciPy's `eigsh` must be told beforehand how many pairs to find, finds them all to one precision,
and misses copies of a tied eigenvalue. Here the caller checks each step, and stops it.
"""

from collections.abc import Callable

import numpy as np

from skqpca._data._rows import squared_norms

_MOST_PASSES = 10


class BlockLanczos:
    """Vectors are rows, and `apply` gives the images of some. The operator's norm is near 1.

    It finds at most `width` copies of any eigenvalue, and always starts from the same seed.
    """

    def __init__(
        self, apply: Callable[[np.ndarray], np.ndarray], side: int, dtype: type, width: int
    ) -> None:
        self.width, self.size, self.n_products = width, 0, 0
        self._apply, self._random = apply, np.random.default_rng(0)
        self._basis: np.ndarray = np.empty((min(16 * width, side), side), dtype)
        self._projection: np.ndarray = np.empty((0, 0), dtype)
        self._first_coupled = 0
        self._next = self._orthonormal(np.zeros((width, side), dtype))

    def step(self) -> None:
        """Add one block to the basis."""
        start, end = self.size, self.size + self.width
        if end > len(self._basis):
            earlier, self._basis = self._basis, np.empty_like(self._basis, shape=self._room(end))
            self._basis[:start] = earlier[:start]
        self._basis[start:end] = self._next
        images = self._apply(self._next)
        coupled = self._basis[self._first_coupled : end]
        overlaps = (images.conj() @ coupled.T).conj()
        self._projection = np.pad(self._projection, (0, self.width))
        self._projection[self._first_coupled :, start:] = overlaps.T
        images -= overlaps @ coupled
        self.size, self._first_coupled = end, start
        self.n_products += self.width
        self._next = self._orthonormal(images)
        self._coupling = images @ self._next.conj().T

    def estimates(self) -> tuple[np.ndarray, np.ndarray]:
        """The falling Ritz values, none above its eigenvalue, and their residuals ‖A v − θ v‖."""
        values, rotation = np.linalg.eigh(self._projection, UPLO="U")
        self._values, self._rotation = values[::-1], np.ascontiguousarray(rotation.T[::-1])
        residuals = np.sqrt(squared_norms(self._rotation[:, -self.width :] @ self._coupling))
        return np.maximum(self._values, 0), residuals

    def vectors(self, count: int) -> np.ndarray:
        """The leading vectors of the latest `estimates`."""
        return self._rotation[:count] @ self._basis[: self.size]

    def restart(self, count: int) -> None:
        """Shrink the basis to those vectors."""
        self._basis[:count] = self.vectors(count)
        self._projection = np.diag(self._values[:count]).astype(self._basis.dtype)
        self.size, self._first_coupled = count, 0

    def _room(self, count: int) -> tuple[int, int]:
        return count + count // 2, self._basis.shape[1]

    def _orthonormal(self, block: np.ndarray) -> np.ndarray:
        """Orthonormal rows beside the basis that span the block; random ones where it is empty."""
        basis = self._basis[: self.size]
        for attempt in range(_MOST_PASSES):
            if attempt:
                block -= (block.conj() @ basis.T).conj() @ basis
            sizes, rotation = np.linalg.eigh(block @ block.conj().T)
            block = rotation.conj().T @ block
            is_empty = squared_norms(block) < 1e-34
            block[is_empty] = self._random.standard_normal((is_empty.sum(), block.shape[1]))
            block /= np.sqrt(squared_norms(block))[:, None]
            if attempt and sizes[0] > 0.25:
                return block
        raise np.linalg.LinAlgError("The Lanczos vectors could not be made orthogonal.")
