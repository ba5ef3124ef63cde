"""Refuse a mesh that the machine cannot hold, before anything is allocated."""

import sys
from contextlib import suppress
from math import log2, prod
from pathlib import Path

import psutil

from fem.errors import ModelError
from fem.grid import Grid
from fem.mesh import Mesh
from fem.solvers import bandwidth, choose

_GROUPS, _OWN_GROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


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
    nodes = 2**mesh.dim if isinstance(mesh, Grid) else mesh.cells.shape[1]
    unknowns, entries = components * mesh.n_nodes, cells * (components * nodes) ** 2
    match choose(mesh, components, solver):
        case "multigrid":
            solving = 280.0 * unknowns
        case "banded":  # the trial's factor is made while the current point's is still held
            solving = 16.0 * unknowns * bandwidth(mesh, components) + 30 * entries
        case "amg":
            solving = 40.0 * entries
        case _:
            fill = 10 * log2(unknowns) if mesh.dim == 2 else 12 * unknowns ** (1 / 3)
            solving = 24 * unknowns * fill + 40 * entries
    return 4e8 + 500 * cells + 64 * unknowns * cases + solving


def memory_limit() -> float:
    """The least of the machine's memory and the limits of the control group and the process."""
    limits, groups = [psutil.virtual_memory().total], {Path()}
    with suppress(OSError):
        for line in _OWN_GROUPS.read_text().splitlines():
            own = Path(line.split(":", 2)[2].lstrip("/"))
            groups |= {own, *own.parents}
    for group in groups:
        for file in (group / "memory.max", "memory" / group / "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):  # absent, or "max"
                limits.append(int((_GROUPS / file).read_text()))
    if sys.platform != "win32":
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return float(min(limit for limit in limits if limit > 0))
