"""The covariance before a backend has chosen its basis."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from skqpca._data._centred import Centred, mean_row
from skqpca._data._cholesky import pivoted_cholesky
from skqpca._limits import qubits_for
from skqpca._storage._format import stored
from skqpca.covariance._lanczos import BlockLanczos
from skqpca.covariance._products import RowProducts, column_means
from skqpca.covariance._reduced import ReducedCovariance
from skqpca.covariance._spaces import KernelSpace, Space, StateSpace
from skqpca.covariance._summary import Summary
from skqpca.covariance._tail import Tail

# Up to this size a circuit takes the states as they are, even if they span fewer dimensions.
_SMALL_REGISTER = 16
_EPS = float(np.finfo(float).eps)
_SINGLE_EPS = float(np.finfo(np.float32).eps)


def is_worth_compressing(size: int, rank: int) -> bool:
    return size > _SMALL_REGISTER and qubits_for(rank) < qubits_for(size)


def _variances(rows: Centred, weights: np.ndarray) -> np.ndarray:
    return column_means(rows.shifted, weights, 2) - (0 if rows.rest is None else rows.rest**2)


class TooFewRowsError(ValueError):
    """The rows cannot support the model that was asked for; more rows might."""


class NoVarianceError(TooFewRowsError):
    """All rows have the same state, which `space` holds as its mean."""

    space: Space


@stored("covariance")
@dataclass(frozen=True)
class Covariance:
    """A Hermitian `matrix` with the non-zero spectrum of C.

    With `weights`, it is the Gram matrix √w_i ⟨z_i|z_j⟩ √w_j. Without, it is C itself, on the
    amplitudes `space.project(row, basis) − offset`. Only the search for the top of the spectrum
    takes `RowProducts` for a matrix. `is_single` says that products were taken in float32.
    """

    space: Space
    matrix: Any
    dimension: int
    max_rank: int
    is_undersampled: bool
    n_samples: float
    weights: np.ndarray | None = None
    basis: np.ndarray | None = None
    offset: np.ndarray | None = None
    lost_variance: float = 0.0
    history: Summary | float | None = None
    is_single: bool = False

    @cached_property
    def total_variance(self) -> float:
        with np.errstate(over="ignore", invalid="ignore"):
            return float(self.matrix.diagonal().real.sum())

    @property
    def noise(self) -> float:
        """The variance that rounding alone gives: in a kernel's entries, or in unit states."""
        if isinstance(self.space, KernelSpace):
            return 8 * _EPS * self.space.scale
        return 0.0 if self.space.encoder.is_linear else (64 * _EPS) ** 2

    @property
    def has_variance(self) -> bool:
        floor = max(8 * self.noise, float(np.finfo(float).tiny))
        return self.max_rank > 0 and self.total_variance > floor

    def check_variance(self) -> None:
        if not np.isfinite(self.total_variance):
            raise ValueError("The variance of X overflows a float64. Rescale the features.")
        if not self.has_variance:
            error = NoVarianceError(
                "X has no variance: there is only 1 sample, or all rows have the same state, or "
                "their variance underflows a float64. Give rows that differ, or rescale them."
            )
            error.space = self.space
            raise error

    @cached_property
    def dwarfing_column(self) -> int | None:
        """The column of most variance, if another varies, but by under 1e-10 of that."""
        space, encoder = self.space, self.space.encoder
        is_turned = encoder.is_complex or (encoder.has_overlaps and encoder.dimension)
        if is_turned or not encoder.has_features:
            return None  # A rotation wraps a large column around.
        mean: np.ndarray | None
        if isinstance(space, KernelSpace):
            mean = mean_row(space.anchor_rows, space.weights)
            variances = _variances(Centred(space.anchor_rows, mean), space.weights)
        elif self.weights is None:
            mean, variances = space.mean, self.matrix.diagonal()
        else:
            mean, variances = space.mean, _variances(space.centred_span(), self.weights)
        varies = np.sqrt(np.abs(variances)) > (0 if mean is None else 1e-14 * abs(mean))
        is_dwarfed = varies & (variances < 1e-10 * variances.max())
        return int(variances.argmax()) if is_dwarfed.any() else None

    def floor(self, largest: float) -> float:
        """The eigenvalue up to which a mode is only round-off."""
        return max(len(self.matrix), 32) * _EPS * largest + self.noise

    def in_eigenbasis(self, values: np.ndarray, vectors: np.ndarray | None) -> ReducedCovariance:
        """The reduced space in which C is diagonal, given falling eigenpairs of `matrix`.

        Without `vectors`, the result serves only to calibrate on.
        """
        rounding = None
        if self.is_single and vectors is not None:
            rounding = _SINGLE_EPS * (self.matrix.diagonal() @ vectors**2)
            values = np.where(values > 4 * rounding, values, 0.0)
            order = np.argsort(-values, kind="stable")
            values, vectors, rounding = values[order], vectors[:, order], rounding[order]
        rank = max(1, min(int(np.count_nonzero(values > self.floor(values[0]))), self.max_rank))
        if vectors is None:
            return self._reduce(None, values[:rank], rank)
        if self.weights is None:
            values = np.where(np.arange(len(values)) < rank, values, 0.0)
            return replace(self._reduce(vectors.conj(), values, rank), rounding=rounding)
        values = values[:rank].copy()
        return self._reduce(vectors[:, :rank].conj() / np.sqrt(values), values, rank)

    @property
    def is_sparse(self) -> bool:
        return isinstance(self.matrix, RowProducts) and self.matrix.is_sparse

    @property
    def mode_length(self) -> int:
        """The numbers that one mode takes in a reduced covariance."""
        return self.dimension if isinstance(self.matrix, RowProducts) else len(self.matrix)

    def solver(self, width: int) -> BlockLanczos:
        """For `matrix` over its trace."""
        matrix, variance = self.matrix, self.total_variance

        def apply(vectors: np.ndarray) -> np.ndarray:
            if isinstance(matrix, RowProducts):
                return np.divide(matrix.apply(vectors), variance, order="C")
            return (vectors.conj() @ matrix).conj() / variance

        return BlockLanczos(apply, len(matrix), matrix.dtype, width)

    def in_top_modes(
        self, values: np.ndarray, vectors: np.ndarray, tail: Tail
    ) -> ReducedCovariance:
        """`in_eigenbasis` for the `solver`'s leading vectors. The rest counts as lost variance."""
        modes = self.matrix.modes(vectors) if isinstance(self.matrix, RowProducts) else vectors.T
        top = self.in_eigenbasis(values[: len(vectors)], modes)
        lost = max(self.total_variance - top.operator.sum(), 0.0) if tail.ceiling else 0.0
        top = replace(top, lost_variance=lost, tail=tail)
        space = self.space
        if isinstance(space, StateSpace) and space.span is not None:
            # So few modes are quicker to use as they are than through the training states.
            assert top.basis is not None
            top = replace(top, space=replace(space, span=None), basis=space.fold(top.basis))
        return top

    def compressed(self) -> ReducedCovariance:
        """C on as few qubits as hold the training states, by Cholesky and QR alone."""
        noise = self.noise * (1 if self.weights is None else 4 * self.weights.max())
        factor = pivoted_cholesky(self.matrix, noise)[:, : self.max_rank]
        size, rank = factor.shape
        if self.weights is None and not is_worth_compressing(size, rank):
            return self._reduce(None, self.matrix, rank)
        frame, triangle = linalg.qr(factor, mode="economic")
        if self.weights is None:
            return self._reduce(frame.conj(), triangle @ triangle.conj().T, rank)
        # With Gram = F F†, the vectors Z F (F†F)⁻¹ are orthonormal, and C on them is F†F.
        basis = linalg.solve_triangular(triangle, frame.conj().T).T
        return self._reduce(basis, triangle.conj().T @ triangle, rank)

    def _reduce(
        self, rotation: np.ndarray | None, operator: np.ndarray, rank: int
    ) -> ReducedCovariance:
        basis, offset = self.basis, self.offset
        if rotation is not None:
            if self.weights is not None:
                rotation = rotation * np.sqrt(self.weights)[:, None]
            basis = np.ascontiguousarray(rotation if basis is None else basis @ rotation)
            offset = None if offset is None else offset @ rotation
        mean = self.space.mean_numbers()
        if mean is not None and basis is not None:
            mean = mean @ basis + (0 if offset is None else offset)
        return ReducedCovariance(
            space=self.space,
            basis=basis,
            offset=offset,
            operator=operator,
            mean=mean,
            dimension=self.dimension,
            rank=rank,
            total_variance=self.total_variance,
            lost_variance=self.lost_variance,
            is_undersampled=self.is_undersampled,
            is_gram=self.weights is not None,
            history=self.history,
            n_samples=self.n_samples,
            dwarfing_column=self.dwarfing_column,
        )
