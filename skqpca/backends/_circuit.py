"""What the circuit backends share: a plan, its read-out, and an executor to answer that."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any

from skqpca._checks import check_flag, check_integer, check_positive
from skqpca._limits import qubits_for
from skqpca.backends._base import Backend, FitContext, Measurement
from skqpca.backends._execute._base import Executor
from skqpca.backends._plan._cost import Cost, Need, advice_for
from skqpca.backends._plan._plan import CovariancePlan, Plan
from skqpca.backends._plan._sizing import Sizing
from skqpca.backends._plan._walk import walk_plan
from skqpca.backends._readout._ancilla import AncillaReadout
from skqpca.backends._readout._base import Readout
from skqpca.backends._readout._pointer import PointerReadout
from skqpca.backends._readout._walk import WalkReadout
from skqpca.backends._walk import walk_spectrum, with_variance
from skqpca.covariance._loaded import LoadedCovariance
from skqpca.covariance._reduced import ReducedCovariance
from skqpca.theory._spectrum import CoarseSpectrum, estimate_spectrum

READOUTS: dict[str, type[Readout]] = {"pointer": PointerReadout, "ancilla": AncillaReadout}


class CircuitBackend(Backend):
    _runs_circuits, _seconds_a_product = True, 3e-10

    @abstractmethod
    def _executor(self, plan: Plan) -> Executor:
        """What answers this plan's read-out."""

    def _readout(self, plan: Plan) -> type[Readout]:
        return WalkReadout if self._loads_circuits else READOUTS[plan.evolution.readout]

    def _sizing(self) -> Sizing:
        sizes = self.control_qubits, self.rounds, self.richardson, self.tolerance
        return Sizing(self.evolution, *sizes, self.readout)

    def _check(self) -> None:
        self._sizing()
        check_flag("mitigate", getattr(self, "mitigate", True))
        if self.shots is not None:
            check_integer("shots", self.shots)
        for name in ("max_seconds", "max_memory_gb"):
            if getattr(self, name) is not None:
                check_positive(name, getattr(self, name))

    @property
    def _remedy(self) -> str:
        """How to shorten a long fit, in place of the advice on its data."""
        return self._sizing().kind.remedy

    @property
    def _loads_circuits(self) -> bool:
        return self.evolution == "reflections"

    def _load(self, reduced: LoadedCovariance, context: FitContext) -> ReducedCovariance:
        return with_variance(self, reduced, context)

    def _plan(self, reduced: ReducedCovariance, temperature: float, context: FitContext) -> Plan:
        if isinstance(reduced, LoadedCovariance):
            return walk_plan(reduced, temperature, self._sizing())
        return CovariancePlan.make(reduced, temperature, self._sizing(), _advice(reduced, context))

    def _admit(
        self, reduced: ReducedCovariance, temperature: float, context: FitContext
    ) -> tuple[Plan, Executor]:
        plan = replace(
            self._plan(reduced, temperature, context),
            shots=self.shots and int(self.shots),
            max_seconds=self.max_seconds,
            max_memory_gb=self.max_memory_gb,
        )
        executor = self._executor(plan)
        experiment = self._readout(plan).experiment_kind(plan, executor.mitigates)
        need = executor.first_need(experiment)
        context.dispatcher.admit(need, self.max_seconds, self.max_memory_gb)
        return plan, executor

    def _measure(
        self, reduced: ReducedCovariance, temperature: float, context: FitContext
    ) -> Measurement:
        plan, executor = self._admit(reduced, temperature, context)
        return self._readout(plan).calibrate(plan, executor, context)

    def _estimate_spectrum(
        self, reduced: ReducedCovariance, steps: int, context: FitContext
    ) -> CoarseSpectrum:
        if isinstance(reduced, LoadedCovariance):
            return walk_spectrum(self, reduced, context)
        walks, what = self.evolution == "block", "The search for the temperature"
        entries, a_product = 4.0 ** (qubits_for(reduced.size) + walks), self._seconds_a_product
        seconds = steps * (2 * a_product * entries**1.5 + steps * (3e-10 * entries + 1e-6))
        sizes = seconds, 160 * steps * entries, _advice(reduced, context)
        need = Need(f"{what} in {reduced.size} dimensions", *sizes, is_slow_to_cost=True)
        context.dispatcher.admit(need, self.max_seconds, self.max_memory_gb)
        context.dispatcher.spent += Cost(seconds=seconds)
        return self._take_moments(context, reduced.matrix, steps, walks)

    def _take_moments(self, context: FitContext, *problem: Any) -> CoarseSpectrum:
        return estimate_spectrum(*problem)


def _advice(reduced: ReducedCovariance, context: FitContext) -> str:
    """That for the fit's first covariance serves for its folds and classes too."""
    context.dispatcher.advice = context.dispatcher.advice or advice_for(reduced)
    return context.dispatcher.advice
