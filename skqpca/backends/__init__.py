"""Backends: how the filter is evaluated. None of them changes which filter it is."""

from skqpca.backends import _legacy  # noqa: F401 (It registers the tags of older formats.)
from skqpca.backends._aer import AerBackend
from skqpca.backends._channel import ChannelBackend
from skqpca.backends._exact import ExactBackend
from skqpca.backends._sampler import SamplerBackend

__all__ = ["AerBackend", "ChannelBackend", "ExactBackend", "SamplerBackend"]
