"""Conjugate gradients with smoothed-aggregation multigrid, for large general meshes.

Quadratic cells first coarsen to their corners. The aggregates and their rigid motions (Vaněk,
Mandel and Brezina, 1996) depend on the mesh alone, so they are found once. Nothing is random.
"""

from typing import Any

import numpy as np
from pyamg.aggregation import fit_candidates, standard_aggregation
from pyamg.relaxation.relaxation import gauss_seidel
from scipy.sparse import bsr_array, csc_array, csr_array, diags_array, eye_array, kron

from fem import elements
from fem.arrays import Floats
from fem.mesh import Mesh
from fem.rigid import rigid_motions
from fem.solvers.cg import IterativeFactor
from fem.solvers.sparse import superlu
from fem.solvers.system import Factor, System

Sparse = Any

_BOTTOM = 2500
"""The most unknowns that are left to the direct solver."""


class AlgebraicMultigrid:
    iterative = True

    def __init__(self, system: System) -> None:
        self._system, mesh, c = system, system.mesh, system.components
        graph, self._scatter = _block_pattern(system)
        self._pattern = graph.indices, graph.indptr
        # Fixed unknowns keep their places, as empty rows and columns, so that a node is a block.
        free = ~system.fixed.reshape(-1, c)
        rows = np.repeat(np.arange(mesh.n_nodes), np.diff(graph.indptr))
        self._held = np.flatnonzero(~(free[rows, :, None] & free[graph.indices, None, :]))
        self._diagonal = np.flatnonzero(rows == graph.indices)
        self._springs = system.springs.reshape(-1, c)[mesh.used, :, None] * np.eye(c)
        motions = rigid_motions((mesh.points - mesh.box[0]) / mesh.extent, c) * free[:, :, None]
        self._transfers: list[tuple[Sparse, bool]] = []  # and whether it is to be smoothed
        if elements.corner_count(mesh.kind) < mesh.cells.shape[1]:
            corners, linear = _from_corners(mesh)
            spread = diags_array(free.ravel() * 1.0) @ kron(linear, eye_array(c), "csr")
            spread = spread @ diags_array(free[corners].ravel() * 1.0)
            self._transfers.append((spread.tobsr((c, c)), False))
            graph, motions = graph[corners][:, corners], motions[corners]
        candidates = motions.reshape(-1, motions.shape[2])
        while len(candidates) > _BOTTOM or not self._transfers:
            aggregates = standard_aggregation(_narrow(graph))[0].astype(float)
            tentative, candidates = fit_candidates(aggregates, candidates)
            self._transfers.append((tentative, True))
            graph = aggregates.T @ graph @ aggregates

    def factor(self, weights: Floats) -> Factor:
        c, n = self._system.components, len(self._system.fixed)
        blocks = (self._scatter @ weights).reshape(-1, c, c)
        blocks[self._diagonal] += self._springs
        blocks.ravel()[self._held] = 0
        matrix, levels = bsr_array((blocks, *self._pattern), shape=(n, n)), []
        for spread, smoothed in self._transfers:
            rows = _narrow(matrix)
            if smoothed:
                spread = _smoothed(spread, matrix, rows)
            levels.append((rows, spread.tocsr()))
            matrix = spread.T @ (matrix @ spread)
        # A small aggregate has fewer independent motions than unknowns.
        diagonal = matrix.diagonal()
        bottom = superlu(matrix + diags_array(np.where(diagonal == 0, 1.0, 1e-11 * diagonal)))

        def precondition(f: Floats) -> Floats:
            return _cycle(levels, bottom, f)

        return IterativeFactor(self._system, weights, levels[0][0].dot, precondition)


def _cycle(levels: list[tuple[Sparse, Sparse]], bottom: Any, f: Floats) -> Floats:
    if not levels:
        return bottom(f)
    (matrix, spread), u = levels[0], np.zeros(len(f))
    gauss_seidel(matrix, u, f, sweep="forward")  # it passes over empty rows
    u += spread @ _cycle(levels[1:], bottom, spread.T @ (f - matrix @ u))
    gauss_seidel(matrix, u, f, sweep="backward")
    return u


def _smoothed(tentative: Sparse, matrix: Sparse, rows: Sparse) -> Sparse:
    """(I − ω D⁻¹A) T, with ω = 4/3 over the spectral radius from a few power iterations."""
    diagonal = rows.diagonal()
    inverse = np.divide(1, diagonal, out=np.zeros(len(diagonal)), where=diagonal > 0)
    root, v, radius = np.sqrt(inverse), np.sin(np.arange(len(diagonal)) ** 2.0), 1.0
    for _ in range(10):
        v = root * (rows @ (root * v)) / radius
        radius = float(np.linalg.norm(v)) or 1.0
    step = matrix @ tentative
    scale = 4 / 3 / radius * inverse.reshape(-1, step.blocksize[0], 1)
    step.data *= np.repeat(scale, np.diff(step.indptr), axis=0)
    return tentative - step


def _block_pattern(system: System) -> tuple[Sparse, Sparse]:
    """Which nodes share a cell, and the matrix that takes the weights to K's blocks."""
    mesh, c = system.mesh, system.components
    n, cells = mesh.n_nodes, mesh.cells.astype(np.int64)
    keys, block = np.unique(cells[:, :, None] * n + cells[:, None, :], return_inverse=True)
    graph = _narrow(csr_array((np.ones(len(keys)), divmod(keys, n)), shape=(n, n)))
    k = cells.shape[1]
    index = np.int32 if cells.size * k * c * c < 2**31 else np.int64
    within = np.arange(c * c, dtype=index).reshape(c, 1, c)
    places = (c * c * block).astype(index).reshape(-1, k, 1, k, 1) + within
    values = np.broadcast_to(system.blocks[0].matrices, (len(cells), k * c, k * c)).ravel()
    starts = np.arange(len(cells) + 1, dtype=index) * (k * c) ** 2
    return graph, csc_array((values, places.ravel(), starts), (len(keys) * c * c, len(cells)))


def _from_corners(mesh: Mesh) -> tuple[Any, Sparse]:
    """The corner nodes of a quadratic mesh, and the linear interpolation from them to all nodes."""
    # A mid-edge node's shape function peaks between the two corners that it lies between.
    weights, linear, _ = elements.reference(mesh.kind.rstrip("0123456789"), 3)
    overlap = (weights * elements.reference(mesh.kind, 3)[1].T) @ linear
    ends = np.argsort(-overlap, axis=1)[:, :2]
    ends[: linear.shape[1], 1] = ends[: linear.shape[1], 0]
    nodes, first = np.unique(mesh.cells, return_index=True)
    corners, parents = np.unique(mesh.cells[:, ends].reshape(-1, 2)[first], return_inverse=True)
    places = np.repeat(nodes, 2), parents.ravel()
    return corners, csr_array((np.full(parents.size, 0.5), places), (mesh.n_nodes, len(corners)))


def _narrow(matrix: Sparse) -> Sparse:
    """By rows, with the 32-bit indices that pyamg needs."""
    rows = matrix.tocsr()
    indices, starts = (x.astype(np.int32, copy=False) for x in (rows.indices, rows.indptr))
    return csr_array((rows.data, indices, starts), shape=rows.shape)
