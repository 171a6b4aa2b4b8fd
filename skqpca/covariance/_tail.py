"""What a partial eigendecomposition leaves out, and how much that can matter to a filter f."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from skqpca._storage._format import stored


@stored("tail")
@dataclass(frozen=True)
class Tail:
    """The modes that were not found, and the errors of those that were.

    Attributes
    ----------
    ceiling
        The largest eigenvalue left out, from above.
    residuals
        ‖C v − λ v‖ for each mode found.
    source
        What more modes can be found from: the `Covariance`, or `KeptRows`. Only the code that
        finds them reads it. None past the size limit.
    """

    ceiling: float
    residuals: np.ndarray
    source: object = None

    def mixing(self, values: np.ndarray, threshold: float, temperature: float) -> float:
        """The error of f(C) from modes that are turned towards the tail, by residual over gap."""
        gaps = np.maximum(values - self.ceiling, self.residuals)
        angles = self.residuals / np.where(gaps > 0, gaps, 1)
        kept = _occupations(values + self.residuals, threshold, temperature)
        return float(2 * np.linalg.norm(kept * angles))


@stored("omitted")
@dataclass(frozen=True)
class Omitted:
    """What results still need to know of the modes that a compact model has dropped.

    `has_constants` says that the training rows had directions of no variance, and `purity` is the
    dropped modes' part of Tr C² / (Tr C)².
    """

    has_constants: bool
    purity: float


def neglected(
    ceiling: np.ndarray | float, variance: np.ndarray | float, threshold: float, temperature: float
) -> np.ndarray:
    """The error of f(C) from giving eigenvalue 0 to modes that hold this variance in all.

    Below μ, f is convex, so they lose at most (variance / ceiling) f(ceiling) of occupation. It
    counts twice, since calibration then hands it to the other modes.
    """
    count = np.maximum(variance / np.where(ceiling > 0, ceiling, np.inf), ceiling > 0)
    return 2 * count * _occupations(ceiling, threshold, temperature)


def _occupations(values: np.ndarray | float, threshold: float, temperature: float) -> np.ndarray:
    with np.errstate(over="ignore"):
        return expit(np.subtract(values, threshold) / temperature)
