"""What a run costs, from formulas alone, and what would make it cheaper."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skqpca.covariance._reduced import ReducedCovariance
from skqpca.covariance._spaces import StateSpace

ANY_DATA = "Raise softness or temperature, or tolerance, or use backend='exact'"
# Features count as unscaled once their variances differ by this factor.
_UNEVEN = 4
# The cost of holding and transpiling one CX gate, with the one-qubit gates beside it.
_BYTES_A_GATE = 2000
_SECONDS_TO_TRANSPILE = 6e-5


@dataclass(frozen=True)
class Cost:
    """The result of `estimate_fit`.

    Attributes
    ----------
    jobs, circuits, shots : int
        The calls to the sampler or to Aer, the circuits in them, and the shots of all of those.
    two_qubit_gates, total_two_qubit_gates : int
        Those of the deepest circuit after routing, and of one shot of every circuit. Both are 0
        where Aer has no noise model, since nothing is then written in a device's gates.
    seconds : float
        A rough time on the device or the simulator, with no wait in a queue.
    """

    jobs: int = 0
    circuits: int = 0
    shots: int = 0
    two_qubit_gates: int = 0
    total_two_qubit_gates: int = 0
    seconds: float = 0.0

    def __add__(self, other: "Cost") -> "Cost":
        sums = {name: value + getattr(other, name) for name, value in vars(self).items()}
        return Cost(**sums | {"two_qubit_gates": max(self.two_qubit_gates, other.two_qubit_gates)})


class Need(NamedTuple):
    """What one step asks of `max_seconds` and `max_memory_gb`, and how to word its refusal.

    An empty `remedy` stands for the advice on the data. `is_slow_to_cost` says that even a dry
    run of the step would take long.
    """

    what: str
    seconds: float
    n_bytes: float
    remedy: str = ""
    has_many_rows: bool = False
    is_slow_to_cost: bool = False


@dataclass(frozen=True)
class Workload:
    """The circuits of one probe. `gates` are their CX gates in all, `deepest` those of one."""

    circuits: int
    shots: int | None
    gates: float
    deepest: int
    n_qubits: int
    has_resets: bool

    def price(self, method: str | None) -> tuple[float, float]:
        """Its seconds and bytes: by a method of Aer or, for None, on a device."""
        gates, shots, amplitudes = self.gates, self.shots or 1, 2.0 ** min(self.n_qubits, 200)
        if method == "density_matrix":
            entries, seconds = amplitudes**2, gates * (1e-4 + 3e-8 * amplitudes**2)
        elif method == "statevector":
            entries, seconds = amplitudes, shots * gates * (6e-6 + 4e-9 * amplitudes)
        else:
            # A superconducting device: about 0.3 µs a gate, and 250 µs between shots.
            entries, seconds = 0.0, shots * (3e-7 * gates + 2.5e-4 * self.circuits)
        if method is not None:
            seconds += self.circuits * (3e-3 + 2e-6 * shots)
        return seconds + _SECONDS_TO_TRANSPILE * gates, 32 * entries + _BYTES_A_GATE * gates


def duration(seconds: float) -> str:
    text = f"{seconds:,.0f} s" if 100 <= seconds < 1e9 else f"{seconds:.3g} s"
    return text if seconds < 7200 else f"{text} ({seconds / 3600:.3g} hours)"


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
    return ". ".join([*steps, ANY_DATA])
