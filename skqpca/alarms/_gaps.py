"""Filling a row's gaps with their conditional mean, given its other cells."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import linalg, sparse, special

from skqpca._data._dask import DaskSample, map_row_blocks
from skqpca._data._rows import Rows, chunks, dense, in_double, map_chunks, row_keys, scramble
from skqpca._data._sample import Sample
from skqpca._storage._format import stored
from skqpca.alarms._subsampling import representatives
from skqpca.covariance._summary import Summary, summary_of

MAX_IMPUTED_COLUMNS = 4_000

_ROWS, _ROWS_A_COLUMN = 10_000, 10
_MAX_STEPS = 25
_SETTLED = 2e-3  # The root mean square change of a filled value, in standard deviations.
_LEAST_RIDGE = 1e-9


@stored("imputer")
@dataclass(frozen=True)
class Imputer:
    """A Gaussian model of the rows: ``(row − mean) / scale`` has this inverse covariance.

    The `mean` of a column that had no value is NaN, and all its cells then count as gaps.
    """

    mean: np.ndarray
    scale: np.ndarray
    precision: np.ndarray

    @classmethod
    def of(cls, sample: Sample) -> "Imputer":
        """By expectation-maximisation: fill the gaps, take the summary, and repeat."""
        width = sample.width
        if width > MAX_IMPUTED_COLUMNS:
            raise ValueError(
                f"missing='impute' inverts a d × d covariance, and d = {width:,} is past the limit "
                f"of {MAX_IMPUTED_COLUMNS:,}. Use fewer features, or impute with sklearn.impute."
            )
        rows, shares = _some_rows(sample)
        mean, scale = _observed_mean_and_scale(rows, shares)
        values = (rows - mean) / scale
        is_gap = np.isnan(values)
        filled, precision = np.where(is_gap, 0, values), np.eye(width)
        # The fewer rows there are to a column, the less the correlations can be trusted.
        ridge, unknown = 0.3 * width / len(rows), np.diag(shares @ is_gap)
        for _ in range(_MAX_STEPS):
            shift = shares @ filled
            weighted = (filled - shift) * np.sqrt(shares)[:, None]
            precision, ridge = _regularised(weighted.T @ weighted + unknown, ridge, len(rows))
            before, (filled, unknown) = filled, _expect(values - shift, precision, shares)
            filled += shift
            change = shares @ ((filled - before) ** 2).sum(axis=1)
            if change <= _SETTLED**2 * (shares @ is_gap).sum():
                break
        return cls(mean + shift * scale, scale, precision)

    def require_values(self, names: np.ndarray | None) -> None:
        if np.isnan(self.mean).any():
            column = int(np.isnan(self.mean).argmax())
            raise ValueError(
                f"Column {column if names is None else repr(names[column])} has nothing but gaps "
                "in the rows that the filter is fitted on, so it cannot be imputed. Drop it."
            )

    def fill(self, rows: Rows, at_random: bool = False) -> Rows:
        """The rows themselves if they have no gap, and otherwise a filled copy.

        `at_random` draws the gaps from their conditional distribution, seeded by the row.
        """
        if sparse.issparse(rows) or not (np.isnan(rows).any() or np.isnan(self.mean).any()):
            return rows
        return map_chunks(partial(self._fill, at_random), rows, 48 * len(self.mean))

    def apply(
        self, function: Callable[[Rows], np.ndarray], rows: Rows, at_random: bool = False
    ) -> np.ndarray:
        return function(self.fill(rows, at_random))

    def filled(self, sample: Sample) -> Sample:
        if not isinstance(sample, DaskSample):
            return Sample(self.fill(sample.rows), sample.weights)
        lazy = map_row_blocks(
            sample.rows, lambda block, _: in_double(self.fill(block)), (sample.width,), np.float64
        )
        return DaskSample(lazy, sample.weights)

    def summary(self, sample: Sample) -> Summary:
        """Those of the filled rows, plus the covariance that conditional means lack."""
        summary = summary_of(sample, lambda rows: in_double(self.fill(rows)), 8 * sample.width)
        rows, shares = _some_rows(sample)
        unknown = _expect((rows - self.mean) / self.scale, self.precision, shares)[1]
        unknown *= np.outer(self.scale, self.scale)
        return replace(summary, covariance=summary.covariance + unknown)

    def covariance_of(self, rows: np.ndarray) -> np.ndarray:
        """The rows' expected covariance about `mean`: filled rows alone would vary too little."""
        shares = np.full(len(rows), 1 / len(rows))
        filled, unknown = _expect((rows - self.mean) / self.scale, self.precision, shares)
        return (filled.T @ filled / len(rows) + unknown) * np.outer(self.scale, self.scale)

    def _fill(self, at_random: bool, rows: np.ndarray) -> np.ndarray:
        values = (rows - self.mean) / self.scale
        is_gap = np.isnan(values)
        values[is_gap] = 0
        # Rounded, so that other units or another precision give the same draws.
        seeds = row_keys(values.round(2)) if at_random else None
        for index, columns, block, pull in _conditionals(values, is_gap, self.precision):
            if seeds is not None:
                bits = scramble(seeds[index] + columns.astype(np.uint64), salt=6) >> np.uint64(12)
                pull += np.linalg.cholesky(block) @ special.ndtri((bits + 0.5) / 2**52)[..., None]
            values[index, columns] = -np.linalg.solve(block, pull)[..., 0]
        return np.where(is_gap, np.nan_to_num(self.mean) + values * self.scale, rows)


def has_gaps(sample: Sample) -> bool:
    return sample.reduce(_block_has_gaps, max)


def _block_has_gaps(block: Sample) -> bool:
    return not sparse.issparse(block.rows) and bool(np.isnan(block.rows.min()))


def _some_rows(sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    """Enough rows to estimate a covariance from, and the share that each stands for."""
    sample = representatives(sample, max(_ROWS, _ROWS_A_COLUMN * sample.width))
    return in_double(dense(sample.rows)), sample.counts / sample.counts.sum()


def _observed_mean_and_scale(rows: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each column's mean and standard deviation over the cells that it has."""
    is_seen = ~np.isnan(rows)
    # Measured from one of its own values, a constant column has exactly no variance.
    origin = rows[is_seen.argmax(axis=0), np.arange(rows.shape[1])]
    steps, seen = np.where(is_seen, rows - origin, 0), shares @ is_seen
    unit = np.abs(steps).max(axis=0)
    with np.errstate(invalid="ignore"):
        shift = shares @ steps / seen
        deviation = unit * np.sqrt(shares @ (is_seen * (steps - shift) / unit) ** 2 / seen)
    # A constant column gets a scale so small that its gaps add no variance beside the others.
    moves = deviation > 0
    negligible = 1e-9 * deviation[moves].min() if moves.any() else np.finfo(float).tiny
    return origin + shift, np.where(moves, deviation, negligible)


def _conditionals(
    values: np.ndarray, is_gap: np.ndarray, precision: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
    """For rows with equally many gaps G: their indices, G, P_GG and (P z)_G, where z_G = 0.

    Given the other cells, the gaps have mean −P_GG⁻¹ (P z)_G and covariance P_GG⁻¹. So a row
    takes a system only as large as its gaps are many.
    """
    n_gaps, pull = is_gap.sum(axis=1), values @ precision
    for size in np.unique(n_gaps[n_gaps > 0]):
        alike = np.flatnonzero(n_gaps == size)
        for part in chunks(len(alike), 32 * int(size) ** 2, at_least=1):
            index = alike[part, None]
            columns = np.nonzero(is_gap[alike[part]])[1].reshape(-1, size)
            block = precision[columns[:, :, None], columns[:, None]]
            yield index, columns, block, pull[index, columns, None]


def _expect(
    values: np.ndarray, precision: np.ndarray, shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Centred rows with their gaps filled, and the covariance that the filled values lack."""
    is_gap, width = np.isnan(values), len(precision)
    filled, unknown = np.where(is_gap, 0, values), np.zeros(width * width)
    for index, columns, block, pull in _conditionals(filled, is_gap, precision):
        covariance = np.linalg.inv(block)
        filled[index, columns] = -(covariance @ pull)[..., 0]
        cells = columns[:, :, None] * width + columns[:, None]
        np.add.at(unknown, cells.ravel(), (shares[index, None] * covariance).ravel())
    return filled, unknown.reshape(width, width)


def _regularised(covariance: np.ndarray, ridge: float, n_rows: int) -> tuple[np.ndarray, float]:
    """The inverse of C + ridge, with the ridge lowered for as long as that predicts better.

    Constant or copied columns make C singular, so there is always a ridge. But one above the
    noise would loosen the tight relations that a detector watches.
    """
    precision, error = _inverse_and_error(covariance, ridge, n_rows)
    while ridge / 4 >= _LEAST_RIDGE:
        sharper, lower = _inverse_and_error(covariance, ridge / 4, n_rows)
        if not lower < error - 0.01:
            break
        precision, error, ridge = sharper, lower, ridge / 4
    return precision, ridge


def _inverse_and_error(
    covariance: np.ndarray, ridge: float, n_rows: int
) -> tuple[np.ndarray, float]:
    """Also the mean log error of predicting a column from the rest, as fresh rows would show it.

    That is generalised cross-validation: the error on these rows, over (1 − fitted / N)², for
    the effective number of fitted coefficients.
    """
    identity = np.eye(len(covariance))
    precision = linalg.cho_solve(linalg.cho_factor(covariance + ridge * identity), identity)
    diagonal = precision.diagonal()
    errors = (diagonal - ridge * (precision**2).sum(axis=0)) / diagonal**2
    spare = max(1 - (1 + len(covariance) - ridge * diagonal.sum()) / n_rows, 1e-12)
    return precision, float(np.log(np.maximum(errors, _LEAST_RIDGE)).mean() - 2 * np.log(spare))
