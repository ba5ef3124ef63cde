"""A mesh of one kind of cell, with named groups."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fem.arrays import Floats, Indices, Mask
from fem.errors import ModelError, unknown


@dataclass(frozen=True)
class Group:
    """A named part of a mesh.

    Attributes:
        nodes: every node that the group touches.
        cells: its cells, if it is a region.
        facets: the corner nodes of its faces (edges in 2D), one row each, if it is a surface.
    """

    nodes: Indices
    cells: Indices | None = None
    facets: Indices | None = None


class Mesh:
    """Points (N, dim) and cells (E, k) of one kind.

    `kind` and the order of a cell's nodes are meshio's: "triangle", "triangle6", "quad", "tetra",
    "tetra10" or "hexahedron".
    """

    def __init__(
        self, points: Floats, cells: Indices, kind: str, groups: Mapping[str, Group] | None = None
    ) -> None:
        self.points = points
        self.cells = cells
        self.kind = kind
        self.groups = dict(groups or {})
        self.dim = points.shape[1]

    @property
    def n_cells(self) -> int:
        return len(self.cells)

    @property
    def n_nodes(self) -> int:
        return len(self.points)

    @cached_property
    def box(self) -> tuple[Floats, Floats]:
        """The lowest and the highest coordinates."""
        return self.points.min(axis=0), self.points.max(axis=0)

    @property
    def extent(self) -> float:
        """The longest side of the box."""
        return float((self.box[1] - self.box[0]).max())

    def group(self, name: str) -> Group:
        """A group by name, in either letter case unless that is ambiguous."""
        alike = [known for known in self.groups if known.casefold() == name.casefold()]
        if name not in self.groups and len(alike) != 1:
            raise ModelError(unknown("group", name, self.groups))
        return self.groups[name if name in self.groups else alike[0]]

    @cached_property
    def used(self) -> Mask:
        """Which nodes belong to a cell, shape (N,)."""
        used = np.zeros(self.n_nodes, dtype=bool)
        used[self.cells] = True
        return used

    @cached_property
    def centers(self) -> Floats:
        """The mean of each cell's nodes, shape (E, dim)."""
        return self.points[self.cells].mean(axis=1)

    @cached_property
    def shares(self) -> Floats:
        """Each cell's share of the whole volume, shape (E,)."""
        return self.volumes / self.volumes.sum()

    @cached_property
    def volumes(self) -> Floats:
        """Each cell's volume (area in 2D), shape (E,)."""
        from fem.elements import Quadrature

        return Quadrature.on(self).weights.sum(axis=1)
