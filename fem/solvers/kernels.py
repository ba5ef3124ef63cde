"""Compiled kernels of geometric multigrid.

Every grid is three-dimensional here: a 2D one has a single row of nodes along the middle axis.
Vectors are (components, nodes along z, y, x) with a layer of zeros at both ends of each true axis,
so that the inner loops run along x with no test. A call writes only the planes start..stop, and
nothing is summed across calls, so results do not depend on the number of threads.
"""

from typing import Any

import numpy as np

from fem.solvers.compiled import kernel, pointer, scratch

Array = Any


@kernel
def stencil_product(stencil: Array, u: Array, out: Array, start: int, stop: int) -> None:
    """out = A u, where stencil[k, j, dz, dy, p, q, dx, i] couples node (k, j, i) to a neighbour."""
    _, ny, _, rows, c, _, _, nx = stencil.shape
    _, mz, my, mx = u.shape
    s, v, target = pointer(stencil), pointer(u), pointer(out)
    at = start * ny * 9 * rows * c * c * nx
    for k in range(start, stop):
        for j in range(ny):
            for dz in range(3):
                for dy in range(rows):
                    for p in range(c):
                        to = ((p * mz + k + 1) * my + j + rows // 2) * mx + 1
                        if dz + dy == 0:
                            for i in range(nx):
                                target[to + i] = 0
                        for q in range(c):
                            of = ((q * mz + k + dz) * my + j + dy) * mx
                            for i in range(nx):
                                target[to + i] += (
                                    s[at + i] * v[of + i]
                                    + s[at + nx + i] * v[of + i + 1]
                                    + s[at + 2 * nx + i] * v[of + i + 2]
                                )
                            at += 3 * nx


@kernel
def row_sums(stencil: Array, out: Array, start: int, stop: int) -> None:
    """out += Σⱼ |Aᵢⱼ|."""
    _, ny, _, rows, c, _, _, nx = stencil.shape
    _, mz, my, mx = out.shape
    s, target = pointer(stencil), pointer(out)
    at = start * ny * 9 * rows * c * c * nx
    for k in range(start, stop):
        for j in range(ny):
            for block in range(3 * rows * c):
                to = ((block % c * mz + k + 1) * my + j + rows // 2) * mx + 1
                for _ in range(3 * c):
                    for i in range(nx):
                        target[to + i] += abs(s[at + i])
                    at += nx


@kernel
def add_plane(stencil: Array, corners: Array, k: int, matrices: Array) -> None:
    """Add plane k of cells, with matrices (ny, size, size, nx), to the stencil."""
    _, my, _, rows, c, _, _, mx = stencil.shape
    ny, _, _, nx = matrices.shape
    target, source, at = pointer(stencil), pointer(matrices), 0
    for j in range(ny):
        for a in range(len(corners)):
            z, y, x = corners[a, 0], corners[a, 1], corners[a, 2]
            for p in range(c):
                for b in range(len(corners)):
                    dz, dy, dx = corners[b, 0] - z, corners[b, 1] - y, corners[b, 2] - x
                    block = (((k + z) * my + j + y) * 3 + dz + 1) * rows + dy + rows // 2
                    for q in range(c):
                        to = (((block * c + p) * c + q) * 3 + dx + 1) * mx + x
                        for i in range(nx):
                            target[to + i] += source[at + i]
                        at += nx


@kernel
def fill_band(stencil: Array, strides: Array, band: Array) -> None:
    """The stencil's lower band, (n, height), with unknown p of a node at strides·(k, j, i) + p."""
    nz, ny, _, rows, c, _, _, nx = stencil.shape
    sz, sy, sx = strides[0], strides[1], strides[2]
    for k in range(nz):
        for j in range(ny):
            for dz, dy, p, q, dx in np.ndindex(3, rows, c, c, 3):
                offset = sz * (dz - 1) + sy * (dy - rows // 2) + sx * (dx - 1) + q - p
                if offset >= 0:
                    for i in range(nx):
                        band[sz * k + sy * j + sx * i + p, offset] += stencil[
                            k, j, dz, dy, p, q, dx, i
                        ]


@kernel
def restrict(fine: Array, coarse: Array, start: int, stop: int) -> None:
    """coarse = Pᵀ fine, where P interpolates linearly and coarse node i is fine node 2i."""
    c, _, ny, nx = coarse.shape
    _, mz, my, mx = fine.shape
    pad = 1 if ny > 1 else 0
    line, source = np.empty(2 * nx, fine.dtype), pointer(fine)
    for k in range(start, stop):
        for p in range(c):
            for j in range(ny - 2 * pad):
                for i in range(2 * nx):
                    line[i] = 0
                for z in range(2 * k, min(2 * k + 3, mz)):
                    for y in range(2 * j, min(2 * j + 3, my)):
                        weight = np.float32((1 + z % 2) * (2 - pad + y % 2) / 4)
                        at = ((p * mz + z) * my + y) * mx
                        for i in range(mx):
                            line[i] += weight * source[at + i]
                for i in range(nx - 2):
                    sides = line[2 * i] + line[2 * i + 2]
                    coarse[p, k + 1, j + pad, i + 1] = line[2 * i + 1] + np.float32(0.5) * sides


@kernel
def prolong(coarse: Array, fine: Array, start: int, stop: int) -> None:
    """fine += P coarse."""
    c, nz, ny, nx = fine.shape
    _, mz, my, mx = coarse.shape
    pad = 1 if ny > 1 else 0
    line, v, target = np.empty(mx, fine.dtype), pointer(coarse), pointer(fine)
    for k in range(start, stop):
        for p in range(c):
            low, high = (p * mz + k // 2 + 1) * my * mx, (p * mz + (k + 3) // 2) * my * mx
            for j in range(ny - 2 * pad):
                a, b = (j // 2 + pad) * mx, ((j + 1) // 2 + pad) * mx
                for i in range(mx):
                    total = v[low + a + i] + v[low + b + i] + v[high + a + i] + v[high + b + i]
                    line[i] = np.float32(0.125) * total
                to = ((p * nz + k + 1) * ny + j + pad) * nx + 1
                for i in range((nx - 1) // 2):
                    target[to + 2 * i] += line[i + 1] + line[i + 1]
                for i in range((nx - 2) // 2):
                    target[to + 2 * i + 1] += line[i + 1] + line[i + 2]


@kernel
def relax(
    u: Array, scale: Array, f: Array, image: Array, weight: float, start: int, stop: int
) -> None:
    """u += weight · scale · (f − image), on the flat entries start..stop."""
    x, s, b, y = pointer(u), pointer(scale), pointer(f), pointer(image)
    for i in range(start, stop):
        x[i] += weight * s[i] * (b[i] - y[i])


@kernel
def cell_products(
    matrix: Array, cells: Array, u: Array, v: Array, out: Array, start: int, stop: int
) -> None:
    """out = uₑᵀ M vₑ, with M at most 24 × 24. Cells go 64 at a time, so the loops vectorise."""
    size, corners = len(matrix), cells.shape[1]
    c, nodes, m = size // corners, pointer(cells), pointer(matrix)
    left, other, total = scratch(u, 1536), scratch(u, 1536), scratch(u, 64)
    first, second, same = pointer(u), pointer(v), u.ctypes.data == v.ctypes.data
    right = left if same else other
    for block in range(start, stop, 64):
        count = min(64, stop - block)
        for corner in range(corners):
            for p in range(c):
                to = 64 * (c * corner + p)
                for i in range(count):
                    left[to + i] = first[c * nodes[(block + i) * corners + corner] + p]
                for i in range(0 if same else count):
                    other[to + i] = second[c * nodes[(block + i) * corners + corner] + p]
        for i in range(64):
            total[i] = 0
        for a in range(size):
            for b in range(0, size, 4):  # a grid's cell has four or eight corners
                at = a * size + b
                m0, m1, m2, m3, at = m[at], m[at + 1], m[at + 2], m[at + 3], 64 * b
                for i in range(64):
                    row = m0 * right[at + i] + m1 * right[at + 64 + i] + m2 * right[at + 128 + i]
                    total[i] += left[64 * a + i] * (row + m3 * right[at + 192 + i])
        for i in range(count):
            out[block + i] = total[i]
