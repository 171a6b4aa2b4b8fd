"""What a feature map is: a public holder of parameters, and the encoder that it resolves to."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from skqpca._data._rows import Rows, stored_width
from skqpca._data._sample import Sample
from skqpca._storage._format import Component


class Encoder:
    """A feature map with everything about it settled. Subclasses are stored dataclasses.

    An encoder gives `states`, `overlaps` or both. With both, the cheaper route is taken.
    """

    has_states: ClassVar[bool] = True
    has_overlaps: ClassVar[bool] = False
    is_complex: ClassVar[bool] = False
    is_linear: ClassVar[bool] = False
    """States are the rows themselves, of any norm. All other states have norm 1."""
    is_mixed: ClassVar[bool] = False
    """`states` has shape (n_rows, n_parts, d), and a row is the mixture Σ |part⟩⟨part|."""

    @property
    def dimension(self) -> int | None:
        """The paper's d, or None where the space has no finite dimension."""
        raise NotImplementedError

    @property
    def landmarks(self) -> tuple[int, int] | None:
        """How many rows span an approximate feature space, and the seed that picks them."""
        return None

    def states(self, rows: Rows) -> Rows:
        raise NotImplementedError

    def overlaps(self, rows: Rows, others: Rows) -> np.ndarray:
        """The real matrix ⟨φ(row)|φ(other)⟩."""
        raise NotImplementedError

    def state_bytes(self, rows: Rows) -> int:
        """The size of one row's state."""
        return (16 if self.is_complex else 8) * stored_width(rows)


class FeatureMap(Component, ABC):
    _is_quantum_data: ClassVar[bool] = False
    _is_mixed: ClassVar[bool] = False
    _streams: ClassVar[bool] = True

    @abstractmethod
    def _encoder(self, sample: Sample, random_state: Any) -> Encoder:
        """Check the parameters, and settle whatever depends on the training rows."""

    def _convert(self, X: Any) -> Rows:
        """Quantum data as an array. Classical data is converted by scikit-learn instead."""
        raise NotImplementedError

    def _check_rows(self, rows: Rows, first_row: int) -> None:
        """Refuse finite rows that have no state. Messages count rows from `first_row`."""


def refuse_rows(is_bad: np.ndarray, first_row: int, problem: str) -> None:
    if is_bad.any():
        raise ValueError(f"Row {first_row + int(is_bad.argmax())} {problem}")
