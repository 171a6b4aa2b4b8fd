"""The rank-revealing factorisation that stands in for an eigendecomposition."""

import numpy as np
from scipy.linalg import get_lapack_funcs


def pivoted_cholesky(matrix: np.ndarray, noise: float = 0.0) -> np.ndarray:
    """F of shape (n, rank) with F F† = matrix, up to pivots below round-off or `noise`."""
    diagonal = matrix.diagonal().real
    scale = diagonal.max()
    tolerance = 4 * max(len(matrix), 32) * np.finfo(float).eps + noise / scale
    (factorise,) = get_lapack_funcs(("pstrf",), (matrix,))
    triangle, order, rank, info = factorise(matrix / scale, tol=tolerance, lower=True)
    if info < 0:
        raise np.linalg.LinAlgError(f"LAPACK's pstrf rejected its argument {-info}.")
    factor = np.empty((len(matrix), rank), dtype=triangle.dtype)
    factor[order - 1] = np.tril(triangle[:, :rank]) * np.sqrt(scale)
    return factor
