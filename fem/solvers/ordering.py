"""An order of the nodes that keeps K's band narrow."""

from math import prod

import numpy as np

from fem.arrays import Indices
from fem.grid import Grid
from fem.mesh import Mesh


def bandwidth(mesh: Mesh, components: int) -> int:
    """About how many unknowns wide K's band is. On a grid nothing is allocated."""
    if isinstance(mesh, Grid):
        return components * (prod(n + 1 for n in sorted(mesh.shape)[:-1]) + 2)
    return components * (node_band(mesh, node_order(mesh)) + 1)


def node_order(mesh: Mesh) -> Indices:
    """The nodes in an order that keeps the band narrow: the short side first, or by RCM."""
    if isinstance(mesh, Grid):
        lattice = np.arange(mesh.n_nodes).reshape([n + 1 for n in mesh.shape[::-1]])
        return lattice.transpose(np.argsort(lattice.shape, kind="stable")[::-1]).ravel()
    from scipy.sparse import csc_array
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    cells = np.repeat(np.arange(mesh.n_cells), mesh.cells.shape[1])
    incidence = csc_array(
        (np.ones(len(cells)), (mesh.cells.ravel(), cells)), (mesh.n_nodes, mesh.n_cells)
    )
    sweep = np.argsort(mesh.points[:, np.argmax(mesh.box[1] - mesh.box[0])], kind="stable")
    rcm = reverse_cuthill_mckee((incidence @ incidence.T).tocsr(), symmetric_mode=True)
    return min(rcm, sweep, key=lambda order: node_band(mesh, order))


def node_band(mesh: Mesh, order: Indices) -> int:
    """The most by which the numbers of one cell's nodes differ."""
    return int(np.ptp(np.argsort(order)[mesh.cells], axis=1).max())
