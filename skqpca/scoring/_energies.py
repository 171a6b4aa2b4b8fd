"""Scores, residuals and the energy profile (paper §4.5), and their standard errors."""

import numpy as np

from skqpca._data._rows import Rows, squared_norms
from skqpca.calibration._filter import quantiles
from skqpca.calibration._model import Model
from skqpca.covariance._reduced import Probes
from skqpca.features._measured import noise_gain

_NORMAL_95 = 1.96


def window_energies(
    model: Model, probes: Probes, response: np.ndarray, normalize: bool
) -> np.ndarray:
    """The energy in each window of a response whose windows cover all positions."""
    energies = model.measurement.energies(probes, response)
    total = np.maximum(energies.sum(axis=1, keepdims=True), 0)
    # Interpolation, extrapolation and round-off can all step outside [0, ν].
    energies = np.clip(energies, 0, total)
    return per_unit_energy(model, energies, total) if normalize else energies


def per_unit_energy(model: Model, values: np.ndarray, energy: np.ndarray) -> np.ndarray:
    """values / ν, and 0 for a row at the mean."""
    return values / np.where(energy <= model.reduced.zero_energy(), np.inf, energy)


def split_energy(model: Model, rows: Rows, normalize: bool) -> np.ndarray:
    """Two columns: s = ⟨z|M|z⟩ and ⟨z|I − M|z⟩, each from its own occupations."""
    return window_energies(model, model.probes(rows), model.filter.response, normalize)


def energy_profile(model: Model, rows: Rows, normalize: bool) -> np.ndarray:
    """e_k = ⟨z|D_k|z⟩ for k = 1 … K."""
    response = model.require_ladder().response
    return window_energies(model, model.probes(rows), response, normalize)[:, :-1]


def standard_error(model: Model, rows: Rows, normalize: bool) -> np.ndarray:
    """The spread of s over repeated experiments: the row's own shots, and the calibration's."""
    measurement, soft = model.measurement, model.filter
    of_overlaps = _overlap_error(model, rows, normalize)
    if measurement.shots is None:
        return of_overlaps
    kept = soft.response[:, 0]
    columns = np.column_stack([np.ones_like(kept), kept, _calibration_error(model)])
    energies, own = measurement.energies_and_error(model.probes(rows), columns, normalize)
    total, error = energies[:, 0], np.hypot(own, energies[:, 2])
    return np.hypot(per_unit_energy(model, error, total) if normalize else error, of_overlaps)


def _overlap_error(model: Model, rows: Rows, normalize: bool) -> np.ndarray:
    """What measured overlaps add, to first order, and as if each were as noisy as one can be."""
    reduced, response = model.reduced, model.filter.response[:, :1]
    if not (noise := reduced.space.encoder.noise):
        return np.zeros(rows.shape[0])
    assert reduced.basis is not None
    probes = reduced.probes(rows)
    slopes = vectors = probes.vectors[:, 0]
    whole = vectors if reduced.offset is None else vectors + reduced.offset
    if model.measurement.is_linear:  # Otherwise that would take circuits, and M ≤ I stands in.
        slopes = model.measurement.apply(vectors, response) - response[-1] * whole
    error = noise * noise_gain(*(part.conj() @ reduced.basis.T for part in (slopes, whole)))
    energy = squared_norms(vectors) + probes.outside
    return per_unit_energy(model, error, energy) if normalize else error


def _calibration_error(model: Model) -> np.ndarray:
    """The change of the response when the calibrated mass moves by one standard error."""
    measurement, soft = model.measurement, model.filter
    if soft.multiplier == 0:
        return np.zeros(len(soft.response))
    spread = measurement.calibration_error(soft.probe, soft.response[:-1, 0])
    if soft.multiplier is not None:
        slope = measurement.scaling_slope(soft.threshold)
        return slope * spread / max(abs(soft.outcomes @ slope[:-1]), spread, np.finfo(float).tiny)
    mass, reach = soft.mass, _NORMAL_95 * spread
    # A secant across the whole interval, because in a gap the slope at its centre says nothing.
    ends = quantiles(measurement, model.reduced, soft.probe, mass + reach * np.array([-1, 1]))
    if ends.values[0] == ends.values[1]:
        return np.zeros(len(soft.response))
    return measurement.response(ends)[:, 1] / (2 * _NORMAL_95)
