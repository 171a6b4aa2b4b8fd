"""Checks of parameters. Each failure is a ValueError that names the parameter."""

import math
import sys
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

# Wide enough for a matrix that was accumulated in single precision.
ROUNDING = 1e-6


def is_integer(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def is_instance(value: Any, module: str, name: str) -> bool:
    """`isinstance`, without importing the module, which another thread may be halfway through."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def as_list(value: Any) -> list[Any]:
    """An option that may be None, one item or several. A string is one item."""
    if value is None:
        return []
    return list(value) if np.iterable(value) and not isinstance(value, str) else [value]


def check_positive(name: str, value: Any, *, below: float = math.inf) -> float:
    """Return `value` as a float, if it is finite and strictly between 0 and `below`."""
    if not (is_number(value) and 0 < value < below):
        wanted = "a positive, finite number" if below == math.inf else f"a number in (0, {below:g})"
        raise ValueError(f"{name} must be {wanted}; got {value!r}.")
    return float(value)


def check_integer(name: str, value: Any, *, minimum: int = 1) -> int:
    if not (is_integer(value) and value >= minimum):
        raise ValueError(f"{name} must be an integer of at least {minimum}; got {value!r}.")
    return int(value)


def check_choice(name: str, value: Any, choices: Collection[str]) -> str:
    if not (isinstance(value, str) and value in choices):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")
    return value


def check_flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def check_array(
    name: str, value: ArrayLike, ndims: tuple[int, ...], *, real: bool = False
) -> np.ndarray:
    """A finite, non-empty copy of `value` in double precision."""
    array = np.asarray(value)
    if array.dtype.kind not in ("iuf" if real else "iufc"):
        wanted = "real numbers" if real else "numbers"
        raise ValueError(f"{name} must be a dense array of {wanted}; got dtype {array.dtype}.")
    if array.ndim not in ndims or array.size == 0:
        wanted = " or ".join(f"{ndim}-D" for ndim in ndims)
        raise ValueError(f"{name} must be a non-empty {wanted} array; got shape {array.shape}.")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} holds NaN or infinity; pass finite values.")
    return array.astype(complex if array.dtype.kind == "c" else float)


def check_hermitian(name: str, value: ArrayLike, ndims: tuple[int, ...] = (1, 2)) -> np.ndarray:
    """A Hermitian matrix, or the real diagonal that stands for one."""
    array = check_array(name, value, ndims)
    if array.shape[0] != array.shape[-1]:
        raise ValueError(
            f"{name} must be square; got shape {array.shape}. "
            "For rows of data, pass theory.feature_covariance(rows)."
        )
    adjoint = array.conj().T
    if np.abs(array - adjoint).max() > ROUNDING * np.abs(array).max():
        raise ValueError(
            f"{name} must be Hermitian, or real if 1-D. If it is off only by rounding, "
            "pass (A + A.conj().T) / 2."
        )
    return array.real if array.ndim == 1 else array / 2 + adjoint / 2
