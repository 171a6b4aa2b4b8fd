"""Rows minus a mean, as an operator, so that sparse rows stay sparse."""

import numpy as np
from scipy import sparse

from skqpca._data._rows import Rows, dense, in_double, scale_rows, squared_norms


class Centred:
    """The matrix Z = rows − mean, held as `shifted` − `rest`.

    Dense rows are shifted outright. Sparse rows are shifted only in the columns that are more
    than half full. In the others the mean is below the spread, so taking it off after a product
    loses no digits.
    """

    def __init__(self, rows: Rows, mean: np.ndarray | None) -> None:
        self.shifted = in_double(rows)
        self.rest: np.ndarray | None = None
        if mean is None:
            return
        if not sparse.issparse(rows):
            self.shifted = self.shifted - mean
            return
        is_full = 2 * np.bincount(rows.indices, minlength=rows.shape[1]) > rows.shape[0]
        ones = sparse.csr_array(np.ones((rows.shape[0], 1)))
        self.shifted = self.shifted - ones @ sparse.csr_array(np.where(is_full, mean, 0)[None])
        self.rest = np.where(is_full, 0, mean)

    def dot(self, matrix: np.ndarray) -> np.ndarray:
        """Z @ matrix."""
        product = self.shifted @ matrix
        return product if self.rest is None else product - self.rest @ matrix

    def adjoint_dot(
        self, matrix: np.ndarray, columns: slice | np.ndarray | None = None
    ) -> np.ndarray:
        """Z† @ matrix, or some of its rows."""
        shifted = self.shifted if columns is None else self.shifted[:, columns]
        product = _conjugate(shifted).T @ matrix
        if self.rest is None:
            return product
        rest = self.rest if columns is None else self.rest[columns]
        return product - np.outer(rest.conj(), matrix.sum(axis=0))

    def overlaps(self, other: "Centred") -> np.ndarray:
        """Entry (i, j) is ⟨other_j|self_i⟩."""
        product = dense(self.shifted @ _conjugate(other.shifted).T)
        if self.rest is not None:
            product = product - _conjugate(other.shifted) @ self.rest
        if other.rest is not None:
            product = product - self.dot(other.rest.conj())[:, None]
        return product

    def norms(self) -> np.ndarray:
        """⟨z|z⟩ of each row."""
        norms = squared_norms(self.shifted)
        if self.rest is None:
            return norms
        cross = (self.shifted @ self.rest.conj()).real
        return np.maximum(norms - 2 * cross + np.vdot(self.rest, self.rest).real, 0)

    def scatter(self, weights: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """The weighted means of z and of |z⟩⟨z|. `weights` sum to 1; None means equal ones."""
        n_rows = self.shifted.shape[0]
        if weights is None:
            first = np.full(n_rows, 1 / n_rows) @ self.shifted
            second = dense(self.shifted.T @ _conjugate(self.shifted))
            second /= n_rows
        else:
            scaled = scale_rows(self.shifted, np.sqrt(weights))
            first, second = weights @ self.shifted, dense(scaled.T @ _conjugate(scaled))
        if self.rest is None:
            return first, second
        moved = first - self.rest
        return moved, second - np.outer(first, first.conj()) + np.outer(moved, moved.conj())

    def toarray(self) -> np.ndarray:
        return dense(self.shifted) if self.rest is None else dense(self.shifted) - self.rest


def _conjugate(rows: Rows) -> Rows:
    # Real rows are passed on as they are, so that NumPy sees X.T @ X and does half the work.
    return rows.conj() if rows.dtype.kind == "c" else rows


def mean_row(rows: Rows, weights: np.ndarray) -> np.ndarray:
    """The mean under `weights` that sum to 1: exact in a constant column, at any offset."""
    rough = weights @ in_double(rows)
    centred = Centred(rows, rough)
    return rough + (weights @ centred.shifted - (0 if centred.rest is None else centred.rest))
