"""The folds on which a monitor's limit is set."""

from typing import Any

import numpy as np
from sklearn.model_selection import check_cv

from skqpca._caller import warn_caller
from skqpca._checks import is_integer
from skqpca.alarms._folds import checked_splits

Split = tuple[np.ndarray, np.ndarray]


def read_splits(cv: Any, rows: np.ndarray, y: Any, groups: Any) -> list[Split]:
    """The training and held-out positions of each fold, in time order."""
    if is_integer(cv) and len(rows) < cv:
        raise ValueError(f"cv={cv} needs {cv} rows; got n_samples={len(rows)}. Give more rows.")
    pairs = check_cv(cv).split(rows, y, None if is_integer(cv) else groups)
    splits = [(np.unique(a), np.unique(b)) for a, b in checked_splits(pairs, len(rows)) if len(b)]
    if not splits or any(not len(train) for train, _ in splits):
        raise ValueError("Each split of cv must train on some rows, and hold out others.")
    steps = np.concatenate([np.diff(test) for _, test in splits])
    if np.count_nonzero(steps > 1) > len(steps) / 4:
        warn_caller(
            "The folds of cv hold out scattered rows. Their neighbours give them away, so the "
            "limit will be too low. Use an integer as cv, or a splitter that does not shuffle."
        )
    return splits
