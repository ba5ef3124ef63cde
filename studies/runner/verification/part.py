"""A shape as the checks see it: its surface, its voxels, and a finer mesh to analyse it on."""

from functools import cached_property

import numpy as np

from fem.arrays import Floats, Mask
from fem.errors import ModelError
from fem.filling import fill_of, simplex_fill
from fem.grid import Grid
from fem.mesh import Mesh
from fem.refining import FinerGrid, FinerSimplices, Refinement, repeated
from fem.topology import simplices
from studies.views.surface import node_pieces, shape_surface, whole_surface

GRID_BUDGET = {2: 200_000, 3: 400_000}
"""A grid is refined by 4 if that gives no more cells than this, by dimension; and else by 2."""

SIMPLEX_BUDGET = {2: 40_000, 3: 30_000}
"""The simplices of a general mesh are halved, twice at most, while they stay below this number."""

MOST_VOXELS = 8_000_000
"""For a general mesh, whose box may be mostly empty."""

LEAST_FILL = 1e-3
"""A cell with less material than this carries nothing, and only hinders the solver."""

CRUMBS = 0.01
"""The share of a part that may be left out of the analysis for being so slightly attached."""


class Part:
    """The shape in `domain` where `level_set` is positive. `ratio` overrides the refinement."""

    def __init__(self, domain: Mesh, level_set: Floats, ratio: int | None = None) -> None:
        self.domain, self.level_set, self._ratio = domain, level_set, ratio
        self.surface = shape_surface(domain, level_set)

    @cached_property
    def voxels(self) -> Grid:
        """A grid on the domain's box, at least twice as fine as the design."""
        low, high = self.domain.box
        if isinstance(self.domain, Grid):
            small = 4**self.domain.dim * self.domain.n_cells <= GRID_BUDGET[self.domain.dim]
            shape = (self._ratio or (4 if small else 2)) * np.array(self.domain.shape)
        else:
            smallest = ((high - low).prod() / MOST_VOXELS) ** (1 / self.domain.dim)
            shape = np.ceil((high - low) / max(self.domain.cell_size / 2, smallest)).astype(int)
        return Grid(*shape, size=(high - low).tolist(), origin=low.tolist())

    @cached_property
    def fill(self) -> Floats:
        """The share of each voxel that is material, shape ([nz,] ny, nx)."""
        return fill_of(self.voxels, self.surface.vertices, self.surface.faces)

    def voxels_in(self, cells: Mask) -> Mask:
        """Which voxels lie in some of the domain's cells."""
        domain = self.domain
        if isinstance(domain, Grid):
            return repeated(domain.to_box(cells, False), self.voxels.shape[0] // domain.shape[0])
        level_set = np.full(domain.n_nodes, -1.0)
        level_set[domain.cells[cells]] = 1e-9
        surface = shape_surface(domain, level_set)
        return fill_of(self.voxels, surface.vertices, surface.faces) >= 0.5

    def refined(self, with_void: bool) -> tuple[Refinement, Floats]:
        """A finer mesh, and the share of each of its cells that is material.

        Without void it has only the largest pieces, as many as the domain has.
        """
        domain, count = self.domain, whole_surface(self.domain).pieces
        if isinstance(domain, Grid):
            ratio = self.voxels.shape[0] // domain.shape[0]
            active = repeated(domain.active, ratio) & (with_void or self._largest_voxels(count))
            grid = FinerGrid(domain, ratio, active, self.level_set > 0)
            return grid, grid.mesh.from_box(self.fill)
        extent = np.ones(domain.n_nodes) if with_void else self.level_set
        if self.surface.pieces > count and not with_void:
            pieces = node_pieces(domain, extent)
            loose = np.argsort(np.bincount(pieces[pieces >= 0]))[:-count]
            extent = np.where(np.isin(pieces, loose), 0.0, extent)
        corners, parents = simplices(domain)
        room = SIMPLEX_BUDGET[domain.dim] / (extent > 0)[corners].any(axis=1).sum()
        splits = int(np.log2(self._ratio or np.clip(room ** (1 / domain.dim), 1, 4)))
        finer = FinerSimplices(domain, corners, parents, splits, extent)
        finer.present &= self.level_set > 0
        levels = finer.interpolation @ self.level_set
        return finer, simplex_fill(levels[finer.mesh.cells[:, : domain.dim + 1]])

    def _largest_voxels(self, count: int) -> Mask:
        """Those of the largest pieces. What hangs on by a corner or an edge is a piece apart."""
        from scipy.ndimage import label

        labels = label(self.fill > LEAST_FILL)[0]
        volumes = np.bincount(labels.ravel(), (self.fill * (labels > 0)).ravel())
        kept = (volumes >= np.sort(volumes)[-count:].min()) & (volumes > 0)
        if self.surface.pieces <= count and not volumes[kept].sum() > (1 - CRUMBS) * volumes.sum():
            raise ModelError("it hangs together by a neck that is too thin to analyse")
        return np.asarray(kept)[labels]
