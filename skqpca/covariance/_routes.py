"""The routes from rows to a covariance, and the choice between them."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from skqpca._data._centred import Centred, mean_row
from skqpca._data._rows import Rows, map_chunks, row_keys, scramble, squared_norms
from skqpca._data._sample import Sample
from skqpca._limits import MAX_MATRIX_SIDE, MAX_STATE_BYTES, describe_count
from skqpca._storage._format import stored
from skqpca.covariance._covariance import Covariance
from skqpca.covariance._positive_part import check_symmetric, positive_part
from skqpca.covariance._products import RowProducts
from skqpca.covariance._reduced import ReducedCovariance
from skqpca.covariance._spaces import KernelSpace, Space, StateSpace
from skqpca.covariance._summary import Summary, distinct_keys, state_summary, summary_of
from skqpca.features._base import Encoder

stored("sample")(Sample)


def uses_summary(encoder: Encoder, n_rows: int) -> bool:
    """Whether the d × d covariance is the smaller matrix, or the only one."""
    if not encoder.has_states:
        return False
    assert encoder.dimension is not None
    return encoder.is_mixed or encoder.dimension <= min(n_rows, MAX_MATRIX_SIDE)


def products_side(source: Sample | Summary, encoder: Encoder) -> int:
    """min(N, d) if C can be applied through rows that are in memory, and otherwise 0."""
    if type(source) is not Sample or encoder.has_overlaps or encoder.is_mixed:
        return 0
    is_explicit = encoder.dimension == source.width
    return min(int(np.count_nonzero(source.counts)), source.width) if is_explicit else 0


def suits_single(sample: Sample, encoder: Encoder) -> bool:
    """Whether the rows are float32, and so many that products in float32 would save time."""
    rows = sample.rows
    is_plain = isinstance(rows, np.ndarray) and sample.weights is None and encoder.is_linear
    return is_plain and rows.dtype == np.float32 and rows.size * min(rows.shape) >= 5e8


def build_covariance(
    source: Sample | Summary, encoder: Encoder, center: bool, is_single: bool = False
) -> Covariance:
    """C of the weighted states. It may have no variance: see `Covariance.check_variance`."""
    if isinstance(source, Summary):
        return _from_summary(source, encoder, center)
    sample = source.positive()
    if encoder.landmarks is not None:
        return _from_landmarks(sample, encoder, center)
    if uses_summary(encoder, sample.n_rows):
        covariance = _from_summary(state_summary(sample, encoder, is_single), encoder, center)
        if not encoder.has_overlaps:
            return replace(covariance, is_single=is_single)
        # A kernel map anchors on training rows on either route, so that the route does not show.
        rows = sample.distinct().in_memory().rows
        return replace(covariance, space=replace(covariance.space, anchor_rows=rows))
    if encoder.has_overlaps:
        return replace(_from_kernel(sample.distinct(), encoder, center), n_samples=sample.n_samples)
    return _from_span(sample, encoder, center)


def summary_behind(reduced: ReducedCovariance) -> Summary:
    """The summary of the explicit states that a reduced space was built from."""
    space, source = reduced.space, reduced.tail and reduced.tail.source
    if isinstance(history := getattr(source, "history", reduced.history), Summary):
        return history
    if isinstance(source, KeptRows):
        return state_summary(source.sample, space.encoder)
    if isinstance(source, Covariance):
        return summary_behind(source.compressed())  # That of a Gram matrix.
    assert isinstance(space, StateSpace) and space.span is not None and history is not None
    frame = reduced.functionals(np.eye(reduced.size)).conj()
    zero = np.zeros(len(frame), dtype=frame.dtype)
    return Summary(
        weight=history,
        origin=zero if space.mean is None else space.mean,
        shift=zero,
        covariance=frame @ reduced.matrix @ frame.conj().T,
        keys=np.unique(row_keys(space.span)),
        n_rows=space.span.shape[0],
        has_whole_weights=reduced.n_samples in (None, history),
    )


@stored("kept_rows")
@dataclass(frozen=True)
class KeptRows:
    """A copy of the training rows, from which a partial spectrum can be widened."""

    sample: Sample
    encoder: Encoder
    center: bool

    def covariance(self) -> Covariance:
        return build_covariance(self.sample, self.encoder, self.center)

    def stored_form(self) -> "KeptRows | Covariance":
        """A file gets the covariance in place of the rows, if that is the smaller."""
        return self.covariance() if self.sample.rows.size > 2 * self.sample.width**2 else self


def from_products(sample: Sample, encoder: Encoder, center: bool, is_single: bool) -> Covariance:
    """C as products with the states, which must have positive weights."""
    rows, dimension = sample.rows, sample.width
    states = rows if encoder.is_linear else encoder.states(rows)
    with np.errstate(over="ignore", invalid="ignore"):
        products = RowProducts(states, sample.counts / sample.counts.sum(), center, is_single)
    n_distinct = sample.n_rows if products.is_gram else len(distinct_keys(rows, dimension))
    return Covariance(
        space=StateSpace(encoder, products.mean),
        matrix=products,
        dimension=dimension,
        max_rank=n_distinct - center if dimension > n_distinct else dimension,
        is_undersampled=dimension > n_distinct or not encoder.is_linear,
        n_samples=sample.n_samples,
        is_single=is_single,
    )


def _from_summary(summary: Summary, encoder: Encoder, center: bool) -> Covariance:
    dimension, n_distinct = len(summary.origin), len(summary.keys)
    is_wide = dimension > n_distinct
    return Covariance(
        space=StateSpace(encoder, summary.mean if center else None),
        matrix=summary.matrix(center),
        dimension=dimension,
        max_rank=n_distinct - center if is_wide and not encoder.is_mixed else dimension,
        is_undersampled=is_wide or not encoder.is_linear,
        n_samples=summary.n_samples,
        history=summary,
    )


def _from_span(sample: Sample, encoder: Encoder, center: bool) -> Covariance:
    """Explicit states, fewer than their dimension."""
    assert encoder.dimension is not None
    _check_gram_size(sample.n_rows, encoder)
    state_bytes = encoder.state_bytes(sample.rows)
    if encoder.dimension > sample.width and sample.n_rows * state_bytes > MAX_STATE_BYTES:
        raise ValueError(
            f"{sample.n_rows:,} states of dimension {encoder.dimension:,} need "
            f"{sample.n_rows * state_bytes / 2**30:,.1f} GiB; the limit is "
            f"{MAX_STATE_BYTES // 2**30} GiB. Use fewer rows or qubits, or feature_map='angle'."
        )
    sample = sample.in_memory()
    weights = sample.counts / sample.counts.sum()
    if encoder.dimension > sample.width:
        states = map_chunks(encoder.states, sample.rows, 4 * state_bytes)
    else:
        states = encoder.states(sample.rows)
    with np.errstate(over="ignore", invalid="ignore"):
        mean = mean_row(states, weights) if center else None
        centred = Centred(states, mean)
        roots = np.sqrt(weights)
        gram = centred.overlaps(centred).conj() * np.outer(roots, roots)
    span = centred.shifted if center and not sparse.issparse(states) else states.copy()
    return Covariance(
        space=StateSpace(encoder, mean, span),
        matrix=gram,
        dimension=encoder.dimension,
        max_rank=sample.n_rows - center,
        is_undersampled=True,
        n_samples=sample.n_samples,
        history=float(sample.counts.sum()),
        weights=weights,
    )


def _from_kernel(sample: Sample, encoder: Encoder, center: bool) -> Covariance:
    """Overlaps alone, of distinct rows."""
    _check_gram_size(sample.n_rows, encoder)
    sample = sample.in_memory()
    rows, weights = sample.rows, sample.counts / sample.counts.sum()
    gram, roots = encoder.gram(rows), np.sqrt(weights)
    if encoder.is_definite:
        np.fill_diagonal(gram, norms := encoder.norms(rows))
        scale = float(norms.max())
    else:
        check_symmetric(gram)
        scale = float(np.abs(gram).max())
    space = KernelSpace(encoder, rows, weights, (gram @ weights).conj() if center else None, scale)
    space.center(gram)
    gram *= roots
    gram *= roots[:, None]
    if not encoder.is_definite:
        gram, negative = positive_part(gram, 256 * np.finfo(float).eps * scale)
        space = replace(space, negative=None if negative is None else negative * roots[:, None])
    dimension = encoder.dimension or sample.n_rows - center
    return Covariance(
        space=space,
        matrix=gram.conj() if encoder.is_complex else gram,
        dimension=dimension,
        max_rank=min(sample.n_rows - center, dimension),
        is_undersampled=True,
        n_samples=sample.n_samples,
        weights=weights,
    )


def _from_landmarks(sample: Sample, encoder: Encoder, center: bool) -> Covariance:
    """The summary of all states, projected on the span of a few.

    Unless the encoder has chosen them, they are drawn here, and centring takes their affine span.
    """
    assert encoder.landmarks is not None
    count, seed = encoder.landmarks
    _, first = np.unique(scramble(sample.evaluate(row_keys), seed), return_index=True)
    if encoder.frame is not None and len(first) > 1:
        assert encoder.dimension is not None
        (rows, basis), dimension = encoder.frame, encoder.dimension
        space: Space = KernelSpace(encoder, rows, np.full(count, 1 / count), None)
    else:
        chosen = sample.take(np.sort(first[:count]))
        few = _from_kernel(chosen.weighted(np.ones(chosen.n_rows)).distinct(), encoder, center)
        if not few.has_variance:
            return few
        span = few.compressed()
        assert span.basis is not None
        space, basis, dimension = span.space, span.basis, span.dimension
    row_bytes = space.row_bytes(sample.rows) + 3 * basis.itemsize * basis.shape[1]
    summary = summary_of(sample, partial(_with_outside, space, basis), row_bytes)
    return Covariance(
        space=space,
        matrix=summary.matrix(center)[:-1, :-1],
        dimension=dimension,
        max_rank=basis.shape[1],
        is_undersampled=True,
        n_samples=summary.n_samples,
        basis=basis,
        offset=summary.mean[:-1] if center else None,
        lost_variance=max(float(summary.mean[-1].real), 0.0),
    )


def _with_outside(space: Space, basis: np.ndarray, rows: Rows) -> np.ndarray:
    vectors, norms = space.project(rows, basis)
    return np.column_stack([vectors[:, 0], norms - squared_norms(vectors)])


def _check_gram_size(n_rows: int, encoder: Encoder) -> None:
    if n_rows <= MAX_MATRIX_SIDE:
        return
    if not encoder.has_states:
        remedy = "Landmarks, as in CoherentMap(n_landmarks=1000), are linear in the rows."
    else:
        assert encoder.dimension is not None
        remedy = (
            f"So is the covariance, with d = {describe_count(encoder.dimension)}. Use fewer rows "
            "or fewer features. Only the transformer and the detector go further: on rows in "
            "memory, with the linear or amplitude map, the exact backend and the default objective."
        )
    raise ValueError(
        f"The Gram matrix of {n_rows:,} rows ({8 * n_rows**2 / 2**30:,.1f} GiB) is past the limit "
        f"of {MAX_MATRIX_SIDE:,} rows. {remedy}"
    )
