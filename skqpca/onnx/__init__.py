"""Export to ONNX, through skl2onnx. It needs the ``onnx`` extra."""

from skqpca.onnx._converters import register

__all__ = ["register"]
