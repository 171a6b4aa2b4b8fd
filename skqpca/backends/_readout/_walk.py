"""The read-out of the walk of reflections: its moments take the place of the ancilla's."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skqpca._limits import qubits_for
from skqpca._storage._format import stored
from skqpca.backends._readout._ancilla import AncillaReadout, HadamardExperiment
from skqpca.backends._readout._readings import Readings
from skqpca.covariance._covariance import TooFewRowsError


@dataclass(frozen=True)
class WalkExperiment(HadamardExperiment):
    """One `reflection_test` for each order.

    Uncentred, its one outcome is that all bits read 0. Centred, its outcomes are whether any data
    bit is set, the value of the index, and that of the label.
    """

    is_calibration: bool = False

    calibration = ("variance",)
    depth_limit = np.log(2), "Raise temperature, or use fewer or shallower circuits"

    @property
    def shape(self) -> tuple[int, ...]:
        count, center = len(self.plan.states), self.plan.evolution.is_centered
        return (2, 2 ** qubits_for(count), 2 ** qubits_for(count + 1)) if center else (1, 1, 1)

    @property
    def n_outcomes(self) -> int:  # type: ignore[override]
        return int(np.prod(self.shape))

    def readings(self, rates: np.ndarray) -> Readings:
        chances, totals = rates[..., 0], np.ones(rates.shape[:2])
        if self.plan.evolution.is_centered:
            table = rates.reshape(len(rates), -1, *self.shape)
            passed = table[..., 1:].sum(axis=4) if self.is_calibration else table[..., 0]
            totals, chances = passed.sum(axis=(2, 3)), passed[:, :, 0, 0].copy()
            chances[:, ::2] = passed[:, ::2, 0, 1:].sum(axis=2)  # The odd orders.
        success = np.average(totals, axis=1, weights=self.test_shots)
        return Readings(self.plan.evolution, 2 * chances - totals, success, self.test_shots)


@stored("walk_measurement")
@dataclass(frozen=True, kw_only=True)
class WalkReadout(AncillaReadout):
    """Only the covariance probe is run, and `calibration` holds its readings twice."""

    experiment_kind = WalkExperiment

    @classmethod
    def _calibration(cls, experiment: HadamardExperiment, rates: np.ndarray) -> dict[str, Any]:
        plan, size = experiment.plan, experiment.plan.evolution.size
        experiment = WalkExperiment(plan, is_calibration=True)
        if (moments := experiment.readings(rates).moments[0])[0] < 1e-9:
            raise TooFewRowsError(
                "The walk finds no variance about the mean. Give circuits that differ more, more "
                "shots, or center=False."
            )
        fields = super()._calibration(experiment, rates[[0, 0]])
        # Tr T_(j+1) = 4 Tr C T_j − 2 Tr T_j − Tr T_(j−1), on any space that holds the states.
        traces = [size, 2 * moments[0] - size]
        for moment in moments[1:-1]:
            traces.append(4 * moment - 2 * traces[-1] - traces[-2])
        return fields | {"rank_outcomes": plan.evolution.series.weights(np.array(traces))}

    def calibration_error(self, probe: str, kept: np.ndarray) -> float:
        if probe == "rank":  # Tr f(C) = r f(0) + Tr C g(C), with g = (f − f(0)) / λ.
            terms = self.series.coefficients(kept[:, None])[:, 0]
            kept = (kept - terms[::2].sum() + terms[1::2].sum()) / self.positions
        return super().calibration_error("variance", kept)
