import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import ortho_group, unitary_group


@pytest.fixture(scope="session", params=["real", "complex"])
def rotate(request):
    """Hide a spectrum in a dense matrix, always by the same rotation for a given size."""
    group = ortho_group if request.param == "real" else unitary_group

    def rotated(eigenvalues):
        basis = group.rvs(len(eigenvalues), random_state=len(eigenvalues))
        return (basis * eigenvalues) @ basis.conj().T

    return rotated


@pytest.fixture(scope="session")
def covariance(rotate):
    matrix = rotate([1.0, 0.6, 0.35, 0.1])
    matrix.setflags(write=False)
    return matrix


@pytest.fixture(scope="session")
def reference_filter():
    """(I + exp((μ − C) / T))⁻¹ without an eigendecomposition."""

    def by_exponential(matrix, chemical_potential, temperature):
        identity = np.eye(len(matrix))
        exponential = expm((chemical_potential * identity - matrix) / temperature)
        return np.linalg.inv(identity + exponential)

    return by_exponential
