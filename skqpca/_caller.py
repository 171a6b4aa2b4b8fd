"""Warnings that point at the user's own line, however deep in the package they arise."""

import inspect
import traceback
import warnings
from collections.abc import Callable


def warn_caller(message: str) -> None:
    frame, depth = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("skqpca."):
        frame, depth = frame.f_back, depth + 1
    if not is_unseen():
        warnings.warn(message, UserWarning, stacklevel=depth)


def is_unseen() -> bool:
    """Whether `without_warnings` is among the callers."""
    frames = traceback.walk_stack(inspect.currentframe())
    return any(frame.f_code is without_warnings.__code__ for frame, _ in frames)


def without_warnings(call: Callable[[], object]) -> None:
    """Make a call whose results nobody will see, so that `warn_caller` has nothing to say of them.

    `warnings.catch_warnings` would change the filters of every thread, and may leave them changed.
    An argument cannot do it, because the call may pass through other libraries' estimators.
    """
    call()
