"""What a feature map is: a public holder of parameters, and the encoder that it resolves to."""

from abc import ABC, abstractmethod
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
from sklearn.utils import check_random_state

from skqpca._checks import check_integer
from skqpca._data._rows import Rows, map_chunks, row_keys, stored_width
from skqpca._data._sample import Sample
from skqpca._limits import MAX_MATRIX_SIDE
from skqpca._storage._format import Component


class Encoder:
    """A feature map with everything about it settled. Subclasses are stored dataclasses.

    An encoder gives `states`, `overlaps` or both. With both, the cheaper route is taken.
    """

    has_states: ClassVar[bool] = True
    has_overlaps: ClassVar[bool] = False
    is_complex: ClassVar[bool] = False
    is_linear: ClassVar[bool] = False
    """States are the rows themselves, of any norm. All other explicit states have norm 1."""
    is_mixed: ClassVar[bool] = False
    """`states` has shape (n_rows, n_parts, d), and a row is the mixture Σ |part⟩⟨part|."""
    is_definite: ClassVar[bool] = True
    """The overlaps are known to be those of vectors. A user's kernel has to be checked."""
    has_features: ClassVar[bool] = True
    """With overlaps: a row's columns are features, and neither a circuit nor a kernel's values."""
    frame: tuple[Rows, np.ndarray] | None = None
    """Landmarks that the encoder chose, and the matrix from overlaps with them to amplitudes."""
    noise: float = 0.0
    """The standard deviation of a measured overlap, at the most."""
    error: float = 0.0
    """What that noise, and the landmarks that it hides, can do to a state's energy."""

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
        """A new matrix of ⟨φ(other)|φ(row)⟩, with a row for each of `rows`."""
        raise NotImplementedError

    def norms(self, rows: Rows) -> np.ndarray:
        """Each row's overlap with itself."""
        return np.ones(rows.shape[0])

    def gram(self, rows: Rows) -> np.ndarray:
        """The `overlaps` of distinct training rows with each other."""
        return map_chunks(partial(self.overlaps, others=rows), rows, 16 * rows.shape[0])

    def shortened(self, others: Rows) -> Rows:
        """The least that `overlaps` needs of these training rows."""
        return others

    def state_bytes(self, rows: Rows) -> int:
        """The size of one row's state."""
        return (16 if self.is_complex else 8) * stored_width(rows)


class CostlyEncoder(Encoder):
    """Remembers its Gram matrix, so that folds and the training rows' scores evaluate no more."""

    @cached_property
    def memo(self) -> dict[str, Any]:
        """What is worth keeping while the model is in memory. It is never stored."""
        return {}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "memo"}

    def evaluate(self, rows: Rows, others: Rows) -> np.ndarray:
        """`overlaps`, found anew."""
        raise NotImplementedError

    def overlaps(self, rows: Rows, others: Rows) -> np.ndarray:
        known = self._recalled(rows, others)
        return self.evaluate(rows, others) if known is None else known

    def gram(self, rows: Rows) -> np.ndarray:
        if (gram := self._recalled(rows, rows)) is None:
            gram = self.evaluate(rows, rows)
            self.memo["table"] = row_keys(rows), gram.copy()
        return gram

    def _recalled(self, rows: Rows, others: Rows) -> np.ndarray | None:
        if "table" not in self.memo:
            return None
        keys, table = self.memo["table"]
        down, across = (places_among(keys, row_keys(part)) for part in (rows, others))
        return None if down is None or across is None else table[np.ix_(down, across)]


class FeatureMap(Component, ABC):
    _is_quantum_data: ClassVar[bool] = False
    _is_mixed: ClassVar[bool] = False
    _is_pairwise: ClassVar[bool] = False
    _streams: ClassVar[bool] = True

    @property
    def _has_features(self) -> bool:
        return not (self._is_quantum_data or self._is_pairwise)

    @abstractmethod
    def _encoder(self, sample: Sample, random_state: Any) -> Encoder:
        """Check the parameters, and settle whatever depends on the training rows."""

    def _encoder_within(self, sample: Sample, random_state: Any, dispatcher: Any) -> Encoder:
        """`_encoder`, for a map whose circuits go through the fit's dispatcher."""
        return self._encoder(sample, random_state)

    def _convert(self, X: Any) -> Rows:
        """Quantum data as an array. Classical data is converted by scikit-learn instead."""
        raise NotImplementedError

    def _check_rows(self, rows: Rows, first_row: int) -> None:
        """Refuse finite rows that have no state. Messages count rows from `first_row`."""


def places_among(keys: np.ndarray, wanted: np.ndarray) -> np.ndarray | None:
    """Where each wanted key stands, if all are there."""
    order = np.argsort(keys)
    places = order[np.searchsorted(keys, wanted, sorter=order) % len(keys)]
    return places if np.array_equal(keys[places], wanted) else None


def landmark_draw(n_landmarks: Any, random_state: Any) -> tuple[int, int] | None:
    """`Encoder.landmarks`, from a map's parameter."""
    if n_landmarks is None:
        return None
    if (count := check_integer("n_landmarks", n_landmarks, minimum=2)) > MAX_MATRIX_SIDE:
        raise ValueError(
            f"n_landmarks={count:,} is past the limit of {MAX_MATRIX_SIDE:,}. "
            "Use fewer: a few hundred to a few thousand are usually enough."
        )
    return count, 0 if random_state is None else int(
        check_random_state(random_state).randint(2**31)
    )


def refuse_rows(is_bad: np.ndarray, first_row: int, problem: str) -> None:
    if is_bad.any():
        raise ValueError(f"Row {first_row + int(is_bad.argmax())} {problem}")
