"""Rows of a history that are not normal operation: incidents, shutdowns, codes for no reading."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import ndtri

from skqpca._caller import warn_caller
from skqpca.alarms._subsampling import spread
from skqpca.series._forecast import Regression, inverse_of
from skqpca.series._history import History
from skqpca.series._options import Options
from skqpca.series._runs import is_near_after, stretches

_FEWEST_ROWS, _SAMPLED_ROWS, _REFITS = 100, 10_000, 3
# In robust deviations. Real noise has heavy tails, so a lone row is odd only if it is wild. A
# stretch is odd if it is far at some point, and for as long as it stays raised.
_RAISED, _FAR, _WILD = 3.5, 6, 30
_ROWS_OF_A_STRETCH = 5
# A milder shift is odd if it lasts: if the median of this many rows lies so many deviations out,
# and so many of the deviations of such medians.
_ROWS_OF_A_SHIFT, _SHIFTED, _SHIFTED_MEDIAN = 25, 2.5, 4.5
# A column whose outer quarter lies this much farther out than its inner half has two populations.
# The outer one is odd only if it comes in few stretches, and otherwise a second normal state.
_APART, _MOST_STRETCHES = 10, 5
# An odd stretch matters if it widens a sensor's scale, or lifts the limit, by this factor.
_MATTERS = 1.5


@dataclass(frozen=True)
class OddRows:
    """How far out each row is, or 0 if it is not odd; and the sensor that is farthest in it."""

    distances: np.ndarray
    sensors: np.ndarray

    @classmethod
    def of(cls, history: History, trim: float | None) -> "OddRows":
        """With `trim=0` the user has said that no row is odd."""
        n_rows, d = len(history.rows), len(history.columns.sensors)
        if trim == 0 or n_rows < _FEWEST_ROWS:
            return cls(np.zeros(n_rows), np.zeros(n_rows, int))
        some, columns = spread(n_rows, _SAMPLED_ROWS), history.columns
        used = np.concatenate([columns.sensors, columns.inputs])
        mean, scale = _centres_and_scales(history.rows[np.ix_(some, used)].astype(float), trim)
        columns = replace(columns, mean=mean, scale=scale)
        history = replace(history, columns=columns, lags=max(history.lags, 1))
        width, inputs = columns.n_scaled, history.input_cells

        def filled(windows: np.ndarray) -> np.ndarray:
            return np.nan_to_num(windows).clip(-100 * _WILD, 100 * _WILD)

        sample = np.concatenate(list(history.windows(some)))
        is_gap, sample = np.isnan(sample), filled(sample)
        is_near = is_tame = (np.abs(sample[:, inputs]) <= _WILD).all(axis=1)
        for _ in range(_REFITS):
            covariance = np.cov(sample[is_near].T)
            regression = Regression.of(covariance, d, inputs, int(is_near.sum()))
            residuals = sample @ regression.weights
            _, deviation = _centres_and_scales(np.where(is_gap[:, :d], np.nan, residuals), trim)
            level = regression.weights / np.maximum(deviation, 0.01)
            # Three views: each sensor given the inputs, given the others too, and its step.
            precision = inverse_of(level.T @ covariance @ level, 0.01 + d / len(some))
            steps = np.eye(len(covariance), d) - np.eye(len(covariance), d, -width)
            views = np.hstack([level, level @ precision / precision.diagonal(), steps])
            centre, unit = _centres_and_scales(_read(sample @ views, is_gap, history), trim)
            unit = np.maximum(unit, np.repeat([1, 0.1, 0.5], d))
            far = np.abs(_read((sample @ views - centre) / unit, is_gap, history))[:, : 2 * d]
            worst = np.nan_to_num(far).max(axis=1)
            is_near = is_tame & (worst <= max(_RAISED + 1, np.median(worst[is_tame])))

        (distances, own), sensors = np.zeros((2, n_rows)), np.zeros(n_rows, int)
        levels, low = np.zeros((n_rows, d), np.float32, order="F"), 0
        for windows in history.windows(np.arange(n_rows)):
            part = slice(low, low := low + len(windows))
            cells = _read((filled(windows) @ views - centre) / unit, np.isnan(windows), history)
            levels[part] = (cells := np.nan_to_num(cells).reshape(-1, 3, d))[:, 0]
            cells, of_inputs = np.abs(cells), np.abs(filled(windows[:, d : len(used)]))
            # The row after a wild one has a wild step, and is not odd for that.
            cells[:, 2] = np.minimum(cells[:, 2], 2 * _FAR)
            wild = np.where(of_inputs > _WILD, of_inputs, 0)
            own[part] = np.maximum(cells[:, :2].max(axis=(1, 2)), wild.max(axis=1, initial=0))
            distances[part] = np.maximum(own[part], cells[:, 2].max(axis=1))
            # A wild input spoils every sensor's residual, and comes first.
            sensors[part] = np.hstack([cells.sum(axis=1), 1e6 * wild]).argmax(axis=1)
        distances = _in_stretches(distances, own)
        for sensor, level in enumerate(levels.T):
            shifts = _lasting_shifts(level, distances > 0, some, trim)
            sensors[shifts > distances], distances = sensor, np.maximum(distances, shifts)
        return cls(distances, used[sensors])

    def farthest(self, share: float) -> np.ndarray:
        """Which rows are odd, up to this share of all."""
        chosen = np.zeros(len(self.distances), bool)
        chosen[np.argsort(-self.distances, kind="stable")[: int(share * len(chosen))]] = True
        return chosen & (self.distances > 0)

    def warn(
        self,
        history: History,
        statistic: np.ndarray,
        options: Options,
        name: Callable[[int], str],
    ) -> bool:
        """Name odd rows that were kept, if they blind the monitor. Returns whether they do.

        `statistic` is that of each held-out row, and NaN for the others.
        """
        rate, trim = options.rate, options.trim
        is_odd = (self.distances > 0) & ~self.farthest(trim or 0)
        if not is_odd.any() or np.mean(self.distances > 0) > 0.5:
            return False
        is_usual, widening = self.distances == 0, np.zeros(history.columns.width)
        for column in np.unique(self.sensors[is_odd]):
            values = history.rows[:, column].astype(float)
            if np.isfinite(values[is_usual]).any() and (usual := np.nanstd(values[is_usual])):
                widening[column] = np.nanstd(values[is_usual | is_odd]) / usual
        # Smoothing carries a stretch into the rows after it.
        is_clear = ~is_near_after(~is_usual, 15)
        clear, scored = (v[~np.isnan(v)] for v in (statistic[is_clear], statistic))
        middle, limit = np.quantile(clear if len(clear) else scored, [0.5, 1 - rate])
        if widening.max() > _MATTERS:
            column = int(widening.argmax())
        elif np.quantile(scored, 1 - rate) - middle > _MATTERS * (limit - middle):
            column = int(np.bincount(self.sensors, self.distances * is_odd).argmax())
        else:
            return False
        weights = self.distances * is_odd * (self.sensors == column)
        start, stop = max(stretches(is_odd), key=lambda span: weights[span[0] : span[1]].sum())
        low, high = np.nanquantile(history.rows[is_usual, column].astype(float), [0.02, 0.98])
        away = np.nan_to_num(np.abs(history.rows[start:stop, column] - (low + high) / 2))
        row = int(start + away.argmax())
        share = min(np.ceil(20 * np.mean(~is_usual) + 0.5) / 20, 0.5)
        where = f"Row {start} is" if stop - start == 1 else f"Rows {start} to {stop - 1} are"
        others = int(is_odd.sum() - (stop - start))
        warn_caller(
            f"{where} unlike the rest of the history{f', as are {others:,} more' * (others > 0)}: "
            f"column {name(column)} reads {history.rows[row, column]:g} in row {row}, and usually "
            f"{low:g} to {high:g}. Such rows set the scales or the limit, so later faults may "
            f"pass. Leave them out with trim={share:g}. If they are normal, pass trim=0."
        )
        return True


def _read(views: np.ndarray, is_gap: np.ndarray, history: History) -> np.ndarray:
    """The three views, with NaN where a gap spoils one."""
    d, width = len(history.columns.sensors), history.columns.n_scaled
    if is_gap.any():
        now, before = is_gap[:, :d], is_gap[:, width : width + d]
        lacks_input = is_gap[:, history.input_cells].any(axis=1, keepdims=True)
        lacks_any = np.broadcast_to(lacks_input | now.any(axis=1, keepdims=True), now.shape)
        views[np.hstack([now | lacks_input, lacks_any, now | before])] = np.nan
    return views


def _centres_and_scales(values: np.ndarray, trim: float | None) -> tuple[np.ndarray, np.ndarray]:
    """Each column's median, and a deviation that a share `trim` of wild values cannot move.

    Values at the median do not count, so that a sensor that mostly rests has a scale.
    """
    found, quantile = np.tile([[0.0], [1.0]], values.shape[1]), 1 - max(trim or 0, 0.25)
    for index, column in enumerate(values.T):
        if len(column := column[~np.isnan(column)]):
            found[0, index] = np.median(column)
            if len(away := (gaps := np.abs(column - found[0, index]))[gaps > 0]):
                shares = np.array([0.5, quantile])
                inner, outer = np.quantile(away, shares) / ndtri((1 + shares) / 2)
                is_apart = trim is None and outer > _APART * inner
                is_apart = is_apart and len(stretches(gaps > _APART * inner / 2)) <= _MOST_STRETCHES
                found[1, index] = inner if is_apart else outer
    return found[0], found[1]


def _in_stretches(distances: np.ndarray, own: np.ndarray) -> np.ndarray:
    """`own` leaves out the steps, by which the first good row after a stretch seems odd too."""
    lasting = median_filter(distances, _ROWS_OF_A_STRETCH, mode="constant")
    is_odd = distances > _WILD
    for start, stop in stretches(lasting > _RAISED):
        is_odd[start : stop - (own[stop - 1] < _RAISED)] |= lasting[start:stop].max() > _FAR
    return np.where(is_odd, np.maximum(distances, lasting), 0)


def _lasting_shifts(
    level: np.ndarray, is_odd: np.ndarray, some: np.ndarray, trim: float | None
) -> np.ndarray:
    """How far out one sensor's running median is in the stretches where it is odd; else 0."""
    medians, shifts = median_filter(level, _ROWS_OF_A_SHIFT, mode="mirror"), np.zeros(len(level))
    far = max(_SHIFTED, _SHIFTED_MEDIAN * _centres_and_scales(medians[some, None], trim)[1][0])
    if (medians := np.abs(medians)).max() > far:
        for start, stop in stretches(medians > far / 2):
            # Where single rows have shown nearly all of a stretch, they give its ends more exactly.
            known = start + np.flatnonzero(is_odd[start:stop])
            if len(known) and stop - start - len(known) < _ROWS_OF_A_SHIFT:
                start, stop = known[0], known[-1] + 1
            shifts[start:stop] = medians[start:stop] * (medians[start:stop].max() > far)
    return shifts
