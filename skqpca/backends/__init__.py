"""Backends: how the filter is evaluated. None of them changes which filter it is."""

from skqpca.backends._aer._backend import AerBackend
from skqpca.backends._channel._backend import ChannelBackend
from skqpca.backends._exact import ExactBackend
from skqpca.backends._sampler._backend import SamplerBackend

__all__ = ["AerBackend", "ChannelBackend", "ExactBackend", "SamplerBackend"]
