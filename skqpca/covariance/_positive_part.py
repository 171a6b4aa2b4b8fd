"""Making a Gram matrix of a kernel that need not be one."""

import numpy as np
from scipy import linalg

from skqpca._caller import warn_caller

_LARGE_SHARE = 0.01
# Noise spreads eigenvalues over a semicircle, whose edge is this many times their median size.
_EDGE_OF_NOISE = 2.5


def check_symmetric(gram: np.ndarray) -> None:
    gap = np.abs(gram - gram.T)
    if gap.max() > 1e-5 * np.abs(gram).max():
        pair = np.unravel_index(gap.argmax(), gap.shape)
        raise ValueError(
            f"The kernel is not symmetric: one pair of rows has k(x, y) = {gram[pair]:.6g} and "
            f"k(y, x) = {gram.T[pair]:.6g}. A precomputed one needs its rows and its columns in "
            "the same order. If noise is the cause, use (K + K.T) / 2."
        )


def positive_part(gram: np.ndarray, round_off: float) -> tuple[np.ndarray, np.ndarray | None]:
    """The matrix without its negative modes, and those of them that stand out from noise.

    They are columns, each divided by the root of its eigenvalue's size.
    """
    gram = (gram + gram.T) / 2
    if not linalg.lapack.dpotrf(gram + round_off * np.eye(len(gram)))[1]:
        return gram, None
    values, vectors = np.linalg.eigh(gram)
    is_kept = values > round_off
    positive, negative = values[is_kept].sum(), -values[values < 0].sum()
    if negative > _LARGE_SHARE * positive:
        warn_caller(
            f"The kernel is indefinite: its negative eigenvalues make up "
            f"{negative / (negative + positive):.0%} of the spectrum's size. Only its positive "
            "part is kept. To lose less, lower gamma, take more shots, or use another kernel."
        )
    is_strong = -values > max(round_off, _EDGE_OF_NOISE * np.median(np.abs(values)))
    factor = vectors[:, is_kept] * np.sqrt(values[is_kept])
    return factor @ factor.T, vectors[:, is_strong] / np.sqrt(-values[is_strong])
