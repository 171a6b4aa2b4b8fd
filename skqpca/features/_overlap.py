"""Circuits as data, known only by their overlaps."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import linalg

from skqpca._caller import warn_caller
from skqpca._checks import check_choice
from skqpca._data._rows import Rows, dense, in_double, row_keys, squared_moduli
from skqpca._data._sample import Sample
from skqpca._limits import MAX_STATE_BYTES
from skqpca._storage._format import stored
from skqpca._storage._qiskit import is_circuit
from skqpca.features._base import CostlyEncoder, Encoder, FeatureMap, landmark_draw
from skqpca.features._chains import Chain, chain_of, overlaps_of
from skqpca.features._preparation import Preparation
from skqpca.features._quantum_input import as_preparations
from skqpca.features._simulator._program import ordered_parameters

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

_BLOCK_BYTES = 2**28
_NO_OVERLAP = 0.01


@stored("OverlapMap")
class OverlapMap(FeatureMap):
    """The states of circuits, of which no vector is formed. Its string is ``"overlap"``.

    X is a list of bound, unitary circuits of one width, which is quantum data and so not centred
    by default. With `circuit`, X holds rows of that circuit's parameters.

    Parameters
    ----------
    circuit : QuantumCircuit, optional
        With one parameter for each column, in the natural order of their names.
    kernel : {"amplitude", "fidelity"}, default="amplitude"
        ``⟨φ|ψ⟩``, with d = 2ⁿ; or Qiskit Machine Learning's ``|⟨φ|ψ⟩|²``, with d = 4ⁿ.
    n_landmarks : int, optional
        Work in the span of at most this many training states, so that the cost is linear in the
        number of states. Pivoted Cholesky picks them.

    Examples
    --------
    >>> from skqpca import SoftPCAAnomalyDetector
    >>> from skqpca.datasets._quench import make_quench_circuits
    >>> normal = make_quench_circuits(20, n_qubits=30, random_state=0)
    >>> faulty = make_quench_circuits(2, n_qubits=30, fault_angle=1.0, random_state=1)
    >>> SoftPCAAnomalyDetector(feature_map="overlap").fit(normal).predict(faulty)
    array([-1, -1])
    """

    _streams = False

    def __init__(
        self,
        circuit: "QuantumCircuit | None" = None,
        *,
        kernel: str = "amplitude",
        n_landmarks: int | None = None,
    ) -> None:
        self.circuit = circuit
        self.kernel = kernel
        self.n_landmarks = n_landmarks

    @property
    def _is_quantum_data(self) -> bool:  # type: ignore[override]
        return self.circuit is None

    def _convert(self, X: Any) -> Rows:
        return as_preparations(X)

    def _encoder(self, sample: Sample, random_state: Any) -> Encoder:
        encoder = self._unfitted_encoder(sample)
        if (draw := landmark_draw(self.n_landmarks, None)) is None:
            return encoder
        return encoder.with_landmarks(sample.positive().distinct().in_memory(), draw[0])

    def _unfitted_encoder(self, sample: Sample) -> "OverlapEncoder":
        kernel, circuit = (
            check_choice("kernel", self.kernel, ["amplitude", "fidelity"]),
            self.circuit,
        )
        if circuit is None:
            return OverlapEncoder(sample.rows[0, 0].n_qubits, kernel)
        if not is_circuit(circuit):
            raise ValueError(f"circuit must be a QuantumCircuit or None; got {circuit!r}.")
        if circuit.num_parameters != sample.width:
            raise ValueError(
                f"The circuit has {circuit.num_parameters} parameters, but X has {sample.width} "
                "columns. Give it one parameter for each column, and bind any others first."
            )
        (first,) = OverlapEncoder(0, kernel, circuit).bound(sample.take(slice(1)).in_memory().rows)
        return OverlapEncoder(first.n_qubits, kernel, circuit.copy())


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
        """With a `frame`, by a pivoted Cholesky factorisation that asks only for its columns."""
        rows, shares = sample.rows, sample.counts / sample.counts.sum()
        kind = complex if self.is_complex else float
        most = min(most, sample.n_rows, self.dimension)
        columns, factor = np.zeros((2, most, sample.n_rows), dtype=kind)
        left, pivots = np.ones(sample.n_rows), [int(shares.argmax())]
        for rank in range(most):
            pivot = pivots[rank]
            columns[rank] = self.overlaps(rows, rows[pivot : pivot + 1])[:, 0]
            remainder = columns[rank] - factor[:rank, pivot].conj() @ factor[:rank]
            factor[rank] = remainder / np.sqrt(left[pivot])
            left -= squared_moduli(factor[rank])
            if rank + 1 == most or left.max() < 1e-12:
                break
            pivots.append(int((left * (left >= 1e-12) * shares).argmax()))
        count = len(pivots)
        columns[np.arange(count), pivots] = 0
        self._warn_if_orthogonal(columns[:count])
        basis = linalg.solve_triangular(factor[:count, pivots].conj(), np.eye(count))
        fitted = replace(self, frame=(rows[pivots], basis))
        fitted.memo.update(self.memo)
        return fitted

    def _warn_if_orthogonal(self, overlaps: np.ndarray) -> None:
        """Given the overlaps of some states with all others."""
        fidelity = np.median(np.abs(overlaps).max(axis=1)) ** (1 + self.is_complex)
        if overlaps.shape[1] > 2 and fidelity < _NO_OVERLAP:
            warn_caller(
                f"The training states hardly overlap: a typical one has a fidelity of "
                f"{fidelity:.1g} with its nearest. So they have no principal components, and all "
                "new states will score alike. Use shallower circuits, or smaller angles."
            )


def _bytes(chain: Chain) -> int:
    return sum(site.nbytes for site in chain)
