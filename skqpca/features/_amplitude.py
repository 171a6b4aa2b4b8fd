"""Amplitude encoding."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skqpca._data._rows import (
    Rows,
    dense,
    in_double,
    map_chunks,
    scale_rows,
    squared_norms,
    stored_width,
)
from skqpca._data._sample import Sample
from skqpca._storage._format import stored
from skqpca.features._base import Encoder, FeatureMap, refuse_rows


@stored("AmplitudeMap")
class AmplitudeMap(FeatureMap):
    """The row divided by its norm. Its string is ``"amplitude"``.

    Only a row's direction counts, so an all-zero row is refused. d is the number of columns:
    padding to a power of two is no part of it.
    """

    def _encoder(self, sample: Sample, random_state: Any) -> Encoder:
        return AmplitudeEncoder(sample.width)

    def _check_rows(self, rows: Rows, first_row: int) -> None:
        refuse_rows(
            map_chunks(_largest_entries, rows, 16 * stored_width(rows)) < np.finfo(float).tiny,
            first_row,
            "is all zeros, so it has no direction for the amplitude map to encode. Drop the row, "
            "or add a constant column.",
        )


@stored("amplitude_encoder")
@dataclass(frozen=True)
class AmplitudeEncoder(Encoder):
    width: int

    @property
    def dimension(self) -> int:
        return self.width

    def states(self, rows: Rows) -> Rows:
        # Two steps, so that the squares neither overflow nor underflow.
        rows = scale_rows(in_double(rows), 1 / _largest_entries(rows))
        return scale_rows(rows, 1 / np.sqrt(squared_norms(rows)))


def _largest_entries(rows: Rows) -> np.ndarray:
    return dense(abs(in_double(rows)).max(axis=1)).ravel()
