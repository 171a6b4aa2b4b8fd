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
from skqpca.series._runs import stretches

_FEWEST_ROWS, _SAMPLED_ROWS, _REFITS = 100, 10_000, 3
# In robust deviations. Real noise has heavy tails, so a lone row is odd only if it is wild. A
# stretch is odd if it is far at some point, and for as long as it stays raised.
_RAISED, _FAR, _WILD = 3.5, 6, 30
_ROWS_OF_A_STRETCH = 5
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
        some, columns, share = spread(n_rows, _SAMPLED_ROWS), history.columns, trim or 0
        used = np.concatenate([columns.sensors, columns.inputs])
        mean, scale = _robust_moments(history.rows[np.ix_(some, used)].astype(float), share)
        columns = replace(columns, mean=mean, scale=scale)
        history = replace(history, columns=columns, lags=max(history.lags, 1))
        width = columns.n_scaled
        inputs = np.flatnonzero(np.arange(history.window_width) % width >= d)

        def filled(windows: np.ndarray) -> np.ndarray:
            return np.nan_to_num(windows).clip(-100 * _WILD, 100 * _WILD)

        sample = np.concatenate(list(history.windows(some)))
        is_gap, sample, is_near = np.isnan(sample), filled(sample), np.ones(len(some), bool)
        for _ in range(_REFITS):
            covariance = np.cov(sample[is_near].T)
            regression = Regression.of(covariance, d, inputs, int(is_near.sum()))
            residuals = sample @ regression.weights
            _, deviation = _robust_moments(np.where(is_gap[:, :d], np.nan, residuals), share)
            level = regression.weights / np.maximum(deviation, 0.01)
            # Three views: each sensor given the inputs, given the others too, and its step.
            precision = inverse_of(level.T @ covariance @ level, 0.01 + d / len(some))
            steps = np.eye(len(covariance), d) - np.eye(len(covariance), d, -width)
            views = np.hstack([level, level @ precision / precision.diagonal(), steps])
            centre, unit = _robust_moments(_read(sample @ views, is_gap, width), share)
            unit = np.maximum(unit, np.repeat([1, 0.1, 0.5], d))
            far = np.abs(_read((sample @ views - centre) / unit, is_gap, width))[:, : 2 * d]
            worst = np.nan_to_num(far).max(axis=1)
            is_near = worst <= max(_RAISED + 1, np.median(worst))

        distances, sensors = [], []
        for windows in history.windows(np.arange(n_rows)):
            cells = _read((filled(windows) @ views - centre) / unit, np.isnan(windows), width)
            cells = np.abs(np.nan_to_num(cells)).reshape(-1, 3, d)
            # The row after a wild one has a wild step, and is not odd for that.
            cells[:, 2] = np.minimum(cells[:, 2], 2 * _FAR)
            distances.append(cells.max(axis=(1, 2)))
            sensors.append(cells.sum(axis=1).argmax(axis=1))
        return cls(
            _in_stretches(np.concatenate(distances)), columns.sensors[np.concatenate(sensors)]
        )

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
        is_clear = np.convolve(~is_usual, np.ones(15))[: len(is_usual)] == 0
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
        row, usual = int(start + weights[start:stop].argmax()), history.rows[is_usual, column]
        low, high = np.nanquantile(usual.astype(float), [0.02, 0.98])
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


def _read(views: np.ndarray, is_gap: np.ndarray, width: int) -> np.ndarray:
    """The three views, with NaN where a gap spoils one."""
    d = views.shape[1] // 3
    if is_gap.any():
        now, before = is_gap[:, :d], is_gap[:, width : width + d]
        lacks_input = is_gap[:, np.arange(is_gap.shape[1]) % width >= d].any(axis=1, keepdims=True)
        lacks_any = np.broadcast_to(lacks_input | now.any(axis=1, keepdims=True), now.shape)
        views[np.hstack([now | lacks_input, lacks_any, now | before])] = np.nan
    return views


def _robust_moments(values: np.ndarray, share: float) -> tuple[np.ndarray, np.ndarray]:
    """Each column's median, and a deviation that this share of wild values cannot move.

    Values at the median do not count, so that a sensor that mostly rests has a scale.
    """
    moments, quantile = np.tile([[0.0], [1.0]], values.shape[1]), 1 - max(share, 0.25)
    for index, column in enumerate(values.T):
        if len(column := column[~np.isnan(column)]):
            moments[0, index] = np.median(column)
            if len(away := (gaps := np.abs(column - moments[0, index]))[gaps > 0]):
                moments[1, index] = np.quantile(away, quantile) / ndtri((1 + quantile) / 2)
    return moments[0], moments[1]


def _in_stretches(distances: np.ndarray) -> np.ndarray:
    lasting = median_filter(distances, _ROWS_OF_A_STRETCH, mode="constant")
    is_odd = distances > _WILD
    for start, stop in stretches(lasting > _RAISED):
        is_odd[start:stop] |= lasting[start:stop].max() > _FAR
    return np.where(is_odd, np.maximum(distances, lasting), 0)
