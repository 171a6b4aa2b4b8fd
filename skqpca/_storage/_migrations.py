"""The number of the stored format, and the steps from each earlier one."""

from collections.abc import Callable
from typing import Any

FORMAT = 3


def _from_format_1(attributes: dict[str, Any], kind: type) -> dict[str, Any]:
    """A transformer's anchors stand where it would now hold its components."""
    renamed = {"_anchors": "_components"} if hasattr(kind, "transform") else {}
    return {renamed.get(name, name): value for name, value in attributes.items()}


MIGRATIONS: dict[int, Callable[[dict[str, Any], type], dict[str, Any]]] = {
    1: _from_format_1,
    2: lambda attributes, kind: attributes,  # Format 3 only adds tags and attributes.
}
"""Format n → a function of an estimator's plain data and class that gives those of n + 1."""


def migrated(attributes: dict[str, Any], number: int, kind: type) -> dict[str, Any]:
    if number > FORMAT:
        raise ValueError(
            f"This model was saved in format {number}, and this version of skqpca reads "
            f"formats up to {FORMAT}. Upgrade skqpca to load it."
        )
    for step in range(number, FORMAT):
        attributes = MIGRATIONS[step](attributes, kind)
    return attributes
