"""The times in a pandas, polars or Arrow frame, and tables of results in the same library."""

import datetime
import re
import sys
from typing import Any

import numpy as np

from skqpca.series._times import Times

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_EPOCH = datetime.datetime(1970, 1, 1)


def library_of(X: Any) -> str | None:
    if hasattr(X, "iloc"):
        return "pandas"
    if hasattr(X, "column_names"):
        return "pyarrow"
    return "polars" if hasattr(X, "get_columns") else None


def split_times(X: Any) -> tuple[Any, Times | None]:
    """X without its column of times, and the times: of that column, or else of a pandas index."""
    library = library_of(X)
    if library is None or not hasattr(X, "columns") or not len(X):
        return X, None
    X = sys.modules["pyarrow"].table(X) if library == "pyarrow" else X  # A batch lacks its names.
    names = list(X.column_names if library == "pyarrow" else X.columns)
    kinds = X.schema.types if library == "pyarrow" else X.dtypes
    found = {}
    for position, kind in enumerate(kinds):
        if not str(kind).lower().startswith(("float", "int", "uint", "bool", "double")):
            column = X.iloc[:, position] if library == "pandas" else X[names[position]]
            if (times := _column_times(column, library, position)) is not None:
                found[names[position]] = times
    if len(found) > 1:
        raise ValueError(
            f"Columns {list(found)} all hold times. Keep one as the time, and drop the others or "
            "encode them as numbers."
        )
    for name, times in found.items():
        if library == "pandas":
            return X.drop(columns=[name]), times
        return (X.drop(name) if library == "polars" else X.drop_columns([name])), times
    index = time_index(X)
    return X, None if index is None else _of_index(index, -1)


def time_index(X: Any) -> Any:
    """The times or durations in a pandas index, as an index of that type; or None.

    They may be any level of it, as in (machine, time), a day and an offset in two levels, or
    text, as `read_csv` leaves them.
    """
    if not hasattr(X, "iloc") or not len(X):
        return None
    levels = (_as_times(X.index.get_level_values(i)) for i in range(X.index.nlevels))
    found = [level for level in levels if level is not None]
    dates, offsets = ([level for level in found if level.dtype.kind == kind] for kind in "Mm")
    if dates and offsets and (dates[-1].has_duplicates or dates[-1].is_normalized):
        return dates[-1] + offsets[-1]
    return found[-1] if found else None


def _as_times(index: Any) -> Any:
    import pandas as pd

    if index.inferred_type == "categorical" or isinstance(index.dtype, pd.ArrowDtype):
        index = pd.Index(index.to_numpy(), name=index.name)
    if index.inferred_type == "interval":
        index = index.left
    if index.inferred_type == "period":
        return pd.PeriodIndex(index).to_timestamp()
    if index.dtype.kind in "mM":
        return index
    first = index[0]
    if isinstance(first, datetime.timedelta | datetime.time):
        return pd.to_timedelta(index.astype(str) if isinstance(first, datetime.time) else index)
    if not (isinstance(first, datetime.date) or _ISO_DATE.match(str(first))):
        return None
    try:
        has_zone = pd.Timestamp(first).tz is not None  # Its offset may change with the season.
        return pd.to_datetime(index, format="ISO8601", utc=has_zone)
    except ValueError:  # Labels that only begin like dates.
        return None


def _of_index(index: Any, position: int) -> Times:
    values = index.to_numpy(dtype=f"{index.dtype.kind}8[us]")
    return _of_array(values, getattr(index, "tz", None), index, position)


def _column_times(column: Any, library: str, position: int) -> Times | None:
    if library == "pandas":
        index = _as_times(sys.modules["pandas"].Index(column))
        return None if index is None else _of_index(index, position)
    values = column.to_numpy() if library == "polars" else np.asarray(column)
    if values.dtype.kind in "mM":
        kind = column.dtype if library == "polars" else column.type
        zone = getattr(kind, "time_zone", None) or getattr(kind, "tz", None)
        return _of_array(values, zone, column, position)
    return times_of_objects(values, column, position)


def times_of_objects(values: Any, source: Any = None, position: int = -1) -> Times | None:
    """From Python's or NumPy's dates and durations, or ISO 8601 text. None for anything else."""
    seconds, kinds = [], set()
    for value in values:
        if isinstance(value, np.datetime64 | np.timedelta64):
            value = value.astype(f"{value.dtype.kind}8[us]").item()
        elif isinstance(value, str) and _ISO_DATE.match(value):
            try:
                value = datetime.datetime.fromisoformat(value.replace("Z", "+00:00"))
            except ValueError:  # Text that only begins like a date.
                return None
        if isinstance(value, datetime.time):
            value = datetime.datetime.combine(_EPOCH, value, None) - _EPOCH
        elif type(value) is datetime.date:
            value = datetime.datetime.combine(value, datetime.time())
        if isinstance(value, datetime.timedelta):
            seconds.append(value.total_seconds())
            kinds.add("duration")
        elif isinstance(value, datetime.datetime) and value == value:
            seconds.append(value.timestamp() if value.tzinfo else (value - _EPOCH).total_seconds())
            kinds.add("zoned" if value.tzinfo else "naive")
        elif seconds:
            raise ValueError(f"There is no time in row {len(seconds)}. Give it one, or drop it.")
        else:
            return None
    if len(kinds) > 1:
        raise ValueError("Some times have a zone and others have none. Give all of them one.")
    return Times(np.array(seconds), kinds.pop(), source, position)


def _of_array(values: np.ndarray, tz: Any, source: Any, position: int) -> Times:
    if (is_missing := np.isnat(values)).any():
        raise ValueError(
            f"The time index has no time in row {is_missing.argmax()}. Give it one, or drop it."
        )
    seconds = values.astype(f"{values.dtype.kind}8[us]").astype(np.int64) / 1e6
    kind = "duration" if values.dtype.kind == "m" else "naive" if tz is None else "zoned"
    return Times(seconds, kind, source, position, tz)


def as_stamps(seconds: np.ndarray, kind: str, library: str | None = None) -> Any:
    """Times from their seconds. Zoned ones are in UTC, and say so in a frame."""
    stamps = np.round(seconds * 1e6).astype("m8[us]" if kind == "duration" else "M8[us]")
    if kind != "zoned" or library is None:
        return stamps
    module = __import__(library)
    if library == "pandas":
        return module.DatetimeIndex(stamps, tz="UTC")
    if library == "polars":
        return module.Series(stamps).dt.replace_time_zone("UTC")
    return module.array(stamps, module.timestamp("us", "UTC"))


def taken(source: Any, positions: np.ndarray) -> Any:
    """Some values of a pandas index, or of a polars or Arrow column."""
    return source.gather(positions) if hasattr(source, "gather") else source.take(positions)


def as_table(columns: dict[str, Any], library: str | None) -> Any:
    if library is None:
        return columns
    module = __import__(library)
    return module.table(columns) if library == "pyarrow" else module.DataFrame(columns)
