"""Blocks of rows, dense or sparse: cutting them into chunks, and naming rows by content."""

from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse
from sklearn import get_config

Rows: TypeAlias = Any
"""A NumPy array or a CSR array whose first axis runs over the samples.

Circuits are one column of objects, each with a `key` that equal ones share.
"""

# Chunks that stay in the processor's cache are faster than the largest that memory allows.
_CACHE_BYTES = 4 * 2**20


def chunks(n_rows: int, row_bytes: int, at_least: int = 256) -> Iterator[slice]:
    """Slices whose temporaries, at `row_bytes` a row, fit scikit-learn's `working_memory`."""
    row_bytes = max(row_bytes, 1)
    allowed = int(get_config()["working_memory"] * 2**20 // row_bytes)
    step = max(1, min(allowed, max(at_least, _CACHE_BYTES // row_bytes)))
    return (slice(start, min(start + step, n_rows)) for start in range(0, n_rows, step))


def map_chunks(function: Callable[[Rows], np.ndarray], rows: Rows, row_bytes: int) -> np.ndarray:
    """Apply a row-wise function chunk by chunk, filling one output array."""
    n_rows = rows.shape[0]
    parts = chunks(n_rows, row_bytes)
    part = next(parts)
    if part.stop == n_rows:
        return function(rows)
    first = function(rows[part])
    result = np.empty((n_rows, *first.shape[1:]), dtype=first.dtype)
    result[part] = first
    for part in parts:
        result[part] = function(rows[part])
    return result


def apply_in_chunks(
    function: Callable[[Rows], np.ndarray], row_bytes: Callable[[Rows], int], dtype: Any, rows: Rows
) -> np.ndarray:
    """`map_chunks` for a result that a user sees: it has this dtype, and overflow is an error."""

    def checked(chunk: Rows) -> np.ndarray:
        values = function(chunk).astype(dtype, copy=False)
        return require_finite(values) if values.dtype.kind == "f" else values

    with np.errstate(over="ignore", invalid="ignore"):
        return map_chunks(checked, rows, row_bytes(rows))


def require_finite(values: np.ndarray) -> np.ndarray:
    if not np.isfinite(values).all():
        raise ValueError(
            f"A result overflows {values.dtype}: some rows of X are too large. Rescale the "
            "features, or drop those rows."
        )
    return values


def stored_width(rows: Rows) -> int:
    """The numbers that an average row holds."""
    if sparse.issparse(rows):
        return 2 * (rows.nnz // max(rows.shape[0], 1) + 1)
    return int(np.prod(rows.shape[1:]))


def in_double(rows: Rows) -> Rows:
    return rows.astype(np.complex128 if rows.dtype.kind == "c" else np.float64, copy=False)


def as_numbers(rows: Rows) -> Rows:
    """For comparing rows: a circuit becomes one number, which only its copies come near."""
    return row_keys(rows)[:, None] / 2.0**64 if rows.dtype == object else in_double(rows)


def dense(rows: Rows) -> np.ndarray:
    return rows.toarray() if sparse.issparse(rows) else rows


def squared_moduli(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2 if values.dtype.kind == "c" else values * values


def squared_norms(rows: Rows) -> np.ndarray:
    """Σ |entry|² of each row."""
    if sparse.issparse(rows):
        return np.asarray(abs(rows).power(2).sum(axis=1)).ravel()
    flat = rows.reshape(len(rows), -1)
    if flat.dtype.kind == "c":
        return squared_norms(flat.real) + squared_norms(flat.imag)
    return np.einsum("ij,ij->i", flat, flat)


def scale_rows(rows: Rows, factors: np.ndarray) -> Rows:
    if sparse.issparse(rows):
        data = rows.data * np.repeat(factors, np.diff(rows.indptr))
        return sparse.csr_array((data, rows.indices, rows.indptr), shape=rows.shape)
    return rows * factors[:, None]


def scramble(keys: np.ndarray, salt: int = 0) -> np.ndarray:
    """Mix 64-bit keys so that every input bit moves every output bit. Unsalted, 0 stays 0."""
    keys = keys + np.uint64(salt * 0x9E3779B97F4A7C15 % 2**64)
    for _ in range(2):
        keys = (keys ^ (keys >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
    return keys ^ (keys >> np.uint64(32))


def row_keys(rows: Rows) -> np.ndarray:
    """A 64-bit fingerprint of each row's values, whatever its container, dtype or position."""
    return map_chunks(_keys, rows, 48 * stored_width(rows))


def _keys(rows: Rows) -> np.ndarray:
    if rows.dtype == object:
        return np.array([item.key for item in rows[:, 0]], dtype=np.uint64)
    if sparse.issparse(rows):
        running = np.cumsum(_entry_keys(rows.data, rows.indices), dtype=np.uint64)
        return np.diff(np.concatenate([np.zeros(1, np.uint64), running])[rows.indptr])
    flat = rows.reshape(len(rows), -1)
    return _entry_keys(flat, np.arange(flat.shape[1])).sum(axis=1, dtype=np.uint64)


def _entry_keys(values: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Zero entries get key 0, which is what makes dense and sparse rows agree."""
    if values.dtype.kind == "c":
        return _entry_keys(values.real, columns) + scramble(_entry_keys(values.imag, columns))
    bits = np.add(values, 0.0, dtype=np.float64).view(np.uint64)  # The sum turns -0.0 into 0.0.
    return scramble(scramble(bits) * (scramble(columns.astype(np.uint64), 1) | np.uint64(1)))
