"""What the backends that size and budget circuits have in common."""

from abc import abstractmethod
from collections.abc import Callable
from typing import ClassVar

import numpy as np

from skqpca._caller import warn_caller
from skqpca._checks import check_flag, check_integer, check_positive
from skqpca._limits import qubits_for
from skqpca.backends._base import Backend, FitContext
from skqpca.backends._ledger import Cost, Ledger, charge, ledger
from skqpca.backends._planning._advice import advice_for, check_budget, duration
from skqpca.backends._planning._plan import Plan
from skqpca.backends._planning._runner import BudgetedPlan
from skqpca.backends._planning._sizing import Sizing
from skqpca.backends._survey import Powers, Survey, matrix_powers, take_survey, take_walk_survey
from skqpca.covariance._reduced import ReducedCovariance


class PlannedBackend(Backend):
    _patience: ClassVar[float] = 60
    """The seconds past which a whole fit draws a warning, if `max_seconds` is not less."""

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
    def _runs_circuits(self) -> bool:
        return True

    def _approve(self, rehearsal: Ledger, what: str) -> None:
        if what != "fit":
            return
        if rehearsal.depth_warning:
            warn_caller(rehearsal.depth_warning)
        cost = rehearsal.spent
        if self.max_seconds is not None and cost.seconds > min(self.max_seconds, self._patience):
            warn_caller(
                f"This whole fit will take up to about {duration(cost.seconds)}, for "
                f"{cost.circuits:,} circuits and {cost.shots:,} shots; max_seconds="
                f"{self.max_seconds:g} limits only each of its steps. {self._advice(rehearsal)}. "
                "To go on without this warning, give the backend max_seconds=None."
            )

    def _advice(self, rehearsal: Ledger) -> str:
        """How to shorten a long fit."""
        return self._sizing().kind.remedy or rehearsal.advice

    def _survey(self, reduced: ReducedCovariance, steps: int, context: FitContext) -> Survey:
        charge(Cost(seconds=self._admit_survey(reduced, steps, 3e-10)))
        return self._surveyor(reduced.matrix, steps, matrix_powers)

    @property
    def _surveyor(self) -> Callable[[np.ndarray, int, Powers], Survey]:
        return take_walk_survey if self.evolution == "block" else take_survey

    def _admit_survey(self, reduced: ReducedCovariance, steps: int, a_product: float) -> float:
        """The seconds that a survey takes, at so many for each product of a step."""
        _note_advice(reduced)
        entries = 4.0 ** (qubits_for(reduced.size) + (self.evolution == "block"))
        seconds = steps * (2 * a_product * entries**1.5 + steps * (3e-10 * entries + 1e-6))
        what = f"The search for the temperature in {reduced.size} dimensions"
        limits = self.max_seconds, self.max_memory_gb
        check_budget(what, seconds, 160 * steps * entries, *limits, slows_estimates=True)
        return seconds

    def _admit(self, reduced: ReducedCovariance, temperature: float) -> BudgetedPlan:
        _note_advice(reduced)
        plan = Plan.make(reduced, temperature, self._sizing())
        shots = self.shots and int(self.shots)
        budgeted = BudgetedPlan(plan, shots, self.max_seconds, self.max_memory_gb)
        self._check_cost(budgeted)
        return budgeted

    @abstractmethod
    def _check_cost(self, budgeted: BudgetedPlan) -> None:
        """Refuse a plan whose calibration would pass its limits."""


def _note_advice(reduced: ReducedCovariance) -> None:
    ledger().advice = ledger().advice or advice_for(reduced)
