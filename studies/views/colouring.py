"""The field by which a design is coloured."""

from typing import TYPE_CHECKING

from fem.arrays import Floats
from fem.mesh import Mesh
from slpmodel.errors import InputError
from studies.results.file_layout import cell_values
from studies.views.fields import to_cells, to_nodes

if TYPE_CHECKING:
    import xarray as xr

FIELDS = {"stress": ("von Mises stress", "turbo"), "temperature": ("temperature", "plasma")}
"""Each field's label and colour map."""


def stored_fields(run: "xr.Dataset") -> list[str]:
    return [name for name in FIELDS if name in run or f"part_{name}" in run]


def cell_colours(run: "xr.Dataset", mesh: Mesh, color: str) -> Floats | None:
    """The largest value of each cell over the load cases; of the part itself if it is finished."""
    if color == "density":
        return None
    if color not in (stored := stored_fields(run)):
        raise InputError(
            f"this run has no {color} to show; it has {', '.join(['density', *stored])}"
        )
    if color == "stress":
        return cell_values(run, "part_stress" if "part_stress" in run else "stress").max(axis=0)
    return to_cells(mesh, run["temperature"].values.max(axis=0))


def node_colours(run: "xr.Dataset", mesh: Mesh, values: Floats) -> Floats:
    """Cell values at the nodes, as the material around each has them."""
    return to_nodes(mesh, values, cell_values(run, "density") * (values != 0) + 1e-9)
