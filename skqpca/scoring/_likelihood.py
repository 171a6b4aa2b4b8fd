"""Probabilistic PCA: a variance for each component, and one for all the other directions."""

import math

import numpy as np

from skqpca._data._rows import Rows, squared_norms
from skqpca.calibration._exactly import whole_model
from skqpca.calibration._model import Model
from skqpca.covariance._reduced import Probes, ReducedCovariance
from skqpca.scoring._statistics import Statistic, floored_shares, remaining_dimensions


def log_likelihood(model: Model, rows: Rows) -> np.ndarray:
    """−½ Σ_k (e_k / σ_k² + n_k log 2π σ_k²), over the K windows (n_k = 1) and the rest."""
    if not (model.reduced.space.encoder.has_overlaps or model.reduced.omitted):
        model = whole_model(model)  # Only the whole spectrum shows the constant directions.
    reduced, count, probes = model.reduced, model.n_components, model.probes(rows)
    shares, sizes = floored_shares(model), np.append(np.ones(count), remaining_dimensions(model))
    apart = np.zeros(rows.shape[0])
    if has_constant_directions(reduced):
        # Their variance is 0, so each rank that lowered σ² would gain by them, without bound.
        # They are scored apart, at a variance that no rank changes.
        inside = reduced.in_range(probes.vectors)
        # A compact model may hold the constant directions in place of those that vary.
        varying = probes.outside * (np.count_nonzero(reduced.operator) < reduced.rank)
        energy = squared_norms(probes.vectors - inside) + np.maximum(probes.outside - varying, 0)
        variance = reduced.total_variance / reduced.dimension
        apart = energy / variance + (reduced.dimension - reduced.rank) * _log_tau(variance)
        probes = Probes(inside, varying, probes.keys)
        sizes[reduced.rank :], sizes[-1] = 0, max(reduced.rank - count, 0)
    shares = shares / np.maximum(sizes, 1)
    if reduced.n_samples is not None and reduced.rank <= count and sizes[reduced.rank :].any():
        # The components take up all the rows, so none is left to show the noise. With d ≫ N,
        # noise of variance σ² gives eigenvalues near σ² d / N, and the last one stands for those.
        noise = shares[reduced.rank - 1] * min(reduced.n_samples / reduced.dimension, 1)
        shares[reduced.rank :] = np.maximum(shares[reduced.rank :], noise)
    response = model.require_ladder().response @ ((sizes > 0) / shares)[:, None]
    distances = Statistic("combined", response, reduced.total_variance).of_probes(model, probes)
    return -(distances + apart + sizes @ (np.log(shares) + _log_tau(reduced.total_variance))) / 2


def _log_tau(variance: float) -> float:
    return math.log(2 * math.pi) + math.log(variance)


def has_constant_directions(reduced: ReducedCovariance) -> bool:
    """Whether the rows span less than their number allows, as with constant or one-hot columns.

    A model of format 1, which lacks that number, keeps the likelihood that it had.
    """
    if reduced.omitted is not None:
        return reduced.omitted.has_constants
    if (
        reduced.n_samples is None
        or not reduced.has_clear_rank
        or reduced.space.encoder.has_overlaps
    ):
        return False
    return reduced.rank < min(reduced.dimension, reduced.n_samples - 1)
