"""The level of the readings, which prediction errors forget.

After a slow sensor has shifted, its own past predicts it well again, so the errors fall back to
normal while the fault lasts. The Mahalanobis distance of the row itself does not.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from skqpca._storage._format import stored
from skqpca.series._forecast import LEAST_RIDGE, inverse_of

# Variance along a direction that this many sensors share counts double. Most of what wanders
# there is the process itself, and a fault shows better across it.
_SHARED_BY = 4
_UNTIED = 0.01


def level_metric(covariance: np.ndarray, n_rows: int) -> np.ndarray:
    """C + C² / 4, with a ridge that grows where the rows are few for the sensors.

    `n_rows` is that of the whole history in a fold too, or its distances would be on another scale.
    """
    ridge = LEAST_RIDGE + max(len(covariance) / n_rows - 0.2, 0)
    return covariance + covariance @ covariance / _SHARED_BY + ridge * np.eye(len(covariance))


def room_to_drift(metric: np.ndarray, allowance: np.ndarray) -> np.ndarray:
    """The variance to add to each sensor.

    A small allowance counts in the sensor's variance *given the others*, so that tight relations
    stay tight. A large one counts in its own, since any two trends look tightly related.
    """
    return allowance / inverse_of(metric).diagonal() + _UNTIED * allowance**2


@stored("widening")
@dataclass(frozen=True)
class Widening:
    """Lets the room of drifting sensors grow with the age of a run, as a random walk's does.

    The room is as fitted until the run is as long as the history, `n_rows`. In whitened
    coordinates, it is the share `shares` of the variance along each of the `directions`.
    """

    directions: np.ndarray
    shares: np.ndarray
    n_rows: int

    @classmethod
    def of(cls, whitening: np.ndarray, room: np.ndarray, n_rows: int) -> "Widening":
        shares, directions = eigh(whitening * room @ whitening)
        first = len(room) - np.count_nonzero(room)
        return cls(directions[:, first:].copy(), shares[first:].clip(0), n_rows)

    def apply(self, whitened: np.ndarray, ages: np.ndarray) -> np.ndarray:
        if not len(self.shares):
            return whitened
        growth = np.outer(np.maximum(ages / self.n_rows - 1, 0), self.shares)
        return (
            whitened + whitened @ self.directions * ((1 + growth) ** -0.5 - 1) @ self.directions.T
        )
