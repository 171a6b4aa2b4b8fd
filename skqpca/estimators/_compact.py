"""Copies of fitted estimators that only give results."""

import copy
from typing import Any, TypeVar

import numpy as np
from sklearn.base import clone
from sklearn.utils import Bunch

Estimator = TypeVar("Estimator")

# What only `recalibrate` and `partial_fit` read. The first two come from training rows.
_FOR_LEARNING = ("_stream", "_sketch", "_basis")


def compact_copy(estimator: Estimator, **smaller: Any) -> Estimator:
    """A copy with these fitted attributes in place of the estimator's."""
    twin = clone(estimator)
    for name, value in vars(estimator).items():
        if name not in vars(twin) and name not in _FOR_LEARNING:
            setattr(
                twin, name, copy.copy(value) if isinstance(value, np.ndarray | Bunch) else value
            )
    vars(twin).update(smaller, _is_compact=True)
    return twin


def require_full_model(estimator: Any, method: str) -> None:
    if hasattr(estimator, "_is_compact"):
        raise ValueError(
            f"{method} needs the full model, and this is a compact() copy, which only gives "
            f"results. Call {method} on the model that it was made from, or fit again."
        )
