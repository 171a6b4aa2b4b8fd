"""What a read-out asks for, and the two kinds of executor that answer it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from skqpca.backends._execute._device import Batch, DepthLimit, Device
from skqpca.backends._execute._dispatcher import Dispatcher
from skqpca.backends._plan._cost import Cost, Need, Workload
from skqpca.backends._plan._evolution import Setting
from skqpca.backends._plan._plan import CALIBRATION, Plan, ProbeList

Seeds = list[list[int]]
"""One for the shots of each probe."""


@dataclass(frozen=True)
class Experiment(ABC):
    """The circuits that each probe goes through, one for each setting."""

    plan: Any
    mitigates: bool = False
    verbose: bool = False

    depth_limit: ClassVar[DepthLimit]
    calibration: ClassVar[ProbeList] = CALIBRATION
    flips_bits: ClassVar[bool] = False
    """Whether to flip random bits before they are measured, and flip them back afterwards.

    A seeded simulator gives every circuit the same random numbers. This keeps that from giving them
    the same shot noise too, and on a device it evens out read-out bias.
    """

    @property
    @abstractmethod
    def n_outcomes(self) -> int:
        """Those of a shot that passes post-selection, whose flag is the next higher bit."""

    @property
    def settings(self) -> list[Setting]:
        return self.plan.evolution.settings

    @cached_property
    def shots(self) -> np.ndarray | None:
        """Those of each setting."""
        return self.plan.shots and np.full(self.plan.evolution.n_circuits, self.plan.shots)

    @property
    def workload(self) -> Workload:
        kind = self.plan.evolution
        gates = kind.gates_per_probe, kind.two_qubit_gates()
        return Workload(kind.n_circuits, self.plan.shots, *gates, kind.n_qubits, kind.swaps)

    def salt(self, shots: int | None) -> list[int]:
        """What keeps the seeds of the circuits with these shots apart from all others."""
        return []


class Executor(ABC):
    """Runs an experiment, or computes what it would give. Subclasses are stored dataclasses."""

    name: ClassVar[str]
    runs_empty_probes: ClassVar[bool] = False
    knows_probabilities: ClassVar[bool] = False
    mitigates: bool = False
    """Whether a read-out that can should correct this executor's errors."""

    @abstractmethod
    def run(
        self, experiment: Experiment, probes: ProbeList, seeds: Seeds, dispatcher: Dispatcher
    ) -> np.ndarray:
        """The share of shots that succeed with each outcome: (n_probes, n_settings, n_outcomes)."""

    @abstractmethod
    def need(self, experiment: Experiment, probes: ProbeList) -> Need:
        """That of `run`."""

    def first_need(self, experiment: Experiment) -> Need:
        """That of `prepared` and of the calibration."""
        return self.need(experiment, experiment.calibration)

    def prepared(self, experiment: Experiment, dispatcher: Dispatcher) -> "Executor":
        """This executor, with the work done that serves all probes."""
        return self

    @property
    def linear_effects(self) -> np.ndarray | None:
        """Its effects, if they give probabilities with no circuit run for a probe."""
        return None

    def device(self, experiment: Experiment) -> Device | None:
        """What runs the gates, if they are run one by one."""
        return None

    def describe(self) -> dict[str, Any]:
        return {"backend": self.name}

    def circuit(self, plan: Plan, probe: Any) -> Any:
        """The deepest circuit, before it is fitted to any device."""
        return plan.builder().circuit(probe, plan.evolution.deepest)


@dataclass(frozen=True, kw_only=True)
class EffectsExecutor(Executor):
    """Finds the effect of each outcome once: (n_settings, n_outcomes, r, r). It draws the shots."""

    effects: Any = None

    knows_probabilities = True
    find: ClassVar[Callable[..., np.ndarray]]
    """The effects, from the plan and `verbose`."""

    @abstractmethod
    def finding(self, plan: Any) -> tuple[int, Need]:
        """The circuits that `find` runs, and what it needs."""

    def probe_cost(self, plan: Any) -> Cost:
        """That of one probe, shots apart."""
        return Cost(seconds=5e-5 + 1e-9 * self.effects.size)

    def first_need(self, experiment: Experiment) -> Need:
        return self.finding(experiment.plan)[1]

    def need(self, experiment: Experiment, probes: ProbeList) -> Need:
        return experiment.plan.need(len(probes), self.probe_cost(experiment.plan).seconds, 0.0)

    def prepared(self, experiment: Experiment, dispatcher: Dispatcher) -> Executor:
        runs, need = self.finding(experiment.plan)
        # A search over the shots or the limits finds the same effects in the cache.
        plan = replace(experiment.plan, shots=None, max_seconds=None, max_memory_gb=None)
        find = partial(dispatcher.cached(type(self).find), plan, verbose=experiment.verbose)
        shape, side = self._leading_shape(experiment), len(plan.matrix)
        effects = dispatcher.simulate(Cost(runs, runs, seconds=need.seconds), shape, find, side)
        return replace(self, effects=effects)

    def _leading_shape(self, experiment: Experiment) -> tuple[int, ...]:
        return experiment.plan.evolution.n_circuits, experiment.n_outcomes

    @property
    def linear_effects(self) -> np.ndarray | None:
        return self.effects

    def run(
        self, experiment: Experiment, probes: ProbeList, seeds: Seeds, dispatcher: Dispatcher
    ) -> np.ndarray:
        shots, each, n = experiment.shots, self.probe_cost(experiment.plan), len(probes)
        total = 0 if shots is None else n * int(shots.sum())

        def run() -> np.ndarray:
            rates = self.rates(experiment, probes)
            return rates if shots is None else self.draw(rates, shots, seeds)

        cost = Cost(n * each.jobs, n * each.circuits, total, seconds=n * each.seconds)
        shape = n, experiment.plan.evolution.n_circuits, experiment.n_outcomes
        return dispatcher.simulate(cost, shape, run)

    def rates(self, experiment: Experiment, probes: ProbeList) -> np.ndarray:
        return self.traces(experiment.plan.states(probes))

    def traces(self, states: np.ndarray) -> np.ndarray:
        """Tr ρ E for each state and effect."""
        flat = self.effects.reshape(-1, states[0].size)
        traces = (states.reshape(len(states), -1).conj() @ flat.T).real
        return traces.reshape(len(states), *self.effects.shape[:-2])

    def draw(self, rates: np.ndarray, shots: np.ndarray, seeds: Seeds) -> np.ndarray:
        # The last outcome is a failed post-selection.
        chances = np.concatenate([rates, 1 - rates.sum(axis=2, keepdims=True)], axis=2)
        # NumPy skips a random number for a chance of exactly 0, so round-off must not decide that.
        chances = np.maximum(chances, 1e-14)
        chances /= chances.sum(axis=2, keepdims=True)
        counts = [
            np.random.default_rng(seed).multinomial(shots, chance)
            for seed, chance in zip(seeds, chances, strict=True)
        ]
        return np.array(counts)[..., :-1] / shots[:, None]


class GateExecutor(Executor):
    """Runs every gate of every probe's circuits on a device, which takes the shots."""

    @abstractmethod
    def device(self, experiment: Experiment) -> Device: ...

    @abstractmethod
    def price(self, experiment: Experiment) -> tuple[float, float]:
        """The seconds and bytes that one probe needs, from formulas alone."""

    def need(self, experiment: Experiment, probes: ProbeList) -> Need:
        return experiment.plan.need(len(probes), *self.price(experiment))

    def run(
        self, experiment: Experiment, probes: ProbeList, seeds: Seeds, dispatcher: Dispatcher
    ) -> np.ndarray:
        plan, device, settings = experiment.plan, self.device(experiment), experiment.settings
        builder, work = plan.builder(device.fitted), experiment.workload
        size = experiment.n_outcomes
        flagged = np.array([plan.is_flagged(probe) for probe in probes], dtype=int)

        def batch(shots: int | None, group: list[Setting]) -> Batch:
            n, salt = len(group), experiment.salt(shots)

            def seed(number: int) -> list[int]:
                return [*seeds[number // n], *salt, number % n]

            def flips(number: int) -> int:
                if not (experiment.flips_bits and device.shares_seeds):
                    return 0
                generator = np.random.default_rng(seed(number))
                return int(generator.integers(size << flagged[number // n]))

            deepest = max(range(n), key=lambda index: (-group[index].stage, group[index].order))
            return Batch(
                replace(work, circuits=n, shots=shots, gates=work.gates * n / work.circuits),
                len(probes),
                2 * size,
                lambda at: builder.circuit(probes[at // n], group[at % n], flips(at)),
                key=(plan.key, probes, group),
                deepest=range(deepest, min(len(probes), 2) * n, n),
                seed=seed,
                flips=flips,
                slack=builder.slack,
                limit=experiment.depth_limit,
            )

        # All circuits of a job have the same shots.
        shots = np.zeros(len(settings), int) if experiment.shots is None else experiment.shots
        groups = {int(count): np.flatnonzero(shots == count) for count in np.unique(shots)[::-1]}
        batches = [batch(n or None, [settings[at] for at in group]) for n, group in groups.items()]
        found = dispatcher.send(device, batches, experiment.verbose)
        rates = np.empty((len(probes), len(settings), size))
        for group, frequencies in zip(groups.values(), found, strict=True):
            by_flag = frequencies.reshape(len(probes), len(group), 2, size)
            rates[:, group] = by_flag[np.arange(len(probes)), :, flagged]
        return rates
