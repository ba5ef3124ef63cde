"""Refuse a mesh that the machine cannot hold, before anything is allocated."""

from math import prod

from fem.errors import ModelError
from fem.grid import Grid
from fem.machine import memory_limit
from fem.mesh import Mesh
from fem.solvers import choose
from fem.solvers.footprint import footprint


def check_memory(mesh: Mesh, components: int, solver: str = "auto", cases: int = 1) -> None:
    """Raise ModelError, with a size that would fit, if a run would need more than there is."""
    needed, limit = estimate(mesh, components, solver, cases), memory_limit()
    if needed <= limit:
        return
    if isinstance(mesh, Grid):
        fits, factor = mesh, 1.0
        while estimate(fits, components, solver, cases) > 0.8 * limit and max(fits.shape) > 1:
            factor *= 0.95
            fits = Grid(*(max(int(n * factor), 1) for n in mesh.shape))
        size, advice = ("x".join(map(str, grid.shape)) for grid in (mesh, fits))
    else:
        size, advice = (
            f"{mesh.n_cells:,} cells",
            f"about {0.8 * mesh.n_cells * limit / needed:,.0f} cells",
        )
    raise ModelError(
        f"a mesh of {size} needs about {needed / 1e9:,.1f} GB, and this machine has "
        f"{limit / 1e9:.1f} GB; {advice} would fit"
    )


def estimate(mesh: Mesh, components: int, solver: str, cases: int) -> float:
    """The peak of a whole run in bytes, with the libraries, the filter and the optimizer."""
    cells = prod(mesh.shape) if isinstance(mesh, Grid) else mesh.n_cells
    solving = footprint(mesh, components, choose(mesh, components, solver))
    return 4e8 + 500 * cells + 64 * components * mesh.n_nodes * cases + solving
