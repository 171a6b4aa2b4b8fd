"""What would make a fit's circuits cheaper, and the refusal of a run that is too large."""

import numpy as np

from skqpca.backends._ledger import ledger
from skqpca.covariance._reduced import ReducedCovariance
from skqpca.covariance._spaces import StateSpace

_ANY_DATA = "Raise softness or temperature, or tolerance, or use backend='exact'"
# Features count as unscaled once their variances differ by this factor.
_UNEVEN = 4


def advice_for(reduced: ReducedCovariance) -> str:
    """The cost grows with the largest eigenvalue over T, and with the dimension."""
    encoder, steps = reduced.space.encoder, []
    if encoder.is_linear and isinstance(reduced.space, StateSpace):
        frame = reduced.functionals(np.eye(reduced.size))
        variances = np.einsum("ij,ij->i", frame @ reduced.matrix, frame)
        if variances.max() > _UNEVEN * variances[variances > 1e-20 * variances.max()].min():
            steps.append("Scale the features (StandardScaler), whose variances differ")
    if reduced.size > 16:
        fewer = "features" if encoder.is_linear else "qubits" if encoder.has_states else ""
        fewer = fewer or "rows, or give CoherentMap a few n_landmarks"
        steps.append(f"The states span {reduced.rank} dimensions: use fewer {fewer}")
    return ". ".join([*steps, _ANY_DATA])


def advice() -> str:
    """That for the fit in progress."""
    return ledger().advice or _ANY_DATA


def check_budget(
    what: str,
    seconds: float,
    n_bytes: float,
    max_seconds: float | None,
    max_memory_gb: float | None,
    remedy: str = "",
    slows_estimates: bool = False,
) -> None:
    """Refuse a run past a limit. An estimate ignores the time, unless it too would be slow."""
    if ledger().is_estimate and not slows_estimates:
        max_seconds = None
    remedy = remedy or advice()
    if max_memory_gb is not None and n_bytes > max_memory_gb * 2**30:
        raise ValueError(
            f"{what} needs about {n_bytes / 2**30:.3g} GiB, past max_memory_gb={max_memory_gb:g}. "
            f"{remedy}. To lift the limit, give the backend max_memory_gb=None."
        )
    if max_seconds is not None and seconds > max_seconds:
        raise ValueError(
            f"{what} would take about {duration(seconds)}, past max_seconds={max_seconds:g}. "
            f"{remedy}. To lift the limit, give the backend max_seconds=None."
        )


def duration(seconds: float) -> str:
    text = f"{seconds:,.0f} s" if 100 <= seconds < 1e9 else f"{seconds:.3g} s"
    return text if seconds < 7200 else f"{text} ({seconds / 3600:.3g} hours)"
