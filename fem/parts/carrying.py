"""Carry loads and supports from a part's true faces to the nodes of a grid."""

from typing import TYPE_CHECKING

import numpy as np

from fem.arrays import Floats, Indices
from fem.errors import ModelError
from fem.grid import Grid
from fem.mesh import Mesh
from fem.placing.carrier import Carrier
from fem.transfer import spread

if TYPE_CHECKING:
    from fem.parts.immersed import Immersed


class FromSkin(Carrier):
    """To the part's own grid, a coarser one, or a finer one, which may cover only some of it.

    For a finer grid the places are found anew, so that they are as sharp as it can show them.
    """

    mesh: Grid

    def __init__(self, part: "Immersed", mesh: Mesh) -> None:
        if not isinstance(mesh, Grid):
            raise ModelError("the places of an immersed part can only be carried to a Grid")
        is_finer = (mesh.spacing < 0.99 * part.spacing).any()
        self._part = part.resized(mesh.shape) if is_finer else part
        super().__init__(self._part.sampled, mesh)
        self.is_own = mesh is part

    def around(self, nodes: Indices) -> tuple[Indices, Floats]:
        """A point beside the mesh takes the nodes of its cell that are there, or the nearest."""
        points = self.source.points[nodes]
        around, weights = spread(points, self.mesh)
        weights *= self.mesh.used[around]
        if (lost := weights.sum(axis=1) < 1e-6).any():
            from scipy.spatial import KDTree

            used = np.flatnonzero(self.mesh.used)
            tree = KDTree(self.mesh.points[used], balanced_tree=False)
            around[lost], weights[lost] = used[tree.query(points[lost])[1], None], 1.0
        return around, weights / weights.sum(axis=1, keepdims=True)

    def nodes(self, nodes: Indices, values: Floats) -> tuple[Indices, Floats]:
        """The nearest node of each point. What lies where a finer mesh is cut out holds nothing."""
        around, weights = spread(self.source.points[nodes], self.mesh)
        weights *= self.mesh.used[around]
        rows = np.flatnonzero(weights.max(axis=1) > 0.1)
        nearest, first = np.unique(around[rows, weights[rows].argmax(axis=1)], return_index=True)
        return nearest, values[rows[first]]

    def cells(self, values: Floats) -> Floats:
        if self.is_own:
            return values
        cells = self._part.sampled.cells_at(self.mesh.centers)
        return values[cells] if (cells >= 0).all() else super().cells(values)
