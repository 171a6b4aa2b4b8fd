"""The covariance as a backend sees it: an operator on r orthonormal vectors, and probes for it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from skqpca._data._cholesky import pivoted_cholesky
from skqpca._data._rows import Rows, chunks, in_double, row_keys, squared_norms
from skqpca._storage._format import stored
from skqpca.covariance._spaces import KernelSpace, Space, StateSpace
from skqpca.covariance._summary import Summary
from skqpca.covariance._tail import Omitted, Tail, neglected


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


@stored("register", rounding="blur")
@dataclass(frozen=True)
class ReducedCovariance:
    """C on the *reduced space*: r orthonormal vectors that span the training states.

    The other d − r dimensions have eigenvalue 0 or, if there is a `tail`, count as if they had.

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
        The training rows' mean energy outside the reduced space, left by landmarks or a `tail`.
    is_undersampled
        The map is non-linear or d > N, so new rows have energy that the training rows lack.
    is_gram
        The reduced space was built from the Gram matrix of the rows that `space` holds.
    history
        What a later batch needs to continue: the summary or, if `space` holds the states
        themselves, their total weight. None for a kernel.
    n_samples
        N, with whole weights counted as copies. None in format 1.
    tail
        What was left out, if only the top of the spectrum was found.
    rounding
        How far products in float32 can have moved each eigenvalue. None if there were none.
    omitted
        Set if a compact model has dropped modes. `rank` and `lost_variance` are as they were.
    dwarfing_column
        The column of most variance, if that of another is near the round-off beside it.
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
    history: Summary | float | None
    n_samples: float | None = None
    tail: Tail | None = None
    rounding: np.ndarray | None = None
    omitted: Omitted | None = None
    dwarfing_column: int | None = None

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

    @property
    def bessel_factor(self) -> float:
        """N / (N − 1), which turns a variance of C into scikit-learn's."""
        if self.n_samples is None:
            raise ValueError("A model stored by 0.1.0 does not know its number of rows. Refit it.")
        return self.n_samples / max(self.n_samples - 1, 1)

    def with_source(self, source: object) -> "ReducedCovariance":
        assert self.tail is not None
        return replace(self, tail=replace(self.tail, source=source))

    def tail_error(self, threshold: float, temperature: float) -> float:
        """How far the `tail` can move a normalised score of the filter with this μ and T."""
        if self.tail is None:
            return 0.0
        error = neglected(self.tail.ceiling, self.lost_variance, threshold, temperature)
        return min(1.0, float(error) + self.tail.mixing(self.operator, threshold, temperature))

    def resolves(self, count: int) -> bool:
        """Whether products in float32 have left this many eigenvalues right to five digits."""
        if self.rounding is None:
            return True
        # `rounding` is a generous bound: the usual error is a tenth of it.
        return count <= self.rank and bool((self.operator >= 1e4 * self.rounding)[:count].all())

    def resolves_the_rest(self, count: int) -> bool:
        """Whether they have also left the variance beyond that many modes right."""
        if self.rounding is None:
            return True
        rest = self.operator[count:].sum() + self.lost_variance
        if self.tail is not None:
            return rest >= 1e-4 * self.total_variance
        dropped = abs(self.total_variance - self.operator.sum()) + 1e-8 * self.total_variance
        return self.has_clear_rank or rest >= 1e3 * dropped

    @property
    def has_clear_rank(self) -> bool:
        """Whether the directions beyond `rank` are known to have no variance."""
        if self.tail is not None:
            return self.tail.ceiling == 0
        if self.rounding is None:
            return True
        # A few modes lost below a gap are copies or one-hot columns. Any others may be noise.
        has_gap = (self.operator >= 16 * self.rounding)[: self.rank].all()
        return bool(has_gap) and 2 * self.rank >= self.size

    def leading(self, count: int) -> "ReducedCovariance":
        """The first modes of a diagonal operator. The others count as variance outside."""
        if count >= self.size or self.basis is None:
            return self
        return replace(
            self,
            basis=np.ascontiguousarray(self.basis[:, :count]),
            offset=None if self.offset is None else self.offset[:count],
            operator=self.operator[:count],
            mean=None if self.mean is None else self.mean[:count],
            rank=min(self.rank, count),
            lost_variance=self.lost_variance + float(self.operator[count:].sum()),
        )

    def variances_along(self, vectors: np.ndarray) -> np.ndarray:
        """⟨v|C|v⟩ for each row v."""
        return np.maximum(np.einsum("ki,ki->k", vectors.conj(), self._images(vectors)).real, 0)

    def _images(self, vectors: np.ndarray) -> np.ndarray:
        """C v for each row v."""
        return vectors * self.operator if self.operator.ndim == 1 else vectors @ self.operator.T

    def in_range(self, vectors: np.ndarray) -> np.ndarray:
        """Amplitudes, on the last axis, without their part along directions of no variance."""
        if self.operator.ndim == 1:
            return vectors if self.operator[-1] > 0 else vectors * (self.operator > 0)
        if self.rank >= self.size:
            return vectors
        return (vectors @ self._range.conj()) @ self._range.T

    @cached_property
    def _range(self) -> np.ndarray:
        return linalg.qr(pivoted_cholesky(self.operator)[:, : self.rank], mode="economic")[0]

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
        rounding = 0.0 if mean is None else float(squared_norms((4 * eps * mean)[None])[0])
        return rounding + (16 * eps) ** 2 * self.total_variance

    @cached_property
    def has_small_mean(self) -> bool:
        """Whether a linear map's mean can come off after a product, at the cost of one digit."""
        space, limit = self.space, 100 if self.rounding is None else 10
        if not (isinstance(space, StateSpace) and space.encoder.is_linear):
            return False
        with np.errstate(over="ignore"):
            return space.mean is None or bool(
                space.mean @ space.mean / limit <= self.total_variance
            )

    def dot(self, rows: Rows, functionals: np.ndarray) -> np.ndarray:
        """The centred states of these rows, times a matrix from `functionals`."""
        if not self.has_small_mean:
            return self.space.dot(rows, functionals)
        assert isinstance(self.space, StateSpace)
        if self.rounding is not None and rows.dtype == np.float32:
            values = rows @ functionals.astype(np.float32)
        elif isinstance(rows, np.ndarray):
            values = (functionals.T @ in_double(rows).T).T  # BLAS is up to twice as fast this way.
        else:
            values = in_double(rows) @ functionals
        if self.space.mean is not None:
            values -= (self.space.mean @ functionals).astype(values.dtype)
        return values

    def functionals(self, vectors: np.ndarray) -> np.ndarray:
        """The matrix W with `dot(rows, W)[:, k]` = ⟨vectors[k]|z⟩, apart from `offset`."""
        bras = vectors.conj().T
        return self.space.fold(bras if self.basis is None else self.basis @ bras)

    def all_anchors(self) -> Iterator[np.ndarray]:
        """The amplitudes of the basis vectors or, for a kernel, of the training rows, in chunks."""
        space, rows = self.space, self.space.anchor_rows
        if isinstance(space, StateSpace) and rows is None:
            yield from space.unit_vectors(self.basis)
            return
        assert rows is not None
        for part in chunks(rows.shape[0], self.row_bytes(rows)):
            yield self.anchors(part)

    def anchors(self, indices: np.ndarray | slice) -> np.ndarray:
        """The amplitudes of some of `all_anchors`, of shape (n_indices, r)."""
        space, rows = self.space, self.space.anchor_rows
        if isinstance(space, KernelSpace) and self.is_gram:
            # The Gram matrix's factor already holds the training rows' amplitudes.
            assert self.basis is not None
            return self._images(self.basis[indices] / space.weights[indices, None])
        if rows is not None:
            return self.probes(rows[indices]).vectors[:, 0]
        assert isinstance(space, StateSpace)
        if space.span is None:
            return next(space.unit_vectors(self.basis))[indices]
        assert self.basis is not None
        return space.centred_span().adjoint_dot(self.basis, indices)

    def anchor_overlaps(self, vectors: np.ndarray) -> np.ndarray:
        """⟨v|a⟩ for each of `all_anchors` a and each row v: (n_anchors, n_vectors)."""
        space = self.space
        if space.anchor_rows is None:
            return self.functionals(vectors)
        if isinstance(space, KernelSpace) and self.is_gram:
            return self.functionals(self._images(vectors)) / space.weights[:, None]
        return np.concatenate([block @ vectors.conj().T for block in self.all_anchors()])
