"""Alarms and conditions, joined into episodes."""

from dataclasses import dataclass, replace

import numpy as np

from skqpca._storage._format import stored
from skqpca.series._chart import Step
from skqpca.series._conditions import KINDS

# A lasting fault near the limit dips below it for a few time constants of the smoothing.
_QUIET_ROWS = 15


@stored("episode")
@dataclass(frozen=True)
class Episode:
    """`span` holds its first and last row, their times in seconds or NaN, and its top statistic.

    `column` is that of a condition. For the process it is −1, and `blame` sums the columns' parts.
    """

    kind: int
    column: int
    span: np.ndarray
    blame: np.ndarray

    @property
    def sensor(self) -> int:
        return int(self.blame.argmax()) if self.column < 0 else self.column

    def is_open(self, n_rows: int) -> bool:
        """A condition is over at once, although it would be the same episode if it came back."""
        return n_rows - 1 - self.span[1] <= (_QUIET_ROWS if self.column < 0 else 0)


def follow(
    earlier: list[Episode],
    step: Step,
    blame: np.ndarray,
    limit: float,
    first: int,
    times: np.ndarray,
) -> tuple[list[Episode], list[Episode]]:
    """Carry episodes through the rows from position `first` on. Returns (ended, may go on)."""
    process, ages = step.process[:, 0], step.ages
    is_alarm, is_raised = process > limit, np.asarray(step.alarms.any(axis=1))
    if not (earlier or is_alarm.any() or step.kinds.any()):
        return [], []
    # An alarm that a stuck sensor causes is no second event.
    is_alarm &= step.kinds[np.arange(len(ages)), blame.argmax(axis=1)] == 0
    is_alarm &= process - (blame.clip(0) * (step.kinds > 0)).sum(axis=1) > limit
    flags = {(0, -1): is_alarm}
    for column in np.flatnonzero(step.kinds.any(axis=0)):
        for kind in np.unique(step.kinds[:, column]):
            if kind:
                flags[int(kind), int(column)] = step.kinds[:, column] == kind

    latest, ended = {(episode.kind, episode.column): episode for episode in earlier}, []
    for key, flag in flags.items():
        rows = np.flatnonzero(flag)
        steps = np.diff(rows)
        cuts = np.flatnonzero((steps > _QUIET_ROWS + 1) | (steps > ages[rows[1:]])) + 1
        for part in np.split(rows, cuts) if len(rows) else []:
            ends = part[[0, -1]]
            top = np.inf if is_raised[part].any() else step.values[part].max()
            span = np.array([*(first + ends), *times[ends], top])
            episode = Episode(*key, span, blame[part].sum(axis=0))
            if (before := latest.get(key)) is not None:
                if span[0] - before.span[1] <= min(_QUIET_ROWS + 1, ages[part[0]]):
                    span[[0, 2, 4]] = *before.span[[0, 2]], max(span[4], before.span[4])
                    episode = replace(episode, blame=episode.blame + before.blame)
                else:
                    ended.append(before)
            latest[key] = episode
    horizon = first + len(ages) - 1 - _QUIET_ROWS
    ended += [episode for episode in latest.values() if episode.span[1] < horizon]
    return ended, [episode for episode in latest.values() if episode.span[1] >= horizon]


def tabulate(episodes: list[Episode]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Their spans, kinds and sensors, the earliest first."""
    episodes = sorted(episodes, key=lambda episode: (episode.span[0], episode.kind, episode.column))
    return (
        np.array([episode.span for episode in episodes]).reshape(-1, 5),
        np.array([KINDS[episode.kind] for episode in episodes], dtype=str),
        np.array([episode.sensor for episode in episodes], dtype=int),
    )
