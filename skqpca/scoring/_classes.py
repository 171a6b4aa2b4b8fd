"""Comparing classes: their residuals, a fair hearing for rare ones, and probabilities."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.special import softmax

from skqpca._data._rows import Rows, require_finite, row_keys, squared_norms
from skqpca._data._sample import Sample
from skqpca._storage._format import stored
from skqpca.calibration._model import Model
from skqpca.covariance._loaded import LoadedCovariance
from skqpca.covariance._spaces import Space
from skqpca.scoring._energies import split_energy

ClassModel: TypeAlias = Model | Space
"""A class's filter or, if it has no variance, the space that holds its mean."""

_AMPLE_ROWS, _AMPLE_ROWS_PER_COMPONENT = 50, 10
# How far the share that a filter rejects of one of its own rows may exceed the mean share.
_SHARE_MARGIN = 3
_TINY = float(np.finfo(float).tiny)


@stored("rare_classes")
@dataclass(frozen=True)
class RareClasses:
    """The classes whose residuals cannot be compared with the others' as they stand.

    A few rows span few directions, so their filter rejects much of each fresh row of the same
    class, while a large class's filter rejects little of any row. Means need far fewer rows than
    filters do. So a rare class also wins the rows that are nearest to its mean.
    """

    is_rare: np.ndarray
    counts: np.ndarray
    is_centred: bool

    @classmethod
    def among(
        cls, models: list[ClassModel], counts: np.ndarray, is_centred: bool
    ) -> "RareClasses | None":
        ranks = np.array([m.filter.soft_rank if isinstance(m, Model) else 0 for m in models])
        ample = np.maximum(_AMPLE_ROWS, _AMPLE_ROWS_PER_COMPONENT * ranks)
        is_rare = (counts < ample) & (3 * counts < 2 * counts.max())
        return cls(is_rare, counts, is_centred) if is_rare.any() else None

    def adjust(self, models: list[ClassModel], rows: Rows, energies: np.ndarray) -> np.ndarray:
        """The residuals, given the kept and rejected energies, of shape (n_rows, n_classes, 2).

        A rare class's is at most the least residual of the other classes, times its distance over
        their least distance. The other classes' are left as they are, unless a rare class has no
        variance: that keeps its distance, and the rest of the row is scaled up to match.
        """
        rare, residuals = self.is_rare, energies[..., 1].copy()
        totals = distances = np.maximum(energies.sum(axis=2), _TINY)
        if not self.is_centred:
            distances = np.column_stack([_distance_to_mixture(model, rows) for model in models])
        # The error of a mean of n rows adds 1/n to the squared distance of a fresh row.
        shrinkage = self.counts / (self.counts + 1)
        distances = distances * shrinkage
        least = np.maximum(residuals[:, ~rare].min(axis=1), _TINY)
        scale = least / np.maximum(distances[:, ~rare].min(axis=1), _TINY)
        for index in np.flatnonzero(rare):
            # Where a few rows do pin a filter down, a row that it rejects counts as further away.
            usual = usual_share(models[index], self.counts[index])
            excess = np.maximum(residuals[:, index] / totals[:, index] / usual, 1)
            by_mean = scale * distances[:, index] * excess
            residuals[:, index] = np.minimum(residuals[:, index], by_mean)
        points = [index for index in np.flatnonzero(rare) if not isinstance(models[index], Model)]
        if points:
            residuals /= np.clip(scale * shrinkage[points[0]], 1e-30, 1)[:, None]
        return residuals


def count_rows(sample: Sample, labels: np.ndarray, classes: np.ndarray) -> np.ndarray:
    """The rows of each class, which neither repeating them all nor scaling their weights raises."""
    keys, weights = sample.evaluate(row_keys), sample.counts
    members = (labels == label for label in classes)
    return np.array([_count(keys[is_member], weights[is_member]) for is_member in members])


def _count(keys: np.ndarray, weights: np.ndarray) -> float:
    """The total weight, in units of a light distinct row's."""
    weights = np.bincount(np.unique(keys, return_inverse=True)[1], weights)
    weights = weights[weights > 0]
    return float(np.round(weights.sum() / np.quantile(weights, 0.25, method="lower")))


def class_residuals(models: list[ClassModel], rare: RareClasses | None, rows: Rows) -> np.ndarray:
    """One column for each class. The smallest wins."""
    energies = np.zeros((rows.shape[0], len(models), 2))
    for index, model in enumerate(models):
        if isinstance(model, Model):
            energies[:, index] = split_energy(model, rows, False)
        else:
            energies[:, index, 1] = model.norms(rows)
    return require_finite(energies[..., 1] if rare is None else rare.adjust(models, rows, energies))


@dataclass(frozen=True)
class Odds:
    """Probabilities in proportion to residual^(−power), from what the filters already hold.

    The power is √(2 m), where a typical class spreads over m directions: a residual that sums more
    of them varies less. Known spherical Gaussians would call for m / 2, which is too confident of
    estimated filters.
    """

    power: float
    usual_residual: float

    @classmethod
    def of(cls, models: list[ClassModel], rare: RareClasses | None) -> "Odds":
        ample = [m for index, m in enumerate(models) if rare is None or not rare.is_rare[index]]
        if not (filters := [model for model in ample if isinstance(model, Model)]):
            return cls(1.0, 0.0)
        spread = np.median([1 / purity(model) for model in filters])
        residuals = [_rejected_share(model) * model.reduced.total_variance for model in filters]
        return cls(float(np.sqrt(2 * spread)), float(np.median(residuals)))

    def probabilities(self, residuals: np.ndarray) -> np.ndarray:
        if residuals.shape[1] == 2:
            # scikit-learn wants these to rank rows as `decision_function` does, so they may depend
            # on the difference alone.
            residuals = residuals - residuals.min(axis=1, keepdims=True) + self.usual_residual
        return softmax(-self.power * np.log(np.maximum(residuals, _TINY)), axis=1)


def _rejected_share(model: Model) -> float:
    return max(1 - model.filter.retained_variance / model.reduced.total_variance, 1e-12)


def usual_share(model: ClassModel, n_rows: float) -> float:
    """The most that the filter is expected to reject of a fresh row of its own class, as a share.

    Generalised cross-validation: the training rows' share, over (1 − parameters / rows)².
    """
    if not isinstance(model, Model) or n_rows <= model.filter.soft_rank + 1:
        return np.inf
    return _SHARE_MARGIN * _rejected_share(model) / (1 - (model.filter.soft_rank + 1) / n_rows) ** 2


def purity(model: Model) -> float:
    """Tr C² / (Tr C)²: one over the number of directions that the class spreads over."""
    reduced = model.reduced
    if isinstance(reduced, LoadedCovariance):
        return reduced.purity
    dropped = 0.0 if reduced.omitted is None else reduced.omitted.purity
    return float(np.linalg.norm(reduced.operator / reduced.total_variance) ** 2) + dropped


def _distance_to_mixture(model: ClassModel, rows: Rows) -> np.ndarray:
    """‖|z⟩⟨z| − C‖² / ν, since the mean of uncentred states is their mixture C."""
    if not isinstance(model, Model):
        return model.norms(rows)
    reduced = model.reduced
    probes = reduced.probes(rows)
    if isinstance(reduced, LoadedCovariance):
        eigenvalues = np.append(model.measurement.positions, 0)[:, None]
        energy, overlap = (
            np.ones(rows.shape[0]),
            model.measurement.energies(probes, eigenvalues)[:, 0],
        )
    else:
        vectors, operator = probes.vectors, reduced.operator
        energy = np.maximum(squared_norms(vectors) + probes.outside, _TINY)
        images = vectors * operator if operator.ndim == 1 else vectors @ operator.T
        overlap = (vectors.conj() * images).real.sum(axis=(1, 2)) / energy
    variance = reduced.total_variance
    return np.maximum(energy - 2 * overlap + purity(model) * variance * (variance / energy), 0)
