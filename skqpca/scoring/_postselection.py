"""The state left in the data register when the pointer falls in a window (paper §4.3, §4.5)."""

import numpy as np
from scipy import linalg

from skqpca._data._rows import Rows, dense
from skqpca._limits import describe_count
from skqpca.calibration._model import Model
from skqpca.covariance._spaces import KernelSpace
from skqpca.theory._filling import Thresholds, window_occupations

MAX_DIMENSION = 4096
_LEAST_PROBABILITY = 1e-10


def postselected_state(model: Model, row: Rows | None, lower: float, upper: float) -> np.ndarray:
    """The (d, d) state for a centred row as the probe, or for the maximally mixed one."""
    reduced, measurement = model.reduced, model.measurement
    frame, mean = _frame(model)
    if row is None:
        inside = measurement.postselect(reduced.matrix, np.eye(reduced.size), lower, upper)
        edges = Thresholds.at([upper, lower])
        null = window_occupations(np.zeros(1), edges, measurement.temperature)[0, 1]
        state = frame @ (inside - null * np.eye(reduced.size)) @ frame.conj().T
        state = (state + null * np.eye(len(frame))) / len(frame)
    else:
        parts = dense(reduced.space.encoder.states(row)).reshape(-1, len(frame)) - mean
        if np.linalg.norm(parts) ** 2 <= reduced.zero_energy():
            raise ValueError(
                "This row is the training mean, so it has no centred state to measure."
            )
        parts = parts / np.linalg.norm(parts)
        # The row's part outside the reduced space joins it, as further modes of eigenvalue 0.
        whole = linalg.qr(np.hstack([frame, parts.T]), mode="economic")[0]
        frame = np.hstack([frame, whole[:, reduced.size :]])
        operator = np.pad(reduced.matrix, (0, frame.shape[1] - reduced.size))
        inside = measurement.postselect(operator, parts @ frame.conj(), lower, upper)
        state = frame @ inside @ frame.conj().T
    probability = state.trace().real
    if probability < (_LEAST_PROBABILITY if measurement.error else 1e-300):
        raise ValueError(
            f"The pointer falls in this window with probability {probability:.1e}, too seldom to "
            "post-select on. Choose another window, or raise the temperature."
        )
    return (state + state.conj().T) / (2 * probability)


def _frame(model: Model) -> tuple[np.ndarray, np.ndarray | float]:
    """The reduced space's vectors as columns of explicit amplitudes, and the mean state."""
    reduced, space = model.reduced, model.reduced.space
    if not space.encoder.has_states:
        raise ValueError(
            "Coherent states have no finite basis to write a density matrix in, and a kernel or "
            "an OverlapMap gives none. "
            "Use another feature map."
        )
    if reduced.dimension > MAX_DIMENSION:
        raise ValueError(
            f"A density matrix of dimension {describe_count(reduced.dimension)} is past the limit "
            f"of {MAX_DIMENSION:,}. Use fewer features or qubits."
        )
    frame = reduced.functionals(np.eye(reduced.size)).conj()
    if not isinstance(space, KernelSpace):
        return frame, 0.0 if space.mean is None else space.mean
    states = space.encoder.states(space.anchor_rows)
    mean = 0.0 if space.mean_overlaps is None else space.weights @ states
    return (states - mean).T @ frame, mean
