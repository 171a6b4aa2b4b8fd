"""Applying a row-wise function to the user's rows, and handing back results in their container."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from skqpca._data._dask import block_dtype, is_dask, map_lazily
from skqpca._data._rows import Rows, apply_in_chunks
from skqpca.estimators._labels import Framing
from skqpca.estimators._reading import read_lazily, read_rows, refuse_queries
from skqpca.estimators._spending import capped, keeps_an_account


def evaluate(
    estimator: Any,
    X: Any,
    function: Callable[[Any, Rows], np.ndarray],
    shape: tuple[int, ...] = (),
    dtype: Any = np.float64,
    keep_gaps: bool = False,
    framing: Framing | None = None,
    row_bytes: Callable[[Rows], int] | None = None,
    checked: Rows | None = None,
) -> Any:
    """`function(fitted model, rows)` for X, chunk by chunk; lazily if X is a Dask collection.

    `shape` is that of one row's result. `dtype=None` keeps single precision. An estimator with an
    imputer has each chunk's gaps filled first, unless `keep_gaps` leaves that to `function`.
    `framing` applies only if X is a frame. `checked` are the rows of X, if they have been read.
    """
    model, feature_map, is_lazy = estimator._fitted_model(), estimator._feature_map, is_dask(X)
    imputer = None if keep_gaps else getattr(estimator, "_imputer", None)

    def read_all(block: Any, first_row: int) -> Rows:
        return read_rows(estimator, feature_map, block, reset=False) if checked is None else checked

    read = read_lazily(estimator, feature_map, X, reset=False) if is_lazy else read_all
    size = row_bytes or estimator._row_bytes

    def score(fitted: Any) -> Any:
        of_rows = partial(function, model if fitted is estimator else fitted._fitted_model())
        of_rows = partial(imputer.apply, of_rows) if imputer else of_rows
        if is_lazy and keeps_an_account(fitted):
            # Tasks that run later, or in other processes, could not share it.
            values = apply_to(X.compute(), read_all, of_rows, size, shape, dtype, framing)
            return as_collection(values, X)
        return apply_to(X, read, of_rows, size, shape, dtype, framing)

    has_sampler = estimator._backend._is_live or feature_map._is_live
    return capped(estimator, score) if has_sampler else score(estimator)


def as_collection(values: Any, X: Any) -> Any:
    """Results in memory, in the Dask collection that X would have given lazily."""
    if hasattr(values, "columns"):
        import dask.dataframe as dd

        return dd.from_pandas(values, npartitions=X.npartitions, sort=False)
    import dask.array as da

    lengths = getattr(X, "chunks", [[np.nan]])[0]
    return da.from_array(values, chunks={0: "auto" if np.isnan(lengths).any() else lengths})


def apply_to(
    X: Any,
    read: Callable[[Any, int], Rows],
    function: Callable[[Rows], np.ndarray],
    row_bytes: Callable[[Rows], int],
    shape: tuple[int, ...],
    dtype: Any,
    framing: Framing | None,
) -> Any:
    """`evaluate` for rows of any meaning. `read(block, first_row)` converts and checks them."""
    refuse_queries(X)
    framing = framing if hasattr(X, "columns") else None
    if is_dask(X):
        dtype = _result_type(dtype, block_dtype(X))
        apply = partial(apply_in_chunks, function, row_bytes, dtype)
        return map_lazily(X, read, apply, shape, dtype, framing)
    rows = read(X, 0)
    values = apply_in_chunks(function, row_bytes, _result_type(dtype, rows.dtype), rows)
    return values if framing is None else framing(values, X)


def like_input(values: np.ndarray, X: Any) -> Any:
    """One value a feature, in a frame like X if X is a pandas or polars frame."""
    if not hasattr(X, "columns"):
        return values
    if hasattr(X, "iloc"):
        return type(X)(values, index=X.index, columns=X.columns)
    if hasattr(X, "with_columns"):
        return type(X)(values, schema=list(X.columns), orient="row")
    return values


def _result_type(dtype: Any, of_rows: Any) -> Any:
    if dtype is not None:
        return dtype
    return np.float32 if of_rows in (np.float32, np.complex64) else np.float64
