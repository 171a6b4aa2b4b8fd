"""Overlaps of circuits that a sampler measures, each pair once."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from skqpca._caller import warn_caller
from skqpca._data._rows import Rows, row_keys, squared_norms
from skqpca._data._sample import Sample
from skqpca._storage._format import NOT_STORED, stored
from skqpca.features._overlap import OverlapEncoder
from skqpca.features._preparation import Preparation

# Dividing by less would only amplify noise.
_LEAST_DAMPING = 0.05
_LEAST_SIGNAL = 0.3
_NO_SIGNAL = (
    f"The device leaves under {_LEAST_SIGNAL:.0%} of a state's overlap with itself, so the scores "
    "will be mostly noise. Use shallower circuits, or a better device."
)


@stored("measured_encoder")
@dataclass(frozen=True)
class MeasuredEncoder(OverlapEncoder):
    """Reads the map's `connection` at each call, so that a model can be reconnected.

    A device damps each test. So a state also gets a reference, which has a test's gates and ideally
    gives 1. Those of the amplitude have two parts, of which the second shows the read-out's bias.
    """

    connection: Any = None
    noise: float = 0.0
    error: float = 0.0
    dispatcher: Any = field(default=None, metadata=NOT_STORED)

    def within(self, dispatcher: Any) -> "MeasuredEncoder":
        return replace(self, dispatcher=dispatcher)

    def evaluate(self, rows: Rows, others: Rows) -> np.ndarray:
        kets, bras = self._states(rows), self._states(others)
        pairs: dict[Any, tuple[Preparation, Preparation]] = {}
        references = pairs.copy()
        for ket in kets:
            for bra in bras:
                if bra.key != ket.key:
                    pair = (bra, ket) if bra.key < ket.key else (ket, bra)
                    pairs[pair[0].key, pair[1].key] = pair
                    references.setdefault(self._reference(bra, ket), (bra, ket))
                    references.setdefault(self._reference(ket, bra), (ket, bra))
        table = self._measured(pairs | references)
        weakest = min((self._damping(table[name])[0] for name in references), default=1)
        if self.frame is not None and weakest < _LEAST_SIGNAL <= self.memo.get("damping", 1):
            warn_caller(_NO_SIGNAL)

        def overlap(bra: Preparation, ket: Preparation) -> complex:
            if bra.key >= ket.key:
                return 1 if bra.key == ket.key else np.conj(overlap(ket, bra))
            one, bias = self._damping(table[self._reference(bra, ket)])
            other, other_bias = self._damping(table[self._reference(ket, bra)])
            value = table[bra.key, ket.key] - (bias + other_bias) / 2
            return value / math.sqrt(one * other)

        def placeholder(bra: Preparation, ket: Preparation) -> float:
            return 1 if bra.key == ket.key else 0.9 * math.cos(1.5 * (bra.key - ket.key) / 2**64)

        entry = self.dispatcher.decide(lambda: overlap, lambda: placeholder)
        kind = complex if self.is_complex else float
        return np.array([[entry(bra, ket) for bra in bras] for ket in kets], dtype=kind)

    def _states(self, rows: Rows) -> list[Preparation]:
        bound, keys = self.memo.setdefault("bound", {}), row_keys(rows).tolist()
        for index, key in enumerate(keys):
            if key not in bound:
                (bound[key],) = self.bound(rows[index : index + 1])
        return [bound[key] for key in keys]

    def _reference(self, state: Preparation, other: Preparation) -> tuple[frozenset[int]]:
        """Its name in the table. The amplitude's has the gates of both states, at any angles."""
        if not self.is_complex:
            return (frozenset([state.key]),)
        names = frozenset([state.form, other.form])
        # Which forms will meet depends on the landmarks. At worst, every unlike pair is new.
        worst = names if len(names) == 1 else frozenset([state.key, other.key])
        return (self.dispatcher.decide(lambda: names, lambda: worst),)

    def _damping(self, reading: complex) -> tuple[float, complex]:
        """From a reference, the factor and the bias that turn an overlap into its reading."""
        bias = reading.imag * (1 + 1j) if self.is_complex else 0
        return max(reading.real - reading.imag, _LEAST_DAMPING), bias

    def _measured(self, wanted: dict[Any, tuple[Preparation, Preparation]]) -> dict[Any, Any]:
        """The readings so far, with those that were missing."""
        source = self.connection
        if source.sampler is None:
            raise ValueError(
                "This OverlapMap is set to measure, but has no sampler. Saving drops it, so that "
                "no credential is stored. Give it one, with model.set_params(feature_map__sampler="
                "...). For exact overlaps, fit with neither shots nor pass_manager."
            )
        # The entry holds the sampler and the pass manager, so that their ids are not reused.
        held = source.sampler, source.pass_manager
        key = *map(id, held), self.kernel, source.shots
        table = self.dispatcher.results_in(source._tables.setdefault(key, ({}, held))[0])
        if names := [name for name in wanted if name not in table]:
            parts = [0, 1] if self.is_complex else [None]
            tests = [(*wanted[name], part, len(name) == 1) for name in names for part in parts]
            found = self.dispatcher.test_pairs(source, tests)
            readings = (2 * found.reshape(-1, 2) - 1) @ [1, 1j] if self.is_complex else found
            table.update(zip(names, readings.tolist(), strict=True))
        return table

    def _typical_damping(self, rows: Rows) -> float:
        table = self._measured({})
        own = {state.form if self.is_complex else state.key for state in self._states(rows)}
        names = [name for name in table if len(name) == 1 and name[0] <= own]
        return float(np.median([self._damping(table[name])[0] for name in names] or 1))

    def _noise(self, rows: Rows) -> float:
        if "damping" not in self.memo:
            self.memo["damping"] = self._typical_damping(rows)
        # A sign has at most the deviation 1, and a probability 1/2.
        ideal = (1 if self.is_complex else 0.5) / math.sqrt(self.connection.shots)
        return self.dispatcher.decide(lambda: ideal / self.memo["damping"], lambda: 0.0)

    def _unresolved(self, rows: Rows, amplitudes: np.ndarray, basis: np.ndarray) -> Any:
        # The largest of n normal errors is about √(2 ln n) deviations.
        deviations = max(2, math.sqrt(2 * math.log(len(amplitudes))))
        weights = amplitudes.conj() @ basis.T
        return 1e-12 + deviations * self._noise(rows) * noise_gain(weights, weights)

    def with_landmarks(self, sample: Sample, most: int) -> "MeasuredEncoder":
        (rows, basis), left, unresolved = self._landmarks(sample, most)
        noise, lost = self._noise(sample.rows), np.average(left, weights=sample.counts)
        if self.memo["damping"] < _LEAST_SIGNAL:
            warn_caller(_NO_SIGNAL)
        elif self.connection.n_landmarks is None and len(basis) == most and lost > 3 * noise:
            warn_caller(
                f"The default of {most} landmarks leaves out {lost:.0%} of the states' energy. "
                "Raise n_landmarks, or set it to accept that."
            )
        # A dry run pays for every landmark, but a backend must not be sized for so many modes.
        basis = self.dispatcher.decide(lambda: basis, lambda: basis[:, :2])
        # The modes lack an amplitude of up to √lost, which matters to a state outside their span.
        error = float(max(left.max(), unresolved.max(), math.sqrt(max(lost, 0))))
        return replace(self, frame=(rows, basis), noise=noise, error=error)


def noise_gain(slopes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The deviation of each state's energy, in units of an overlap's.

    The state is near the sum of the landmarks by these `weights`, and the energy changes by twice
    the `slopes` times its own overlaps' errors. Those among the landmarks enter by both.
    """
    return np.sqrt(squared_norms(slopes) * (4 + 2 * squared_norms(weights)))
