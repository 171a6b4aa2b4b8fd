"""Orthonormal directions from the windows of the ladder, and a row's coordinates along them.

Direction k is u_k ∝ Q D_k Q a, where Q projects off the earlier directions and off all that has no
variance. The *anchor* a is a basis vector or, for a kernel, a training row. As T falls, D_k becomes
the projector on PCA's k-th direction, and so u_k becomes that direction.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from skqpca._data._rows import Rows, row_keys, squared_moduli, squared_norms
from skqpca._storage._format import stored
from skqpca.calibration._model import Model
from skqpca.covariance._reduced import Probes, ReducedCovariance

_SHORTLIST = 8
# Anchors this close count as tied, and the first is taken, so that round-off and a circuit's small
# errors choose nothing. The odd value keeps simple ratios in the data away from the boundary.
_ANCHOR_TIE = 1.37e-3
_SIGN_TIE = 1e-7


@stored("components")
@dataclass(frozen=True)
class Components:
    """The coordinates ⟨u_k|z⟩ as an affine map, ``reduced.dot(rows, loadings) + intercept``.

    `variances` are ⟨u_k|C|u_k⟩. Whitening divides by the `deviations`, or gives 0 where they are 0.
    """

    loadings: np.ndarray
    intercept: np.ndarray | None
    variances: np.ndarray
    deviations: np.ndarray | None = None

    def coordinates(self, model: Model, rows: Rows) -> np.ndarray:
        values = model.reduced.dot(rows, self.loadings)
        if self.intercept is not None:
            values += self.intercept
        if self.deviations is not None:
            values /= np.where(self.deviations > 0, self.deviations, np.inf)
        return values

    def restoring_matrix(self, model: Model) -> np.ndarray:
        """The (K, d) matrix that takes coordinates back to a centred row."""
        return (self.loadings * (1 if self.deviations is None else self.deviations)).T


def find_components(model: Model, whiten: bool = False) -> Components:
    reduced, count = model.reduced, model.n_components
    vectors = _directions(model)
    loadings = reduced.functionals(vectors)
    is_explicit = reduced.space.anchor_rows is None
    if is_explicit and reduced.is_gram:
        # Vectors found through the Gram matrix are orthogonal only to eps × λ_1 / λ_k.
        triangle = linalg.cholesky(loadings.conj().T @ loadings)
        loadings = loadings @ linalg.solve_triangular(triangle, np.eye(len(vectors)))
    phases = _phases(loadings if is_explicit else reduced.anchor_overlaps(vectors))
    loadings = loadings * phases
    if is_explicit:
        loadings = _completed(loadings, count)

    def padded(values: np.ndarray) -> np.ndarray:
        return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, count - values.shape[-1])])

    variances = padded(reduced.variances_along(vectors))
    intercept = (
        None if reduced.offset is None else padded(-(vectors.conj() @ reduced.offset) * phases)
    )
    deviations = np.sqrt(variances * reduced.bessel_factor) if whiten else None
    return Components(padded(loadings), intercept, variances, deviations)


def _directions(model: Model) -> np.ndarray:
    """The u_k that have variance, as rows of amplitudes in the reduced space."""
    reduced, measurement = model.reduced, model.measurement
    count = min(model.n_components, reduced.rank)
    windows = model.require_ladder().response[:, :count]
    anchors = _Anchors(model, windows)
    found = np.zeros((count, reduced.size), complex if reduced.space.encoder.is_complex else float)
    for k in range(count):
        earlier, window = found[:k], windows[:, [k]]
        anchor = anchors.next(earlier)
        if measurement.is_linear:
            image = measurement.apply(anchor[None], window)[0]
        else:
            basis = Probes.pure(np.eye(reduced.size, dtype=found.dtype))
            # The anchor's digits seed the shots, so round-off must not reach them.
            image = measurement.interfere(anchor.round(7) + 0.0, basis, window).conj()
        if not np.vdot(anchor, image).real > 1e-290:
            image = anchor  # The window favours nothing that is left, as at an infinite T.
        found[k] = _unit_remainder(reduced.in_range(image / np.abs(image).max()), earlier)
    return found


class _Anchors:
    """Chooses for each window an anchor that the earlier directions have not used up.

    An anchor's *surplus* is ⟨a|M_k|a⟩ less its energy along those directions: as T falls, its
    energy along the k-th. Finding every anchor's surplus costs a pass over all of them, so the few
    with most energy in the window are tried first.
    """

    def __init__(self, model: Model, windows: np.ndarray) -> None:
        self.reduced: ReducedCovariance = model.reduced
        measurement, energies, norms = model.measurement.without_shots(), [], []
        for vectors in map(self.reduced.in_range, self.reduced.all_anchors()):
            keys = row_keys(vectors) if measurement.shots else None
            probes = Probes(vectors[:, None], np.zeros(len(vectors)), keys)
            energies.append(measurement.energies(probes, windows))
            norms.append(squared_norms(vectors))
        self.in_window = np.ascontiguousarray(np.concatenate(energies).T)
        self.norms = np.concatenate(norms)
        self.in_filter, self.covered = np.zeros((2, len(self.norms)))
        self.n_covering = 0
        self.tie = _ANCHOR_TIE + min(measurement.shot_error, 0.2)

    def next(self, earlier: np.ndarray) -> np.ndarray:
        """The unit vector along Q a for the next window."""
        energies = self.in_window[len(earlier)]
        self.in_filter += energies
        best = max(energies.max(), 1e-300)
        order = np.arange(len(energies)) - len(energies) * np.round(
            (energies / best - 1) / self.tie
        )
        size = min(_SHORTLIST, len(order))
        shortlist = np.sort(np.argpartition(order, size - 1)[:size])
        vectors = self.reduced.in_range(self.reduced.anchors(shortlist))
        overlaps = (vectors.conj() @ earlier.T).conj()
        surplus = self.in_filter[shortlist] - squared_moduli(overlaps).sum(axis=1)
        if surplus.max() > 0.53 * best + 1e-9 * self.norms.max():
            pick = _first_largest(surplus, self.tie)
            return _unit_remainder(vectors[pick], earlier, overlaps[pick])

        self.covered += squared_norms(self.reduced.anchor_overlaps(earlier[self.n_covering :]))
        self.n_covering = len(earlier)
        # A very warm filter can leave no surplus anywhere. The least covered anchor is then taken.
        surplus = np.maximum(self.in_filter - self.covered, 1e-3 * (self.norms - self.covered))
        vector = self.reduced.anchors(np.array([_first_largest(surplus, self.tie)]))[0]
        return _unit_remainder(self.reduced.in_range(vector), earlier)


def _first_largest(values: np.ndarray, tie: float) -> np.ndarray:
    """The first index along axis 0 whose value is within this share of the largest."""
    largest = values.max(axis=0)
    return (values >= largest - tie * np.abs(largest)).argmax(axis=0)


def _unit_remainder(
    vector: np.ndarray, rows: np.ndarray, overlaps: np.ndarray | None = None
) -> np.ndarray:
    """The unit vector along what these orthonormal rows leave of `vector`."""
    length = np.linalg.norm(vector)
    remainder = vector - ((rows @ vector.conj()).conj() if overlaps is None else overlaps) @ rows
    if np.linalg.norm(remainder) < 0.01 * length:
        # So much has cancelled that the round-off along the rows matters.
        remainder -= (rows @ remainder.conj()).conj() @ rows
    return remainder / np.linalg.norm(remainder)


def _phases(overlaps: np.ndarray) -> np.ndarray:
    """Factors that make each column's largest entry positive, which is scikit-learn's rule."""
    leading = overlaps[_first_largest(np.abs(overlaps), _SIGN_TIE), np.arange(overlaps.shape[1])]
    return leading.conj() / np.abs(leading)


def _completed(columns: np.ndarray, count: int) -> np.ndarray:
    """Orthonormal columns, with more up to this count: what is left of the least covered axes."""
    rows = np.pad(columns.T, [(0, count - columns.shape[1]), (0, 0)])
    left = 1 - squared_norms(columns)
    for k in range(columns.shape[1], count):
        axis = np.arange(len(left)) == _first_largest(left, _ANCHOR_TIE)
        rows[k] = _unit_remainder(axis.astype(rows.dtype), rows[:k])
        left -= squared_moduli(rows[k])
    return np.ascontiguousarray(rows.T)
