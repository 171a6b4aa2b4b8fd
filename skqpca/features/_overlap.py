"""Circuits as data, known only by their overlaps."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from skqpca._caller import warn_caller
from skqpca._data._rows import Rows, dense, in_double, row_keys, squared_moduli
from skqpca._data._sample import Sample
from skqpca._limits import MAX_STATE_BYTES
from skqpca._storage._format import stored
from skqpca.features._base import CostlyEncoder
from skqpca.features._chains import Chain, chain_of, overlaps_of
from skqpca.features._preparation import Preparation
from skqpca.features._simulator._program import ordered_parameters

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

_BLOCK_BYTES = 2**28
_NO_OVERLAP = 0.01


@stored("overlap_encoder")
@dataclass(frozen=True)
class OverlapEncoder(CostlyEncoder):
    n_qubits: int
    kernel: str
    circuit: "QuantumCircuit | None" = None
    frame: tuple[Rows, np.ndarray] | None = None
    has_states, has_overlaps = False, True

    @property
    def is_complex(self) -> bool:  # type: ignore[override]
        return self.kernel == "amplitude"

    @property
    def has_features(self) -> bool:  # type: ignore[override]
        return self.circuit is not None

    @property
    def dimension(self) -> int:
        return (2 if self.is_complex else 4) ** self.n_qubits

    @property
    def landmarks(self) -> tuple[int, int] | None:
        return None if self.frame is None else (len(self.frame[1]), 0)

    def bound(self, rows: Rows) -> list[Preparation]:
        if self.circuit is not None:
            order, assign = ordered_parameters(self.circuit), self.circuit.assign_parameters
            values = (dict(zip(order, row, strict=True)) for row in in_double(dense(rows)).tolist())
            return [Preparation.of(assign(binding)) for binding in values]
        if (width := rows[0, 0].n_qubits) != self.n_qubits:
            raise ValueError(
                f"Row 0 is a circuit of {width} qubits, but the training circuits had "
                f"{self.n_qubits}. All must be of one width."
            )
        return list(rows[:, 0])

    def gram(self, rows: Rows) -> np.ndarray:
        is_new, gram = "table" not in self.memo, super().gram(rows)
        if is_new:
            self._warn_if_orthogonal(gram - np.eye(len(gram)))
        return gram

    def evaluate(self, rows: Rows, others: Rows) -> np.ndarray:
        """The states of `others` are kept, and the latest of `rows`, which each class asks for."""
        kept, latest = self.memo.setdefault("chains", {}), self.memo.get("latest", {})
        bras, size = [], 0
        for index, key in enumerate(row_keys(others).tolist()):
            if key not in kept:
                kept[key] = latest.get(key) or chain_of(self.bound(others[index : index + 1])[0])
            bras.append(kept[key])
            if (size := size + _bytes(bras[-1])) > MAX_STATE_BYTES:
                raise ValueError(
                    f"The first {index + 1} of {others.shape[0]} matrix product states pass the "
                    f"limit of {MAX_STATE_BYTES // 2**30} GiB. Use n_landmarks, or fewer layers."
                )
        blocks, kets, block, size = [], [], {}, 0
        for index, key in enumerate(row_keys(rows).tolist()):
            block[key] = (
                kept.get(key) or latest.get(key) or chain_of(self.bound(rows[index : index + 1])[0])
            )
            kets.append(block[key])
            if (size := size + _bytes(kets[-1])) > _BLOCK_BYTES or index + 1 == rows.shape[0]:
                blocks.append(overlaps_of(kets, bras))
                self.memo["latest"], kets, block, size = block, [], {}, 0
        values = np.concatenate(blocks)
        return values if self.is_complex else squared_moduli(values)

    def with_landmarks(self, sample: Sample, most: int) -> "OverlapEncoder":
        fitted = replace(self, frame=self._landmarks(sample, most)[0])
        fitted.memo.update(self.memo)
        return fitted

    def _landmarks(self, sample: Sample, most: int) -> tuple[tuple[Rows, np.ndarray], Any, Any]:
        """A `frame`, by a pivoted Cholesky factorisation that asks only for its columns.

        Also each state's energy outside it, and how much of that is `_unresolved`. It stops before
        a pivot that noise could have made, so an indefinite Gram matrix never shows.
        """
        rows, shares = sample.rows, sample.counts / sample.counts.sum()
        kind = complex if self.is_complex else float
        most = min(most, sample.n_rows, self.dimension)
        columns, factor = np.zeros((2, most, sample.n_rows), dtype=kind)
        basis = np.zeros((most, most), dtype=kind)
        left, pivots = np.ones(sample.n_rows), [int(shares.argmax())]
        for rank in range(most):
            pivot, count = pivots[rank], rank + 1
            columns[rank] = self.overlaps(rows, rows[pivot : pivot + 1])[:, 0]
            along, length = factor[:rank, pivot].conj(), np.sqrt(left[pivot])
            factor[rank] = (columns[rank] - along @ factor[:rank]) / length
            basis[:count, rank] = np.append(-basis[:rank, :rank] @ along, 1) / length
            left -= squared_moduli(factor[rank])
            unresolved = self._unresolved(rows, factor[:count].T, basis[:count, :count])
            if count == most or (left <= unresolved).all():
                break
            pivots.append(int((left * (left > unresolved) * shares).argmax()))
        columns[np.arange(count), pivots] = 0
        self._warn_if_orthogonal(columns[:count])
        return (rows[pivots], basis[:count, :count].copy()), left, unresolved

    def _unresolved(self, rows: Rows, amplitudes: np.ndarray, basis: np.ndarray) -> Any:
        """The energy outside the landmarks that errors alone can give each state."""
        return 1e-12

    def _warn_if_orthogonal(self, overlaps: np.ndarray) -> None:
        """Given the overlaps of some states with all others."""
        fidelity = np.median(np.abs(overlaps).max(axis=1)) ** (1 + self.is_complex)
        if overlaps.shape[1] > 2 and fidelity < _NO_OVERLAP:
            warn_caller(
                f"The training states hardly overlap: a typical one has a fidelity of "
                f"{fidelity:.1g} with its nearest. So they have no principal components, and all "
                "new states will score alike. Use shallower circuits, or smaller angles."
            )


@stored("loaded_encoder")
@dataclass(frozen=True)
class LoadedEncoder(OverlapEncoder):
    """The circuits alone, for a backend that loads them."""

    @classmethod
    def of(cls, encoder: Any) -> "LoadedEncoder":
        return cls(encoder.n_qubits, encoder.kernel, encoder.circuit)

    def evaluate(self, rows: Rows, others: Rows) -> np.ndarray:
        raise ValueError(
            "evolution='reflections' finds no overlap of two circuits, which trim and "
            "contributions need. Leave those out, or use another backend."
        )


def _bytes(chain: Chain) -> int:
    return sum(site.nbytes for site in chain)
