"""How work is shared among the cores.

The threads are Python's own, on code that releases the GIL. Unlike OpenMP's they sleep when
idle, so runs side by side do not slow each other, and they survive a fork.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

_SHARE = 60_000
"""The fewest array entries for which waking a thread pays."""


def cores() -> int:
    """How many cores this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def threads_for(entries: int) -> int:
    """How many threads should share work on so many array entries."""
    return 1 if entries < 2 * _SHARE else min(_most(), entries // _SHARE)


def in_parts(work: Callable[..., None], count: int, entries: int, *arguments: Any) -> None:
    """Call work(*arguments, start, stop) on parts of range(count), which touch `entries` in all."""
    parts = max(min(threads_for(entries), count), 1)
    ends = [count * part // parts for part in range(parts + 1)]
    others = [
        _pool(os.getpid()).submit(work, *arguments, *ends[i : i + 2]) for i in range(1, parts)
    ]
    work(*arguments, *ends[:2])
    for other in others:
        other.result()


def _most() -> int:
    asked = os.environ.get("SLPMODEL_THREADS", "")
    return max(int(asked), 1) if asked.isdecimal() else cores()


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool for each process, since a forked child inherits no threads."""
    return ThreadPoolExecutor(cores())
