"""The covariance as a backend sees it: an operator on r orthonormal vectors, and probes for it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from skqpca._data._rows import Rows, chunks, row_keys, squared_norms
from skqpca._storage._format import stored
from skqpca.covariance._moments import Moments
from skqpca.covariance._spaces import KernelSpace, Space, StateSpace


@dataclass(frozen=True)
class Probes:
    """Unnormalised states to be measured: centred rows, or the vectors that calibration needs.

    Probe i is the mixture Σ_p |v⟩⟨v| over `vectors[i]`, of shape (n_parts, r); a pure state has
    one part. `outside` is its energy beyond the reduced space. `keys` seed its shot
    noise, and are None for a measurement that takes no shots.
    """

    vectors: np.ndarray
    outside: np.ndarray
    keys: np.ndarray | None = None

    @classmethod
    def pure(cls, vectors: np.ndarray) -> "Probes":
        """Vectors of shape (n, r) inside the reduced space, keyed by their own content."""
        return cls(vectors[:, None], np.zeros(len(vectors)), row_keys(vectors))

    def take(self, part: slice) -> "Probes":
        keys = None if self.keys is None else self.keys[part]
        return Probes(self.vectors[part], self.outside[part], keys)


@stored("register")
@dataclass(frozen=True)
class ReducedCovariance:
    """C on the *reduced space*: r orthonormal vectors that span the training states.

    The other d − r dimensions have eigenvalue 0.

    Attributes
    ----------
    space, basis, offset
        A row's amplitudes are `space.project(row, basis) − offset`.
    operator
        C in the reduced space: an (r, r) matrix or, if the backend diagonalised it, the r falling
        eigenvalues.
    mean
        The amplitudes of the mean state m. None if a circuit has no mean to subtract: the states
        are uncentred, or were centred classically.
    dimension, rank
        The paper's d, and the numerical rank of C.
    lost_variance
        The training rows' mean energy outside the reduced space, which only landmarks leave.
    is_undersampled
        The map is non-linear or d > N, so new rows have energy that the training rows lack.
    is_gram
        The reduced space was built from the Gram matrix of the rows that `space` holds.
    history
        What a later batch needs to continue: the moments or, if `space` holds the states
        themselves, their total weight. None for a kernel.
    """

    space: Space
    basis: np.ndarray | None
    offset: np.ndarray | None
    operator: np.ndarray
    mean: np.ndarray | None
    dimension: int
    rank: int
    total_variance: float
    lost_variance: float
    is_undersampled: bool
    is_gram: bool
    history: Moments | float | None

    @property
    def matrix(self) -> np.ndarray:
        return np.diag(self.operator) if self.operator.ndim == 1 else self.operator

    @property
    def size(self) -> int:
        return len(self.operator)

    @property
    def eigenvalues(self) -> np.ndarray | None:
        return self.operator if self.operator.ndim == 1 else None

    @property
    def log_null(self) -> float:
        """log(d − r)."""
        return math.log(self.dimension - self.size) if self.dimension > self.size else -math.inf

    def row_bytes(self, rows: Rows) -> int:
        return self.space.row_bytes(rows) + 3 * self.operator.itemsize * self.size

    def probes(self, rows: Rows, keyed: bool = False) -> Probes:
        vectors, norms = self.space.project(rows, self.basis)
        # Round-off can leave `outside` slightly negative. It is kept so: it then cancels the
        # equal error in the amplitudes of the faintest modes.
        outside = np.zeros(len(vectors)) if norms is None else norms - squared_norms(vectors)
        if self.offset is not None:
            vectors = vectors - self.offset
        return Probes(vectors, outside, row_keys(rows) if keyed else None)

    def zero_energy(self) -> float:
        """The ν below which a row cannot be told from the mean."""
        mean = self.space.mean if isinstance(self.space, StateSpace) else None
        eps = np.finfo(float).eps
        blur = 0.0 if mean is None else float(squared_norms((4 * eps * mean)[None])[0])
        return blur + (16 * eps) ** 2 * self.total_variance

    def functionals(self, vectors: np.ndarray) -> np.ndarray:
        """The matrix W with `dot(rows, W)[:, k]` = ⟨vectors[k]|z⟩, apart from `offset`."""
        bras = vectors.conj().T
        return self.space.fold(bras if self.basis is None else self.basis @ bras)

    def candidates(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The possible anchors, in chunks: their amplitudes and their energy outside."""
        space, rows = self.space, self.space.anchor_rows
        if isinstance(space, StateSpace) and rows is None:
            for vectors in space.unit_vectors(self.basis):
                yield vectors, 1 - squared_norms(vectors)
        elif isinstance(space, KernelSpace) and self.is_gram:
            # The Gram matrix's factor already holds the training rows' amplitudes.
            assert self.basis is not None
            for part in chunks(len(self.basis), 32 * self.size):
                block = self.basis[part] / space.weights[part, None]
                vectors = (
                    block * self.operator if self.operator.ndim == 1 else block @ self.operator
                )
                yield vectors, np.zeros(len(vectors))
        else:
            assert rows is not None
            for part in chunks(rows.shape[0], self.row_bytes(rows)):
                vectors = self.probes(rows[part]).vectors[:, 0]
                yield vectors, np.zeros(len(vectors))

    def anchors(self, indices: np.ndarray) -> np.ndarray:
        """The amplitudes of some of the `candidates`, of shape (n_indices, r)."""
        space, rows = self.space, self.space.anchor_rows
        if rows is not None:
            return self.probes(rows[indices]).vectors[:, 0]
        assert isinstance(space, StateSpace)
        if space.span is None:
            return next(space.unit_vectors(self.basis))[indices]
        assert self.basis is not None
        return space.centred_span().adjoint_dot(self.basis, indices)
