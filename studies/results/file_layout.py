"""The mesh, the design and its fields in the run file, and the way back."""

import json
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fem.arrays import Floats
from fem.grid import Grid
from fem.mesh import Mesh
from fem.model import Marks
from slpmodel.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

_FIELDS = {
    "displacement": (("case", "node", "axis"), "displacement"),
    "temperature": (("case", "node"), "temperature"),
}
_MARKS = {
    "support_points": (("support", "axis"), "place of a held node"),
    "support_axes": (("support", "axis"), "whether the node is held along the axis"),
    "load_points": (("load", "axis"), "place of a loaded node"),
    "load_vectors": (("load", "axis"), "force on the node; zero for heat"),
    "load_cases": (("load",), "index of the load's case"),
}
_LEVELS = 250
"""Snapshots are stored as whole 250ths, in one byte."""


def packed(density: Floats) -> Any:
    return (_LEVELS * density.astype(np.float32) + 0.5).astype(np.uint8)


def unpacked(levels: Any) -> Floats:
    return levels * np.float32(1 / _LEVELS)


def describe(
    mesh: Mesh,
    density: Floats,
    marks: Marks,
    cases: Sequence[str],
    fields: Mapping[str, Floats] | None = None,
    snapshots: tuple[Any, Any] | None = None,
) -> "xr.Dataset":
    """The part of a run file that holds the design. `snapshots` is (packed (S, E), iterations)."""
    import xarray as xr

    run = xr.Dataset()

    def put(
        name: str, dims: Sequence[str], values: Any, long_name: str, coord: bool = False
    ) -> None:
        (run.coords if coord else run)[name] = (tuple(dims), values, {"long_name": long_name})

    def put_cells(name: str, lead: list[str], values: Any, long_name: str) -> None:
        run[name] = _on_cells(mesh, lead, values, long_name)

    put("axis", ["axis"], np.array(list("xyz"[: mesh.dim])), "coordinate axis", True)
    put("case", ["case"], np.array(cases, dtype=str), "load case", True)
    if isinstance(mesh, Grid):
        for name, n, low, h in zip("xyz", mesh.shape, mesh.origin, mesh.spacing, strict=False):
            put(name, [name], low + (np.arange(n) + 0.5) * h, f"{name} of the cell's centre", True)
        put("grid_origin", ["axis"], mesh.origin, "lowest corner of the grid")
        put("grid_size", ["axis"], mesh.size, "lengths of the grid's sides")
    else:
        put("points", ["node", "axis"], mesh.points, "coordinates of the nodes")
        put("cells", ["cell", "corner"], mesh.cells.astype(np.int32), "nodes of the cells")
        run["cells"].attrs["cell_type"] = mesh.kind
    put_cells("density", [], density, "density that the stiffness sees, before the power p")
    for name, values in (fields or {}).items():
        if name == "stress":
            put_cells(name, ["case"], values.astype(np.float32), "von Mises stress times √density")
        else:
            put(name, _FIELDS[name][0], values.astype(np.float32), _FIELDS[name][1])
    for name, (dims, long_name) in _MARKS.items():
        put(name, dims, getattr(marks, name), long_name)
    if snapshots is not None:
        put_cells("snapshots", ["snapshot"], unpacked(snapshots[0]), "density along the run")
        put("snapshot_iteration", ["snapshot"], snapshots[1], "iteration of the snapshot", True)
        scale = np.float32(1 / _LEVELS)
        run["snapshots"].encoding = {"dtype": "u1", "scale_factor": scale, "_FillValue": 255}
    return run


def with_part(
    run: "xr.Dataset", level_set: Floats, figures: Mapping[str, Any], stress: Floats | None = None
) -> "xr.Dataset":
    """The run with its finished shape (N,), and the part's figures and stress (cases, E)."""
    long_name = "positive inside the finished part"
    run = run.assign(level_set=(("node",), level_set, {"long_name": long_name}))
    if stress is not None:
        long_name = "the finished part's von Mises stress, as a mean over one cell"
        run["part_stress"] = _on_cells(mesh_of(run), ["case"], stress.astype(np.float32), long_name)
    return run.assign_attrs(verification=json.dumps(figures, allow_nan=False))


def verification(run: "xr.Dataset") -> dict[str, Any] | None:
    """What a finished run found when it verified its part."""
    return json.loads(run.attrs["verification"]) if "verification" in run.attrs else None


def _on_cells(mesh: Mesh, lead: list[str], values: Any, long_name: str) -> tuple[Any, ...]:
    """A variable from values (..., E), whose leading dimensions have the names `lead`."""
    if not isinstance(mesh, Grid):
        return (*lead, "cell"), values, {"long_name": long_name}
    box = np.full(values.shape[:-1] + mesh.active.shape, np.nan, dtype=values.dtype)
    box[..., mesh.active] = values
    return (*lead, *"zyx"[-mesh.dim :]), box, {"long_name": long_name}


def mesh_of(run: "xr.Dataset") -> Mesh:
    if "density" not in run:
        raise InputError("this file holds no design: it is not the run of a study")
    if "cells" in run:
        return Mesh(run["points"].values, run["cells"].values, run["cells"].attrs["cell_type"])
    active = ~np.isnan(run["density"].values)
    size, origin = run["grid_size"].values.tolist(), run["grid_origin"].values.tolist()
    return Grid(*active.shape[::-1], size=size, origin=origin, active=active)


def cell_values(run: "xr.Dataset", name: str) -> Floats:
    """A cell field in the mesh's order, shape (..., E)."""
    values = run[name].values
    return values if "cells" in run else values[..., ~np.isnan(run["density"].values)]


def greyness(run: "xr.Dataset") -> float:
    """The mean of 4ρ(1 − ρ) by volume: 0 for black and white, 1 for all grey."""
    density = cell_values(run, "density")
    return float(np.average(4 * density * (1 - density), weights=mesh_of(run).volumes))
