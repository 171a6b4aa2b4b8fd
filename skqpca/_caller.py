"""Warnings that point at the user's own line, however deep in the package they arise."""

import inspect
import traceback
import warnings
from collections.abc import Callable


def warn_caller(message: str) -> None:
    frames = [frame for frame, _ in traceback.walk_stack(inspect.currentframe())]
    if any(frame.f_code is without_warnings.__code__ for frame in frames):
        return
    is_ours = [frame.f_globals.get("__name__", "").startswith("skqpca.") for frame in frames]
    warnings.warn(message, UserWarning, stacklevel=[*is_ours, False].index(False) + 1)


def without_warnings(call: Callable[[], object]) -> None:
    """Make a call whose results nobody will see, so that `warn_caller` has nothing to say of them.

    `warnings.catch_warnings` would change the filters of every thread, and may leave them changed.
    """
    call()
