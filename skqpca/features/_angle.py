"""Angle encoding."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skqpca._checks import check_positive
from skqpca._data._rows import Rows, dense, in_double
from skqpca._data._sample import Sample
from skqpca._storage._format import stored
from skqpca.features._base import Encoder, FeatureMap

_QUBITS_A_GROUP = 5


@stored("AngleMap")
class AngleMap(FeatureMap):
    """One qubit a feature, turned by ``RY(scale * x_i)``. Its string is ``"angle"``.

    The overlap of two rows is ``Π cos(scale * (x_i - y_i) / 2)``, so wide data needs no explicit
    state, and a thousand qubits are no problem.

    Parameters
    ----------
    scale : float, default=1.0
        Radians for each unit of a feature. For n standardised features, ``2 / sqrt(n)`` keeps
        typical overlaps near 1/e.
    """

    _streams = False

    def __init__(self, scale: float = 1.0) -> None:
        self.scale = scale

    def _encoder(self, sample: Sample, random_state: Any) -> Encoder:
        return AngleEncoder(sample.width, check_positive("scale", self.scale))


@stored("angle_encoder")
@dataclass(frozen=True)
class AngleEncoder(Encoder):
    width: int
    scale: float
    has_overlaps = True

    @property
    def dimension(self) -> int:
        return 2**self.width

    def states(self, rows: Rows) -> np.ndarray:
        states = np.ones((rows.shape[0], 1))
        for half_angle in (self.scale / 2 * in_double(dense(rows))).T[:, :, None]:
            states = np.hstack([np.cos(half_angle) * states, np.sin(half_angle) * states])
        return states

    def overlaps(self, rows: Rows, others: Rows) -> np.ndarray:
        # A matrix product for each few qubits is far cheaper than a cosine for each pair and qubit.
        product = np.ones((rows.shape[0], others.shape[0]))
        for start in range(0, self.width, _QUBITS_A_GROUP):
            group = slice(start, start + _QUBITS_A_GROUP)
            product *= self.states(rows[:, group]) @ self.states(others[:, group]).T
        return product

    def state_bytes(self, rows: Rows) -> int:
        return 8 * self.dimension
