"""Simulated data to try the estimators on."""

from skqpca.datasets._ising import make_ising_states

__all__ = ["make_ising_states"]
