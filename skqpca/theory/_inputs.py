"""The arguments that the theory functions share, checked and brought to one form."""

import math
from dataclasses import dataclass
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from skqpca._checks import ROUNDING, check_array, check_hermitian, is_number


@dataclass(frozen=True)
class Spectrum:
    """Falling eigenvalues, with the way back to the form in which the covariance came.

    `basis` holds the eigenvectors of a matrix as columns. For a spectrum it is 1-D, and holds the
    place of each eigenvalue in the input.
    """

    eigenvalues: np.ndarray
    basis: np.ndarray

    @property
    def dimension(self) -> int:
        return len(self.eigenvalues)

    def listed(self, values: np.ndarray) -> np.ndarray:
        """One value a mode on the last axis: in the input's order for a spectrum, else falling."""
        return values[..., np.argsort(self.basis)] if self.basis.ndim == 1 else values

    def operator(self, values: np.ndarray) -> np.ndarray:
        """Σ_j values_j |u_j⟩⟨u_j|, or its diagonal if the covariance came as a spectrum."""
        if self.basis.ndim == 1:
            return self.listed(values)
        return (self.basis * values[..., None, :]) @ self.basis.conj().T

    def to_modes(self, state: np.ndarray) -> np.ndarray:
        """A vector or a matrix, written in the eigenbasis."""
        if self.basis.ndim == 1:
            return state[np.ix_(*[self.basis] * state.ndim)]
        rotated = self.basis.conj().T @ state
        return rotated if state.ndim == 1 else rotated @ self.basis

    def from_modes(self, matrix: np.ndarray) -> np.ndarray:
        if self.basis.ndim == 1:
            places = np.argsort(self.basis)
            return matrix[np.ix_(places, places)]
        return self.basis @ matrix @ self.basis.conj().T


def decompose(covariance: ArrayLike) -> Spectrum:
    array = check_hermitian("covariance", covariance)
    if array.ndim == 1:
        places = np.argsort(-array, kind="stable")
        return Spectrum(array[places], places)
    eigenvalues, eigenvectors = np.linalg.eigh(array)
    return Spectrum(eigenvalues[::-1], eigenvectors[:, ::-1])


def decompose_variance(covariance: ArrayLike) -> Spectrum:
    """As `decompose`, where eigenvalues serve as weights and so may not be negative."""
    spectrum = decompose(covariance)
    _check_weights("covariance", spectrum.eigenvalues)
    return Spectrum(np.maximum(spectrum.eigenvalues, 0), spectrum.basis)


def check_probe(probe: ArrayLike, dimension: int) -> np.ndarray:
    """A unit vector or a density matrix, from any non-zero multiple of one."""
    state = check_array("probe", probe, (1, 2))
    if state.shape != (dimension,) * state.ndim:
        raise ValueError(
            f"probe must have shape ({dimension},) or ({dimension}, {dimension}), "
            f"to match the covariance; got {state.shape}."
        )
    if not state.any():
        raise ValueError("probe is zero, so it describes no state; pass a non-zero one.")
    state = state / np.abs(state).max()
    if state.ndim == 1:
        return state / np.linalg.norm(state)
    state = check_hermitian("probe", state)
    _check_weights("probe", np.linalg.eigvalsh(state))
    return state / np.trace(state).real


def check_real(name: str, value: float, *, infinite: bool = False) -> float:
    if not (is_number(value) or (infinite and isinstance(value, Real) and math.isinf(value))):
        wanted = "a real number or ±inf" if infinite else "a finite real number"
        raise ValueError(f"{name} must be {wanted}; got {value!r}.")
    return float(value)


def check_rank(rank: float, dimension: int, *, whole: bool = False, ends: bool = False) -> float:
    """A rank between 0 and the dimension, which are themselves allowed only with `ends`."""
    inside = is_number(rank) and (0 <= rank <= dimension if ends else 0 < rank < dimension)
    if not inside or (whole and rank != int(rank)):
        kind = "a whole number" if whole else "a number"
        span = "from 0 to" if ends else "strictly between 0 and"
        raise ValueError(f"rank must be {kind} {span} the dimension, {dimension}; got {rank!r}.")
    return float(rank)


def logits(upper: np.ndarray | float, lower: np.ndarray | float, temperature: float) -> np.ndarray:
    """(upper − lower) / T, which saturates at ±inf when T is tiny."""
    with np.errstate(over="ignore"):
        return np.subtract(upper, lower) / temperature


def _check_weights(name: str, eigenvalues: np.ndarray) -> None:
    smallest, largest = eigenvalues.min(), eigenvalues.max()
    if largest <= 0 or smallest < -ROUNDING * largest:
        raise ValueError(
            f"{name} must be positive semidefinite and not zero; "
            f"its eigenvalues run from {smallest:g} to {largest:g}."
        )
