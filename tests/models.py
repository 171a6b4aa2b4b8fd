"""The small model on which tests compare backends."""

import numpy as np

from skqpca import SoftQuantumPCA


def fitted(backend, rows, **params):
    """One component of unit states: the rows' own if they are complex, else their directions."""
    defaults = {
        "n_components": 1,
        "temperature": 0.25,
        "feature_map": "statevector" if np.iscomplexobj(rows) else "amplitude",
        "output": "scores",
        "random_state": 0,
    }
    return SoftQuantumPCA(backend=backend, **defaults | params).fit(rows)
