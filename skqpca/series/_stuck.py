"""Sensors that stop moving, and constant ones that start."""

from dataclasses import dataclass

import numpy as np

from skqpca._data._rows import chunks
from skqpca._storage._format import stored
from skqpca.series._runs import count_repeats

# A coarse sensor repeats itself by chance, in stretches whose lengths fall off geometrically. If
# its longest had a chance of 1 in N, one that is four times as long has a chance of 1 in N⁴.
_TIMES_THE_LONGEST = 4
_SPARE_ROWS = 4
_SINGLE_PRECISION = 1e-6


@stored("stuck_rule")
@dataclass(frozen=True)
class StuckRule:
    """`patience` is the most equal readings in a row that pass; infinite for a constant sensor.

    `constants` holds the value of each sensor that never had another, and NaN for the rest.
    """

    patience: np.ndarray
    constants: np.ndarray

    @classmethod
    def of(cls, rows: np.ndarray, ages: np.ndarray, is_off: bool) -> "StuckRule":
        if is_off:
            return cls(np.full(rows.shape[1], np.inf), np.full(rows.shape[1], np.nan))
        changes, longest, last = np.zeros((3, rows.shape[1]))
        held = rows[0]
        for part in chunks(len(rows), 64 * rows.shape[1]):
            repeats, held = count_repeats(rows[part], ages[part], held, last)
            changes += ((repeats == 1) & ~np.isnan(rows[part])).sum(axis=0)
            longest, last = np.maximum(longest, repeats.max(axis=0)), repeats[-1]
        patience = _TIMES_THE_LONGEST * longest + _SPARE_ROWS
        lowest = np.nanmin(rows, axis=0)
        return cls(
            # A set point that differs between runs, but never within one, cannot stick either.
            np.where(changes > np.count_nonzero(ages == 0), patience, np.inf),
            np.where(lowest == np.nanmax(rows, axis=0), lowest, np.nan),
        )

    def broken(self, rows: np.ndarray, repeats: np.ndarray) -> np.ndarray:
        """Which cells break the rule. A constant has no scale, so any move of it counts."""
        has_moved = np.abs(rows - self.constants) > _SINGLE_PRECISION * np.abs(self.constants)
        return (repeats > self.patience) | has_moved
