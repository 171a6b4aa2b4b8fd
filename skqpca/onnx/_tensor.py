"""Arithmetic that writes ONNX nodes, so that a formula reads as it does in NumPy."""

from dataclasses import dataclass
from functools import partialmethod
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Tensor:
    """A named value in the graph that skl2onnx is building, with one row for each sample."""

    scope: Any
    container: Any
    name: str

    def apply(self, operator: str, *others: Any, **attributes: Any) -> "Tensor":
        """A node on this tensor and on others, which may be arrays or numbers."""
        result = self._new(operator)
        inputs = [self.name, *(self.constant(other).name for other in others)]
        node = self.scope.get_unique_operator_name(operator)
        self.container.add_node(operator, inputs, [result.name], name=node, **attributes)
        return result

    def constant(self, value: Any) -> "Tensor":
        from onnx.helper import np_dtype_to_tensor_dtype

        if isinstance(value, Tensor):
            return value
        array, result = np.asarray(value), self._new("constant")
        kind = np_dtype_to_tensor_dtype(array.dtype)
        self.container.add_initializer(result.name, kind, list(array.shape), array.ravel())
        return result

    def reduce(self, kind: str) -> "Tensor":
        """One column: each row's "Sum", "SumSquare", "Min" or "Max"."""
        # The axes were an attribute at first, and became an input in these versions.
        if self.container.target_opset >= (13 if kind == "Sum" else 18):
            return self.apply(f"Reduce{kind}", np.array([1], np.int64))
        return self.apply(f"Reduce{kind}", axes=[1])

    def columns(self, indices: Any) -> "Tensor":
        return self.apply("Gather", np.array(indices, np.int64), axis=1)

    def _new(self, stem: str) -> "Tensor":
        return Tensor(self.scope, self.container, self.scope.get_unique_variable_name(stem))

    def _with(self, operator: str, other: Any) -> "Tensor":
        return self.apply(operator, other if isinstance(other, Tensor) else np.float64(other))

    __add__, __sub__ = partialmethod(_with, "Add"), partialmethod(_with, "Sub")
    __mul__, __truediv__ = partialmethod(_with, "Mul"), partialmethod(_with, "Div")
    __matmul__, __le__ = partialmethod(_with, "MatMul"), partialmethod(_with, "LessOrEqual")
    at_least, at_most = partialmethod(_with, "Max"), partialmethod(_with, "Min")


def side_by_side(tensors: list[Tensor]) -> Tensor:
    return tensors[0].apply("Concat", *tensors[1:], axis=1)
