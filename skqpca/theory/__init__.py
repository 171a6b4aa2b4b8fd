"""The mathematics of soft PCA, as pure functions on a spectrum or a Hermitian matrix."""

from skqpca.theory._postselection import kraus_operator, postselected_state, window_overlaps

__all__ = ["kraus_operator", "postselected_state", "window_overlaps"]
