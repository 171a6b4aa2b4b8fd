"""Weighted training rows, behind the few operations that a cluster can also carry out."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from skqpca._data._rows import Rows, row_keys

Merged = TypeVar("Merged")


@dataclass(frozen=True)
class Sample:
    """Validated rows in memory. `weights` are not negative; None means one each."""

    rows: Rows
    weights: np.ndarray | None = None

    @property
    def n_rows(self) -> int:
        return int(self.rows.shape[0])

    @property
    def width(self) -> int:
        return int(self.rows.shape[1])

    @property
    def counts(self) -> np.ndarray:
        return np.ones(self.n_rows) if self.weights is None else self.weights

    @property
    def n_samples(self) -> float:
        """N. Whole weights count as copies of a row, and any others are only relative."""
        if self.weights is None:
            return self.n_rows
        return float(
            self.weights.sum() if self.has_whole_weights else np.count_nonzero(self.weights)
        )

    @property
    def has_whole_weights(self) -> bool:
        """Past 2^53 every float is whole, and counts nothing."""
        weights = self.weights
        return weights is None or bool(weights.sum() < 2**53 and (weights == weights.round()).all())

    def take(self, index: slice | np.ndarray) -> "Sample":
        return type(self)(self.rows[index], None if self.weights is None else self.weights[index])

    def weighted(self, weights: np.ndarray) -> "Sample":
        return type(self)(self.rows, weights)

    def positive(self) -> "Sample":
        """The rows that count."""
        if self.weights is None or self.weights.all():
            return self
        return self.take(np.flatnonzero(self.weights))

    def reduce(
        self,
        summarise: Callable[["Sample"], Merged],
        merge: Callable[[Merged, Merged], Merged],
    ) -> Merged:
        """Summarise each block that is in some worker's memory, and merge the summaries."""
        return summarise(self)

    def evaluate(self, function: Callable[[Rows], np.ndarray]) -> np.ndarray:
        """A row-wise function's values, in memory."""
        return self.reduce(lambda block: function(block.rows), lambda a, b: np.concatenate([a, b]))

    def in_memory(self) -> "Sample":
        return self

    def distinct(self) -> "Sample":
        """Equal rows merged, in an order that depends on their content alone."""
        _, first, inverse = np.unique(
            self.evaluate(row_keys), return_index=True, return_inverse=True
        )
        return self.take(first).weighted(np.bincount(inverse, self.counts))
