"""Conditions of one sensor: it sticks, it falls silent, or it leaves its only values."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from skqpca._caller import warn_caller
from skqpca._data._rows import chunks
from skqpca._storage._format import stored
from skqpca.series._columns import readings_of, round_off
from skqpca.series._runs import count_repeats, rows_since, stretches

KINDS = ("process", "stuck", "silent", "moved")
STUCK, SILENT, MOVED = 1, 2, 3

# On real plants, the longest run of equal readings is often passed several times over.
_TIMES_THE_LONGEST = 8
_A_REST, _MOST_RESTS = 50, 32
_TIMES_THE_GAP, _LEAST_SILENCE = 4, 10
# A move or a silence alarms for so many rows. A sensor that keeps moving does not alarm again
# until it has been still for a while, or a constant that has come to life would flood.
_ROWS_OF_ALARM, _ROWS_TO_REARM = 10, 100


@stored("sensor_past")
@dataclass(frozen=True)
class SensorPast:
    """Each column's last reading, some counts of rows, and what the user has accepted."""

    held: np.ndarray
    repeats: np.ndarray
    since_reading: np.ndarray
    since_move: np.ndarray
    since_alarm: np.ndarray
    accepted: np.ndarray
    is_excused: np.ndarray

    @classmethod
    def new(cls, width: int) -> "SensorPast":
        zeros, unknown = np.zeros(width), np.full(width, np.nan)
        return cls(unknown, zeros, zeros, zeros, zeros, unknown, zeros > 0)

    def accepting(self, kinds: np.ndarray) -> "SensorPast":
        accepted = np.where((kinds == STUCK) | (kinds == MOVED), self.held, self.accepted)
        return replace(self, accepted=accepted, is_excused=self.is_excused | (kinds == SILENT))


@stored("conditions")
@dataclass(frozen=True)
class Conditions:
    """For each column, the most equal readings and the most gaps in a row that pass.

    `rests` are values at which a sensor may stay for ever. `fixed` are the only values of a
    constant or a tag. Both are padded with NaN.
    """

    stuck_after: np.ndarray
    silent_after: np.ndarray
    rests: np.ndarray
    fixed: np.ndarray
    tolerance: np.ndarray

    @classmethod
    def none(cls, width: int) -> "Conditions":
        never, fixed = np.full(width, np.inf), np.full((2, width), np.nan)
        return cls(never, never, fixed, fixed, never)

    @classmethod
    def of(
        cls,
        rows: np.ndarray,
        ages: np.ndarray,
        kept: np.ndarray,
        sensors: np.ndarray,
        fixed: np.ndarray,
    ) -> "Conditions":
        stuck_after, silent_after = np.full((2, rows.shape[1]), np.inf)
        rests, runs = np.full((_MOST_RESTS, rows.shape[1]), np.nan), np.cumsum(ages == 0)
        kept = kept & ~_is_filled_forward(rows)
        for column in range(rows.shape[1]):
            gaps = np.sort(np.diff(stretches(np.isnan(rows[:, column])))[:, 0])
            # The two longest may be outages. A laboratory value has many as long.
            silent_after[column] = max(_TIMES_THE_GAP * gaps[:-2].max(initial=0), _LEAST_SILENCE)
            if column in sensors and np.isnan(fixed[0, column]):
                stuck_after[column], values = _holding(readings_of(rows, column, kept), runs)
                rests[: len(values), column] = values
        # A tag's round-off is measured by the distance between its two values.
        tolerance = round_off(np.where(fixed[1] > fixed[0], fixed[1] - fixed[0], fixed[0]))
        return cls(stuck_after, silent_after, rests[~np.isnan(rests).all(axis=1)], fixed, tolerance)

    def warn_of_freezes(self, rows: np.ndarray, name: Callable[[int], str]) -> None:
        """Name a lively sensor that froze so often in the history that it may freeze for long."""
        for column in np.flatnonzero(np.isfinite(self.stuck_after) & (self.stuck_after > 200)):
            holds = stretches(rows[1:, column] == rows[:-1, column])
            lengths, patience = np.diff(holds)[:, 0] + 1, self.stuck_after[column]
            if 0 < len(holds) < (len(rows) - lengths.sum()) / 20:
                start, last = holds[np.abs(lengths - patience / _TIMES_THE_LONGEST).argmin()]
                warn_caller(
                    f"Column {name(int(column))} changes in nearly every row, but froze in rows "
                    f"{start} to {last} and elsewhere. So it is called stuck only after "
                    f"{patience:,.0f} equal readings. If those were outages, drop them, or make "
                    "them gaps and set detector__missing='impute'."
                )
                return

    def check(
        self, rows: np.ndarray, ages: np.ndarray, past: SensorPast
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, SensorPast]:
        """Each cell's kind of condition or 0, whether it alarms, and the new past.

        Between them is whether it is stuck, even if the user has accepted that.
        """
        kinds, alarms = np.zeros(rows.shape, np.int8), np.zeros(rows.shape, bool)
        repeats, held = count_repeats(rows, ages, past.held, past.repeats)
        is_start, count = (ages == 0)[:, None], len(rows)
        if (is_stuck := repeats > self.stuck_after).any():
            is_stuck &= (held[:, None] != self.rests).all(axis=1)
            alarms = is_stuck & (held != past.accepted)
            kinds[alarms] = STUCK

        since_move, since_alarm = past.since_move + count, past.since_alarm + count
        is_moved = (np.abs(held[:, None] - self.fixed) > self.tolerance).all(axis=1)
        if is_moved.any() or not ages.all():
            is_moved &= ~(np.abs(held - past.accepted) <= round_off(past.accepted))
            before = np.concatenate([past.held[None], held[:-1]])
            moves = is_moved & (is_start | ~(np.abs(held - before) <= round_off(held)))
            since = rows_since(moves, past.since_move)
            still = np.concatenate([past.since_move[None], since[:-1]])
            # A run starts as if every sensor had long been still.
            is_first = moves & ((still >= _ROWS_TO_REARM) | (still >= ages[:, None]))
            waited = rows_since(is_first, past.since_alarm)
            kinds[is_moved], alarms = MOVED, alarms | (is_moved & (waited < _ROWS_OF_ALARM))
            since_move, since_alarm = since[-1].copy(), waited[-1].copy()

        since_reading, is_excused = np.zeros(rows.shape[1]), np.zeros(rows.shape[1], bool)
        if (is_gap := np.isnan(rows)).any():
            silence = np.minimum(rows_since(~is_gap, past.since_reading), ages[:, None] + 1)
            excused = past.is_excused & np.logical_and.accumulate(is_gap)
            is_silent = silence > self.silent_after
            kinds[is_silent] = SILENT * ~excused[is_silent]
            is_fresh = (silence <= self.silent_after + _ROWS_OF_ALARM) & ~excused
            alarms = np.where(is_silent, is_fresh, alarms)
            since_reading, is_excused = silence[-1].copy(), excused[-1].copy()
        counts = repeats[-1].copy(), since_reading, since_move, since_alarm
        past = SensorPast(held[-1].copy(), *counts, past.accepted, is_excused)
        return kinds, alarms, is_stuck, past


def _is_filled_forward(rows: np.ndarray) -> np.ndarray:
    """Rows in which all the sensors that usually change, two or more, repeat the row before."""
    parts = list(chunks(len(rows) - 1, 16 * rows.shape[1]))
    repeats = sum((rows[1:][part] == rows[:-1][part]).sum(axis=0) for part in parts)
    is_lively, is_filled = np.asarray(repeats) < len(rows) / 2, np.zeros(len(rows), bool)
    if np.count_nonzero(is_lively) > 1:
        for part in parts:
            is_filled[1:][part] = (rows[1:][part] == rows[:-1][part])[:, is_lively].all(axis=1)
    # Coarse sensors all repeat by chance, but not for long.
    for start, stop in stretches(is_filled):
        is_filled[start:stop] = stop - start >= _TIMES_THE_LONGEST
    return is_filled


def _holding(column: np.ndarray, runs: np.ndarray) -> tuple[float, np.ndarray]:
    """The most equal readings that pass, and the values at which the sensor has rested.

    It has rested where it stayed long, and at the ends of its range, as a flow does at 0.
    """
    is_read = ~np.isnan(column)
    column, runs = column[is_read], runs[is_read]
    is_start = np.diff(runs, prepend=0) > 0
    starts = np.flatnonzero(is_start | (np.diff(column, prepend=np.nan) != 0))
    if len(starts) == np.count_nonzero(is_start):
        return np.inf, np.empty(0)  # A set point that changes only between runs cannot stick.
    values, lengths = column[starts], np.diff(starts, append=len(column))
    is_rest, is_usual = lengths >= _A_REST, np.ones(len(values), bool)
    for end in (values.min(), values.max()):
        is_held = (values == end) & (lengths >= 3)
        is_rest |= is_held
        is_usual &= (values != end) | (np.count_nonzero(is_held) < 2)
    # One value that was held far longer than all others says nothing of how long those last.
    is_top = values == values[(lengths * is_usual).argmax()]
    if 0 < _TIMES_THE_LONGEST * (lengths * (is_usual & ~is_top)).max() < lengths[is_top].max():
        is_rest, is_usual = is_rest | is_top, is_usual & ~is_top
    longest_first = values[is_rest][np.argsort(-lengths[is_rest], kind="stable")]
    rests = np.array(list(dict.fromkeys(longest_first))[:_MOST_RESTS])
    longest = lengths[is_usual].max() if is_usual.any() else lengths.max()
    return float(_TIMES_THE_LONGEST * longest), rests
