"""A run's design as geometry: VTU, STL, SVG, or a deck."""

import os
import re
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fem.arrays import Floats, Indices
from fem.cells.shapes import SHAPES
from fem.mesh import Mesh
from slpmodel import runfile
from slpmodel.errors import InputError
from studies.results.file_layout import CELL_FIELDS, MODES, cell_values, mesh_of
from studies.results.mirroring import mirrored
from studies.results.paths import RunSource, checked_output, open_run
from studies.views.fields import to_nodes
from studies.views.losses import warn_of_losses
from studies.views.shape import level_set_of
from studies.views.surface import flat_triangles, shape_surface
from studies.views.trimming import without_slivers

if TYPE_CHECKING:
    import xarray as xr

_BY_CORNERS = ("wedge15", "pyramid13", "pyramid14")
"""The kinds that meshio cannot write to a VTU file."""


def export(run: RunSource, path: str | os.PathLike[str], *, mirror: bool = False) -> None:
    """Write the part as a watertight .stl or a 2D .svg outline, or the mesh and fields as .vtu.

    A finished run gives the very surface that was verified. Any other gives the surface that
    encloses its design's volume, with a ModelWarning for whatever that loses. An .inp is a
    CalculiX deck of the cells in that shape, with their sets, materials, supports and loads.

    Args:
        mirror: write a half model whole.
    """
    writers = {".stl": _stl, ".vtu": _vtu, ".svg": _svg, ".inp": _inp}
    dataset = open_run(run)
    suffix = checked_output(path, writers, dataset)
    if suffix == ".svg" and dataset.sizes.get("axis") == 3:
        raise InputError("an SVG outline needs a 2D design; write .stl or .vtu")
    if suffix == ".inp" and mirror:
        raise InputError("a deck has the model's own supports and loads, so it cannot be mirrored")
    if suffix != ".vtu":  # cut before it is mirrored, the shape is the one that verify analyses
        mesh = mesh_of(dataset)
        level_set = level_set_of(dataset, mesh)
        warn_of_losses(dataset, mesh, level_set)
        dataset = dataset.assign(level_set=("node", level_set))
    with runfile.replacing(path) as temporary:
        writers[suffix](mirrored(dataset) if mirror else dataset, temporary)


def _inp(run: "xr.Dataset", path: Path) -> None:
    from studies.views.deck.writing import write_deck

    write_deck(run, path)


def _stl(run: "xr.Dataset", path: Path) -> None:
    import meshio

    mesh, level_set = mesh_of(run), run["level_set"].values
    if mesh.dim == 3:
        surface = shape_surface(mesh, level_set)
        vertices, faces = surface.vertices, surface.faces
        if mesh.skin is not None:
            vertices, faces = without_slivers(mesh, vertices, faces, surface.on_boundary)
    else:
        vertices, faces = _prism(run, mesh, level_set)
    solid = meshio.Mesh(_in_space(mesh, vertices), {"triangle": faces})
    meshio.write(path, solid, "stl", binary=True)


def _prism(run: "xr.Dataset", mesh: Mesh, level_set: Floats) -> tuple[Floats, Indices]:
    """A 2D part with its thickness: above z = 0, or to both sides of a shell's plane."""
    flat, outline = flat_triangles(mesh, level_set)
    n, (a, b) = len(flat.vertices), outline.T
    top = np.full(n, run.attrs["thickness"])
    if "cell_thickness" in run:
        top = flat.sample(to_nodes(mesh, cell_values(run, "cell_thickness"), mesh.volumes))
    heights = np.r_[0 * top, top] if mesh.frame is None else np.r_[-top, top] / 2
    walls = np.r_[np.c_[a, b, b + n], np.c_[a, b + n, a + n]]
    faces = np.r_[flat.faces[:, ::-1], flat.faces + n, walls]
    return np.c_[np.tile(flat.vertices, (2, 1)), heights], faces


def _vtu(run: "xr.Dataset", path: Path) -> None:
    import meshio

    mesh, cases = mesh_of(run), run["case"].values
    on_cells = {name: cell_values(run, name) for name in ("density", "fill") if name in run}
    on_nodes = {"level_set": run["level_set"].values} if "level_set" in run else {}
    for i, case in enumerate(cases):
        # meshio writes names into the XML as they are.
        name = re.sub("[^0-9A-Za-z]", "_", str(case))
        tag = "" if len(cases) == 1 else f"_{name}" if name == case else f"_{name}-{i}"
        for field, (lead, _) in CELL_FIELDS.items():
            if field in run and lead:
                on_cells[field + tag] = cell_values(run, field)[i]
        if "displacement" in run:
            moved = run["displacement"].values[i]
            on_nodes[f"displacement{tag}"] = _in_space(mesh, moved, shifted=False)
        if "temperature" in run:
            on_nodes[f"temperature{tag}"] = run["temperature"].values[i]
    for field in (field for field in MODES if field in run):
        for number, shape in enumerate(run[field].values, 1):
            on_nodes[f"{field}_{number}"] = _in_space(mesh, shape, shifted=False)
    blocks = [
        (SHAPES[b.kind].linear, b.cells[:, : SHAPES[b.kind].corners])
        if b.kind in _BY_CORNERS
        else (b.kind, b.cells)
        for b in mesh.blocks
    ]
    by_block = {name: [values[b.index] for b in mesh.blocks] for name, values in on_cells.items()}
    whole = meshio.Mesh(_in_space(mesh, mesh.points), blocks, on_nodes, by_block)
    meshio.write(path, whole, "vtu")


def _svg(run: "xr.Dataset", path: Path) -> None:
    mesh = mesh_of(run)
    loops = [
        f"M{' '.join(f'{x:.7g},{-y:.7g}' for x, y in loop)}Z"
        for loop in shape_surface(mesh, run["level_set"].values).loops()
    ]
    (left, bottom), (right, top) = mesh.box
    title = "".join(filter(str.isprintable, run.attrs["title"]))  # XML has no control characters
    path.write_text(
        f'<svg xmlns="http://www.w3.org/2000/svg" '
        f'viewBox="{left:.7g} {-top:.7g} {right - left:.7g} {top - bottom:.7g}">'
        f"<title>{escape(title)}</title>"
        f'<path fill-rule="evenodd" d="{"".join(loops)}"/></svg>\n',
        encoding="utf-8",
    )


def _in_space(mesh: Mesh, vectors: Floats, shifted: bool = True) -> Floats:
    """Points or vectors with three coordinates; those of a flat shell go back into its plane."""
    vectors = np.pad(vectors, [(0, 0), (0, 3 - vectors.shape[1])])
    if mesh.frame is None:
        return vectors
    origin, (first, second) = mesh.frame
    return vectors @ np.array([first, second, np.cross(first, second)]) + shifted * origin
