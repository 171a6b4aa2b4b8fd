"""The covariance as products with the rows, where forming it would cost more than using it."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import pairwise

import numpy as np
from scipy import linalg, sparse

from skqpca._data._centred import Centred, mean_row
from skqpca._data._rows import Rows, chunks, in_double, squared_moduli
from skqpca.covariance._threads import Mapper, blas_threads, chunk_mapper

# A mean of up to this many deviations can come off after a product, and costs at most a digit.
_NEAR_ZERO = 4


class RowProducts:
    """C = Σ w |z⟩⟨z| or, where there are fewer rows than columns, the weighted Gram matrix.

    `weights` sum to 1. With `is_single`, the large products are taken in float32.
    """

    def __init__(self, states: Rows, weights: np.ndarray, center: bool, is_single: bool) -> None:
        self.is_sparse = sparse.issparse(states)
        self.is_gram = states.shape[0] < states.shape[1]
        self._roots, self._side = np.sqrt(weights), min(states.shape)
        self._rows = states if is_single else in_double(states)
        self.mean = self._rest = column_means(self._rows, weights, 1) if center else None
        self.squares = column_means(self._rows, weights, 2)
        if self.mean is not None:
            offset = squared_moduli(self.mean).sum()
            if not offset <= _NEAR_ZERO**2 * (self.squares.sum() - offset):
                self.mean = mean_row(states, weights)
                centred = Centred(states, self.mean)
                self._rows = centred.shifted.astype(self._rows.dtype, copy=False)
                self._rest, self.squares = centred.rest, column_means(self._rows, weights, 2)
        self.dtype = np.result_type(states.dtype, float)
        self._parts = _parts(self._rows)
        self._map: Mapper = map

    @contextmanager
    def on_threads(self) -> Iterator[None]:
        """For a whole search: between sparse products, BLAS's idle threads would spin on ours."""
        with chunk_mapper(len(self._parts)) as self._map:
            try:
                yield
            finally:
                self._map = map

    def __len__(self) -> int:
        return self._side

    def diagonal(self) -> np.ndarray:
        """That of C."""
        return self.squares - (0 if self._rest is None else squared_moduli(self._rest))

    def apply(self, vectors: np.ndarray) -> np.ndarray:
        """The image of each row."""
        if self.is_gram:
            return self._overlaps(self._combined(vectors))
        if self._parts or not self._rows.flags.c_contiguous:
            return self._combined(self._overlaps(vectors))
        # Both products of a few rows at a time, while those are in the processor's cache.
        bras = np.ascontiguousarray(vectors.conj().T, self._rows.dtype)
        shift = 0 if self._rest is None else self._rest @ bras
        step, weights = max(48, 3 * len(vectors), 32 * blas_threads()), self._roots[:, None] ** 2
        total = np.zeros(bras.shape, self.dtype)
        for start in range(0, len(weights), step):
            block = self._rows[start : start + step]
            factors = (block @ bras - shift).conj() * weights[start : start + step]
            total += block.T @ factors.astype(block.dtype, copy=False)
        return total.T

    def modes(self, vectors: np.ndarray) -> np.ndarray:
        """The eigenvectors of C, as columns, from this operator's, as rows."""
        if not self.is_gram:
            return vectors.T
        modes = np.empty((len(self.squares), len(vectors)), self.dtype)
        step = 8 if self._parts else len(vectors)  # Wider sparse products fall out of the cache.
        for part in (slice(start, start + step) for start in range(0, len(vectors), step)):
            modes[:, part] = self._combined(vectors[part]).T
        triangle = linalg.cholesky(modes.conj().T @ modes)
        inverse = linalg.solve_triangular(triangle, np.eye(len(triangle)))
        for part in chunks(len(modes), modes[0].nbytes):
            modes[part] = modes[part] @ inverse
        return modes

    def _overlaps(self, vectors: np.ndarray) -> np.ndarray:
        """√w_i ⟨z_i|v⟩ for each row v."""
        bras = vectors.conj().astype(self._rows.dtype, copy=False)
        if not self._parts:
            product = bras @ self._rows.T
        else:
            columns = np.ascontiguousarray(bras.T)
            product = np.concatenate(list(self._map(lambda p: p[1] @ columns, self._parts))).T
        return self._without_mean(np.multiply(product, self._roots, order="C")).conj()

    def _combined(self, coefficients: np.ndarray) -> np.ndarray:
        """Σ_i √w_i c_i z_i for each row c."""
        scaled = self._without_mean(coefficients) * self._roots
        factors = scaled.astype(self._rows.dtype, copy=False)
        if not self._parts:
            return (factors @ self._rows).astype(self.dtype, copy=False)
        total, *others = self._map(partial(_scattered, factors), self._parts)
        for other in others:
            total += other
        return total.T

    def _without_mean(self, values: np.ndarray) -> np.ndarray:
        """Centring the rows is the same as projecting √w out of their coefficients."""
        if self._rest is None:
            return values
        return values - np.outer(values @ self._roots, self._roots)


def _scattered(factors: np.ndarray, part: tuple[slice, Rows]) -> np.ndarray:
    return part[1].T @ np.ascontiguousarray(factors[:, part[0]].T)


def _parts(rows: Rows) -> list[tuple[slice, Rows]]:
    """Sparse rows in blocks of equal work, one for each thread. BLAS shares out dense ones."""
    if not sparse.issparse(rows):
        return []
    # Each block has a result of its own to add up, so it needs many entries for each column.
    count = 2 ** int(np.log2(np.clip(rows.nnz / (16 * rows.shape[1]), 2, 8)))
    inner = np.searchsorted(rows.indptr, np.arange(1, count) * (rows.nnz / count))
    spans = [slice(*ends) for ends in pairwise([0, *inner, rows.shape[0]])]
    return [(span, rows[span]) for span in spans]


def column_means(rows: Rows, weights: np.ndarray, power: int) -> np.ndarray:
    """Of the entries or of their squared moduli, in double precision."""
    if sparse.issparse(rows):
        values = rows.data if power == 1 else squared_moduli(rows.data)
        return weights @ sparse.csr_array((values, rows.indices, rows.indptr), shape=rows.shape)
    parts = chunks(len(rows), 32 * rows.shape[1], at_least=1)
    blocks = ((weights[part], in_double(rows[part])) for part in parts)
    return np.asarray(sum(w @ (x if power == 1 else squared_moduli(x)) for w, x in blocks))
