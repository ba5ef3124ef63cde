"""How the kernels are compiled."""

from collections.abc import Callable
from typing import Any

from numba import njit, types
from numba.core.cgutils import alloca_once
from numba.extending import intrinsic


def kernel(function: Callable[..., None]) -> Any:
    """Compile on first use, and keep the result on disk if any cache folder is writable."""
    options: Any = {"nogil": True, "fastmath": {"contract"}, "error_model": "numpy"}
    try:
        return njit(cache=True, **options)(function)
    except RuntimeError:
        return njit(**options)(function)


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
