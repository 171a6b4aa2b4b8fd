"""Backends: how the filter is evaluated. None of them changes which filter it is."""

from skqpca.backends._aer import AerBackend
from skqpca.backends._exact import ExactBackend

__all__ = ["AerBackend", "ExactBackend"]
