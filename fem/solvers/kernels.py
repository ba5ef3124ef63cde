"""Compiled, threaded kernels of geometric multigrid.

Every grid is three-dimensional here: a 2D one has a single row of nodes along the middle axis.
Vectors are (components, nodes along z, y, x) with a layer of zeros all round, so that the inner
loops run along x with no test. A thread writes only its own planes, and nothing is summed across
threads, so results do not depend on their number.
"""

from typing import Any

import numpy as np
from numba import njit, prange

Array = Any
_compiled = njit(cache=True, parallel=True, fastmath=True, error_model="numpy")


@_compiled
def cell_product(matrix: Array, corners: Array, weights: Array, u: Array, out: Array) -> None:
    """out = Σ wₑKₑu, matrix-free. `corners` are the (z, y, x) offsets of a cell's nodes."""
    c, (nz, ny, nx), size = u.shape[0], weights.shape, matrix.shape[0]
    for plane in prange(u.shape[1]):
        out[:, plane] = 0
    for parity in range(2):  # planes of cells that share no node
        for half in prange((nz + 1 - parity) // 2):
            k = 2 * half + parity
            own, force = np.empty((size, nx), u.dtype), np.empty((size, nx), u.dtype)
            for j in range(ny):
                w = weights[k, j]
                for a in range(size):
                    z, y, x = corners[a // c]
                    row, target = u[a % c, k + z + 1, j + y + 1, x + 1 :], own[a]
                    for i in range(nx):
                        target[i] = w[i] * row[i]
                np.dot(matrix, own, force)
                for a in range(size):
                    z, y, x = corners[a // c]
                    row, source = out[a % c, k + z + 1, j + y + 1, x + 1 :], force[a]
                    for i in range(nx):
                        row[i] += source[i]


@_compiled
def stencil_product(stencil: Array, u: Array, out: Array) -> None:
    """out = A u, where stencil[k, j, dz, dy, p, q, dx, i] couples node (k, j, i) to a neighbour."""
    nz, ny, _, rows, c, _, _, nx = stencil.shape
    for k in prange(nz):
        for j in range(ny):
            out[:, k + 1, j + 1] = 0
            for dz in range(3):
                for dy in range(rows):
                    for p in range(c):
                        target = out[p, k + 1, j + 1, 1:]
                        for q in range(c):
                            s, v = stencil[k, j, dz, dy, p, q], u[q, k + dz, j + dy + 1 - rows // 2]
                            for i in range(nx):
                                target[i] += (
                                    s[0, i] * v[i] + s[1, i] * v[i + 1] + s[2, i] * v[i + 2]
                                )


@_compiled
def add_plane(stencil: Array, corners: Array, k: int, matrices: Array) -> None:
    """Add plane k of cells, with matrices (ny, size, size, nx), to the stencil."""
    rows, c = stencil.shape[3], stencil.shape[4]
    ny, size, _, nx = matrices.shape
    for side in prange(2):
        for j in range(ny):
            for a in range(size):
                z, y, x = corners[a // c]
                if z == side:
                    for b in range(size):
                        zb, yb, xb = corners[b // c]
                        row = stencil[k + z, j + y, zb - z + 1, yb - y + rows // 2]
                        target, source = row[a % c, b % c, xb - x + 1, x:], matrices[j, a, b]
                        for i in range(nx):
                            target[i] += source[i]


@_compiled
def restrict(fine: Array, coarse: Array) -> None:
    """coarse = Pᵀ fine, where P interpolates linearly and coarse node i is fine node 2i."""
    c, nz, ny, nx = coarse.shape
    for k in prange(nz - 2):
        line = np.zeros(2 * nx, fine.dtype)
        for p in range(c):
            for j in range(ny - 2):
                line[:] = 0
                for z in range(2 * k, min(2 * k + 3, fine.shape[1])):
                    for y in range(2 * j, min(2 * j + 3, fine.shape[2])):
                        weight, row = np.float32((1 + z % 2) * (1 + y % 2) / 4), fine[p, z, y]
                        for i in range(len(row)):
                            line[i] += weight * row[i]
                for i in range(nx - 2):
                    sides = line[2 * i] + line[2 * i + 2]
                    coarse[p, k + 1, j + 1, i + 1] = line[2 * i + 1] + np.float32(0.5) * sides


@_compiled
def prolong(coarse: Array, scale: Array, fine: Array) -> None:
    """fine += P coarse, at the unknowns where `scale` is not zero."""
    c, nz, ny, nx = fine.shape
    for k in prange(nz - 2):
        line = np.empty(coarse.shape[3], fine.dtype)
        for p in range(c):
            for j in range(ny - 2):
                low, high, a, b = (
                    coarse[p, k // 2 + 1],
                    coarse[p, (k + 3) // 2],
                    j // 2 + 1,
                    (j + 3) // 2,
                )
                for i in range(len(line)):
                    line[i] = np.float32(0.125) * (low[a, i] + low[b, i] + high[a, i] + high[b, i])
                for i in range(nx - 2):
                    if scale[p, k + 1, j + 1, i + 1] != 0:
                        fine[p, k + 1, j + 1, i + 1] += line[i // 2 + 1] + line[(i + 3) // 2]


@_compiled
def relax(u: Array, scale: Array, f: Array, image: Array, weight: float) -> None:
    """u += weight · scale · (f − image), on flat arrays."""
    for i in prange(len(u)):
        u[i] += weight * scale[i] * (f[i] - image[i])
