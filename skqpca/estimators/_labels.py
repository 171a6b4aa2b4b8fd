"""Column labels that scikit-learn leaves unchecked, and results in frames."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from sklearn.base import TransformerMixin
from sklearn.utils.validation import validate_data

from skqpca._caller import warn_caller

Framing: TypeAlias = Callable[[np.ndarray, Any], Any]
"""Puts results in a frame, given the frame that they were computed from."""


def check_columns(estimator: Any, X: Any, reset: bool) -> None:
    """Record or check the number of columns and their labels.

    scikit-learn does so only for strings. Others, which only pandas allows, go in `_labels`.
    """
    validate_data(estimator, X, reset=reset, skip_check_array=True)
    is_pandas = hasattr(X, "iloc") and hasattr(X, "columns")
    if reset:
        vars(estimator).pop("_labels", None)
        if is_pandas and not hasattr(estimator, "feature_names_in_"):
            labels = X.columns.to_numpy(copy=True)
            estimator._labels = labels.tolist() if labels.dtype == object else labels
    elif is_pandas and hasattr(estimator, "_labels"):
        _check_order(X.columns, estimator._labels)


def _check_order(columns: Any, labels: Any) -> None:
    import pandas as pd

    given, fitted = columns.to_flat_index(), pd.Index(labels, tupleize_cols=False)
    if given.equals(fitted):
        return
    given, fitted = given.astype(object), fitted.astype(object)
    is_known = given.isin(fitted)
    if is_known.all() and fitted.isin(given).all():
        raise ValueError(
            f"X has the columns that fit saw, in another order: {_listed(given)} for "
            f"{_listed(fitted)}. They must be in the same order: pass X[X_train.columns]."
        )
    unlabelled = pd.RangeIndex(len(fitted))
    is_moved = is_known & (given != fitted)
    if is_moved.any() and not (given.equals(unlabelled) or fitted.equals(unlabelled)):
        warn_caller(
            f"Columns {_listed(given[is_moved])} are not where fit saw them, and columns are read "
            "by position. If that is meant, pass X.to_numpy()."
        )


def check_coordinates(X: Any, names: np.ndarray) -> None:
    """Refuse a frame that has `transform`'s columns, by name or by number, out of their order."""
    given = list(getattr(X, "column_names", getattr(X, "columns", [])))
    for expected in (list(names), list(range(len(names)))):
        if given != expected and set(given) == set(expected):
            raise ValueError(
                f"X has the columns that transform gives, in another order: {_listed(given)} for "
                f"{_listed(expected)}. They must be in the same order."
            )


def _listed(labels: Any) -> str:
    return f"[{', '.join(map(str, labels[:8]))}{', …' if len(labels) > 8 else ''}]"


def fitted_labels(estimator: Any) -> Any:
    """The labels of the training frame's columns, or None if there was no frame."""
    return getattr(estimator, "feature_names_in_", getattr(estimator, "_labels", None))


class _OutputProbe(TransformerMixin):
    """scikit-learn has no public way to read what `set_output` was given, but it will act on it."""

    def transform(self, X: np.ndarray) -> Any:
        return X

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        return np.array(["probe"], dtype=object)


def configured_framing(estimator: Any, is_lazy: bool, labels: Any = None) -> Framing | None:
    """What `set_output` or `set_config` asks for. Without `labels`, the input's are kept."""
    probe = _OutputProbe()
    probe.__dict__.update(vars(estimator))
    library = type(probe.transform(np.zeros((1, 1)))).__module__.partition(".")[0]
    if library == "numpy":
        return None
    return partial(_in_polars if library == "polars" and not is_lazy else _in_pandas, labels)


def _in_pandas(labels: Any, values: np.ndarray, X: Any) -> Any:
    import pandas as pd

    columns = _labels_or_own(labels, X)
    if isinstance(columns, list | np.ndarray):
        columns = pd.Index(list(columns))  # Tuples become a MultiIndex only from a list.
    return pd.DataFrame(values, index=X.index if hasattr(X, "iloc") else None, columns=columns)


def _in_polars(labels: Any, values: np.ndarray, X: Any) -> Any:
    import polars as pl

    return pl.DataFrame(values, schema=list(map(str, _labels_or_own(labels, X))), orient="row")


def _labels_or_own(labels: Any, X: Any) -> Any:
    return getattr(X, "column_names", X.columns) if labels is None else labels
