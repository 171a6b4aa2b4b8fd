"""What every read-out does alike: calibrate, and take probes to an executor."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from scipy.special import log_expit

from skqpca._data._rows import chunks
from skqpca._storage._format import NOT_STORED
from skqpca.backends._base import FitContext, Measurement
from skqpca.backends._execute._base import Executor, Experiment
from skqpca.backends._execute._device import Device
from skqpca.backends._execute._dispatcher import Dispatcher
from skqpca.backends._plan._cost import Need
from skqpca.backends._plan._plan import Plan
from skqpca.covariance._reduced import Probes
from skqpca.theory._filling import Thresholds

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

_BISECTIONS = 64
# sqrt(log(2 / δ) / 2) at δ = 0.001: the Dvoretzky–Kiefer–Wolfowitz bound for one shot.
_DKW = 1.95
# What a QuantumCircuit costs to write out, for each qubit and round.
_BYTES_A_WIRE = 1000.0
_SECONDS_TO_WRITE_A_WIRE = 1e-5


@dataclass(frozen=True, kw_only=True)
class Readout(Measurement):
    """A measurement that is put together from the outcomes of an experiment.

    `seed` and a probe's key seed that probe's shots. `details` are its own entries of `report_`.
    """

    plan: Plan
    executor: Executor
    seed: int
    details: dict[str, Any]
    verbose: bool
    dispatcher: Dispatcher = field(default_factory=Dispatcher, metadata=NOT_STORED)

    experiment_kind: ClassVar[type[Experiment]]

    @classmethod
    @abstractmethod
    def _calibration(cls, experiment: Any, rates: np.ndarray) -> dict[str, Any]:
        """The outcomes, `error`, `details` and any own fields, from the two probes' rates."""

    @abstractmethod
    def _gate_error(self, device: Device) -> float:
        """An estimate of what the device's faults add to the error of a probability."""

    @abstractmethod
    def _warn_of_noise(self, rates: np.ndarray) -> None:
        """Say so if the calibration's rates cannot be told from coin flips."""

    @abstractmethod
    def _measured(self, probes: Probes, response: np.ndarray) -> np.ndarray:
        """`energies`, with the executor run for each probe."""

    @abstractmethod
    def _operators(self, effects: np.ndarray, response: np.ndarray) -> np.ndarray:
        """The operator on the reduced space of each column of the response: (n_columns, r, r)."""

    @classmethod
    def calibrate(cls, plan: Plan, executor: Executor, context: FitContext) -> "Readout":
        experiment = cls.experiment_kind(plan, executor.mitigates, context.verbose)
        dispatcher, start = context.dispatcher, context.dispatcher.spent
        executor, ready = executor.prepared(experiment, dispatcher), dispatcher.spent
        seeds = [[context.next_seed()] for _ in experiment.calibration]
        rates = executor.run(experiment, experiment.calibration, seeds, dispatcher)
        # The pointer's rounds count as circuits also where their effects stand in for them.
        least = 2 * len(rates[0]) * (plan.evolution.swaps and plan.evolution.readout == "pointer")
        context.circuits += max(dispatcher.spent.circuits, ready.circuits + least) - start.circuits
        context.shots += dispatcher.spent.shots - start.shots
        fields = cls._calibration(experiment, rates)
        fields["details"] = plan.evolution.describe() | executor.describe() | fields["details"]
        readout = cls(
            temperature=plan.temperature,
            shots=plan.shots,
            plan=plan,
            executor=executor,
            seed=context.next_seed(),
            verbose=context.verbose,
            dispatcher=dispatcher,
            **fields,
        )
        return dispatcher.decide(lambda: readout._with_gate_error(rates), lambda: readout)

    def _with_gate_error(self, rates: np.ndarray) -> "Readout":
        if (device := self.executor.device(self.experiment)) is None:
            return self
        if not self.dispatcher.too_deep:
            self._warn_of_noise(rates)
        if not device.knows_faults:
            return self
        error = min(1.0, self._gate_error(device))
        details = {**self.details, "gate_error": error}
        return replace(self, error=min(1.0, self.error + error), details=details)

    @cached_property
    def experiment(self) -> Any:
        return self.experiment_kind(self.plan, self.executor.mitigates, self.verbose)

    def _rates(self, probes: Probes, row_bytes: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Chunk by chunk, the places of the probes that have any energy, and their rates."""
        has_energy = (probes.vectors != 0).any(axis=(1, 2))
        live = np.flatnonzero(has_energy | self.executor.runs_empty_probes)
        if not len(live):
            return
        experiment, vectors = self.experiment, probes.vectors[live]
        self._admit(self.executor.need(experiment, vectors))
        keys = np.zeros(len(live), int) if probes.keys is None else probes.keys[live]
        for part in chunks(len(live), row_bytes, at_least=64):
            seeds = [[self.seed, int(key)] for key in keys[part]]
            yield live[part], self.executor.run(experiment, vectors[part], seeds, self.dispatcher)

    def _admit(self, need: Need) -> None:
        self.dispatcher.admit(need, self.plan.max_seconds, self.plan.max_memory_gb)

    def within(self, dispatcher: Dispatcher) -> "Readout":
        return replace(self, dispatcher=dispatcher)

    def chosen_anchor(self, anchor: np.ndarray) -> np.ndarray:
        # An anchor along an axis spares a probe, so the costliest lies along none.
        return self.dispatcher.decide(lambda: anchor, lambda: anchor + 1e-3)

    def describe(self) -> dict[str, Any]:
        return self.details

    @property
    def is_linear(self) -> bool:
        return self.shots is None and self.executor.linear_effects is not None

    def without_shots(self) -> "Readout":
        if not self.executor.knows_probabilities:
            return self
        return replace(self, shots=None, plan=replace(self.plan, shots=None))

    def energies(self, probes: Probes, response: np.ndarray) -> np.ndarray:
        if self.shots is not None or (effects := self.executor.linear_effects) is None:
            return self._measured(probes, response)
        result, bras = probes.outside[:, None] * response[-1], probes.vectors.conj()
        flat = probes.vectors.reshape(-1, bras.shape[2])
        for column, operator in zip(result.T, self._operators(effects, response), strict=True):
            column += np.einsum("npi,npi->n", bras, (flat @ operator.T).reshape(bras.shape)).real
        return result

    def apply(self, vectors: np.ndarray, response: np.ndarray) -> np.ndarray:
        if self.shots is not None or (effects := self.executor.linear_effects) is None:
            return super().apply(vectors, response)
        return (self._operators(effects, response) @ vectors[:, :, None])[:, :, 0]

    @property
    def shot_error(self) -> float:
        overhead = self.plan.variance_capacity / self.plan.variance
        return float(_DKW * np.sqrt(overhead / self.effective_shots))

    def circuit(self, vector: np.ndarray | None) -> "QuantumCircuit":
        rounds, n_qubits = self.plan.evolution.rounds, self.plan.evolution.n_qubits
        sizes = rounds * n_qubits * _SECONDS_TO_WRITE_A_WIRE, rounds * n_qubits * _BYTES_A_WIRE
        remedy = "Fit with fewer rounds to get a circuit, or count gates with estimate_resources"
        self._admit(Need(f"Writing out {rounds:,} rounds", *sizes, remedy))
        return self.executor.circuit(self.plan, "rank" if vector is None else vector[None])

    def _balanced_quantiles(
        self,
        tail: Callable[[np.ndarray], np.ndarray],
        span: tuple[float, float],
        shares: np.ndarray,
        log_null: float,
    ) -> Thresholds:
        """Where a measured tail, which falls from 1 to 0 over about this span, holds each share.

        exp(log_null) null modes, in the tail's units, are added to it.
        """
        temperature = self.temperature
        # In a gap the curve is flat to within its error, and any point would do as a root. The
        # middle between the points where it passes just above and just below balances the gap.
        room = np.minimum(shares, np.abs(1 + np.exp(min(log_null, 1.0)) - shares))
        slack = np.minimum(min(self.error, 1e-5), 1e-3 * room)
        targets = np.concatenate([shares + slack, shares - slack])

        low = np.full(len(targets), span[0] - 40 * temperature)
        high = np.full(len(targets), span[1] + temperature * (max(log_null, 0) + 40))
        # Bisection, because shot noise can leave the curve short of monotone.
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            null = np.exp(np.minimum(log_null + log_expit(-middle / temperature), 700))
            is_above = tail(middle) + null > targets
            low, high = np.where(is_above, middle, low), np.where(is_above, high, middle)
        return Thresholds.at(((low + high) / 2).reshape(2, -1).mean(axis=0))


def check_successes(plan: Plan, rate: float) -> float:
    """Refuse a calibration in which the covariance probe never passed post-selection."""
    if not rate > 1e-20:
        raise ValueError(
            "The covariance probe passes post-selection in "
            f"{plan.variance / plan.variance_capacity:.1e} of its runs, and shots={plan.shots} "
            "gave too few successes to calibrate on. Use more shots, or evolution='compiled', "
            "which needs no post-selection."
        )
    return rate
