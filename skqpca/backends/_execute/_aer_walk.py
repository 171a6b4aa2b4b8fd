"""The walk of reflections on Aer's matrix product states. One run serves all orders of a probe."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, product
from typing import Any

import numpy as np
from tqdm.auto import tqdm

from skqpca._storage._format import stored
from skqpca.backends._execute._base import EffectsExecutor, Executor, Experiment
from skqpca.backends._execute._dispatcher import Dispatcher
from skqpca.backends._plan._cost import Cost, Need
from skqpca.backends._plan._plan import ProbeList
from skqpca.features._line import Line


@stored("aer_walk_runner")
@dataclass(frozen=True, kw_only=True)
class WalkAer(EffectsExecutor):
    """It finds no effects, which would need a basis, and shares only the drawing of shots."""

    name = "aer"

    def finding(self, plan: Any) -> tuple[int, Need]:
        runs = 1 if plan.evolution.is_centered else len(plan.states)
        return 0, plan.need(runs, self.probe_cost(plan).seconds, 0.0)

    def probe_cost(self, plan: Any) -> Cost:
        """The seconds are those of shallow circuits. `rates` watches the true pace."""
        evolution, count = plan.evolution, plan.evolution.series.count
        seconds = 5e-3 * count + 1e-5 * min(evolution.width, 40) * evolution.two_qubit_gates()
        return Cost(count, count, seconds=seconds)

    def prepared(self, experiment: Experiment, dispatcher: Dispatcher) -> Executor:
        runs = self.finding(experiment.plan)[1].seconds - self.probe_cost(experiment.plan).seconds
        dispatcher.spent += Cost(seconds=runs)
        return self

    def rates(self, experiment: Any, probes: ProbeList) -> np.ndarray:
        plan, routes, start = experiment.plan, {}, time.monotonic()  # type: ignore[var-annotated]
        runs = [
            (row, 1.0, None if isinstance(p, str) else p.item()) for row, p in enumerate(probes)
        ]
        if runs[0][2] is None and not plan.evolution.is_centered:
            # The covariance probe is then a mixture, whose parts keep far smaller bonds.
            runs = [(0, *part) for part in zip(plan.shares, plan.states, strict=True)]
        builder, count = plan.builder(), plan.evolution.series.count
        rates = np.zeros((len(probes), count, *experiment.shape))
        for done, (row, share, state) in enumerate(tqdm(runs, disable=not experiment.verbose)):
            for order, table in enumerate(_outcomes(builder.walk(state), state, count, routes)):
                rates[row, order, :, : len(table), : len(table)] += share * table
                if (elapsed := time.monotonic() - start) > (plan.max_seconds or np.inf) / 100:
                    need = plan.need(len(runs), elapsed * count / (done * count + order + 1), 0.0)
                    Dispatcher().admit(need, plan.max_seconds, None)
        return rates.reshape(len(probes), count, -1)


def _outcomes(walk: Any, state: Any, count: int, routes: dict[Any, Any]) -> Iterator[np.ndarray]:
    """For each order, the chances that the data, the index and the label each read 0, or not."""
    (index, data, work), start = walk.registers, walk.start(state)
    label = list(start.qregs[0]) if walk.center else []
    line = Line([qubit for qubit in start.qubits if qubit not in work], {*index, *label})
    line.run_through(start, {})
    for order in range(1, count + 1):
        for piece in walk.pieces(order):
            # Idle work qubits would double the index's way along the line.
            spare = dict(zip(data, work, strict=False)) if piece is walk.reflect_b else {}
            line.run_through(piece, routes, spare)
        zeros = list(data) if order % 2 else []
        if not walk.center:
            yield line.chances_of_zeros([zeros or list(index)]).reshape(1, 1, 1)
            continue
        sets = [[*chain(*parts)] for parts in product([zeros, []], [index, []], [label, []])]
        table = line.chances_of_zeros(sets).reshape(2, 2, 2)
        for axis in range(3):
            table = np.diff(table, axis=axis, prepend=0)
        yield table
