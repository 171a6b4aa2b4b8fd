"""The search for only as much of the spectrum as the filter can feel."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from skqpca._limits import MAX_STATE_BYTES
from skqpca.calibration._filter import quantiles
from skqpca.calibration._model import Model
from skqpca.calibration._request import Request
from skqpca.covariance._covariance import Covariance
from skqpca.covariance._lanczos import BlockLanczos
from skqpca.covariance._reduced import ReducedCovariance
from skqpca.covariance._tail import Tail, neglected

TOLERANCE = 1e-9
"""The error allowed in a normalised score."""

LOOSE_TOLERANCE = 1e-6
"""That aimed for past the size limit, and with products in float32."""


def most_components(side: int, dimension: int) -> int:
    """The most that are worth searching for, and whose vectors fit in memory."""
    return min(side // 24, (MAX_STATE_BYTES // (8 * (dimension + 2 * side)) - 32) // 4)


def lowest_threshold(model: Model) -> float:
    """The least μ of the filter and of its ladder."""
    count = np.array([float(model.n_components)])
    rung = quantiles(model.measurement, model.reduced, "rank", count)
    return float(min(rung.values[0], model.filter.threshold.values[0]))


@dataclass(frozen=True)
class TopSearch:
    """Runs Lanczos until the filter of `request` is as good as with the whole spectrum.

    `calibrate` gives that filter for the eigenvalues found so far. They must also serve the
    threshold `down_to`. A search that `can_give_up` does so once the whole spectrum seems cheaper.
    Any other does its best, and the tail of its result tells how good that is.
    """

    covariance: Covariance
    request: Request
    calibrate: Callable[[ReducedCovariance], Model]
    most: int
    can_give_up: bool
    down_to: float = math.inf

    @property
    def tolerance(self) -> float:
        return TOLERANCE if self.can_give_up and not self.covariance.is_single else LOOSE_TOLERANCE

    def run(self) -> ReducedCovariance | None:
        """None if it gave up, or if the request needs more than the `most` components."""
        covariance, side, most = self.covariance, len(self.covariance.matrix), self.most
        rank = math.ceil(self.request.value) if self.request.kind == "rank" else 1
        if rank > most:
            return None
        solver = covariance.solver(4 if covariance.is_sparse else 8 * (1 + math.isqrt(rank) // 4))
        digits_left = 0
        while not (self.can_give_up and (2 * solver.n_products > side or 16 * solver.width > side)):
            # Checking for convergence costs an eigendecomposition. So once the basis is large, we
            # take a step for each digit that is still missing, which is the pace of a slow decay.
            blocks = solver.size // solver.width
            steps = np.clip(digits_left, 1 + blocks // 32, 1 + blocks // 4)
            for _ in range(steps if blocks else 3):
                solver.step()
            values, residuals = (covariance.total_variance * part for part in solver.estimates())
            model = self.calibrate(covariance.in_eigenbasis(values, None))
            progress = _Progress(self, model, values, residuals, solver, most)
            first_tie, digits_left = progress.first_tie(), progress.digits_left
            if progress.least_rank(first_tie) > most:
                return None
            if first_tie is not None:
                solver = covariance.solver(min(4 * solver.width, progress.room + 1))
            elif progress.is_flat and self.can_give_up:
                return None
            elif progress.is_done:
                vectors = solver.vectors(progress.count)
                return covariance.in_top_modes(values, vectors, progress.tail)
            elif solver.size > 2 * progress.room + 2 * solver.width:
                solver.restart(progress.room + 2 * solver.width)
        return None


class _Progress:
    """What the estimates so far say. The first `count` modes would be kept, at most `room`."""

    def __init__(
        self,
        search: TopSearch,
        model: Model,
        values: np.ndarray,
        residuals: np.ndarray,
        solver: BlockLanczos,
        most: int,
    ) -> None:
        request, reduced, tolerance = search.request, model.reduced, search.tolerance
        self.values, self.residuals, self.width = values, residuals, solver.width
        self.cut = min(lowest_threshold(model), search.down_to), model.measurement.temperature
        self.ceilings = np.maximum.accumulate((values + residuals)[::-1])[::-1]
        self.ceilings[self.ceilings <= search.covariance.floor(values[0])] = 0
        self.wanted, self.rank = 0.0, math.ceil(request.value)
        if request.kind != "rank":
            self.wanted = request.share(reduced) * reduced.total_variance
            self.rank = int(np.searchsorted(np.cumsum(values), self.wanted)) + 1
        self.room = (6 if search.can_give_up else 4) * min(self.rank, most) + 32
        left = np.maximum(reduced.total_variance - (np.cumsum(values) - values), 0)
        errors = neglected(self.ceilings, left, *self.cut)

        # A Ritz value is below its eigenvalue, so no more steps could mend this.
        self.is_flat = len(values) > self.room + self.width and bool(
            neglected(values[self.room] * (self.room < reduced.rank), left[self.room], *self.cut)
            > tolerance / 2
        )
        least = min(max(self.rank, model.n_components) + 1, reduced.rank)
        limit = min(self.room, reduced.rank, len(values) - self.width)
        enough = np.flatnonzero(errors[least : limit + 1] <= tolerance / 2)
        self.count = least + int(enough[0]) if len(enough) else limit
        self.tail = Tail(float(self.ceilings[self.count]), residuals[: self.count])
        mixing = self.tail.mixing(values[: self.count], *self.cut)
        self.digits_left = round(math.log10(max(2 * mixing / tolerance, 1)))
        if self.is_flat:
            are_sharp = (residuals <= 1e-5 * values)[: self.rank].all()
            self.is_done = are_sharp and (errors[limit] >= 1 or mixing <= errors[limit])
        else:
            has_scale = request.temperature is not None or self._has_scale(tolerance)
            self.is_done = len(enough) > 0 and has_scale and mixing <= tolerance / 2
        self.is_done |= solver.n_products > 200 * self.room

    def _has_scale(self, tolerance: float) -> bool:
        """Whether the first eigenvalue past the cut is known as well as `softness` needs it."""
        if self.rank >= len(self.values):
            return self.ceilings[-1] == 0
        # Below a thousandth of the last one kept, it does not count. Its error goes as the square.
        is_faint = self.ceilings[self.rank] <= self.values[self.rank - 1] / 1000
        return is_faint or self.residuals[self.rank] <= tolerance**0.5 * self.values[self.rank] / 4

    def least_rank(self, first_tie: int | None) -> float:
        """The components that a share needs at the least, going by the modes that have settled."""
        if not self.wanted or (self.is_flat and first_tie is None):
            return self.rank
        settled = int(np.append(self.residuals > 0.01 * self.values, True).argmax())
        settled = min(settled, self.rank - 1, len(self.values) - 1)
        settled = settled if first_tie is None else min(settled, first_tie)
        missing = self.wanted - (self.values + self.residuals)[:settled].sum()
        return settled + (missing / self.ceilings[settled] if self.ceilings[settled] else 0)

    def first_tie(self) -> int | None:
        """Where an eigenvalue that matters was found as often as the solver can find one."""
        values, residuals = self.values[: self.room], self.residuals[: self.room]
        matters = neglected(values * (self.ceilings[: self.room] > 0), 0, *self.cut) > TOLERANCE
        is_settled = matters & (residuals <= (1e-2 if self.is_done else 1e-8) * values)
        first, last = slice(max(len(values) - self.width + 1, 0)), slice(self.width - 1, None)
        doubt = 2 * np.maximum(residuals[first], residuals[last]) + 1e-9 * values[first]
        are_tied = values[first] - values[last] <= doubt
        ties = np.flatnonzero(are_tied & is_settled[first] & is_settled[last])
        return int(ties[0]) if len(ties) else None
