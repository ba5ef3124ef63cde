"""How the kernels are compiled, and shared among the cores.

The threads are Python's own, on kernels that release the GIL. Unlike OpenMP's they sleep when
idle, so runs side by side do not slow each other, and they survive a fork.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

from numba import config, njit, types
from numba.core.cgutils import alloca_once
from numba.extending import intrinsic

THREADS: int = config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]

_SHARE = 60_000
"""The fewest array entries for which waking a thread pays."""


def kernel(function: Callable[..., None]) -> Any:
    """Compile on first use, and keep the result on disk if any cache folder is writable."""
    options: Any = {"nogil": True, "fastmath": {"contract"}, "error_model": "numpy"}
    try:
        return njit(cache=True, **options)(function)
    except RuntimeError:
        return njit(**options)(function)


def in_parts(work: Callable[..., None], count: int, entries: int, *arguments: Any) -> None:
    """Call work(*arguments, start, stop) on parts of range(count), which touch `entries` in all."""
    parts = max(min(THREADS, count, entries // _SHARE), 1)
    ends = [count * part // parts for part in range(parts + 1)]
    others = [
        _pool(os.getpid()).submit(work, *arguments, *ends[i : i + 2]) for i in range(1, parts)
    ]
    work(*arguments, *ends[:2])
    for other in others:
        other.result()


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool for each process, since a forked child inherits no threads."""
    return ThreadPoolExecutor(THREADS)


def _pointer(_: Any, array: Any) -> Any:
    """A contiguous array's data. Indexing it has no test for negatives, so loops vectorise."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.make_array(array)(context, builder, values[0]).data

    return types.CPointer(array.dtype)(array), build


def _scratch(_: Any, like: Any, count: Any) -> Any:
    """A constant number of entries on the stack, which the compiler knows to overlap nothing."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.get_data_type(like.dtype)
        return alloca_once(builder, array, size=count.literal_value)

    return types.CPointer(like.dtype)(like, count), build


pointer: Any = intrinsic(_pointer)
scratch: Any = intrinsic(prefer_literal=True)(_scratch)
