"""The `memory` parameter."""

import inspect
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from sklearn.utils.validation import check_memory

from skqpca._data._dask import DaskSample


@dataclass(frozen=True)
class Cache:
    """A joblib cache with the package's version in every key.

    joblib notices a change in the cached function itself, but not in the code that it calls.
    """

    store: Any

    @classmethod
    def of(cls, memory: Any) -> "Cache":
        return cls(check_memory(memory.__fspath__() if hasattr(memory, "__fspath__") else memory))

    @property
    def is_on(self) -> bool:
        return getattr(self.store, "location", "") is not None

    def cache(self, function: Callable[..., Any], ignore: Sequence[str] = ()) -> Callable[..., Any]:
        """`function`, cached on all of its arguments but those named."""

        def cached(*args: Any, **kwargs: Any) -> Any:
            keyed = dict(inspect.signature(function).bind(*args, **kwargs).arguments)
            unkeyed = {name: keyed.pop(name) for name in ignore if name in keyed}
            for name, value in keyed.items():
                if isinstance(value, DaskSample):
                    keyed[name], unkeyed[name] = value.digest(), value
            version = sys.modules["skqpca"].__version__
            return self.store.cache(_call, ignore=["unkeyed"])(version, function, keyed, unkeyed)

        return cached if self.is_on else function


def _call(
    version: str, function: Callable[..., Any], keyed: dict[str, Any], unkeyed: dict[str, Any]
) -> Any:
    return function(**{**keyed, **unkeyed})
