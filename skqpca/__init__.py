"""Soft quantum PCA for scikit-learn.

The method is that of Yuan, Minervini, Wilde and Liu, *Quantum principal component analysis without
eigenvector recovery*, arXiv:2605.27942 (2026).
"""

from skqpca import backends, datasets, features, inspection, metrics, model_selection, theory
from skqpca.backends._plan._cost import Cost
from skqpca.estimators._classifier import SoftSubspaceClassifier
from skqpca.estimators._detector import SoftPCAAnomalyDetector
from skqpca.estimators._monitor import SoftPCAMonitor
from skqpca.estimators._resources import Resources, estimate_resources
from skqpca.estimators._spending import estimate_fit
from skqpca.estimators._transformer import SoftQuantumPCA

__version__ = "0.3.0"

__all__ = [
    "Cost",
    "Resources",
    "SoftPCAAnomalyDetector",
    "SoftPCAMonitor",
    "SoftQuantumPCA",
    "SoftSubspaceClassifier",
    "backends",
    "datasets",
    "estimate_fit",
    "estimate_resources",
    "features",
    "inspection",
    "metrics",
    "model_selection",
    "theory",
]

# A pickle names a class by its module. This one is public, so the files behind it can move.
for _public in (
    Cost,
    Resources,
    SoftPCAAnomalyDetector,
    SoftPCAMonitor,
    SoftQuantumPCA,
    SoftSubspaceClassifier,
):
    _public.__module__ = __name__
del _public
