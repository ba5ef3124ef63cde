"""Conjugate gradients with geometric multigrid on a grid, matrix-free on the finest level.

The coarse operators are Galerkin's, with block Gauss-Seidel sweeps, and a banded factor at the
bottom. Stretched cells are coarsened along their short sides first.
"""

from functools import partial
from typing import Any

import numpy as np

from fem.arrays import Floats, Indices
from fem.compiled import Step
from fem.grid import CORNERS, Grid
from fem.solvers.brick import Bricks
from fem.solvers.cycle import SINGLE, Bottom, Cycle
from fem.solvers.galerkin import Coarsening
from fem.solvers.iterative import IterativeFactor, Layout
from fem.solvers.jacobi import Jacobi, MatrixFree, zeroing
from fem.solvers.lattice import VECTOR, Interpolation, Lattice, coarsened, corners
from fem.solvers.ordering import halvings
from fem.solvers.symmetric import GaussSeidel, Symmetric
from fem.solvers.system import Factor, System

_BOTTOM_WORK = {2: 400, 3: 1500}
"""The bottom factorisation may take this many operations for each unknown of the finest level."""

_LONG_RUN = 32
"""Runs go along x if it has this many cells, since that moves no data; else along the longest."""

_HOLD = 1.0
"""On the coarse levels a support is a spring, this many times the bound on K's diagonal there."""


class Multigrid:
    iterative = True

    def __init__(self, system: System) -> None:
        grid, c = system.mesh, system.components
        assert isinstance(grid, Grid)
        self._system = system
        axes = _axes(grid.active.shape)
        lattice = Lattice(np.ascontiguousarray(grid.active.transpose(axes)))
        # Everything works on K / unit, so that single precision has the range in any units.
        unit = max(float(block.matrices.max()) for block in system.blocks)
        numbers = lattice.numbers.transpose(np.argsort(axes)).ravel()
        self._layout = Layout(numbers, system.fixed, c * lattice.n, (1, lattice.n), unit)

        unknowns = np.array(CORNERS)[: 2**grid.dim, grid.dim - 1 :: -1][:, axes]
        order = np.argsort(unknowns @ 2 ** np.arange(grid.dim)[::-1])
        order = (c * order[:, None] + np.arange(c)).ravel()
        matrices = [block.matrices[0][np.ix_(order, order)] / unit for block in system.blocks]
        self._materials, cells = [], []
        for block, matrix in zip(system.blocks, matrices, strict=True):
            own = np.full(grid.n_cells, -1, dtype=np.int32)
            own[block.cells] = np.arange(grid.n_cells, dtype=np.int32)[block.cells]
            own = grid.to_box(own, -1).transpose(axes)
            bricks = Bricks(lattice, own >= 0, c)
            self._materials.append((own[own >= 0], bricks, bricks.table(matrix), _bound(matrix, c)))
            cells.append(np.stack(np.nonzero(own >= 0), axis=1, dtype=np.int32))

        pinned = (system.fixed | (system.springs != 0)).reshape(-1, c).any(axis=1)
        pinned = np.flatnonzero(pinned & (numbers >= 0))
        self._pins = numbers[pinned][:, None] + lattice.n * np.arange(c)
        self._is_held = system.fixed.reshape(-1, c)[pinned]
        self._springs = system.springs.reshape(-1, c)[pinned] / unit * ~self._is_held
        places = np.stack(np.unravel_index(pinned, np.add(grid.active.shape, 1)), axis=1)[:, axes]
        self._coarsen(lattice, grid.spacing[::-1][axes], cells, matrices, places)

    def factor(self, weights: Floats) -> Factor:
        c, held = self._system.components, self._pins[self._is_held]
        terms, moments, bound = [], [], np.zeros(self._layout.size, SINGLE).reshape(c, -1)
        for cells, bricks, table, diagonal in self._materials:
            own = np.zeros(len(cells) + VECTOR)
            moments.append(weights.take(cells, out=own[:-VECTOR], mode="clip"))
            terms.append((bricks, *table, own))
            bound += diagonal[:, None] * bricks.sums(own)
        sprung = self._springs != 0
        exact = MatrixFree(terms, self._pins[sprung], self._springs[sprung])
        pins = np.where(self._is_held, _HOLD * bound.ravel()[self._pins], self._springs)
        bound.ravel()[exact.sprung] += exact.springs
        bound.ravel()[held] = 0
        scale = np.divide(1, bound, out=np.zeros_like(bound), where=bound > 1e-30)
        smoothers: list[Any] = [Jacobi(exact.negated(SINGLE), scale, held)]
        for level in self._levels[:-1]:
            moments = level.moments(moments)
            matrix = Symmetric(level.pattern, level.blocks(moments, pins, SINGLE))
            smoothers.append(GaussSeidel(level.pattern, matrix.blocks, matrix.inverse_diagonal()))
        last = self._levels[-1]
        bottom = self._bottom.factor(last.blocks(last.moments(moments), pins, float))
        levels = list(zip(smoothers, self._transfers, strict=True))

        def product(u: Floats, out: Floats, lanes: int) -> list[Step]:
            return [partial(out.fill, 0), *exact.add(u, out, lanes), zeroing(out, held, lanes)]

        cycle = Cycle(levels, bottom, self._bottom.unknowns)
        return IterativeFactor(self._system, weights, self._layout, product, cycle.steps)

    def _coarsen(
        self,
        lattice: Lattice,
        spacing: Floats,
        cells: list[Indices],
        matrices: list[Floats],
        places: Indices,
    ) -> None:
        """Make the coarse levels, down to one that is cheap to factor."""
        c, dim = self._system.components, lattice.dim
        allowed, pins = _BOTTOM_WORK[dim] * c * lattice.n, (_beside(lattice, places), places)
        ratios, strides = np.ones(dim, dtype=int), (1, lattice.n)
        self._levels: list[Coarsening] = []
        self._transfers: list[Interpolation] = []
        for halved in halvings(lattice.active.shape, spacing):
            coarse, ratios = (
                Lattice(coarsened(lattice.active, halved), 3**dim * c),
                ratios << halved,
            )
            self._transfers.append(Interpolation.between(lattice, coarse, halved, c, strides))
            self._levels.append(Coarsening(coarse, ratios, halved, cells, matrices, pins))
            lattice, cells, strides = coarse, self._levels[-1].cells, (c, 1)
            del self._levels[-1].cells
            order, band = _narrowest(lattice)
            if c * lattice.n * (c * band) ** 2 <= allowed:
                break
        self._bottom = Bottom(self._levels[-1].pattern, c, order)


def _axes(shape: tuple[int, ...]) -> list[int]:
    """The box's axes as the lattice has them: the one for threads first, that of the runs last."""
    along = len(shape) - 1 if shape[-1] >= min(_LONG_RUN, max(shape)) else int(np.argmax(shape))
    others = [axis for axis in range(len(shape)) if axis != along]
    if shape[others[0]] < min(_LONG_RUN, shape[others[-1]]):
        others.reverse()
    return [*others, along]


def _bound(matrix: Floats, components: int) -> Floats:
    """For each component, the entry of a diagonal matrix that is at least `matrix`."""
    diagonal = np.diag(matrix).reshape(-1, components).max(axis=0)
    roots = np.resize(np.sqrt(diagonal), len(matrix))
    return (np.linalg.eigvalsh(matrix / np.outer(roots, roots))[-1] * diagonal).astype(SINGLE)


def _beside(lattice: Lattice, nodes: Indices) -> Indices:
    """An active cell at each of the nodes (P, dim)."""
    cells = np.zeros_like(nodes)
    for corner in corners(lattice.dim):
        candidates = np.clip(nodes - corner, 0, np.subtract(lattice.active.shape, 1))
        active = lattice.active[tuple(candidates.T)]
        cells[active] = candidates[active]
    return cells


def _narrowest(lattice: Lattice) -> tuple[Indices, int]:
    """The nodes with the longest axis running slowest, and the most in one layer of it."""
    numbers = lattice.numbers.transpose(np.argsort(lattice.numbers.shape, kind="stable")[::-1])
    used = numbers >= 0
    return numbers[used], int(used.reshape(len(used), -1).sum(axis=1).max())
