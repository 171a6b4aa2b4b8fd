"""Checks of scalar parameters. Each failure is a ValueError that names the parameter."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np


def is_integer(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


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
