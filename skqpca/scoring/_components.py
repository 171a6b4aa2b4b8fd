"""Orthonormal directions from the windows of the ladder, and a row's coordinates along them.

Direction k is u_k ∝ Q M_k Q a, where M_k is the filter of rank k, and Q projects off the earlier
directions and off all that has no variance. The *anchor* a is a basis vector or, for a kernel, a
training row. As T falls, Q M_k Q becomes the projector on PCA's k-th direction. The window D_k
has the same limit, but could never return to a mode that the earlier directions had missed.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import linalg

from skqpca._data._rows import (
    Rows,
    map_chunks,
    row_keys,
    squared_moduli,
    squared_norms,
    stored_width,
)
from skqpca._storage._format import stored
from skqpca.backends._base import Measurement
from skqpca.calibration._model import Model
from skqpca.covariance._reduced import Probes, ReducedCovariance

_SHORTLIST = 8
_NEGLIGIBLE = 1e-15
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
        return np.ascontiguousarray(self._shifted(model.reduced.dot(rows, self.loadings)))

    def of_anchors(self, model: Model) -> np.ndarray:
        """The real columns of `coordinates` for the rows that a kernel keeps, in their order."""
        reduced, space = model.reduced, model.reduced.space
        if reduced.is_gram:  # Its factor holds their amplitudes, so the kernel is not needed.
            anchors = reduced.anchors(slice(None))
            values = self._shifted(anchors @ (anchors.conj().T @ self.loadings))
        else:
            rows = space.anchor_rows
            values = map_chunks(partial(self.coordinates, model), rows, space.row_bytes(rows))
        return as_real_columns(model, values)

    def row_bytes(self, model: Model, rows: Rows) -> int:
        """The temporaries of `coordinates`. Rows that need no copy can come in long chunks."""
        is_direct = model.reduced.has_small_mean and (
            rows.dtype == float or (rows.dtype == np.float32 and model.reduced.rounding is not None)
        )
        if is_direct and not isinstance(rows, np.ndarray):
            return 6 * stored_width(rows) + 16 * self.loadings.shape[1]
        if is_direct and rows.flags.forc:
            return 32 * self.loadings.shape[1]
        return model.reduced.space.row_bytes(rows) + 32 * self.loadings.shape[1]

    def _shifted(self, values: np.ndarray) -> np.ndarray:
        if self.intercept is not None:
            values += self.intercept
        if self.deviations is not None:
            values /= np.where(self.deviations > 0, self.deviations, np.inf)
        return values

    def in_single(self) -> "Components":
        """With float32 loadings, unless their round-off would mix strong directions into faint."""
        is_even = self.variances.max() < 100 * self.variances.min()
        return replace(self, loadings=self.loadings.astype(np.float32)) if is_even else self

    def restoring_matrix(self, model: Model) -> np.ndarray:
        """The (K, d) matrix that takes coordinates back to a centred row."""
        return (self.loadings * (1 if self.deviations is None else self.deviations)).T


def as_real_columns(model: Model, values: np.ndarray) -> np.ndarray:
    is_complex = model.reduced.space.encoder.is_complex
    return np.hstack([values.real, values.imag]) if is_complex else values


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
    ends = np.full(count, reduced.size)
    if reduced.eigenvalues is not None:
        # M_k reaches only the first `ends[k]` modes, so the others need no work.
        is_reached = windows[-2::-1] >= _NEGLIGIBLE * windows[:-1].max(axis=0)
        ends = np.maximum(reduced.size - is_reached.argmax(axis=0), np.arange(count) + 1)
        ends = np.maximum.accumulate(ends)
        reduced = reduced.leading(ends.max(initial=1))
        windows = np.vstack([windows[: reduced.size], windows[-1]])
    found = np.zeros((count, reduced.size), complex if reduced.space.encoder.is_complex else float)
    anchors = _Anchors(reduced, measurement.without_shots(), windows, found)
    for k, (response, end) in enumerate(zip(np.cumsum(windows.T, axis=0), ends, strict=True)):
        anchor = anchors.next(k, end)
        if measurement.is_linear:
            image = measurement.apply(anchor[None], response[:, None])[0]
        else:
            if measurement.shots:
                anchor = anchor.round(6)  # Its digits seed the shots, so round-off must not show.
            if k or reduced.basis is not None or reduced.rank < reduced.size:
                anchor = measurement.chosen_anchor(anchor)
            basis = Probes.pure(np.eye(reduced.size, dtype=found.dtype))
            image = measurement.interfere(anchor, basis, response[:, None]).conj()
        if not np.vdot(anchor, image).real > 1e-290:
            image = anchor  # The filter favours nothing that is left, as at an infinite T.
        image = reduced.in_range(image / np.abs(image).max())
        found[k, :end] = _unit_remainder(image[:end], found[:k, :end])
    return np.pad(found, [(0, 0), (0, model.reduced.size - reduced.size)])


class _Anchors:
    """Chooses for each window an anchor that the directions `found` so far have not used up.

    An anchor's *surplus* is ⟨a|M_k|a⟩ less its energy along those directions: as T falls, its
    energy along the k-th. Finding every anchor's surplus costs a pass over all of them, so the few
    unused ones with most energy in the window D_k are tried first.
    """

    def __init__(
        self,
        reduced: ReducedCovariance,
        measurement: Measurement,
        windows: np.ndarray,
        found: np.ndarray,
    ) -> None:
        self.reduced, self.found, energies, norms = reduced, found, [], []
        for vectors in map(reduced.in_range, reduced.all_anchors()):
            keys = row_keys(vectors.astype(np.complex64)) if measurement.shots else None
            probes = Probes(vectors[:, None], np.zeros(len(vectors)), keys)
            energies.append(measurement.energies(probes, windows))
            norms.append(squared_norms(vectors))
        self.norms = np.concatenate(norms)
        self.in_window = np.empty((len(found), len(self.norms)))
        np.concatenate(energies, out=self.in_window.T)
        self.in_filter, self.covered = np.zeros((2, len(self.norms)))
        self.is_unused = np.ones(len(self.norms), bool)
        self.n_covering = 0
        self.tie = _ANCHOR_TIE + min(measurement.shot_error, 0.2)

    def next(self, k: int, end: int) -> np.ndarray:
        """The unit vector along Q a for window k, within the first `end` amplitudes."""
        energies, earlier = self.in_window[k], self.found[:k, :end]
        self.in_filter += energies
        best = max(energies.max(), 1e-300)
        steps_below = np.round((1 - energies * self.is_unused / best) / self.tie)
        order = np.arange(len(energies)) + len(energies) * steps_below
        size = min(_SHORTLIST, len(order))
        round_off = 1e-9 * self.in_filter.max()
        shortlist = np.argpartition(order, size - 1)[:size]
        for index in shortlist[np.argsort(order[shortlist])]:
            vector = self._amplitudes(index)
            overlaps = (earlier @ vector[:end].conj()).conj()
            if self.in_filter[index] - np.vdot(overlaps, overlaps).real > 0.23 * best + round_off:
                break
        else:
            self.covered += squared_norms(
                self.reduced.anchor_overlaps(self.found[self.n_covering : k])
            )
            self.n_covering = k
            surplus = self.in_filter - self.covered
            if surplus.max() <= 0.013 * best + round_off:
                # A very warm filter can leave no surplus anywhere: take the least covered anchor.
                surplus = self.norms - self.covered
            index, overlaps = _first_largest(surplus, self.tie), None
            vector = self._amplitudes(index)
        self.is_unused[index] = False
        vector[:end], vector[end:] = _unit_remainder(vector[:end], earlier, overlaps, 0.01), 0
        return vector

    def _amplitudes(self, index: int | np.ndarray) -> np.ndarray:
        vector = self.reduced.in_range(self.reduced.anchors(np.array([index]))[0])
        return vector.astype(self.found.dtype)


def _first_largest(values: np.ndarray, tie: float) -> np.ndarray:
    """The first index along axis 0 whose value is within this share of the largest."""
    largest = values.max(axis=0)
    return (values >= largest - tie * np.abs(largest)).argmax(axis=0)


def _unit_remainder(
    vector: np.ndarray, rows: np.ndarray, overlaps: np.ndarray | None = None, safe: float = 0.7
) -> np.ndarray:
    """The unit vector along what these orthonormal rows leave of `vector`."""
    remainder = vector - ((rows @ vector.conj()).conj() if overlaps is None else overlaps) @ rows
    if np.vdot(remainder, remainder).real < safe**2 * np.vdot(vector, vector).real:
        # So much has cancelled that errors along the rows would grow from one vector to the next.
        remainder -= (rows @ remainder.conj()).conj() @ rows
    return remainder / np.sqrt(np.vdot(remainder, remainder).real)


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
