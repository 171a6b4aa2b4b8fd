"""The paper's definitions, written out with dense matrices and none of skqpca's code."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import z_feature_map, zz_feature_map
from qiskit.quantum_info import Statevector
from scipy.linalg import expm, sqrtm
from scipy.optimize import brentq
from sklearn.metrics.pairwise import rbf_kernel

MAPS = ["linear", "amplitude", "angle", "zz", "coherent", "statevector", "density_matrix"]


def normal(n, d, seed=0):
    return np.random.default_rng(seed).standard_normal((n, d))


def graded(n=200, seed=0):
    return normal(n, 4, seed) * [3, 2, 1, 0.5]


def low_rank(n, d, rank, noise, seed=0):
    return normal(n, rank, seed) @ normal(rank, d, 99) + noise * normal(n, d, seed + 1000)


def unit_states(n, d, seed=0):
    rows = (normal(n, d, seed) + 1j * normal(n, d, seed + 500)) * np.linspace(2, 0.5, d)
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def data_for(feature_map, n, seed=0):
    """Rows whose states have dimension 8, or 6 for the quantum data."""
    if feature_map == "statevector":
        return unit_states(n, 6, seed)
    if feature_map == "density_matrix":
        parts = unit_states(2 * n, 6, seed).reshape(n, 2, 6)
        return np.einsum("p,npi,npj->nij", [0.8, 0.2], parts, parts.conj())
    width = 8 if feature_map in ("linear", "amplitude") else 3
    return normal(n, width, seed) * np.linspace(1, 0.3, width) + 0.4


def narrow_data_for(feature_map):
    """Three training rows and two fresh ones, whose states span two dimensions."""
    rows = np.array([[1, 0.1], [-0.6, 0.2], [0.5, 0.3], [0.9, -0.2], [0.1, 0.7]])
    if feature_map in ("statevector", "density_matrix"):
        rows = rows * [1, 1j] / np.linalg.norm(rows, axis=1, keepdims=True)
    if feature_map == "density_matrix":
        rows = 0.8 * np.einsum("ni,nj->nij", rows, rows.conj()) + 0.1 * np.eye(2)
    if feature_map in ("angle", "zz"):
        rows = 2 * rows[:, :1]
    return rows[:3], rows[3:]


def states_of(feature_map, X, fresh):
    """Explicit states of the training rows and of the fresh ones."""
    both = np.concatenate([X, fresh])
    if feature_map == "amplitude":
        both = both / np.linalg.norm(both, axis=1, keepdims=True)
    elif feature_map == "zz":
        circuit = zz_feature_map(X.shape[1]) if X.shape[1] > 1 else z_feature_map(1)
        both = np.array([Statevector(circuit.assign_parameters(row)).data for row in both])
    elif feature_map == "angle":
        both = np.array([_rotated(row) for row in both])
    elif feature_map == "coherent":
        both = sqrtm(rbf_kernel(both, gamma=1 / (X.shape[1] * X.var()))).real
    return both[: len(X)], both[len(X) :]


def _rotated(row):
    circuit = QuantumCircuit(len(row))
    for qubit, angle in enumerate(row):
        circuit.ry(angle, qubit)
    return Statevector(circuit).data.real


class Paper:
    """C, M and D_k for explicit states. `dimension` is d, if it is less than their length."""

    def __init__(self, states, temperature, center=True, dimension=None):
        self.temperature = temperature
        self.size = states.shape[1]
        self.extra = self.size - (dimension or self.size)
        self.mean = states.mean(axis=0) if center else 0
        self.covariance = self.densities(states).mean(axis=0)

    def densities(self, states):
        if states.ndim == 3:
            return states
        return np.einsum("ni,nj->nij", states - self.mean, (states - self.mean).conj())

    def filter(self, mu):
        # expit(A) = e^{A/2} (e^{A/2} + e^{-A/2})^{-1} halves the range of the exponents.
        half = (self.covariance - mu * np.eye(self.size)) / (2 * self.temperature)
        return np.linalg.solve(expm(half) + expm(-half), expm(half))

    def trace(self, mu):
        return self.filter(mu).trace().real - self.extra / (1 + np.exp(mu / self.temperature))

    def threshold(self, target):
        """μ for a rank, or for a share if the target is below 1."""
        variance = self.covariance.trace().real

        def excess(mu):
            if target >= 1:
                return self.trace(mu) - target
            return (self.covariance @ self.filter(mu)).trace().real / variance - target

        top = np.linalg.norm(self.covariance, 2) + 8 * self.temperature
        return brentq(excess, -8 * self.temperature, top, xtol=1e-15)

    def components(self, count):
        filters = [self.filter(self.threshold(k)) for k in range(1, count + 1)]
        return np.diff([0 * filters[0], *filters], axis=0)

    def energy(self, operator, states):
        return np.einsum("ij,nji->n", operator, self.densities(states)).real

    def coordinates(self, count, states, candidates):
        """Along u_k ∝ Q M_k Q a, for an anchor a of which much is kept and not yet covered."""
        values, vectors = np.linalg.eigh(self.covariance)
        span = vectors[:, values > 1e-9 * values.max()]
        left, kept, directions, used = span @ span.conj().T, 0, [], []
        candidates = candidates @ left.T
        for component in self.components(count):
            kept = kept + component
            inside, surplus = (
                np.einsum("ni,ij,nj->n", candidates.conj(), operator, candidates).real
                for operator in (component, kept)
            )
            surplus -= sum(np.abs(candidates @ u.conj()) ** 2 for u in directions)
            shortlist = [index for index in np.argsort(-inside) if index not in used][:8]
            fit = [index for index in shortlist if surplus[index] > 0.23 * inside.max()]
            used.append(fit[0] if fit else surplus.argmax())
            direction = left @ kept @ left @ candidates[used[-1]]
            overlaps = candidates @ direction.conj()
            direction = direction * overlaps[np.abs(overlaps).argmax()]
            directions.append(direction / np.linalg.norm(direction))
            left = left - np.outer(directions[-1], directions[-1].conj())
        values = (states - self.mean) @ np.conj(directions).T
        return np.hstack([values.real, values.imag]) if np.iscomplexobj(values) else values
