"""A model cut down to what its results for new rows depend on."""

from dataclasses import replace

import numpy as np

from skqpca._data._rows import squared_moduli
from skqpca._limits import MAX_STATE_BYTES
from skqpca.calibration._exactly import whole_model
from skqpca.calibration._model import Model
from skqpca.covariance._reduced import ReducedCovariance
from skqpca.covariance._spaces import Space, StateSpace
from skqpca.covariance._tail import Omitted
from skqpca.scoring._likelihood import has_constant_directions

# A mode whose occupations are this near those of the null space can count as a part of it.
_UNWEIGHED = 1e-9
# The energy outside the modes kept is a difference, which has few digits below this share.
_FAINT = 1e-8


def compact_model(
    model: Model, *, with_likelihood: bool = False, all_modes: bool = False
) -> tuple[Model, np.ndarray | slice]:
    """The smaller model, and the rows of any response that it still needs."""
    is_single = model.reduced.rounding is not None
    if with_likelihood and not (model.reduced.space.encoder.has_overlaps or model.reduced.omitted):
        model = whole_model(model)  # As the likelihood does.
    reduced, soft, ladder = model.reduced, model.filter, model.ladder
    rows: np.ndarray | slice = slice(None)
    if reduced.eigenvalues is not None and reduced.omitted is None:
        kept = np.arange(reduced.size) if all_modes else _weighed(model, with_likelihood)
        if len(kept) < reduced.size or reduced.tail is not None:
            reduced = _with_modes(reduced, kept, is_single)
            rows = np.pad(kept, (0, reduced.size - len(kept) + 1), constant_values=-1)
            measurement = replace(
                soft.measurement,
                rank_outcomes=np.ones(reduced.size),
                variance_outcomes=reduced.operator,
            )
            soft = replace(soft, measurement=measurement, response=soft.response[rows])
            ladder = ladder and replace(ladder, response=ladder.response[rows])
    return replace(model, reduced=_without_rows(reduced), filter=soft, ladder=ladder), rows


def compact_space(space: Space) -> Space:
    """The space without the states that span it, and with no more of its rows than it needs."""
    if isinstance(space, StateSpace):
        return replace(space, span=None)
    return replace(space, anchor_rows=space.encoder.shortened(space.anchor_rows))


def _weighed(model: Model, with_likelihood: bool) -> np.ndarray:
    """The modes that a result can tell from the null space."""
    reduced, response = model.reduced, model.filter.response
    if model.ladder is not None:
        response = np.hstack([response, model.ladder.response])
    is_weighed = (np.abs(response[:-1] - response[-1]) > _UNWEIGHED).any(axis=1)
    count = min(
        max(np.flatnonzero(is_weighed).max(initial=0) + 1, model.n_components), reduced.rank
    )
    if response[-1, 0] > _UNWEIGHED:
        count = reduced.rank  # The filter retains some of every mode's variance.
    is_complete, rest = reduced.size == reduced.dimension, reduced.operator[count:].sum()
    if is_complete and rest < _FAINT * reduced.total_variance and (rest or not with_likelihood):
        return np.arange(reduced.size)
    if not (with_likelihood and has_constant_directions(reduced)):
        return np.arange(count)
    # The likelihood scores constant directions apart, so it needs either those or all the others.
    if is_complete and count + reduced.size - reduced.rank < reduced.rank:
        return np.r_[:count, reduced.rank : reduced.size]
    return np.arange(reduced.rank)


def _with_modes(reduced: ReducedCovariance, kept: np.ndarray, is_single: bool) -> ReducedCovariance:
    assert reduced.basis is not None
    basis, values, offset = reduced.basis[:, kept], reduced.operator[kept], reduced.offset
    if offset is not None:
        # Landmarks measure the energy outside from their own mean. One more vector, along the
        # rest of the step to the rows' mean, makes up for that.
        step = np.where(np.isin(np.arange(len(offset)), kept), 0, offset)
        length = np.linalg.norm(step)
        basis = np.column_stack([basis, reduced.basis @ step.conj() / (length or 1)])
        values, offset = np.append(values, 0.0), np.append(offset[kept], length)
    shares = np.delete(reduced.operator, kept) / reduced.total_variance
    return replace(
        reduced,
        basis=np.ascontiguousarray(basis),
        offset=offset,
        operator=values,
        mean=None,
        tail=None,
        rounding=np.zeros(len(values)) if is_single else None,  # It only selects float32 products.
        omitted=Omitted(has_constant_directions(reduced), float(squared_moduli(shares).sum())),
    )


def _without_rows(reduced: ReducedCovariance) -> ReducedCovariance:
    space, basis = reduced.space, reduced.basis
    if isinstance(space, StateSpace) and space.span is not None:
        assert basis is not None
        if (size := basis.itemsize * basis.shape[1] * reduced.dimension) > MAX_STATE_BYTES:
            raise ValueError(
                f"Without its rows, this model's {basis.shape[1]:,} modes would take "
                f"{size / 2**30:,.1f} GiB; the limit is {MAX_STATE_BYTES // 2**30} GiB. Keep the "
                "full model, or lower softness so that the filter weighs fewer modes."
            )
        basis = space.fold(basis)
    return replace(reduced, space=compact_space(space), basis=basis, history=None)
