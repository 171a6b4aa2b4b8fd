"""The account of what one call spends, and its rehearsal.

A fit is costed by running it twice. In the rehearsal, whatever would run a circuit only enters its
cost here, and hands back a placeholder. So no estimator needs a formula for its own cost.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, TypeVar

Result = TypeVar("Result")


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


@dataclass
class Ledger:
    """What has been spent so far.

    Attributes
    ----------
    is_estimate
        Whether this rehearsal is all that will be run, so that `max_seconds` need refuse nothing.
    advice
        What would make the circuits cheaper.
    depth_warning
        Why a circuit of the rehearsal is too deep for its device, if one is.
    memory, saved_jobs
        The `joblib.Memory` that keeps a sampler's finished jobs until the fit succeeds, and those.
    """

    is_rehearsal: bool = False
    is_estimate: bool = False
    spent: Cost = Cost()
    advice: str = ""
    depth_warning: str = ""
    memory: Any = None
    saved_jobs: list[Any] = field(default_factory=list)


_OPEN: ContextVar[Ledger | None] = ContextVar("ledger", default=None)


@contextmanager
def open_ledger(is_rehearsal: bool = False, is_estimate: bool = False) -> Iterator[Ledger]:
    token = _OPEN.set(opened := Ledger(is_rehearsal, is_estimate))
    try:
        yield opened
    finally:
        _OPEN.reset(token)


def has_ledger() -> bool:
    return _OPEN.get() is not None


def ledger() -> Ledger:
    """That of the call in progress, or else one that nobody reads."""
    return _OPEN.get() or Ledger()


def charge(cost: Cost) -> None:
    ledger().spent += cost


def spend(cost: Cost, run: Callable[[], Result], placeholder: Callable[[], Result]) -> Result:
    """The result of `run` or, in a rehearsal, a placeholder of the same shape."""
    charge(cost)
    return placeholder() if ledger().is_rehearsal else run()
