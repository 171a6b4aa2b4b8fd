"""Costing a call by making it, on a dispatcher that runs nothing.

It hands back placeholders of the right shapes, so no estimator needs a formula for its own cost.
"""

import math
from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from skqpca._caller import warn_caller
from skqpca.backends._execute._device import Batch, Device, two_qubit_gates
from skqpca.backends._execute._dispatcher import Dispatcher, Result
from skqpca.backends._plan._cost import Cost, Need, duration

# What is assumed of a gate on a device that does not say: the best of today's.
_UNKNOWN_GATE_ERROR = 1e-3
_FEWER_SHOTS = (
    "Give fewer shots. A detector runs circuits for each training row, so fit it on fewer; a "
    "transformer runs fewest with output='scores'; an OverlapMap fewer with few n_landmarks"
)


@dataclass
class DryRun(Dispatcher):
    """If it `is_estimate`, no real call follows, so `max_seconds` need refuse nothing.

    `generator` is a copy of NumPy's global one, and so draws what the real call will draw.
    """

    is_estimate: bool = False
    generator: Any = field(default_factory=lambda: deepcopy(check_random_state(None)))
    tables: dict[int, dict[Any, Any]] = field(default_factory=dict)

    def __deepcopy__(self, memo: dict[int, Any]) -> "DryRun":
        return self  # Copies of an estimator add to one account.

    def admit(self, need: Need, max_seconds: float | None, max_memory_gb: float | None) -> None:
        has_time = self.is_estimate and not need.is_slow_to_cost
        super().admit(need, None if has_time else max_seconds, max_memory_gb)

    def simulate(self, cost: Cost, shape: tuple[int, ...], run: Any, side: int = 0) -> np.ndarray:
        even = (np.eye(side) if side else np.ones(())) / shape[-1]
        return super().simulate(cost, shape, lambda: np.broadcast_to(even, shape + even.shape))

    def send(self, device: Device, batches: Sequence[Batch], verbose: bool) -> list[np.ndarray]:
        for batch in batches:
            self._charge(device, batch)
        return [np.full((batch.size, batch.n_outcomes), 1 / batch.n_outcomes) for batch in batches]

    def results_in(self, table: dict[Any, Any]) -> dict[Any, Any]:
        return self.tables.setdefault(id(table), {})  # The real call may need other pairs.

    def decide(self, found: Callable[[], Result], foreseen: Callable[[], Result]) -> Result:
        return foreseen()

    def draw_seed(self, generator: np.random.RandomState) -> int:
        is_global = generator is check_random_state(None)
        return super().draw_seed(self.generator if is_global else generator)

    def _charge(self, device: Device, batch: Batch) -> None:
        work, deepest = batch.work, max(map(batch.circuit, batch.deepest), key=two_qubit_gates)
        gates, cost = two_qubit_gates(deepest), sum((j.cost for j in device.jobs(batch)), Cost())
        most = math.ceil(gates * (batch.slack if device.is_routed else 1))
        routed = replace(work, gates=work.gates * max(1, most / max(work.deepest, 1)))
        seconds = batch.n_probes * device.price(routed)[0] + cost.jobs * device.seconds_a_job
        self.spent += cost + Cost(0, 0, 0, most, most * batch.size, seconds)
        guess = gates * _UNKNOWN_GATE_ERROR * device.is_routed
        faults = device.fault_rate(deepest, but="measure") if device.knows_faults else guess
        if faults > batch.limit[0] and not self.too_deep:
            self.too_deep = (
                f"A circuit of this fit has {gates:,} two-qubit gates, and about {faults:.2g} "
                f"faults in each shot, so little or no signal will be left. {batch.limit[1]}."
            )

    def approve(self, backend: Any, is_fit: bool) -> Dispatcher:
        """The dispatcher for the real call, after refusing it or warning of it if need be."""
        cost, cap = self.spent, self.max_total_shots
        if cap is not None and cost.shots > cap:
            raise ValueError(
                f"This {'fit' if is_fit else 'call'} can take {cost.shots:,} shots in "
                f"{cost.circuits:,} circuits, past max_total_shots={cap}. Nothing was sent. "
                f"{_FEWER_SHOTS if is_fit else 'Score fewer rows in one call'}."
            )
        if not is_fit:
            return Dispatcher(cap)
        if self.too_deep:
            warn_caller(self.too_deep)
        limit, is_local = getattr(backend, "max_seconds", None), not backend._is_live
        # A minute is a long wait for a simulator, but not for a device.
        if limit is not None and cost.seconds > (min(limit, 60) if is_local else limit):
            remedy = (backend._remedy or self.advice) if is_local else _FEWER_SHOTS
            warn_caller(
                f"This whole fit will take up to about {duration(cost.seconds)}, for "
                f"{cost.circuits:,} circuits and {cost.shots:,} shots; max_seconds={limit:g} "
                f"limits only each of its steps. {remedy}. To go on without this warning, give "
                "the backend max_seconds=None."
            )
        return Dispatcher(cap, too_deep=self.too_deep)
