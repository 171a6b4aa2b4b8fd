"""Methods that only some parameters allow, so that `hasattr` tells the truth."""

from collections.abc import Callable
from functools import partial
from types import MethodType
from typing import Any

Objection = Callable[[Any], str | None]
"""Why an estimator cannot offer the method, or None if it can."""


class UnavailableError(AttributeError, ValueError):
    pass


class _Conditional:
    def __init__(self, objection: Objection, method: Callable[..., Any]) -> None:
        self.objection, self.method = objection, method

    def __get__(self, estimator: Any, owner: type | None = None) -> Callable[..., Any]:
        if estimator is None:
            return self.method
        if reason := self.objection(estimator):
            raise UnavailableError(reason)
        return MethodType(self.method, estimator)


def available_unless(objection: Objection) -> Callable[[Callable[..., Any]], _Conditional]:
    """Like scikit-learn's `available_if`, but the error itself gives the reason."""
    return partial(_Conditional, objection)
