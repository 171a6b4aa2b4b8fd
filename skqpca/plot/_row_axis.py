"""A horizontal axis of rows: their times, their numbers or their positions."""

import datetime
from typing import TYPE_CHECKING, Any

import numpy as np

from skqpca.plot._canvas import tick_whole_numbers
from skqpca.series._frames import as_stamps, split_times

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def row_axis(X: Any, n_rows: int, index: Any, is_ordered: bool) -> tuple[np.ndarray, str]:
    """Where to draw each row, and the axis' label. `is_ordered` forbids sorting the rows."""
    if index is not None:
        read = _read_index(index)
        if read is None or read[0].shape != (n_rows,):
            raise ValueError(f"index must hold one number or time for each of the {n_rows} rows.")
        return read
    index = X.index if hasattr(X, "iloc") else None
    if is_ordered and (times := split_times(X)[1]) is not None:
        index = times.source if index is not None else as_stamps(times.seconds, times.kind)
    if index is not None and (read := _read_index(index)):
        values = read[0]
        # Shuffled row labels, as train_test_split leaves them, are no order to draw in. Nor are
        # the times of runs that overlap.
        if (_holds_times(values) and not is_ordered) or (values[1:] >= values[:-1]).all():
            return read
    return np.arange(n_rows), "Row"


def tick_rows(ax: "Axes", index: np.ndarray) -> None:
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    if _holds_times(index):
        zone = getattr(index[0], "tzinfo", None)
        locator = AutoDateLocator(tz=zone)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator, tz=zone))
    elif index.dtype.kind in "iu":
        tick_whole_numbers(ax.xaxis)


def _holds_times(values: np.ndarray) -> bool:
    if values.dtype.kind == "O":
        return all(isinstance(value, datetime.date) for value in values)
    return values.dtype.kind == "M"


def _read_index(index: Any) -> tuple[np.ndarray, str] | None:
    """The values and a label for their axis, or None unless they are numbers or times."""
    name = getattr(index, "name", None)
    if str(getattr(index, "dtype", "")).startswith("period"):
        index = index.astype("datetime64[ns]") if hasattr(index, "dt") else index.to_timestamp()
    values = np.asarray(index)
    if values.ndim != 1:
        return None
    if values.dtype.kind == "m":
        return values / np.timedelta64(1, "s"), f"{name or 'Time'}, in seconds"
    if _holds_times(values):
        return values, str(name or "Time")
    return (values, str(name or "Row")) if values.dtype.kind in "iuf" else None
