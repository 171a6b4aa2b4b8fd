"""From the user's containers to checked rows."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_array

from skqpca._checks import is_instance
from skqpca._data._dask import (
    DaskSample,
    as_row_blocks,
    block_dtype,
    header_of,
    is_dask,
    map_row_blocks,
)
from skqpca._data._rows import Rows, chunks, stored_width
from skqpca._data._sample import Sample
from skqpca.estimators._labels import check_columns, check_coordinates
from skqpca.features._base import FeatureMap, refuse_rows
from skqpca.features._linear import LinearMap
from skqpca.features._quantum_input import refuse_circuits

_IMPUTE_FIRST = "Impute or drop such values first (see sklearn.impute)."


def read_sample(
    estimator: BaseEstimator, feature_map: FeatureMap, X: Any, sample_weight: Any, reset: bool
) -> Sample:
    """Training rows with their weights."""
    if not is_dask(X):
        rows = read_rows(estimator, feature_map, X, reset)
        return Sample(rows, read_weights(sample_weight, rows.shape[0]))
    read = read_lazily(estimator, feature_map, X, reset)
    array = as_row_blocks(X, with_lengths=True)
    if array.shape[0] == 0:
        raise ValueError("X has 0 samples; at least 1 is needed.")
    rows = map_row_blocks(array, read, array.shape[1:], block_dtype(X))
    return DaskSample(rows, read_weights(sample_weight, array.shape[0]))


@contextmanager
def sample_to_fit(
    estimator: BaseEstimator, feature_map: FeatureMap, X: Any, sample_weight: Any
) -> Iterator[Sample]:
    """`read_sample` for a block that takes the covariance of all the rows, and nothing before it.

    A linear map's covariance is refused unless every value is finite. So the search for NaN and
    infinity, which is a tenth of a tall table's fit, can wait until there is an error to explain.
    """
    advice = _advice_on_nan(estimator)
    can_wait = type(feature_map) is LinearMap and sample_weight is None and advice is not None
    if not can_wait or is_dask(X):
        yield read_sample(estimator, feature_map, X, sample_weight, reset=True)
        return
    rows = _read_unchecked(estimator, feature_map, X, reset=True)
    try:
        yield Sample(rows)
    except ValueError:
        try:
            _check_values(feature_map, rows, _names(estimator), advice, 0)
        except ValueError as cause:
            raise cause from None
        raise


def read_rows(
    estimator: BaseEstimator, feature_map: FeatureMap, X: Any, reset: bool, has_past: bool = False
) -> Rows:
    """An array or CSR array, in its own precision, that may share memory with X.

    `has_past` says that a row of nothing but gaps can be imputed, from the rows before it.
    """
    rows = _read_unchecked(estimator, feature_map, X, reset)
    _check_values(feature_map, rows, _names(estimator), _advice_on_nan(estimator), 0, has_past)
    return rows


def _read_unchecked(estimator: BaseEstimator, feature_map: FeatureMap, X: Any, reset: bool) -> Rows:
    if _is_plain(X) and not reset and X.shape[1] == estimator.n_features_in_:
        # scikit-learn's checks would pass, and they take longer than scoring one row.
        is_checked = _names(estimator) is None and not feature_map._is_quantum_data
    else:
        is_checked = False
    rows = X
    if not is_checked:
        refuse_queries(X)
        is_frame = hasattr(X, "columns")
        if is_frame:
            check_columns(estimator, X, reset)
        rows = _as_array(feature_map, X)
        if not is_frame:
            check_columns(estimator, rows, reset)
    return rows


def _is_plain(X: Any) -> bool:
    return type(X) is np.ndarray and X.ndim == 2 and X.dtype.kind in "fiub" and X.size > 0


def _names(estimator: BaseEstimator) -> np.ndarray | None:
    return getattr(estimator, "feature_names_in_", None)


def _advice_on_nan(estimator: BaseEstimator) -> str | None:
    """What to tell a user whose rows hold NaN, or None if the estimator fills such gaps."""
    return getattr(estimator, "_advice_on_nan", _IMPUTE_FIRST)


def _as_array(feature_map: FeatureMap, X: Any) -> Rows:
    if isinstance(X, np.ma.MaskedArray) and np.ma.is_masked(X):
        raise ValueError("X has masked entries. Fill or drop them first (see sklearn.impute).")
    _refuse_dates(X)
    if sparse.issparse(X) and X.ndim == 2:
        X = _without_duplicates(X)
    if feature_map._is_quantum_data:
        return feature_map._convert(X)
    if _is_plain(X):
        return X  # Integers are converted a chunk at a time.
    refuse_circuits(X)
    try:
        rows = check_array(
            X, accept_sparse="csr", dtype=[np.float64, np.float32], ensure_all_finite=False
        )
    except (ValueError, TypeError) as error:
        if isinstance(error, TypeError) and "'NAType'" in str(error):
            # Columns of objects, and the blocks of a nullable Dask frame, keep pandas' own null.
            cells = np.array(X, dtype=object)
            cells[sys.modules["pandas"].isna(cells)] = np.nan
            return _as_array(feature_map, cells)
        _explain(X, error)
        raise
    return _without_duplicates(rows) if sparse.issparse(rows) else rows


def _without_duplicates(X: Any) -> Rows:
    """Entries are summed in X's own dtype, as `toarray` does: True and True make True."""
    rows = sparse.csr_array(X)
    if not rows.has_canonical_format:
        rows = rows.copy()
        rows.sum_duplicates()
    return rows


def refuse_queries(X: Any) -> None:
    if is_instance(X, "polars", "LazyFrame"):
        raise ValueError("X is a polars LazyFrame, which holds no rows yet. Pass X.collect().")


def _refuse_dates(X: Any) -> None:
    """Some would be read as counts of days or nanoseconds, and others fail obscurely."""
    if getattr(getattr(X, "dtype", None), "kind", None) in ("m", "M"):
        raise ValueError(f"X is not numeric ({X.dtype}). Encode its dates or durations as numbers.")
    if hasattr(X, "column_names") and hasattr(X, "schema"):  # An Arrow table or batch.
        columns = [(f.name, getattr(f.type, "value_type", f.type)) for f in X.schema]
    elif hasattr(X, "columns") and hasattr(X, "dtypes"):
        columns = list(zip(X.columns, X.dtypes, strict=True))
    else:
        return
    for name, dtype in columns:
        if str(dtype).lower().startswith(("date", "time", "duration")):
            raise ValueError(f"Column {name!r} is not numeric ({dtype}). Encode it, or drop it.")


def _explain(X: Any, error: Exception) -> None:
    """Raise a better error than scikit-learn's, where there is one."""
    if "Complex data" in str(error):
        raise ValueError(
            "Complex data not supported by this feature map. For quantum states, pass "
            "feature_map='statevector' or 'density_matrix'."
        ) from error
    for name in getattr(X, "column_names", getattr(X, "columns", [])):
        try:
            np.asarray(X[name]).astype(float)
        except (ValueError, TypeError):
            raise ValueError(
                f"Column {name!r} is not numeric ({error}). Encode it, or drop it."
            ) from error


def _check_values(
    feature_map: FeatureMap,
    rows: Rows,
    names: np.ndarray | None,
    advice_on_nan: str | None,
    first_row: int,
    has_past: bool = False,
) -> None:
    if advice_on_nan is None and sparse.issparse(rows):
        advice_on_nan = "Only the gaps of dense rows can be imputed. Pass X.toarray()."
    if rows.dtype.kind in "fc":
        _check_finite(rows, names, advice_on_nan, first_row, has_past)
    feature_map._check_rows(rows, first_row)


def _check_finite(
    rows: Rows, names: np.ndarray | None, advice_on_nan: str | None, first_row: int, has_past: bool
) -> None:
    values = rows.data if sparse.issparse(rows) else rows
    if values.flags.forc:
        # A sum is one quick pass, and wakes no BLAS threads. If it only overflows, the search
        # below finds nothing.
        with np.errstate(over="ignore", invalid="ignore"):
            if np.isfinite(np.einsum("i->", values.ravel(order="K"))):
                return
    for part in chunks(rows.shape[0], 16 * stored_width(rows)):
        block = rows[part]
        if sparse.issparse(block):
            entries = block.tocoo()
            found = np.column_stack([entries.row, entries.col])[~np.isfinite(entries.data)]
        elif advice_on_nan is None:
            problem = "has nothing but gaps, so there is nothing to impute them from. Drop it."
            if not has_past:
                refuse_rows(np.isnan(block).all(axis=1), first_row + part.start, problem)
            found = np.argwhere(np.isinf(block))
        else:
            found = np.argwhere(~np.isfinite(block))
        if len(found):
            row, column = found[0][:2]
            is_nan = np.isnan(block[tuple(found[0])])
            raise ValueError(
                f"Input X contains {'NaN' if is_nan else 'infinity'} in "
                f"row {first_row + part.start + row}, column "
                f"{column if names is None else repr(names[column])}. "
                f"{advice_on_nan if is_nan else _IMPUTE_FIRST}"
            )


def read_lazily(
    estimator: BaseEstimator, feature_map: FeatureMap, X: Any, reset: bool
) -> Callable[[Any, int], Rows]:
    """Check what a Dask collection declares. Returns what reads a block, given its first row."""
    _check_lazy_axes(X, 3 if feature_map._is_mixed else 2)
    _refuse_dates(X)
    check_columns(estimator, header_of(X), reset)
    return partial(_read_block, feature_map, _names(estimator), _advice_on_nan(estimator))


def _check_lazy_axes(X: Any, ndim: int) -> None:
    if X.ndim != ndim:
        raise ValueError(f"Expected a {ndim}D Dask collection; got {X.ndim}D. Reshape your data.")


def coordinate_reader(X: Any, names: np.ndarray) -> Callable[[Any, int], Rows]:
    """Check that X has the columns that `transform` gives. Returns what reads it, or a block."""
    refuse_queries(X)
    check_coordinates(X, names)
    _refuse_dates(X)
    if is_dask(X):
        _check_lazy_axes(X, 2)
        _check_width(header_of(X), len(names))
    return partial(_read_coordinates, len(names))


def _read_coordinates(width: int, block: Any, first_row: int) -> Rows:
    values = check_array(block, dtype=[np.float64, np.float32], ensure_min_features=0)
    _check_width(values, width)
    return values


def _check_width(values: Any, width: int) -> None:
    if values.shape[1] != width:
        raise ValueError(f"X has {values.shape[1]} columns, but transform gives {width}.")


def _read_block(
    feature_map: FeatureMap,
    names: np.ndarray | None,
    advice_on_nan: str | None,
    block: Any,
    first_row: int,
) -> Rows:
    rows = _as_array(feature_map, block)
    _check_values(feature_map, rows, names, advice_on_nan, first_row)
    return rows


def read_weights(sample_weight: Any, n_rows: int) -> np.ndarray | None:
    if sample_weight is None:
        return None
    try:
        weights = np.array(np.asarray(sample_weight), dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"sample_weight must hold numbers: {error}") from error
    if weights.ndim == 0:
        weights = np.full(n_rows, weights)
    if weights.shape != (n_rows,):
        raise ValueError(
            f"sample_weight has shape {weights.shape}, but X has {n_rows} rows. Give one weight "
            "for each row."
        )
    with np.errstate(over="ignore", invalid="ignore"):
        if not np.isfinite(weights.sum()) or (weights < 0).any():
            raise ValueError("sample_weight must be finite and not negative. Use 0 to drop a row.")
    if not weights.any():
        raise ValueError("All sample weights are zero. At least one must be positive.")
    return weights
