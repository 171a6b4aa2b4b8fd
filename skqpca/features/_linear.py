"""The identity map."""

from dataclasses import dataclass
from typing import Any

from skqpca._data._rows import Rows, in_double
from skqpca._data._sample import Sample
from skqpca._storage._format import stored
from skqpca.features._base import Encoder, FeatureMap


@stored("LinearMap")
class LinearMap(FeatureMap):
    """Ordinary PCA: the state is the row itself. Its string is ``"linear"``.

    Rows are centred classically. ``C / Tr C`` is then a mixture of the normalised rows, weighted
    by their squared norms, so a circuit needs no mean substep.
    """

    def _encoder(self, sample: Sample, random_state: Any) -> Encoder:
        return LinearEncoder(sample.width)


@stored("linear_encoder")
@dataclass(frozen=True)
class LinearEncoder(Encoder):
    width: int
    is_linear = True

    @property
    def dimension(self) -> int:
        return self.width

    def states(self, rows: Rows) -> Rows:
        return in_double(rows)
