"""Conjugate gradients with geometric multigrid on a grid, matrix-free on the finest level.

The V-cycle works in single precision, with Galerkin coarse operators, two steps of
Chebyshev-weighted ℓ1-Jacobi before and after each correction, and a banded factor at the bottom.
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
from fem.solvers.cg import IterativeFactor
from fem.solvers.galerkin import Coarsening, corner_offsets
from fem.solvers.system import Factor, System

Array = Any
SINGLE = np.float32

_BOTTOM_WORK = 3000
"""The bottom factorisation may take this many operations for each unknown of the finest level."""

_WEIGHTS = (1.15, 3.0)
"""The inverse roots of the smoother's polynomial. The scaled spectrum ends at 1."""


@dataclass
class _Level:
    product: Callable[[Array, Array], None]
    scale: Array


class Multigrid:
    iterative = True

    def __init__(self, system: System) -> None:
        grid = system.mesh
        assert isinstance(grid, Grid)
        self._system, self._grid, self._corners = system, grid, corner_offsets(grid.dim)
        c, self._unit = system.components, float(system.element_matrices.max())
        self._matrix = system.element_matrices[0] / self._unit
        self._cells = (grid.shape[-1], grid.shape[1] if grid.dim == 3 else 1, grid.shape[0])
        self._free = self._padded(~system.fixed, bool)
        free = np.zeros(self._cells, dtype=np.int64)
        for a in range(len(self._matrix)):
            free |= self._at_corner(self._free, a).astype(np.int64) << a
        self._springs = self._padded(system.springs * ~system.fixed / self._unit, float)
        self._sprung = np.flatnonzero(self._springs)
        self._coarsenings: list[Coarsening] = []
        while True:
            ratio = 2 ** (len(self._coarsenings) + 1)
            nodes = self._nodes(ratio)
            work = c * prod(nodes) * (c * prod(sorted(nodes)[:2])) ** 2
            bottom = work <= _BOTTOM_WORK * len(system.fixed) or ratio == 16
            kind = float if bottom else SINGLE
            self._coarsenings.append(Coarsening(self._matrix, free, grid.dim, ratio, kind))
            if bottom:
                break

    def factor(self, weights: Floats) -> Factor:
        exact = self._grid.to_box(weights).reshape(self._cells)
        matrix, single = self._matrix.astype(SINGLE), exact.astype(SINGLE)
        bound = self._springs.astype(SINGLE)
        # Kₑ is at most its largest eigenvalue times the identity, which bounds K by a diagonal.
        diagonal = np.diag(self._matrix)
        top = np.linalg.eigvalsh(self._matrix / np.sqrt(np.outer(diagonal, diagonal)))[-1]
        for a, entry in enumerate(top * diagonal):
            self._at_corner(bound, a)[...] += SINGLE(entry) * single
        levels = [_Level(partial(self._fine, matrix, single), _inverse(bound * self._free))]
        springs = self._springs.astype(SINGLE)
        for depth, coarsening in enumerate(self._coarsenings, 1):
            last = coarsening is self._coarsenings[-1]
            nz, ny, nx = self._nodes(2**depth)
            c, rows = self._system.components, 3 if self._grid.dim == 3 else 1
            stencil = np.zeros((nz, ny, 3, rows, c, c, 3, nx), float if last else SINGLE)
            for k, matrices in enumerate(coarsening.planes(exact)):
                kernels.add_plane(stencil, self._corners, k, matrices)
            finer, springs = springs, np.zeros((c, nz + 2, ny + 2, nx + 2), SINGLE)
            kernels.restrict(finer, springs)  # lumped
            for p in range(c):
                stencil[:, :, 1, rows // 2, p, p, 1] += springs[p, 1:-1, 1:-1, 1:-1]
            if not last:
                sums = np.array([np.abs(plane).sum(axis=(1, 2, 4, 5)) for plane in stencil])
                scale = _inverse(np.pad(sums.transpose(2, 0, 1, 3), [(0, 0)] + [(1, 1)] * 3))
                levels.append(_Level(partial(kernels.stencil_product, stencil), scale))
        bottom, shapes = (
            _bottom_factor(stencil),
            [lv.scale.shape for lv in levels[1:]] + [springs.shape],
        )

        def cycle(depth: int, f: Array) -> Array:
            if depth == len(levels):
                inner = f[:, 1:-1, 1:-1, 1:-1]
                u = bottom.solve(inner.reshape(1, -1).astype(float)).reshape(inner.shape)
                return np.pad(u.astype(SINGLE), [(0, 0)] + [(1, 1)] * 3)
            level, image = levels[depth], np.zeros(f.shape, SINGLE)
            u = np.zeros(f.shape, SINGLE)
            flat = u.ravel(), level.scale.ravel(), f.ravel(), image.ravel()
            for weight in _WEIGHTS:
                kernels.relax(*flat, SINGLE(weight))
                level.product(u, image)
            coarse = np.zeros(shapes[depth], SINGLE)
            np.subtract(f, image, out=image)
            if depth == 0:
                image *= self._free
            kernels.restrict(image, coarse)
            kernels.prolong(cycle(depth + 1, coarse), level.scale, u)
            for weight in _WEIGHTS[::-1]:
                level.product(u, image)
                kernels.relax(*flat, SINGLE(weight))
            return u

        def precondition(r: Floats) -> Floats:
            size = float(np.sqrt(r @ r)) or 1.0  # keeps single precision in range, in any units
            return self._flat(cycle(0, self._padded(r, SINGLE, 1 / size)), size / self._unit)

        def product(u: Floats) -> Floats:
            image = np.empty(self._free.shape)
            self._fine(self._matrix, exact, self._padded(u, float), image)
            image *= self._free
            return self._flat(image, self._unit)

        return IterativeFactor(self._system, weights, product, precondition)

    def _fine(self, matrix: Array, weights: Array, u: Array, out: Array) -> None:
        kernels.cell_product(matrix, self._corners, weights, u, out)
        out.ravel()[self._sprung] += self._springs.ravel()[self._sprung] * u.ravel()[self._sprung]

    def _nodes(self, ratio: int) -> tuple[int, ...]:
        nz, ny, nx = (-(-n // ratio) + 1 for n in self._cells)
        return nz, ny if self._grid.dim == 3 else 1, nx

    def _at_corner(self, padded: Array, unknown: int) -> Array:
        """A view with one of each cell's unknowns."""
        corner, component = divmod(unknown, self._system.components)
        spans = zip(self._corners[corner] + 1, self._cells, strict=True)
        return padded[(component, *(slice(start, start + n) for start, n in spans))]

    def _padded(self, vector: Array, dtype: Any, factor: float | bool = True) -> Array:
        nodes = self._nodes(1)
        padded = np.zeros((self._system.components, *(n + 2 for n in nodes)), dtype)
        by_component = np.moveaxis(vector.reshape(*nodes, -1), 3, 0)
        np.multiply(by_component, factor, out=padded[:, 1:-1, 1:-1, 1:-1], casting="same_kind")
        return padded

    def _flat(self, padded: Array, factor: float) -> Floats:
        vector = np.empty((*self._nodes(1), len(padded)))
        for p, component in enumerate(padded):
            np.multiply(component[1:-1, 1:-1, 1:-1], factor, out=vector[..., p], dtype=float)
        return vector.ravel()


def _inverse(diagonal: Array) -> Array:
    inverse = np.zeros(diagonal.shape, SINGLE)
    return np.divide(1, diagonal, out=inverse, where=diagonal > 1e-30)


def _bottom_factor(stencil: Array) -> BandFactor:
    """The stencil's banded factor, for unknowns in the order (component, z, y, x)."""
    nz, ny, _, rows, c, _, _, nx = stencil.shape
    nodes = np.array([nz, ny, nx])
    order = np.argsort(nodes, kind="stable")
    strides = np.empty(3, dtype=int)
    strides[order] = c * np.cumprod([1, *nodes[order][:2]])
    number = np.tensordot(strides, np.indices(nodes.tolist()), 1)
    band = np.zeros((c * nodes.prod(), int(strides @ (nodes > 1)) + c))
    for dz, dy, p, q, dx in np.ndindex(stencil.shape[2:7]):
        if (offset := strides @ (dz - 1, dy - rows // 2, dx - 1) + q - p) >= 0:
            band[number + p, offset] += stencil[:, :, dz, dy, p, q, dx]
    # Padding and supports can leave coarse unknowns that move nothing, or nothing of their own.
    band[:, 0] = np.where(band[:, 0] > 0, band[:, 0] * (1 + 1e-11), 1.0)
    return BandFactor(band.T, np.argsort((number + np.arange(c)[:, None, None, None]).ravel()))
