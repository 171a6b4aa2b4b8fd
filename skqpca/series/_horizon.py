"""What a run has come to take for normal: a centre and a spread for each whitened residual."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.ndimage import median_filter

from skqpca._storage._format import stored

_BLOCKS = 10
# In standard errors: a step within the latest rows, and a shift of one sensor. The rows of an alarm
# are picked for being extreme, so a shift needs up to twice that if they are few.
_A_CHANGE, _SIGNIFICANT = 4, 2.5
_FEWEST_ROWS, _ROUGH = 3, 0.7


def block_length(horizon: int) -> int:
    return max(round(horizon / _BLOCKS), 1)


@stored("normal")
@dataclass(frozen=True)
class Normal:
    """`means` and `variances` are those of the latest whole blocks of rows, the oldest first.

    `sums` holds the first and second powers about the centre of the block that is being filled.
    """

    centre: np.ndarray
    spread: np.ndarray
    means: np.ndarray
    variances: np.ndarray
    sums: np.ndarray

    @classmethod
    def at(cls, centre: np.ndarray, horizon: int | None) -> "Normal":
        # With the block that is being filled, these span the horizon.
        count = max(horizon // block_length(horizon) - 1, 1) if horizon else 0
        means = np.tile(centre, (count, 1))
        sums = np.zeros((2, len(centre)))
        return cls(centre, np.ones(len(centre)), means, np.zeros(means.shape), sums)

    def after(self, whitened: np.ndarray, n_complete: int) -> "Normal":
        """Take in rows of one block. `n_complete` is its length if they complete it, else 0.

        The centre moves only once every block lies to one side of it, and the spread grows only
        once every block is wide. So a spike, or a fault shorter than the horizon, leaves no trace.
        """
        steps = whitened - self.centre
        sums = self.sums + np.array([steps.sum(axis=0), (steps**2).sum(axis=0)])
        if not n_complete:
            return replace(self, sums=sums)
        shift, square = sums / n_complete
        means = np.vstack([self.means[1:], self.centre + shift])
        variances = np.vstack([self.variances[1:], square - shift**2])
        nearest = np.clip(self.centre, means.min(axis=0), means.max(axis=0)) - self.centre
        # The nearest block may lie to that side by chance, so it bounds the move to the median.
        reach = 2 * np.abs(nearest)
        centre = self.centre + np.clip(np.median(means, axis=0) - self.centre, -reach, reach)
        squares = variances + (means - centre) ** 2
        # The calmest block says whether the spread has grown, and the median by how much.
        variance = np.minimum(np.maximum(squares.min(axis=0), 1) ** 2, np.median(squares, axis=0))
        return Normal(centre, np.sqrt(np.maximum(variance, 1)), means, variances, 0 * sums)


def present_level(
    whitened: np.ndarray, memory: np.ndarray, by_sensor: np.ndarray
) -> tuple[np.ndarray, bool]:
    """The whitened level of the latest rows, since it last changed; and whether they suffice.

    It is put down to as few sensors as explain it, so that the noise of the others does not
    become normal. A shift of sensor j moves the level along ``by_sensor[j]``.
    """
    rows = median_filter(whitened, (5, 1), mode="mirror")  # A spike is no change of level.

    def variance(count: Any) -> np.ndarray:
        return np.minimum((2 * memory + 1) / count, 1)

    while len(rows) > 1:
        before = np.arange(1, len(rows))[:, None]
        after, sums = len(rows) - before, rows.cumsum(axis=0)
        steps = (sums[-1] - sums[:-1]) / after - sums[:-1] / before
        if (steps**2 < _A_CHANGE**2 * (variance(before) + variance(after))).all():
            break
        # Where the step is depends on the counts alone, however slow the noise.
        rows = rows[(steps**2 * before * after).max(axis=1).argmax() + 1 :]
    level, error = rows.mean(axis=0), np.sqrt(variance(len(rows)))
    left, directions = level, by_sensor / np.linalg.norm(by_sensor, axis=1, keepdims=True)
    doubt = error[np.abs(directions @ level).argmax()]
    for _ in range(len(level) * (len(whitened) >= _FEWEST_ROWS)):
        lengths = np.maximum(np.linalg.norm(directions, axis=1), 1e-6)
        evidence = np.abs(directions @ left) / (lengths * error * (1 + error))
        if evidence.max() < _SIGNIFICANT:
            break
        unit = directions[evidence.argmax()] / lengths[evidence.argmax()]
        left, directions = (
            left - unit * (unit @ left),
            directions - np.outer(directions @ unit, unit),
        )
    return level - left, bool(doubt < (_ROUGH if left is level else 1))
