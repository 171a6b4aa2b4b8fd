"""Pure states as data."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from skqpca._data._rows import Rows, in_double, map_chunks, scale_rows, squared_norms, stored_width
from skqpca._data._sample import Sample
from skqpca._storage._format import stored
from skqpca.features._base import Encoder, FeatureMap, refuse_rows
from skqpca.features._quantum_input import round_off, stack_states


@stored("StatevectorMap")
class StatevectorMap(FeatureMap):
    """Rows that already are pure states. Its string is ``"statevector"``.

    X is an array of unit rows, real or complex, or a list of `Statevector` or `QuantumCircuit`.
    The states are not centred by default, because a mean would depend on their global phases.
    """

    _is_quantum_data = True

    def _encoder(self, sample: Sample, random_state: Any) -> Encoder:
        return StatevectorEncoder(sample.width)

    def _convert(self, X: Any) -> Rows:
        return X if sparse.issparse(X) else stack_states(X, 2, lambda vector: vector)

    def _check_rows(self, rows: Rows, first_row: int) -> None:
        norms = map_chunks(lambda r: squared_norms(in_double(r)), rows, 32 * stored_width(rows))
        refuse_rows(
            np.abs(np.sqrt(norms) - 1) > round_off(rows),
            first_row,
            "is not normalised. Divide each state by its norm; for classical rows, use "
            "feature_map='amplitude'.",
        )


@stored("statevector_encoder")
@dataclass(frozen=True)
class StatevectorEncoder(Encoder):
    width: int
    is_complex = True

    @property
    def dimension(self) -> int:
        return self.width

    def states(self, rows: Rows) -> Rows:
        rows = rows.astype(np.complex128, copy=False)
        return scale_rows(rows, 1 / np.sqrt(squared_norms(rows)))
