"""How a row meets the training data: through its explicit state, or through overlaps alone.

A space turns a row's centred state z into a vector of numbers. A `basis` matrix, applied on the
right, then turns those into amplitudes on orthonormal vectors.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from skqpca._data._centred import Centred
from skqpca._data._rows import Rows, chunks, squared_norms, stored_width
from skqpca._storage._format import stored
from skqpca.features._base import Encoder


@stored("state_space")
@dataclass(frozen=True)
class StateSpace:
    """The numbers are z's own d amplitudes or, given a `span`, its overlaps with those states.

    Dense `span` states are kept centred; sparse ones are centred as they are used.
    """

    encoder: Encoder
    mean: np.ndarray | None
    span: Rows | None = None
    anchor_rows: Rows | None = None

    def centred(self, rows: Rows) -> Centred:
        return Centred(self.encoder.states(rows), self.mean)

    def centred_span(self) -> Centred:
        return Centred(self.span, None if isinstance(self.span, np.ndarray) else self.mean)

    def project(self, rows: Rows, basis: np.ndarray | None) -> tuple[np.ndarray, np.ndarray | None]:
        """Amplitudes of shape (n_rows, n_parts, r), and ν, or None if they hold all of it."""
        is_whole = self.span is None and (basis is None or basis.shape[0] == basis.shape[1])
        if self.encoder.is_mixed:
            parts = self.encoder.states(rows)
            return parts if basis is None else parts @ basis, (
                None if is_whole else squared_norms(parts)
            )
        centred = self.centred(rows)
        if basis is None:
            amplitudes = centred.toarray()
        elif self.span is None:
            amplitudes = centred.dot(basis)
        else:
            amplitudes = centred.overlaps(self.centred_span()) @ basis
        return amplitudes[:, None], None if is_whole else centred.norms()

    def norms(self, rows: Rows) -> np.ndarray:
        """ν of each pure row."""
        return self.centred(rows).norms()

    def fold(self, matrix: np.ndarray) -> np.ndarray:
        """Convert a matrix that acts on overlaps with `span` to one that acts on z itself."""
        return matrix if self.span is None else self.centred_span().adjoint_dot(matrix)

    def dot(self, rows: Rows, folded: np.ndarray) -> np.ndarray:
        return self.centred(rows).dot(folded)

    def unit_vectors(self, basis: np.ndarray | None) -> Iterator[np.ndarray]:
        """The amplitudes of the d standard basis vectors, in chunks."""
        dimension = self.encoder.dimension
        assert dimension is not None
        if self.span is None:
            yield np.eye(dimension) if basis is None else basis
            return
        assert basis is not None
        span = self.centred_span()
        for part in chunks(dimension, 32 * len(basis), at_least=2048):
            yield span.adjoint_dot(basis, part)

    def mean_numbers(self) -> np.ndarray | None:
        """The numbers of the mean state m, where a circuit has to subtract it."""
        if self.mean is None or self.encoder.is_linear:
            return None
        return self.mean if self.span is None else self.centred_span().dot(self.mean.conj()).conj()

    def row_bytes(self, rows: Rows) -> int:
        return 3 * self.encoder.state_bytes(rows) + (
            0 if self.span is None else 32 * self.span.shape[0]
        )


@stored("kernel_space")
@dataclass(frozen=True)
class KernelSpace:
    """The numbers are ⟨z_i|z⟩ for the reference rows i, computed from the kernel.

    `weights` sum to 1 and define the mean state; `mean_overlaps` are ⟨φ_i|m⟩, or None uncentred.
    `scale` is the size of the kernel's values. An indefinite kernel's k(z, z) lacks the energy
    along its `negative` modes, which is given back.
    """

    encoder: Encoder
    anchor_rows: Rows
    weights: np.ndarray
    mean_overlaps: np.ndarray | None
    scale: float = 1.0
    negative: np.ndarray | None = None

    def center(self, overlaps: np.ndarray, norms: np.ndarray | float = 1.0) -> np.ndarray:
        """Turn ⟨φ_i|φ⟩ into ⟨z_i|z⟩ in place, and return ν, given ⟨φ|φ⟩."""
        energies = np.zeros(len(overlaps)) + norms
        if self.mean_overlaps is not None:
            with_mean, mean_norm = overlaps @ self.weights, self.weights @ self.mean_overlaps
            overlaps -= with_mean[:, None]
            overlaps -= self.mean_overlaps - mean_norm
            energies = energies - 2 * with_mean.real + mean_norm.real
        if self.negative is not None:
            energies += np.square(overlaps @ self.negative).sum(axis=1)
        return np.maximum(energies, 0)

    def project(self, rows: Rows, basis: np.ndarray | None) -> tuple[np.ndarray, np.ndarray | None]:
        overlaps = self.encoder.overlaps(rows, self.anchor_rows)
        norms = self.center(overlaps, self.encoder.norms(rows))
        return (overlaps @ basis)[:, None], norms

    def norms(self, rows: Rows) -> np.ndarray:
        return self.center(self.encoder.overlaps(rows, self.anchor_rows), self.encoder.norms(rows))

    def fold(self, matrix: np.ndarray) -> np.ndarray:
        return matrix

    def dot(self, rows: Rows, folded: np.ndarray) -> np.ndarray:
        self.center(overlaps := self.encoder.overlaps(rows, self.anchor_rows))
        return overlaps @ folded

    def mean_numbers(self) -> np.ndarray | None:
        if self.mean_overlaps is None or not self.encoder.is_definite:
            return None
        return self.mean_overlaps - self.weights @ self.mean_overlaps

    def row_bytes(self, rows: Rows) -> int:
        return 24 * (len(self.weights) + stored_width(rows))


Space: TypeAlias = StateSpace | KernelSpace
