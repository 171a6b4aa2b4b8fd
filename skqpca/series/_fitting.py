"""The steps of a monitor's fit, in order."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from skqpca.alarms._limit import NormalScores
from skqpca.series._chart import Chart
from skqpca.series._conditions import Conditions
from skqpca.series._drift import memory_of
from skqpca.series._odd_rows import OddRows
from skqpca.series._options import Options
from skqpca.series._scan import Runs
from skqpca.series._splits import Split
from skqpca.series._texture import texture_of
from skqpca.series._training import Training
from skqpca.series._warnings import warn_of_drift, warn_of_switches

FitDetector = Callable[[np.ndarray, Iterable[tuple[np.ndarray, np.ndarray]]], list[np.ndarray]]
"""Takes the training errors and each fold's two parts, and gives the held-out statistics."""


@dataclass(frozen=True)
class Fit:
    chart: Chart
    reference: NormalScores
    inputs: np.ndarray
    trimmed: np.ndarray
    memory: np.ndarray
    texture: np.ndarray


def fit_chart(
    runs: Runs,
    splits: list[Split],
    options: Options,
    fit_detector: FitDetector,
    needs_padding: Callable[[int], bool],
    name: Callable[[int], str],
) -> Fit:
    """`needs_padding` says whether a detector of so many sensors wants zeros for other columns."""
    rows, ages, kept = runs.rows, runs.ages, np.ones(len(runs.rows), bool)
    history, inputs, fixed = options.history(rows, ages, runs.times, kept)
    odd = OddRows.of(history, options.trim)
    if not (kept := ~odd.farthest(options.trim or 0)).all():
        # Without its error codes, a column may turn out to be a tag or a constant.
        history, inputs, fixed = options.history(rows, ages, runs.times, kept)
    training, columns = Training(history, kept, splits, options), history.columns

    is_padded = needs_padding(len(columns.sensors))
    pad = columns.widened if is_padded else np.asarray
    folds = ((pad(train), pad(test)) for train, test in training.folds())
    statistics = fit_detector(pad(training.errors()), folds)
    conditions = Conditions.none(columns.width)
    if not options.is_plain:
        conditions = Conditions.of(rows, ages, kept, columns.sensors, fixed)
    chart, reference, held_out = training.finish(statistics, conditions, is_padded)

    conditions.warn_of_freezes(rows, name)
    levels, memory = training.levels, training.memory
    if odd.warn(history, held_out, options, name):
        # The stretch would pass for a drift, and draw a second warning with the wrong advice.
        levels[odd.distances > 0] = np.nan
        memory = np.array([memory_of(column) for column in levels.T])
    elif (options.inputs is None or options.inputs.size) and not options.is_plain:
        # Whoever asks for no inputs at all means the switches to be scored.
        is_high = held_out > reference.conformal_limit(options.rate)
        warn_of_switches(rows, columns.sensors, is_high, name)
    warn_of_drift(levels, memory, lambda sensor: name(columns.sensors[sensor]))
    texture = np.full((4, columns.width), np.nan)
    texture[:, columns.sensors] = texture_of(rows)[:, columns.sensors]
    return Fit(
        chart, reference, inputs, ~kept, columns.widened(training.memory).astype(int), texture
    )
