"""Simulated data to try the estimators on."""

from skqpca.datasets._ising import make_ising_states
from skqpca.datasets._plant import make_plant

__all__ = ["make_ising_states", "make_plant"]
