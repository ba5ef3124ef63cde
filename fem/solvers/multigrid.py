"""Conjugate gradients with geometric multigrid on a grid, matrix-free on the finest level.

The V-cycle works in single precision, with Galerkin coarse operators, two steps of
Chebyshev-weighted Jacobi before and after each correction, and a banded factor at the bottom.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import prod
from typing import Any

import numpy as np

from fem.arrays import Floats
from fem.grid import Grid
from fem.solvers import kernels
from fem.solvers.banded import BandFactor
from fem.solvers.brick import couplings, product_kernel
from fem.solvers.cg import IterativeFactor
from fem.solvers.galerkin import Coarsening, corner_offsets
from fem.solvers.system import Factor, System
from fem.threads import in_parts

Array = Any
SINGLE = np.float32

_BOTTOM_WORK = {2: 400, 3: 1500}
"""The bottom factorisation may take this many operations for each unknown of the finest level."""

_WEIGHTS = (1.15, 3.0)
"""The inverse roots of the smoother's polynomial. The scaled spectrum ends at 1."""


@dataclass
class _Level:
    """An operator, the inverse of a diagonal that bounds it, and its fixed entries."""

    product: Callable[[Array, Array], None]
    scale: Array
    held: Array


class Multigrid:
    iterative = True

    def __init__(self, system: System) -> None:
        grid = system.mesh
        assert isinstance(grid, Grid)
        self._system, self._grid, self._corners = system, grid, corner_offsets(grid.dim)
        # The cycle works on K / unit, so that single precision has the range in any units.
        c, self._unit = system.components, float(system.blocks[0].matrices.max())
        matrix = system.blocks[0].matrices[0] / self._unit
        self._table = couplings(system.blocks[0].matrices[0], grid.dim)
        # Kₑ is at most its diagonal times the largest eigenvalue of the scaled matrix.
        diagonal = np.diag(matrix)
        top = np.linalg.eigvalsh(matrix / np.sqrt(np.outer(diagonal, diagonal)))[-1]
        self._bound = (top * diagonal[:c, None, None, None]).astype(SINGLE)
        self._cells = (grid.shape[-1], grid.shape[1] if grid.dim == 3 else 1, grid.shape[0])
        self._free = self._padded(~system.fixed)
        self._held = np.flatnonzero(self._padded(system.fixed))
        free = np.zeros(self._cells, dtype=np.int64)
        for a in range(len(matrix)):
            free |= self._at_corner(self._free[a % c], a // c).astype(np.int64) << a
        springs = self._padded(system.springs * ~system.fixed)
        self._sprung = np.flatnonzero(springs)
        self._springs = springs.ravel()[self._sprung]
        lumped = (springs / self._unit).astype(SINGLE)
        self._coarse: list[tuple[Coarsening, Array]] = []
        for ratio in (2, 4, 8, 16):
            nodes = self._nodes(ratio)
            work = c * prod(nodes) * (c * prod(sorted(nodes)[:2])) ** 2
            bottom = work <= _BOTTOM_WORK[grid.dim] * len(system.fixed) or ratio == 16
            lumped = _restricted(lumped, self._shape(ratio))
            coarsening = Coarsening(matrix, free, grid.dim, ratio, float if bottom else SINGLE)
            self._coarse.append((coarsening, lumped))
            if bottom:
                break

    def factor(self, weights: Floats) -> Factor:
        box = self._grid.to_box(weights).reshape(self._cells)
        exact, around = np.zeros(self._shape(1)[1:]), np.zeros(self._shape(1)[1:], SINGLE)
        self._at_corner(exact, 0)[...] = box
        single = exact.astype(SINGLE)
        for corner in range(len(self._corners)):
            self._at_corner(around, corner)[...] += self._at_corner(single, 0)
        table, springs = (self._table / self._unit).astype(SINGLE), self._springs / self._unit
        bound = self._bound * around * self._free
        bound.ravel()[self._sprung] += springs
        levels = [_Level(partial(self._fine, table, single, springs), _inverse(bound), self._held)]
        for coarsening, lumped in self._coarse[:-1]:
            stencil, sums = coarsening.stencil(box, _inner(lumped)), np.zeros_like(lumped)
            in_parts(kernels.row_sums, len(stencil), stencil.size // 16, stencil, sums)
            apply = partial(in_parts, kernels.stencil_product, len(stencil), stencil.size // 16)
            levels.append(_Level(partial(apply, stencil), _inverse(sums), self._held[:0]))
        coarsening, lumped = self._coarse[-1]
        bottom = _bottom_factor(coarsening.stencil(box, _inner(lumped)))

        def precondition(r: Floats) -> Floats:
            size, f = float(np.sqrt(r @ r)) or 1.0, np.empty(self._free.shape, SINGLE)
            np.multiply(r, 1 / size, out=f.ravel(), casting="same_kind")
            u = self._cycle(levels, bottom, f)
            return np.multiply(u.ravel(), size / self._unit, dtype=float)

        def product(u: Floats) -> Floats:
            image = np.empty(self._free.shape)
            self._fine(self._table, exact, self._springs, u.reshape(image.shape), image)
            return image.ravel()

        def pack(vector: Floats) -> Floats:
            return self._padded(vector).ravel()

        def unpack(vector: Floats) -> Floats:
            return np.stack(list(_inner(vector.reshape(self._free.shape))), axis=3).ravel()

        return IterativeFactor(self._system, weights, product, precondition, pack, unpack)

    def _cycle(self, levels: list[_Level], bottom: BandFactor, f: Array, depth: int = 0) -> Array:
        u = np.zeros_like(f)
        if depth == len(levels):
            inner = _inner(f)
            _inner(u)[...] = bottom.solve(inner.reshape(1, -1).astype(float)).reshape(inner.shape)
            return u
        level, image = levels[depth], np.zeros_like(f)
        relax = partial(in_parts, kernels.relax, f.size, f.size // 4, u, level.scale, f, image)
        for weight in _WEIGHTS:
            relax(SINGLE(weight))
            level.product(u, image)
        np.subtract(f, image, out=image)
        coarse = self._cycle(levels, bottom, _restricted(image, self._shape(2 << depth)), depth + 1)
        in_parts(kernels.prolong, u.shape[1] - 2, u.size // 2, coarse, u)
        u.ravel()[level.held] = 0
        for weight in _WEIGHTS[::-1]:
            level.product(u, image)
            relax(SINGLE(weight))
        return u

    def _fine(self, table: Array, weights: Array, springs: Array, u: Array, out: Array) -> None:
        in_parts(
            product_kernel(self._grid.dim, len(u)), len(weights), u.size, table, weights, u, out
        )
        out.ravel()[self._sprung] += springs * u.ravel()[self._sprung]
        out.ravel()[self._held] = 0

    def _nodes(self, ratio: int) -> tuple[int, ...]:
        nz, ny, nx = (-(-n // ratio) + 1 for n in self._cells)
        return nz, ny if self._grid.dim == 3 else 1, nx

    def _shape(self, ratio: int) -> tuple[int, ...]:
        """Of a level's vectors, with their layer of zeros."""
        return self._system.components, *(n + 2 * (n > 1) for n in self._nodes(ratio))

    def _at_corner(self, padded: Array, corner: int) -> Array:
        """A view with one of each cell's nodes."""
        spans = zip(self._corners[corner], self._cells, strict=True)
        return _inner(padded)[tuple(slice(start, start + n) for start, n in spans)]

    def _padded(self, vector: Array) -> Array:
        padded = np.zeros(self._shape(1), vector.dtype)
        _inner(padded)[...] = np.moveaxis(vector.reshape(*self._nodes(1), -1), 3, 0)
        return padded


def _inner(padded: Array) -> Array:
    return padded[..., 1:-1, slice(1, -1) if padded.shape[-2] > 1 else slice(None), 1:-1]


def _restricted(fine: Array, shape: tuple[int, ...]) -> Array:
    coarse = np.zeros(shape, SINGLE)
    in_parts(kernels.restrict, shape[1] - 2, fine.size // 2, fine, coarse)
    return coarse


def _inverse(diagonal: Array) -> Array:
    inverse = np.zeros(diagonal.shape, SINGLE)
    return np.divide(1, diagonal, out=inverse, where=diagonal > 1e-30)


def _bottom_factor(stencil: Array) -> BandFactor:
    """The stencil's banded factor, for unknowns in the order (component, z, y, x)."""
    nz, ny, _, _, c, _, _, nx = stencil.shape
    nodes = np.array([nz, ny, nx])
    order = np.argsort(nodes, kind="stable")
    strides = np.empty(3, dtype=int)
    strides[order] = c * np.cumprod([1, *nodes[order][:2]])
    band = np.zeros((c * nodes.prod(), int(strides @ (nodes > 1)) + c))
    kernels.fill_band(stencil, strides, band)
    # Padding and supports can leave coarse unknowns that move nothing, or nothing of their own.
    band[:, 0] = np.where(band[:, 0] > 0, band[:, 0] * (1 + 1e-11), 1.0)
    places = np.arange(len(band)).reshape(c, nz, ny, nx)
    return BandFactor(band.T, places.transpose(*(order[::-1] + 1), 0).ravel())
