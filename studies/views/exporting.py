"""A run's design as geometry: VTU, STL or SVG."""

import os
import re
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from slpmodel import runfile
from slpmodel.errors import InputError
from studies.results.file_layout import cell_values, mesh_of
from studies.results.mirroring import mirrored
from studies.results.paths import RunSource, checked_output, open_run
from studies.views.shape import level_set_of
from studies.views.surface import prism, shape_surface

if TYPE_CHECKING:
    import xarray as xr


def export(run: RunSource, path: str | os.PathLike[str], *, mirror: bool = False) -> None:
    """Write .vtu with the fields, a watertight .stl of the design's volume, or a 2D .svg outline.

    Args:
        mirror: write a half model whole.
    """
    writers = {".stl": _stl, ".vtu": _vtu, ".svg": _svg}
    suffix = checked_output(path, writers)
    dataset = mirrored(open_run(run)) if mirror else open_run(run)
    with runfile.replacing(path) as temporary:
        writers[suffix](dataset, temporary)


def _stl(run: "xr.Dataset", path: Path) -> None:
    import meshio

    mesh = mesh_of(run)
    level_set = level_set_of(run, mesh)
    if mesh.dim == 2:
        surface = prism(mesh, level_set, run.attrs["thickness"])
    else:
        surface = shape_surface(mesh, level_set)
    meshio.write(
        path, meshio.Mesh(surface.vertices, {"triangle": surface.faces}), "stl", binary=True
    )


def _vtu(run: "xr.Dataset", path: Path) -> None:
    import meshio

    mesh = mesh_of(run)

    def spatial(vectors: np.ndarray) -> np.ndarray:
        return np.pad(vectors, [(0, 0), (0, 3 - mesh.dim)])

    on_cells, on_nodes = {"density": [cell_values(run, "density")]}, {}
    cases = run["case"].values
    for i, case in enumerate(cases):
        # meshio writes names into the XML as they are.
        name = re.sub("[^0-9A-Za-z]", "_", str(case))
        tag = "" if len(cases) == 1 else f"_{name}" if name == case else f"_{name}-{i}"
        if "displacement" in run:
            on_nodes[f"displacement{tag}"] = spatial(run["displacement"].values[i])
            on_cells[f"stress{tag}"] = [cell_values(run, "stress")[i]]
        if "temperature" in run:
            on_nodes[f"temperature{tag}"] = run["temperature"].values[i]
    whole = meshio.Mesh(spatial(mesh.points), {mesh.kind: mesh.cells}, on_nodes, on_cells)
    meshio.write(path, whole, "vtu")


def _svg(run: "xr.Dataset", path: Path) -> None:
    mesh = mesh_of(run)
    if mesh.dim == 3:
        raise InputError("an SVG outline needs a 2D design; write .stl or .vtu")
    outline = shape_surface(mesh, level_set_of(run, mesh))
    following: dict[int, list[int]] = {}
    for start, end in outline.faces.tolist():
        following.setdefault(start, []).append(end)
    loops = []
    for vertex in following:
        loop = []
        while following[vertex]:
            x, y = outline.vertices[vertex]
            loop.append(f"{x:.7g},{-y:.7g}")
            vertex = following[vertex].pop()
        if loop:
            loops.append(f"M{' '.join(loop)}Z")
    (left, bottom), (right, top) = mesh.box
    title = "".join(filter(str.isprintable, run.attrs["title"]))  # XML has no control characters
    path.write_text(
        f'<svg xmlns="http://www.w3.org/2000/svg" '
        f'viewBox="{left:.7g} {-top:.7g} {right - left:.7g} {top - bottom:.7g}">'
        f"<title>{escape(title)}</title>"
        f'<path fill-rule="evenodd" d="{"".join(loops)}"/></svg>\n',
        encoding="utf-8",
    )
