"""The formulas of `skqpca.scoring` on ONNX tensors, in double precision."""

import numpy as np

from skqpca._data._rows import dense, in_double, squared_norms
from skqpca.calibration._model import Model
from skqpca.covariance._spaces import KernelSpace, Space
from skqpca.features._coherent import CoherentEncoder
from skqpca.onnx._tensor import Tensor, side_by_side
from skqpca.scoring._classes import ClassModel, Odds, RareClasses, purity, usual_share
from skqpca.scoring._components import Components
from skqpca.scoring._statistics import Statistic

_TINY = float(np.finfo(float).tiny)


def centred(space: Space, rows: Tensor) -> tuple[Tensor, Tensor]:
    """The space's numbers for each row's centred state, and its energy ν."""
    if not isinstance(space, KernelSpace):
        if not space.encoder.is_linear:
            rows = rows / rows.apply("Abs").reduce("Max")
            rows = rows / rows.reduce("SumSquare").apply("Sqrt")
        rows = rows if space.mean is None else rows - space.mean
        return rows, rows.reduce("SumSquare")
    assert isinstance(space.encoder, CoherentEncoder)
    anchors, root = in_double(dense(space.anchor_rows)), np.sqrt(space.encoder.gamma)
    origin = anchors.mean(axis=0)
    rows, anchors = (rows - origin) * root, (anchors - origin) * root
    exponent = rows @ (2 * anchors.T) - rows.reduce("SumSquare") - squared_norms(anchors)
    overlaps = exponent.apply("Exp")
    with_mean = overlaps @ space.weights[:, None]
    if space.mean_overlaps is None:
        return overlaps, with_mean * 0 + 1
    mean_norm = space.weights @ space.mean_overlaps
    numbers = overlaps - with_mean - (space.mean_overlaps - mean_norm)
    return numbers, with_mean * -2 + (1 + mean_norm)


def coordinates(model: Model, components: Components, rows: Tensor) -> Tensor:
    values = centred(model.reduced.space, rows)[0] @ components.loadings
    if components.intercept is not None:
        values = values + components.intercept
    if (deviations := getattr(components, "deviations", None)) is not None:
        values = values * (1 / np.where(deviations > 0, deviations, np.inf))
    return values


def _probes(model: Model, rows: Tensor) -> tuple[Tensor, Tensor]:
    """The amplitudes, and the energy outside them."""
    reduced = model.reduced
    numbers, energy = centred(reduced.space, rows)
    vectors = numbers if reduced.basis is None else numbers @ reduced.basis
    is_whole = not isinstance(reduced.space, KernelSpace) and reduced.size == reduced.dimension
    outside = energy * 0 if is_whole else energy - vectors.reduce("SumSquare")
    return vectors if reduced.offset is None else vectors - reduced.offset, outside


def _energies(model: Model, probes: tuple[Tensor, Tensor], response: np.ndarray) -> Tensor:
    vectors, outside = probes
    if model.reduced.eigenvalues is not None:
        return (vectors * vectors) @ response[:-1] + outside * response[-1]
    identity = np.eye(model.reduced.size)
    operators = (model.measurement.apply(identity, part[:, None]).real for part in response.T)
    forms = [((vectors @ operator) * vectors).reduce("Sum") for operator in operators]
    return side_by_side(forms) + outside * response[-1]


def window_energies(model: Model, rows: Tensor, response: np.ndarray, normalize: bool) -> Tensor:
    energies = _energies(model, _probes(model, rows), response).at_least(0)
    if not normalize:
        return energies
    total = energies.reduce("Sum")
    return energies / (total <= model.reduced.zero_energy()).apply("Where", np.inf, total)


def statistic_of(model: Model, statistic: Statistic, rows: Tensor) -> Tensor:
    if statistic.name == "normalized_residual":
        return window_energies(model, rows, model.filter.response, True).columns([1])
    size = max(float(np.abs(statistic.response).max()), 1.0)
    return window_energies(model, rows, statistic.response / size, False) / statistic.unit * size


def class_residuals(models: list[ClassModel], rare: RareClasses | None, rows: Tensor) -> Tensor:
    """As `RareClasses.adjust` explains."""
    residuals, totals, distances = map(
        side_by_side, map(list, zip(*(_of_class(m, rare, rows) for m in models), strict=True))
    )
    if rare is None:
        return residuals
    shrinkage, ample = rare.counts / (rare.counts + 1), np.flatnonzero(~rare.is_rare)
    distances = distances * shrinkage
    least, nearest = (
        t.columns(ample).reduce("Min").at_least(_TINY) for t in (residuals, distances)
    )
    scale = least / nearest
    usual = [usual_share(model, count) for model, count in zip(models, rare.counts, strict=True)]
    by_mean = scale * distances * (residuals / totals / usual).at_least(1)
    residuals = rows.constant(rare.is_rare).apply("Where", residuals.at_most(by_mean), residuals)
    if points := [i for i in np.flatnonzero(rare.is_rare) if not isinstance(models[i], Model)]:
        residuals = residuals / (scale * shrinkage[points[0]]).at_least(1e-30).at_most(1)
    return residuals


def _of_class(model: ClassModel, rare: RareClasses | None, rows: Tensor) -> tuple[Tensor, ...]:
    """A row's residual, its energy, and its distance to the class's mean."""
    if not isinstance(model, Model):
        energy = centred(model, rows)[1].at_least(0)
        return energy, energy.at_least(_TINY), energy.at_least(_TINY)
    probes, reduced = _probes(model, rows), model.reduced
    energies = _energies(model, probes, model.filter.response).at_least(0)
    energy = distance = energies.reduce("Sum").at_least(_TINY)
    if rare is not None and not rare.is_centred:
        vectors, operator, variance = probes[0], reduced.operator, reduced.total_variance
        images = vectors * operator if operator.ndim == 1 else vectors @ operator
        excess = (images * vectors).reduce("Sum") * (2 / variance) - purity(model) * variance
        distance = (energy - excess / energy * variance).at_least(0)
    return energies.columns([1]), energy, distance


def probabilities(odds: Odds, residuals: Tensor, n_classes: int) -> Tensor:
    if n_classes == 2:
        residuals = residuals - residuals.reduce("Min") + odds.usual_residual
    return (residuals.at_least(_TINY).apply("Log") * -odds.power).apply("Softmax", axis=1)
