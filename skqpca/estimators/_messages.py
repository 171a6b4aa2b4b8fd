"""What a watch is given: a row or several, as a vector, a frame or dicts."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from skqpca.series._frames import time_index, times_of_objects
from skqpca.series._times import Times


def as_rows(X: Any) -> Any:
    """X, or a table of one row if X is a vector. A Series along times is one column instead."""
    if hasattr(X, "columns") or np.ndim(X) != 1 or not len(X):
        return X
    if time_index(X) is not None:
        return X.to_frame()
    if hasattr(X, "iloc"):
        return X.to_frame().T.infer_objects()
    return X.reshape(1, -1) if isinstance(X, np.ndarray) else [X]


def as_messages(X: Any) -> list[Mapping[Any, Any]] | None:
    if isinstance(X, Mapping):
        return [X]
    if not (isinstance(X, list | tuple) and any(isinstance(row, Mapping) for row in X)):
        return None
    if not all(isinstance(row, Mapping) for row in X):
        raise ValueError("Some rows are dicts and others are not. Give them all in one form.")
    return list(X)


def read_messages(
    messages: list[Mapping[Any, Any]], labels: list[Any], advice_on_nan: str | None
) -> tuple[np.ndarray, Times | None]:
    """The readings by name. One more key may hold the time. A key that is left out is a gap."""
    rows, known, stamps = np.empty((len(messages), len(labels))), set(labels), []
    for row, message in enumerate(messages):
        others = [key for key in message if key not in known]
        unknown = [key for key in others if times_of_objects([message[key]]) is None]
        if unknown or len(others) > 1:
            raise ValueError(
                f"Row {row} has the keys {unknown or others}, which fit did not see. Give the "
                f"sensors {labels[:8]}{' …' * (len(labels) > 8)}, and at most one time."
            )
        stamps.append(message[others[0]] if others else None)
        for column, label in enumerate(labels):
            value = message.get(label)
            try:
                rows[row, column] = (
                    np.nan if value is None or str(value) == "<NA>" else float(value)
                )
            except (TypeError, ValueError) as error:
                raise ValueError(
                    f"Row {row} has {value!r} for {label!r}. Give one number for each sensor, and "
                    "several rows as a list of dicts."
                ) from error
    is_bad = np.isinf(rows) if advice_on_nan is None else ~np.isfinite(rows)
    for row, column in np.argwhere(is_bad)[:1]:
        advice = advice_on_nan if np.isnan(rows[row, column]) else "Drop such values first."
        raise ValueError(f"Row {row} has no finite reading of {labels[column]!r}. {advice}")
    if stamps[0] is None and any(stamp is not None for stamp in stamps):
        raise ValueError("There is no time in row 0. Give it one, or drop it.")
    return rows, times_of_objects(stamps)
