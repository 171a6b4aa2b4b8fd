"""Rows that live on a Dask cluster. Dask is imported only once a caller has passed some."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from skqpca._data._rows import Rows
from skqpca._data._sample import Sample, Summary


def is_dask(X: Any) -> bool:
    return "dask" in sys.modules and sys.modules["dask"].is_dask_collection(X)


def as_row_blocks(X: Any, with_lengths: bool) -> Any:
    """A Dask array whose blocks are whole rows. Finding unknown lengths costs a pass."""
    array = X.to_dask_array() if hasattr(X, "to_dask_array") else X
    if array.ndim > 1 and max(array.numblocks[1:]) > 1:
        array = array.rechunk(dict.fromkeys(range(1, array.ndim), -1))
    if with_lengths and np.isnan(array.shape[0]):
        array = array.copy().compute_chunk_sizes()
    return array


def map_row_blocks(
    array: Any, function: Callable[[Rows, int], Rows], shape: tuple[int, ...], dtype: Any
) -> Any:
    """Lazily apply `function(block, first_row)`, whose rows have this shape and dtype.

    Where the blocks' lengths are unknown, `first_row` is 0.
    """
    import dask
    import dask.array as da

    starts = np.nan_to_num(np.cumsum([0, *array.chunks[0][:-1]])).astype(int)
    return da.map_blocks(
        _call,
        array,
        # The function holds the model. As a task of its own, it is sent to each worker only once.
        function=dask.delayed(function, traverse=False, pure=False),
        starts=starts,
        row_shape=shape,
        row_dtype=dtype,
        drop_axis=tuple(range(1 + len(shape), array.ndim)),
        chunks=(array.chunks[0], *((size,) for size in shape)),
        meta=np.empty((0,) * (1 + len(shape)), dtype=dtype),
    )


def _call(
    block: Rows,
    function: Callable[[Rows, int], Rows],
    starts: np.ndarray,
    row_shape: tuple[int, ...],
    row_dtype: Any,
    block_id: tuple[int, ...] = (0,),
) -> Rows:
    if block.shape[0] == 0:
        return np.empty((0, *row_shape), dtype=row_dtype)
    return function(block, int(starts[block_id[0]]))


@dataclass(frozen=True)
class DaskSample(Sample):
    """`rows` is a Dask array of known block lengths. The weights stay with the client."""

    def reduce(
        self,
        summarise: Callable[[Sample], Summary],
        merge: Callable[[Summary, Summary], Summary],
    ) -> Summary:
        import dask

        shared = dask.delayed(summarise, traverse=False, pure=False)
        ends = np.cumsum(self.rows.chunks[0])
        parts = [
            dask.delayed(_summarise)(
                shared, block, None if self.weights is None else self.weights[end - length : end]
            )
            for block, end, length in zip(
                self.rows.to_delayed().ravel(), ends, self.rows.chunks[0], strict=True
            )
            if length
        ]
        while len(parts) > 1:
            merged = [dask.delayed(merge)(*parts[i : i + 2]) for i in range(0, len(parts) - 1, 2)]
            parts = merged + parts[2 * len(merged) :]
        return parts[0].compute()

    def in_memory(self) -> Sample:
        return Sample(self.rows.compute(), self.weights)


def _summarise(
    summarise: Callable[[Sample], Summary], rows: Rows, weights: np.ndarray | None
) -> Summary:
    return summarise(Sample(rows, weights))
