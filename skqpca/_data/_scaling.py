"""Telling rows that have skipped the scaler which the training rows went through."""

from typing import Any

import numpy as np

from skqpca._caller import warn_caller

_COLUMNS_CHECKED, _ROWS_CHECKED = 8, 1000
# In deviations of a standardised column, or in ranges of one that was scaled to 0 … 1.
_FAR, _TIMES_THE_SPREAD = 4, 3
_ROWS_FOR_A_SPREAD = 10


def scaler_of(rows: Any) -> str | None:
    """The scaler whose exact marks these rows bear. No raw data has them by chance."""
    if not isinstance(rows, np.ndarray) or rows.ndim != 2 or rows.dtype.kind != "f":
        return None
    kinds = []
    for column in rows.T[:: -(-rows.shape[1] // _COLUMNS_CHECKED)]:
        column = column[~np.isnan(column)].astype(float)
        if not len(column) or (low := column.min()) == (high := column.max()):
            continue
        if max(-low, high) <= len(column) and np.allclose(_mean_std(column), (0, 1), atol=1e-4):
            kinds.append("StandardScaler")
        elif np.allclose((low, high), (0, 1), atol=1e-6):
            kinds += ["MinMaxScaler"] * bool(((column > low) & (column < high)).any())
        else:
            return None
    return kinds[0] if len(set(kinds)) == 1 else None


def warn_if_unscaled(scaler: str | None, rows: Any) -> None:
    """A fault moves some columns, or moves all and keeps their spread. Raw units change most."""
    if scaler is None or not isinstance(rows, np.ndarray):
        return
    rows = rows[:: -(-len(rows) // _ROWS_CHECKED)]
    rows = rows[:, ~np.isnan(rows).all(axis=0)].clip(-1e18, 1e18).astype(float)
    is_standard, spread = scaler == "StandardScaler", np.nanstd(rows, axis=0)
    distances = np.abs(np.nanmedian(rows, axis=0)) / (_FAR if is_standard else _FAR / 2)
    is_far = distances > 1
    if len(rows) >= _ROWS_FOR_A_SPREAD:
        is_narrow = is_standard & (spread > 0) & (spread < 1 / _TIMES_THE_SPREAD)
        is_unlike = is_narrow | (spread > (_TIMES_THE_SPREAD if is_standard else 1))
        is_raw = is_unlike.mean() > 0.5 or (is_far.mean() > 0.5 and is_unlike.any())
    else:
        is_raw = is_far.mean() > 0.5 and is_far.sum() > 1
    # Half of all standardised values are negative, and most raw readings never are.
    is_positive = is_standard and not (rows < 0).any() and 0 < is_far.mean() < 1
    is_telling = len(rows) >= _ROWS_FOR_A_SPREAD or (rows.size > 10 and distances.max() > 10)
    if is_raw or (is_positive and is_telling):
        warn_caller(
            f"The training rows came from a {scaler}, and these look as if they had not. If this "
            "estimator ends a Pipeline, give the whole pipeline to p_values, contributions or "
            "events of skqpca.inspection, or pass the rows through pipeline[:-1].transform."
        )


def _mean_std(column: np.ndarray) -> tuple[float, float]:
    return float(column.mean()), float(column.std())
