"""Splitting rows by their labels, for the displays that colour them."""

from typing import Any

import numpy as np

_MOST_GROUPS = 10


def group_rows(rows: np.ndarray, labels: Any) -> dict[str, np.ndarray]:
    labels = np.asarray(labels)
    if labels.shape != (len(rows),):
        raise ValueError(
            f"Give one label for each of the {len(rows)} rows; got shape {labels.shape}."
        )
    # Objects of mixed types, such as strings with a missing value, cannot be sorted.
    labels = labels.astype(str) if labels.dtype.kind == "O" else labels
    names, members = np.unique(labels, return_inverse=True)
    if len(names) > _MOST_GROUPS:
        raise ValueError(
            f"The labels make {len(names)} groups, and at most {_MOST_GROUPS} can be told "
            "apart. Merge some, or pass fewer rows."
        )
    # matplotlib would read what stands between two dollar signs as a formula.
    return {str(name).replace("$", r"\$"): rows[members == i] for i, name in enumerate(names)}
