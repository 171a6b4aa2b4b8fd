"""How far a row lies from the bulk of the rows, by measures that the far rows cannot sway.

No eigenvalue is taken and no circuit is run, so the result is the same on every backend.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import linalg, sparse

from skqpca._data._rows import (
    Rows,
    dense,
    in_double,
    map_chunks,
    scramble,
    squared_moduli,
    squared_norms,
    stored_width,
)
from skqpca._data._sample import Sample
from skqpca.alarms._subsampling import representatives
from skqpca.covariance._routes import uses_summary
from skqpca.covariance._summary import Summary, state_summary
from skqpca.features._amplitude import AmplitudeMap
from skqpca.features._base import Encoder, FeatureMap

RowFunction = Callable[[Rows], np.ndarray]

# The central rows give a rough covariance, so the ridge is large: this share of a mean variance.
_RIDGE = 0.3
_STEPS = 3
_LARGEST_CORE = 0.75
_TIED = 1e-9
_STATES_IN_AN_AVERAGE = 2000


@dataclass(frozen=True)
class Coordinates:
    """Rows as dense points of few dimensions, with the column medians at the origin.

    A gap stands at its column's median. If there are too many columns, each is added with a
    pseudo-random sign to one of fewer (`folding`), which roughly keeps every distance.
    """

    states: RowFunction
    gap_values: np.ndarray | None = None
    folding: sparse.csr_array | None = None
    origin: np.ndarray | float = 0.0
    unit: float = 1.0

    @classmethod
    def of(cls, chosen: Sample, feature_map: FeatureMap, max_width: int) -> "Coordinates":
        # The amplitude map sees only a row's direction. The other maps follow its position.
        is_direction = isinstance(feature_map, AmplitudeMap)
        states = feature_map._encoder(chosen, None).states if is_direction else in_double
        has_gaps = not sparse.issparse(chosen.rows) and np.isnan(chosen.rows).any()
        gap_values = np.nan_to_num(_medians(chosen.rows, chosen.counts)) if has_gaps else None
        folding = _folding(chosen.width, max_width) if chosen.width > max_width else None
        points = cls(states, gap_values, folding)(chosen.rows)
        origin = _medians(points, chosen.counts)
        # In units of a typical row, squares neither overflow nor underflow.
        sizes = np.abs(points - origin).max(axis=1)
        unit = float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0
        return cls(states, gap_values, folding, origin, unit)

    def __call__(self, rows: Rows) -> np.ndarray:
        points = self.states(rows)
        if self.gap_values is not None:
            points = np.where(np.isnan(points), self.gap_values, points)
        if self.folding is not None:
            points = points @ self.folding
        return (dense(points) - self.origin) / self.unit

    def of_summary(self, summary: Summary) -> tuple[np.ndarray, np.ndarray]:
        """The mean and covariance of the points, from those of rows that `states` leaves alone."""
        covariance = summary.covariance
        if self.folding is not None:
            covariance = (covariance @ self.folding).T @ self.folding
        return self(summary.mean[None])[0], covariance / self.unit / self.unit


@dataclass(frozen=True)
class Ellipsoid:
    """Squared Mahalanobis distances, under a covariance plus a ridge."""

    centre: np.ndarray
    whitening: np.ndarray
    ridge: float

    @classmethod
    def of(cls, centre: np.ndarray, covariance: np.ndarray, ridge: float) -> "Ellipsoid":
        # The relative term keeps the factorisation possible beside a huge variance.
        padded = covariance + np.diag(ridge + 1e-12 * covariance.diagonal())
        return cls(centre, linalg.lapack.dtrtri(np.linalg.cholesky(padded).T)[0], ridge)

    @classmethod
    def around(cls, points: np.ndarray, weights: np.ndarray, ridge_share: float) -> "Ellipsoid":
        points, shares = points[weights > 0], weights[weights > 0] / weights.sum()
        centre = shares @ points
        weighted = (points - centre) * np.sqrt(shares)[:, None]
        covariance = weighted.T @ weighted
        return cls.of(centre, covariance, ridge_share * covariance.diagonal().mean() or 1.0)

    @classmethod
    def around_core(cls, points: np.ndarray, weights: np.ndarray, share: float) -> "Ellipsoid":
        """That of the share of the points nearest to the medians, and then to their own ellipsoid.

        These are the concentration steps of the minimum covariance determinant.
        """
        distances = squared_norms(points)
        for _ in range(_STEPS):
            core = cls.around(points, nearest_share(distances, weights, share), _RIDGE)
            distances = core(points)
        return core

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return squared_norms((points - self.centre) @ self.whitening)

    def stretch_from(self, other: "Ellipsoid") -> float:
        """The most times that a step's squared length under the other is that under this one."""
        ratio = linalg.solve_triangular(self.whitening, other.whitening, check_finite=False)
        return float(np.linalg.eigvalsh(ratio.T @ ratio)[-1])


def robust_distances(
    sample: Sample, feature_map: FeatureMap, share: float, encoder: Encoder | None = None
) -> np.ndarray:
    """A number for each row that rises with its distance from a bulk of at least this share."""
    if not feature_map._has_features:
        encoder = encoder or feature_map._encoder(sample, None)
        if encoder.has_states:
            return 1 - _overlaps_with_average(sample, encoder)
        return _distances_by_kernel(sample, encoder)
    chosen = representatives(sample, 5000)
    coordinates = Coordinates.of(chosen, feature_map, max_width=256)
    core = Ellipsoid.around_core(coordinates(chosen.rows), chosen.counts, min(share, _LARGEST_CORE))
    return distances_of(sample, coordinates, core)


def distances_of(sample: Sample, coordinates: Coordinates, ellipsoid: Ellipsoid) -> np.ndarray:
    def measure(rows: Rows) -> np.ndarray:
        row_bytes = 16 * stored_width(rows) + 32 * len(ellipsoid.centre)
        with np.errstate(over="ignore", invalid="ignore"):
            values = map_chunks(lambda chunk: ellipsoid(coordinates(chunk)), rows, row_bytes)
        return np.nan_to_num(values, nan=np.finfo(float).max)

    return sample.evaluate(measure)


def quantile(distances: np.ndarray, weights: np.ndarray, share: float) -> float:
    order = np.argsort(distances)
    return distances[order[np.searchsorted(np.cumsum(weights[order]), share * weights.sum())]]


def nearest_share(distances: np.ndarray, weights: np.ndarray, share: float) -> np.ndarray:
    """The weights, with only this share of their sum left: that of the nearest rows.

    Rows that tie at the cut, but for round-off, each keep the same part of their weight. So the
    result does not depend on the order of the rows, and a whole weight acts as copies.
    """
    cut = quantile(distances, weights, share)
    is_tied = np.abs(distances - cut) <= _TIED * abs(cut)
    is_nearer = (distances < cut) & ~is_tied
    part = (share * weights.sum() - weights[is_nearer].sum()) / weights[is_tied].sum()
    return weights * np.where(is_tied, round(part, 9), is_nearer)


def _medians(points: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each column's weighted median, over the cells that it has."""
    if not (np.ptp(weights) or np.isnan(points).any()):  # Several times as fast.
        ordered = np.sort(in_double(points), axis=0)
        low, high = ordered[(len(points) - 1) // 2], ordered[len(points) // 2]
        return low + (high - low) / 2
    order = np.argsort(points, axis=0)
    ordered = np.take_along_axis(in_double(points), order, axis=0)
    running = np.cumsum(weights[order] * ~np.isnan(ordered), axis=0)
    low, high = (
        ordered[(running >= half * running[-1]).argmax(axis=0), np.arange(points.shape[1])]
        for half in (0.5 - _TIED, 0.5 + _TIED)
    )
    return low + (high - low) / 2


def _folding(width: int, folded_width: int) -> sparse.csr_array:
    columns = np.arange(width)
    signs = np.where(scramble(columns.astype(np.uint64), salt=2) % np.uint64(2), 1.0, -1.0)
    return sparse.csr_array((signs, (columns, columns % folded_width)), (width, folded_width))


def _overlaps_with_average(sample: Sample, encoder: Encoder) -> np.ndarray:
    """Tr(ρ ρ̄) of each state ρ, which no global phase can change."""
    if uses_summary(encoder, sample.n_rows):
        overlaps = partial(_energies, state_summary(sample, encoder).matrix(center=False))
    else:
        chosen = representatives(sample, _STATES_IN_AN_AVERAGE)
        shares = chosen.counts / chosen.counts.sum()
        overlaps = partial(_fidelities, encoder.states(chosen.rows).conj().T, shares)

    def measure(rows: Rows) -> np.ndarray:
        row_bytes = 3 * encoder.state_bytes(rows) + 32 * _STATES_IN_AN_AVERAGE
        return map_chunks(lambda chunk: overlaps(encoder.states(chunk)), rows, row_bytes)

    return sample.evaluate(measure)


def _distances_by_kernel(sample: Sample, encoder: Encoder) -> np.ndarray:
    """The squared distance to the mean state or, where phases are free, to the mean projector."""
    chosen = representatives(sample, _STATES_IN_AN_AVERAGE)
    shares = chosen.counts / chosen.counts.sum()
    others, folding = chosen.rows, np.eye(chosen.n_rows)
    if encoder.frame is not None:  # Overlaps with the landmarks stand for all the others.
        others, basis = encoder.frame
        folding = basis @ (encoder.overlaps(chosen.rows, others) @ basis).conj().T

    def similarity(rows: Rows) -> np.ndarray:
        overlaps = encoder.overlaps(rows, others) @ folding
        return (squared_moduli(overlaps) if encoder.is_complex else overlaps) @ shares

    def measure(rows: Rows) -> np.ndarray:
        return encoder.norms(rows) - 2 * map_chunks(similarity, rows, 32 * chosen.n_rows)

    return sample.evaluate(measure) + shares @ similarity(chosen.rows)


def _energies(average: np.ndarray, states: Rows) -> np.ndarray:
    terms = (states.conj() @ average * dense(states)).real
    return terms.reshape(len(terms), -1).sum(axis=1)


def _fidelities(bras: Rows, shares: np.ndarray, states: Rows) -> np.ndarray:
    return squared_moduli(dense(states @ bras)) @ shares
