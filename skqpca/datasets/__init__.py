"""Simulated data to try the estimators on."""

from skqpca.datasets._ising import make_ising_states
from skqpca.datasets._plant import make_plant
from skqpca.datasets._quench import make_quench_circuits

__all__ = ["make_ising_states", "make_plant", "make_quench_circuits"]
