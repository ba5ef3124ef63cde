"""K u on a grid with no matrix, in the basis that a cell's mirror symmetries give it.

A Walsh transform over a cell's corners splits each component into parts that are even or odd
along each axis. Only parts that mirror alike are coupled, which leaves 72 of a brick's 576
entries. Differences come first, so a translation gives no force even in single precision.
"""

from functools import cache
from typing import Any

import numpy as np
from numba import njit
from scipy.linalg import hadamard

from fem.arrays import Floats
from fem.errors import ModelError
from fem.grid import CORNERS
from fem.solvers.compiled import kernel, pointer, scratch

Array = Any
_RUN = 64
"""Cells worked on at a time."""


def couplings(matrix: Floats, dim: int) -> Floats:
    """Kₑ in the Walsh basis: [p, m, q] couples part m of component p to its like in q."""
    n, c = 2**dim, len(matrix) // 2**dim
    walsh = hadamard(n)[:, np.array(CORNERS)[:n] @ (1, 2, 4)] / n
    full = np.einsum("ma,apbq,lb->pmql", walsh, matrix.reshape(n, c, n, c), walsh)
    full[np.abs(full) < 1e-15 * np.abs(matrix).max()] = 0
    p, m, q = np.indices((c, n, c))
    alike = p, m, q, m ^ (1 << p) ^ (1 << q)
    kept, full[alike] = full[alike], 0
    if np.abs(full).max() > 1e-12 * np.abs(kept).max():
        raise ModelError("multigrid needs a material that is symmetric about the axes; use amg")
    return kept


@cache
def product_kernel(dim: int, c: int) -> Any:
    """The kernel for `c` components, whose constant loops the compiler unrolls."""
    n = 2**dim

    def product(table: Array, weights: Array, u: Array, out: Array, start: int, stop: int) -> None:
        """Planes start..stop of out = Σ wₑKₑu. A cell's weight is at its lowest node."""
        nz, ny, nx = weights.shape
        plane, size = ny * nx, weights.size
        row = nx if n == 8 else plane
        w, source, target = pointer(weights), pointer(u), pointer(out)
        h, t = scratch(u, 72), scratch(u, 8)
        parts, forces = scratch(u, 1536), scratch(u, 512)  # 24 and 8 runs
        for a in range(c * n * c):
            h[a] = pointer(table)[a]
        for p in range(c):
            for i in range(start * plane, stop * plane):
                target[p * size + i] = 0
        for k in range(max(start - 1, 1), min(stop, nz - 2)):
            end = (k + 1) * plane - (2 * nx if n == 8 else 0) - 2
            for first in range(k * plane + (nx if n == 8 else 0) + 1, end, _RUN):
                count = min(_RUN, end - first)
                for p in range(c):
                    at = p * size + first
                    for i in range(count):
                        for a in range(n):
                            t[a] = source[at + (a & 1) + (a >> 1 & 1) * row + (a >> 2) * plane + i]
                        _walsh(t, n)
                        for a in range(n):
                            parts[(p * n + a) * _RUN + i] = w[first + i] * t[a]
                for p in range(c):
                    for i in range(count):
                        for a in range(n):
                            t[a] = h[(p * n + a) * c] * parts[(a ^ (1 << p) ^ 1) * _RUN + i]
                            for q in range(1, c):
                                alike = q * n + (a ^ (1 << p) ^ (1 << q))
                                t[a] += h[(p * n + a) * c + q] * parts[alike * _RUN + i]
                        _walsh(t, n)
                        for a in range(n):
                            forces[a * _RUN + i] = t[a]
                    for a in range(n):
                        if start <= k + 2 * a // n < stop:
                            at = p * size + first + (a & 1) + (a >> 1 & 1) * row + (a >> 2) * plane
                            for i in range(count):
                                target[at + i] += forces[a * _RUN + i]

    product.__qualname__ += f"_{dim}_{c}"  # a cache file of its own
    return kernel(product)


@njit(inline="always")
def _walsh(t: Any, n: int) -> None:
    for a in range(0, n, 2):
        t[a], t[a + 1] = t[a] + t[a + 1], t[a] - t[a + 1]
    for a in range(0, n, 4):
        t[a], t[a + 2] = t[a] + t[a + 2], t[a] - t[a + 2]
        t[a + 1], t[a + 3] = t[a + 1] + t[a + 3], t[a + 1] - t[a + 3]
    for a in range(n - 4):
        t[a], t[a + 4] = t[a] + t[a + 4], t[a] - t[a + 4]
