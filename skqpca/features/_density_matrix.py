"""Mixed states as data."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg.lapack import zpotrf

from skqpca._data._cholesky import pivoted_cholesky
from skqpca._data._rows import Rows
from skqpca._data._sample import Sample
from skqpca._storage._format import stored
from skqpca.features._base import Encoder, FeatureMap
from skqpca.features._quantum_input import round_off, stack_states


@stored("DensityMatrixMap")
class DensityMatrixMap(FeatureMap):
    """Rows that are mixed states. Its string is ``"density_matrix"``.

    X has shape (n_states, d, d), or is a list of `DensityMatrix`. C is their mean. A mixed state
    has no amplitudes, so it can be neither centred nor given signed coordinates: choose another
    `output` than ``"coordinates"``.
    """

    _is_quantum_data = True
    _is_mixed = True

    def _encoder(self, sample: Sample, random_state: Any) -> Encoder:
        return DensityMatrixEncoder(sample.width)

    def _convert(self, X: Any) -> Rows:
        return stack_states(X, 3, lambda vector: np.outer(vector, vector.conj()))

    def _check_rows(self, rows: Rows, first_row: int) -> None:
        slack = round_off(rows)
        for index, row in enumerate(rows, first_row):
            matrix = row.astype(complex)
            if np.abs(matrix - matrix.conj().T).max() > slack:
                problem = "is not Hermitian. Replace ρ by (ρ + ρ†) / 2 if that is what you mean"
            elif abs(matrix.trace() - 1) > slack:
                problem = f"is not normalised: its trace is {matrix.trace().real:g}. Divide by it"
            elif zpotrf(matrix + slack * np.eye(len(matrix)))[1]:
                problem = "is not positive semidefinite. Project it onto the density matrices"
            else:
                continue
            raise ValueError(f"Row {index} {problem}.")


@stored("density_matrix_encoder")
@dataclass(frozen=True)
class DensityMatrixEncoder(Encoder):
    width: int
    is_complex = True
    is_mixed = True

    @property
    def dimension(self) -> int:
        return self.width

    def states(self, rows: Rows) -> np.ndarray:
        factors = [_factor(row.astype(complex)) for row in rows]
        parts = np.zeros((len(rows), max(map(len, factors)), self.width), dtype=complex)
        for target, factor in zip(parts, factors, strict=True):
            target[: len(factor)] = factor / np.linalg.norm(factor)
        return parts


def _factor(matrix: np.ndarray) -> np.ndarray:
    """Rows v with Σ |v⟩⟨v| = ρ, where rounding may have left ρ slightly indefinite."""
    matrix = (matrix + matrix.conj().T) / 2
    # A pivot as small as the rounding would blow the rounding up: stop just above it.
    for noise in (0.0, 1e-12, 1e-10, 1e-8, 1e-6, 1e-4):
        factor = pivoted_cholesky(matrix, noise)
        if np.abs(factor @ factor.conj().T - matrix).max() <= 10 * noise + 1e-12:
            break
    return factor.T
