"""Applying a row-wise function to the user's rows, and handing back results in their container."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from skqpca._data._dask import is_dask, map_row_blocks
from skqpca._data._rows import Rows, apply_in_chunks
from skqpca.estimators._reading import read_lazily, read_rows
from skqpca.estimators._spending import capped


def evaluate(
    estimator: Any,
    X: Any,
    function: Callable[[Rows], np.ndarray],
    shape: tuple[int, ...] = (),
    dtype: Any = np.float64,
    keep_gaps: bool = False,
) -> Any:
    """`function` of the rows of X, chunk by chunk; lazily if X is a Dask collection.

    `shape` is that of one row's result. `dtype=None` keeps single precision. An estimator with an
    imputer has each chunk's gaps filled first, unless `keep_gaps` leaves that to `function`.
    """
    feature_map, row_bytes = estimator._feature_map, estimator._row_bytes
    if not keep_gaps and (imputer := getattr(estimator, "_imputer", None)):
        function = partial(imputer.apply, function)
    if not is_dask(X):
        rows = read_rows(estimator, feature_map, X, reset=False)
        dtype = _result_type(dtype, rows)
        return capped(estimator, lambda: apply_in_chunks(function, row_bytes, dtype, rows))
    array, read = read_lazily(estimator, feature_map, X, reset=False, with_lengths=False)
    dtype = _result_type(dtype, array)
    apply = partial(apply_in_chunks, function, row_bytes, dtype)
    lazy = map_row_blocks(array, lambda block, first: apply(read(block, first)), shape, dtype)
    return capped(estimator, lambda: lazy)


def like_input(values: Any, X: Any) -> Any:
    """One value a feature, in a frame like X if X is a pandas, polars or Dask frame."""
    if not hasattr(X, "columns"):
        return values
    if is_dask(X):
        from dask.dataframe import from_dask_array

        return from_dask_array(values, columns=X.columns, index=X.index)
    if hasattr(X, "iloc"):
        return type(X)(values, index=X.index, columns=X.columns)
    if hasattr(X, "with_columns"):
        return type(X)(values, schema=list(X.columns), orient="row")
    return values


def _result_type(dtype: Any, rows: Rows) -> Any:
    if dtype is not None:
        return dtype
    return np.float32 if rows.dtype in (np.float32, np.complex64) else np.float64
