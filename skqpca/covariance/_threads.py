"""Chunks side by side, for products that are too narrow for BLAS to share among its threads."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, partial
from typing import Any

from sklearn import config_context, get_config
from threadpoolctl import ThreadpoolController

NARROW = 256
"""Up to this many columns, BLAS's threads gain little. Past it, ours gain only a tenth on them."""

_CHUNKS_A_THREAD = 4
_MEBIBYTES_A_THREAD = 8
_MAX_THREADS = 8

Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterator[Any]]


@contextmanager
def chunk_mapper(n_chunks: int, is_wide: bool = False) -> Iterator[Mapper]:
    """A `map` that keeps the order, on as many threads as BLAS would have used.

    Meanwhile BLAS is held to one thread. So work that `is_wide` is left to BLAS, unless there is
    enough of it for all of those threads.
    """
    room = int(get_config()["working_memory"] // _MEBIBYTES_A_THREAD)
    n_threads = min(n_chunks, room, _MAX_THREADS)
    if n_threads > 1 and _is_alone():
        n_threads = min(n_threads, available := blas_threads())
        if n_threads > 1 and (n_threads == available or not is_wide):
            with _blas().limit(limits=1), ThreadPoolExecutor(n_threads) as pool:
                yield partial(_map_on, pool, n_threads, get_config())
            return
    yield map


def _is_alone() -> bool:
    """BLAS's limit is the whole process's: a thread that found ours might restore it for good.

    Daemons are not counted, since a notebook always has some, and they seldom compute.
    """
    main = threading.main_thread()
    others = (thread for thread in threading.enumerate() if thread is not main)
    return threading.current_thread() is main and all(thread.daemon for thread in others)


def _map_on(
    pool: ThreadPoolExecutor,
    n_threads: int,
    config: dict[str, Any],
    function: Callable[[Any], Any],
    items: Sequence[Any],
) -> Iterator[Any]:
    def configured(item: Any) -> Any:
        with config_context(**config):
            return function(item)

    # In batches, so that results cannot pile up ahead of their reader.
    step = _CHUNKS_A_THREAD * n_threads
    for start in range(0, len(items), step):
        yield from pool.map(configured, items[start : start + step])


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def blas_threads() -> int:
    # Aer brings an OpenBLAS that was built without threads, and that NumPy never calls.
    threaded = [lib for lib in _blas().info() if lib.get("threading_layer") != "disabled"]
    return min((lib["num_threads"] for lib in threaded), default=1)
