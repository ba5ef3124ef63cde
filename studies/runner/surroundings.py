"""What a run changes in its process for as long as it lasts: signals, and BLAS's threads."""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_LOCK, _LIMIT = threading.Lock(), ExitStack()
_runs = 0


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """A second BLAS thread slows the banded solve, and makes sums depend on the number of cores.

    The limit is the whole process's, so of runs in several threads the last one lifts it.
    """
    global _runs
    with _LOCK:
        if not _runs:
            _LIMIT.enter_context(_blas().limit(limits=1))
        _runs += 1
    try:
        yield
    finally:
        with _LOCK:
            _runs -= 1
            if not _runs:
                _LIMIT.close()


@contextmanager
def deferred_signals() -> Iterator[list[int]]:
    """Note Ctrl-C and SIGTERM, to end the run between two trials. A second one ends it now."""
    caught: list[int] = []

    def note(number: int, _: object) -> None:
        if caught:
            raise KeyboardInterrupt
        caught.append(number)

    main = threading.current_thread() is threading.main_thread()
    before = {n: signal.signal(n, note) for n in (signal.SIGINT, signal.SIGTERM) if main}
    try:
        yield caught
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  # loads its BLAS, so that it is found

    return ThreadpoolController().select(user_api="blas")
