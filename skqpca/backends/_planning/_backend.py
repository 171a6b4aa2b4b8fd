"""What the backends that size and budget circuits have in common."""

from abc import abstractmethod

from skqpca._checks import check_integer, check_positive
from skqpca.backends._base import Backend
from skqpca.backends._planning._plan import Plan
from skqpca.backends._planning._runner import BudgetedPlan
from skqpca.backends._planning._sizing import Sizing
from skqpca.covariance._reduced import ReducedCovariance


class PlannedBackend(Backend):
    def _sizing(self) -> Sizing:
        sizes = self.control_qubits, self.rounds, self.richardson, self.tolerance
        return Sizing(self.evolution, *sizes)

    def _check(self) -> None:
        self._sizing()
        if self.shots is not None:
            check_integer("shots", self.shots)
        for name in ("max_seconds", "max_memory_gb"):
            if getattr(self, name) is not None:
                check_positive(name, getattr(self, name))

    def _admit(
        self, reduced: ReducedCovariance, temperature: float, sizing: Sizing | None = None
    ) -> BudgetedPlan:
        plan = Plan.make(reduced, temperature, sizing or self._sizing())
        shots = self.shots and int(self.shots)
        budgeted = BudgetedPlan(plan, shots, self.max_seconds, self.max_memory_gb)
        self._check_cost(budgeted)
        return budgeted

    @abstractmethod
    def _check_cost(self, budgeted: BudgetedPlan) -> None:
        """Refuse a plan whose calibration would pass its limits."""
