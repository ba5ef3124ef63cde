"""The memory that each linear solver takes."""

from math import log2, prod

from fem.grid import Grid
from fem.mesh import Mesh
from fem.solvers.ordering import bandwidth


def footprint(mesh: Mesh, components: int, solver: str) -> float:
    """The named solver's peak in bytes."""
    cells = prod(mesh.shape) if isinstance(mesh, Grid) else mesh.n_cells
    nodes = 2**mesh.dim if isinstance(mesh, Grid) else mesh.cells.shape[1]
    unknowns, entries = components * mesh.n_nodes, cells * (components * nodes) ** 2
    match solver:
        case "multigrid":
            solving = 280.0 * unknowns
        case "banded":  # the trial's factor is made while the current point's is still held
            solving = 16.0 * unknowns * bandwidth(mesh, components) + 30 * entries
        case "amg":
            solving = 40.0 * entries
        case _:
            fill = 10 * log2(unknowns) if mesh.dim == 2 else 12 * unknowns ** (1 / 3)
            solving = 24 * unknowns * fill + 40 * entries
    return solving
