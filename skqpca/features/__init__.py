"""Feature maps: how a row becomes a quantum state."""

from skqpca.features._amplitude import AmplitudeMap
from skqpca.features._angle import AngleMap
from skqpca.features._circuit import CircuitMap
from skqpca.features._coherent import CoherentMap
from skqpca.features._density_matrix import DensityMatrixMap
from skqpca.features._kernel import KernelMap
from skqpca.features._linear import LinearMap
from skqpca.features._overlap_map import OverlapMap
from skqpca.features._statevector import StatevectorMap

__all__ = [
    "AmplitudeMap",
    "AngleMap",
    "CircuitMap",
    "CoherentMap",
    "DensityMatrixMap",
    "KernelMap",
    "LinearMap",
    "OverlapMap",
    "StatevectorMap",
]
