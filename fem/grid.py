"""A rectangular grid of equal cells, with cut-outs."""

from collections.abc import Sequence
from functools import cached_property
from math import prod

import numpy as np

from fem.arrays import Floats, Indices, Mask
from fem.mesh import Mesh

CORNERS = ((0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1))
"""A cell's nodes as (x, y, z) offsets; a 2D cell has the first four."""


class Grid(Mesh):
    """nx × ny (× nz) cells that fill a box of the given `size`; unit cells by default.

    Cells and nodes are numbered with x running fastest. A cut-out cell is no part of the mesh,
    but every node of the lattice keeps its number. Nothing is allocated until it is needed.
    """

    def __init__(
        self,
        *shape: int,
        size: Sequence[float] | None = None,
        origin: Sequence[float] | None = None,
        active: Mask | None = None,
    ) -> None:
        self.shape = tuple(shape)
        self.dim = len(shape)
        self.size = np.array(shape if size is None else size, dtype=float)
        self.origin = np.zeros(self.dim) if origin is None else np.array(origin, dtype=float)
        self.spacing = self.size / self.shape
        self.kind = "quad" if self.dim == 2 else "hexahedron"
        self.groups = {}
        self._active = active

    @cached_property
    def active(self) -> Mask:
        """Which cells of the box are part of the mesh, shape ([nz,] ny, nx)."""
        return np.ones(self.shape[::-1], dtype=bool) if self._active is None else self._active

    @cached_property
    def n_cells(self) -> int:
        return int(self.active.sum())

    @property
    def n_nodes(self) -> int:
        return prod(n + 1 for n in self.shape)

    @cached_property
    def points(self) -> Floats:  # type: ignore[override]
        lattice = np.indices([n + 1 for n in self.shape[::-1]]).reshape(self.dim, -1)
        return self.origin + lattice[::-1].T * self.spacing

    @cached_property
    def cells(self) -> Indices:  # type: ignore[override]
        strides = np.cumprod([1, *(n + 1 for n in self.shape[:-1])])
        first = (np.argwhere(self.active)[:, ::-1] @ strides).astype(np.int32)
        corners = np.array(CORNERS)[: 2**self.dim, : self.dim]
        return first[:, None] + (corners @ strides).astype(np.int32)

    @cached_property
    def centers(self) -> Floats:
        return self.origin + (np.argwhere(self.active)[:, ::-1] + 0.5) * self.spacing

    @cached_property
    def volumes(self) -> Floats:
        return np.full(self.n_cells, self.spacing.prod())

    def to_box(self, values: Floats, fill: float = 0.0) -> Floats:
        """Cell values (E,) as an array ([nz,] ny, nx), with `fill` in the cut-outs."""
        if self.n_cells == self.active.size:
            return values.reshape(self.active.shape)
        box = np.full(self.active.shape, fill, dtype=values.dtype)
        box[self.active] = values
        return box

    def from_box(self, box: Floats) -> Floats:
        """The inverse of `to_box`."""
        return box.ravel() if self.n_cells == self.active.size else box[self.active]
