"""The coarse operators of geometric multigrid: PᵀKP, cell by cell.

A coarse cell covers 2^dim finer ones, so its matrix is a sum of fixed matrices times its finest
cells' weights: one matrix product for a whole plane of cells. An odd grid is padded with cells of
weight zero. Supports enter by zeroing their rows and columns in the finest cells that they touch.
"""

from itertools import product
from typing import Any

import numpy as np

from fem.arrays import Floats
from fem.grid import CORNERS
from fem.solvers.kernels import add_plane
from fem.threads import in_parts

Array = Any


def corner_offsets(dim: int) -> Array:
    """The (z, y, x) offsets of a cell's nodes. In 2D the grid's y is the kernels' z."""
    corners = np.array(CORNERS)[: 2**dim]
    return np.ascontiguousarray(corners[:, [2, 1, 0] if dim == 3 else [1, 2, 0]])


def interpolations(dim: int, components: int, ratio: int) -> Floats:
    """For each fine cell in a coarse one, its unknowns from the coarse cell's; (n, k, k)."""
    corners = corner_offsets(dim)
    children = np.array(list(product(range(ratio), range(ratio if dim == 3 else 1), range(ratio))))
    places = ((children[:, None] + corners) / ratio)[:, :, None]
    return np.kron(np.where(corners, places, 1 - places).prod(axis=3), np.eye(components))


def children_of(cells: Array, dim: int, ratio: int) -> Array:
    """Values on cells (nz, ny, nx, ...) as (NZ, NY, NX, children, ...), padded with zeros."""
    ratios = (ratio, ratio if dim == 3 else 1, ratio)
    rest = cells.shape[3:]
    padding = [(0, -n % r) for n, r in zip(cells.shape, ratios, strict=False)]
    padded = np.pad(cells, padding + [(0, 0)] * len(rest))
    counts = [n // r for n, r in zip(padded.shape, ratios, strict=False)]
    split = padded.reshape(*(x for pair in zip(counts, ratios, strict=True) for x in pair), *rest)
    return np.moveaxis(split, (1, 3), (3, 4)).reshape(*counts, -1, *rest)


class Coarsening:
    """The matrices of cells `ratio` times as long as the finest, for any weights."""

    def __init__(self, matrix: Floats, free: Array, dim: int, ratio: int, dtype: Any) -> None:
        """`free` (nz, ny, nx) has one bit for each unknown of a cell that is not held."""
        self._dim, self._ratio, self._dtype, self._size = dim, ratio, dtype, len(matrix)
        size = len(matrix)
        spread = interpolations(dim, size // 2**dim, ratio)
        self._plain = (spread.transpose(0, 2, 1) @ matrix @ spread).reshape(len(spread), -1)
        self._plain = self._plain.astype(dtype)
        patterns = children_of(free, dim, ratio)
        self._whole = patterns == 2**size - 1
        self._special = []
        for k, plane in enumerate(patterns):
            j, i, child = np.nonzero(~self._whole[k] & (plane > 0))
            kinds, kind = np.unique(plane[j, i, child] * len(spread) + child, return_inverse=True)
            kept = (kinds[:, None] // len(spread) >> np.arange(size)) & 1
            masked = spread[kinds % len(spread)] * kept[:, :, None]
            table = (masked.transpose(0, 2, 1) @ matrix @ masked).reshape(len(kinds), size * size)
            cells, cell = np.unique(j * plane.shape[1] + i, return_inverse=True)
            self._special.append(((j, i, child), (cell, kind), cells, table.astype(dtype)))

    def stencil(self, weights: Array, springs: Array) -> Array:
        """The operator in the kernels' layout, with `springs` (c, nz, ny, nx) on its diagonal."""
        children = children_of(weights.astype(self._dtype), self._dim, self._ratio)
        (c, nz, ny, nx), rows = springs.shape, 3 if self._dim == 3 else 1
        stencil = np.zeros((nz, ny, 3, rows, c, c, 3, nx), self._dtype)
        corners = corner_offsets(self._dim)

        def add(parity: int, start: int, stop: int) -> None:
            for k in range(2 * start + parity, 2 * stop + parity, 2):
                add_plane(stencil, corners, k, self._plane(k, children[k]))

        # Short planes are mostly the interpreter's work, which threads cannot share.
        entries = stencil.size if stencil[0].size > 20_000 else 0
        for parity in range(2):  # planes of cells that share no node
            in_parts(add, (nz - parity) // 2, entries, parity)
        for p in range(c):
            stencil[:, :, 1, rows // 2, p, p, 1] += springs[p]
        return stencil

    def _plane(self, k: int, children: Array) -> Array:
        """The matrices of a plane of coarse cells, shape (ny, size, size, nx)."""
        where, entry, cells, table = self._special[k]
        ny, nx, _ = children.shape
        matrices = self._plain.T @ (children * self._whole[k]).transpose(0, 2, 1)
        if len(cells):
            mix = np.zeros((len(cells), len(table)), self._dtype)
            mix[entry] = children[where]
            matrices[cells // nx, :, cells % nx] += mix @ table
        return matrices.reshape(ny, self._size, self._size, nx)
