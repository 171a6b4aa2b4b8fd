"""How large a circuit has to be, and the refusal of one that is too large."""

import numpy as np

from skqpca._grid import QumodeGrid
from skqpca.covariance._register import Register

MAX_CONTROL_QUBITS = 20

SMALLER_PROBLEM = (
    "Scale the features (StandardScaler), raise temperature, softness or tolerance, reduce the "
    "features or rows, or use backend='exact'"
)


def data_qubits(register: Register) -> int:
    return max(1, (register.size - 1).bit_length())


def spectral_bound(matrix: np.ndarray) -> float:
    """‖C⁸‖^(1/8) in the Frobenius norm: at least λ_1, and found by three matrix products."""
    scale = matrix.diagonal().real.sum()
    return float(scale * np.linalg.norm(np.linalg.matrix_power(matrix / scale, 8)) ** (1 / 8))


def occupation_tolerance(register: Register, tolerance: float) -> float:
    """The error allowed in one occupation: a rank calibration adds up those of all r modes."""
    return tolerance / (4 * register.size + 1)


def choose_grid(
    bound: float, temperature: float, control_qubits: int | None, tolerance: float
) -> QumodeGrid:
    """The user's number of qubits, or else the fewest that hold occupations to `tolerance`."""
    if control_qubits is not None:
        return QumodeGrid.covering(bound, temperature, control_qubits)
    grid = QumodeGrid.for_tolerance(min(bound, 1e300 * temperature), temperature, tolerance)
    if grid.n_qubits > MAX_CONTROL_QUBITS:
        raise ValueError(
            f"The spectrum is about {bound / temperature:.1e} times the temperature "
            f"({temperature:.3g}), which needs {grid.n_qubits} control qubits; the limit is "
            f"{MAX_CONTROL_QUBITS}. {SMALLER_PROBLEM}."
        )
    return grid


def check_budget(
    what: str,
    seconds: float,
    n_bytes: float,
    max_seconds: float | None,
    max_memory_gb: float | None,
    remedy: str = SMALLER_PROBLEM,
) -> None:
    if max_memory_gb is not None and n_bytes > max_memory_gb * 2**30:
        raise ValueError(
            f"{what} needs about {n_bytes / 2**30:.3g} GiB, past max_memory_gb={max_memory_gb:g}. "
            f"{remedy}. To lift the limit, give the backend max_memory_gb=None."
        )
    if max_seconds is not None and seconds > max_seconds:
        raise ValueError(
            f"{what} would take about {seconds:,.0f} s, past max_seconds={max_seconds:g}. "
            f"{remedy}. To lift the limit, give the backend max_seconds=None."
        )
