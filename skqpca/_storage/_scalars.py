"""The dates, periods and intervals that can label columns, as plain data.

skops would ask to trust each of their classes, and cannot build some of them even then.
"""

import datetime
import decimal
from typing import Any

_FROM_TEXT = {kind.__name__: kind for kind in (datetime.datetime, datetime.date, datetime.time)}


def scalar_fields(value: Any) -> dict[str, Any] | None:
    """None for any other value."""
    kind, parts = type(value).__name__, list[Any]()
    if type(value).__module__.partition(".")[0] not in ("pandas", "datetime", "decimal"):
        return None
    if kind == "Timestamp":
        zone = getattr(value.tz, "key", getattr(value.tz, "zone", None))
        parts = [value.isoformat(), value.unit, zone]
    elif kind == "Timedelta":
        parts = [str(value), value.unit]
    elif kind == "Period":
        parts = [int(value.ordinal), value.freqstr]
    elif kind == "Interval":
        parts = [value.left, value.right, value.closed]
    elif kind == "timedelta":
        parts = [value.days, value.seconds, value.microseconds]
    elif kind in (*_FROM_TEXT, "Decimal", "NaTType", "NAType"):
        parts = [str(value)]
    return {"kind": kind, "parts": parts} if parts else None


def build_scalar(kind: str, parts: list[Any]) -> Any:
    if kind in _FROM_TEXT:
        return _FROM_TEXT[kind].fromisoformat(*parts)
    if kind in ("timedelta", "Decimal"):
        return (datetime.timedelta if kind == "timedelta" else decimal.Decimal)(*parts)
    import pandas as pd

    if kind in ("Timestamp", "Timedelta"):
        value = getattr(pd, kind)(parts[0]).as_unit(parts[1])
        return value.tz_convert(parts[2]) if any(parts[2:]) else value
    if kind == "Period":
        return pd.Period(ordinal=parts[0], freq=parts[1])
    return pd.Interval(*parts) if kind == "Interval" else {"NaTType": pd.NaT, "NAType": pd.NA}[kind]
