"""Rows that live on a Dask cluster. Dask is imported only once a caller has passed some."""

import re
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import joblib
import numpy as np

from skqpca._data._rows import Rows
from skqpca._data._sample import Merged, Sample


def is_dask(X: Any) -> bool:
    check = getattr(sys.modules.get("dask"), "is_dask_collection", None)
    return check is not None and check(X)


def header_of(X: Any) -> Any:
    """An empty pandas frame or array with the columns of a Dask collection."""
    if not hasattr(X, "columns"):
        return np.empty((0, X.shape[1]))
    from dask.dataframe.utils import make_meta

    return make_meta(X)


def block_dtype(X: Any) -> np.dtype:
    """The floating-point type that the rows of a Dask collection are read in."""
    dtypes = list(X.dtypes) if hasattr(X, "columns") else [X.dtype]
    is_plain = all(isinstance(dtype, np.dtype) and dtype.kind in "biufc" for dtype in dtypes)
    common = np.result_type(bool, *dtypes) if is_plain else np.dtype(object)
    return common if common.kind in "fc" else np.dtype(np.float64)


def as_row_blocks(X: Any, with_lengths: bool) -> Any:
    """A Dask array whose blocks are whole rows. Finding unknown lengths costs a pass.

    The blocks of a frame stay pandas frames, so that `map_row_blocks` can read them as such.
    """
    array = X
    if hasattr(X, "columns"):
        meta = np.empty((0, len(X.columns)), dtype=block_dtype(X))
        array = X.map_partitions(_unchanged, meta=meta, enforce_metadata=False)
    if max(array.numblocks[1:]) > 1:
        array = array.rechunk(dict.fromkeys(range(1, array.ndim), -1))
    if with_lengths and np.isnan(array.shape[0]):
        array = array.copy().compute_chunk_sizes()
    return array


def _unchanged(block: Any) -> Any:
    return block


def map_lazily(
    X: Any,
    read: Callable[[Any, int], Rows],
    apply: Callable[[Rows], np.ndarray],
    shape: tuple[int, ...],
    dtype: Any,
    framing: Callable[[np.ndarray, Any], Any] | None,
) -> Any:
    """`apply(read(block, first_row))` for each block, with nothing computed yet.

    The result is a Dask array, or a frame if `framing(values, partition)` is given.
    """
    array = as_row_blocks(X, with_lengths=False)
    if not np.isnan(array.shape[0]):
        return map_row_blocks(array, lambda block, first: apply(read(block, first)), shape, dtype)
    reader = _BlindReader(read, array)
    if framing is None:
        return map_row_blocks(array, lambda block, _: apply(reader(block)), shape, dtype)

    def framed(block: Any) -> Any:
        return framing(apply(reader(block)) if len(block) else np.empty((0, *shape), dtype), block)

    return X.map_partitions(framed, meta=framed(header_of(X)), enforce_metadata=False)


class _BlindReader:
    """Reads a block whose first row is unknown, and finds that out only to name a bad row."""

    def __init__(self, read: Callable[[Any, int], Rows], source: Any = None) -> None:
        self.read, self.source = read, source

    def __reduce__(self) -> tuple[Any, ...]:
        # The collection may hold all the data, so it is not sent to other processes.
        return type(self), (self.read,)

    def __call__(self, block: Any) -> Rows:
        try:
            return self.read(block, 0)
        except ValueError as error:
            if not re.search(r"\b[Rr]ow \d", message := str(error)):
                raise
        if self.source is not None:
            self._read_in_order()
        index = getattr(block, "index", None)
        if index is None:
            raise ValueError(f"{message} Rows are counted from the start of their block.")
        if index.dtype.kind in "iu" and index[0] > 0 and (np.diff(index) == 1).all():
            self.read(block, int(index[0]))
        raise ValueError(
            f"{message} Rows are counted from the start of their partition, whose index runs from "
            f"{index[0]} to {index[-1]}."
        )

    def _read_in_order(self) -> None:
        """Raises the error that the rows would give in memory."""
        first_row = 0
        for part in self.source.to_delayed().ravel():
            if (block := part.compute(scheduler="synchronous")).shape[0]:
                first_row += self.read(block, first_row).shape[0]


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
        summarise: Callable[[Sample], Merged],
        merge: Callable[[Merged, Merged], Merged],
    ) -> Merged:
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

    def digest(self) -> list[str]:
        """A hash of each block. Dask's own names stay the same when a file's content changes."""
        return self.reduce(lambda block: [joblib.hash(block)], lambda a, b: a + b)

    def in_memory(self) -> Sample:
        return Sample(self.rows.compute(), self.weights)


def _summarise(
    summarise: Callable[[Sample], Merged], rows: Rows, weights: np.ndarray | None
) -> Merged:
    return summarise(Sample(rows, weights))
