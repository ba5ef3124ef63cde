"""Draw one design on a pair of matplotlib axes."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize

from fem import elements
from fem.arrays import Floats
from fem.mesh import Mesh
from slpmodel.errors import InputError
from studies.layout import cell_values, mesh_of
from studies.surface import design_surface, to_nodes

if TYPE_CHECKING:
    import xarray as xr

_TURN, _TILT = np.radians(-32), np.radians(24)
_VIEW = np.array(
    [[1, 0, 0], [0, np.cos(_TILT), -np.sin(_TILT)], [0, np.sin(_TILT), np.cos(_TILT)]]
) @ np.array([[np.cos(_TURN), 0, np.sin(_TURN)], [0, 1, 0], [-np.sin(_TURN), 0, np.cos(_TURN)]])
"""From the part's coordinates to right, up and towards the eye; y is up."""


def draw(
    axes: Any,
    run: "xr.Dataset",
    *,
    color: str = "density",
    mirror: bool = False,
    density: Floats | None = None,
    marks: bool = True,
) -> None:
    """The final design, deformed if it is a mechanism; or another `density` on the same mesh."""
    mesh = mesh_of(run)
    deformed = density is None and run.attrs["mechanism"] and "displacement" in run
    density = cell_values(run, "density") if density is None else density
    values = _colour_values(run, mesh, color)
    shade = ScalarMappable(Normalize(0, 1 if values is None else values.max()), colormaps["turbo"])
    if mesh.dim == 2:
        corners = mesh.cells[:, : elements.corner_count(mesh.kind)]
        points = mesh.points + (_deformation(run, mesh, density) if deformed else 0)
        polygons = points[corners]
        ink = np.array([0.08, 0.1, 0.14]) if values is None else shade.to_rgba(values)[:, :3]
        colours = 0.97 + (ink - 0.97) * np.clip(density, 0, 1)[:, None]
        if deformed:  # void folds over the solid
            shown = np.argsort(density)[np.count_nonzero(density < 0.05) :]
            _add(axes, _mirrored(mesh.points[corners], run, mesh, mirror), np.array([[0.95] * 3]))
            polygons, colours = polygons[shown], colours[shown]
        _add(axes, _mirrored(polygons, run, mesh, mirror), colours)
    else:
        surface = design_surface(mesh, density, match_volume=False)
        triangles = _mirrored(surface.vertices[surface.faces], run, mesh, mirror) @ _VIEW.T
        normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
        light = np.abs(normals @ [-0.3, 0.6, 0.74]) / (np.linalg.norm(normals, axis=1) + 1e-300)
        ink = np.array([[0.55, 0.65, 0.8]])
        if values is not None:
            nodal = to_nodes(mesh, values, density + 1e-9)
            ink = shade.to_rgba(nodal[surface.between[surface.faces, 0]].mean(axis=1))[:, :3]
        colours = np.resize(ink, (len(triangles), 3)) * (0.35 + 0.65 * light[:, None])
        order = np.argsort(triangles[:, :, 2].mean(axis=1))
        order = order[normals[order, 2] > 0]
        _add(axes, triangles[order, :, :2], colours[order])
    if values is not None:
        axes.figure.colorbar(shade, ax=axes, label=color, shrink=0.7)
    if marks:
        _draw_marks(axes, run, mesh)
    axes.autoscale_view()
    axes.set(aspect="equal")
    axes.set_axis_off()


def _add(axes: Any, polygons: Floats, colours: Floats) -> None:
    colours = np.resize(colours, (len(polygons), 3))
    style = {"edgecolors": "face", "linewidths": 0.3, "rasterized": len(polygons) > 20_000}
    axes.add_collection(PolyCollection(polygons, facecolors=colours, **style))  # type: ignore[arg-type]


def _colour_values(run: "xr.Dataset", mesh: Mesh, color: str) -> Floats | None:
    if color == "density":
        return None
    if color not in ("stress", "temperature") or color not in run:
        raise InputError(f"this run has no {color} to show")
    if color == "stress":
        return cell_values(run, "stress").max(axis=0)
    return run["temperature"].values.max(axis=0)[mesh.cells].mean(axis=1)


def _deformation(run: "xr.Dataset", mesh: Mesh, density: Floats) -> Floats:
    """The first case's displacement, scaled so that the solid moves a sixteenth of the part."""
    u = run["displacement"].values[0]
    solid = mesh.cells[density >= 0.5 * density.max()]
    return u * mesh.extent / 16 / (np.abs(u[solid]).max() or 1)


def _mirrored(polygons: Floats, run: "xr.Dataset", mesh: Mesh, mirror: bool) -> Floats:
    if not (mirror and (side := run.attrs["mirror"])):
        return polygons
    axis, images = "xyz".index(side[0]), polygons[:, ::-1].copy()
    images[..., axis] = 2 * mesh.box[side[1] == "+"][axis] - images[..., axis]
    return np.r_[polygons, images]


def _draw_marks(axes: Any, run: "xr.Dataset", mesh: Mesh) -> None:
    view = _VIEW[:2].T if mesh.dim == 3 else np.eye(2)
    held, clamped = run["support_points"].values @ view, run["support_axes"].values.all(axis=1)
    size = 90 if len(held) < 5 else 25 if len(held) < 200 else 4
    axes.scatter(*held[clamped].T, size, "tab:blue", marker="^", linewidths=0, zorder=3)
    axes.scatter(*held[~clamped].T, size, facecolors="none", edgecolors="tab:blue", zorder=3)
    for case, colour in zip(
        np.unique(run["load_cases"]), ["C3", "C1", "C4", "C2"] * 99, strict=False
    ):
        own = np.flatnonzero(run["load_cases"].values == case)
        own = own[:: max(len(own) // 12, 1)]
        points, vectors = run["load_points"].values[own] @ view, run["load_vectors"].values[own]
        if not vectors.any():
            axes.scatter(*points.T, 15, colour, zorder=4)
            continue
        arrows = vectors @ view * mesh.extent / 12 / np.linalg.norm(vectors, axis=1).max()
        units = {"angles": "xy", "scale_units": "xy", "scale": 1, "width": 0.004}
        axes.quiver(*points.T, *arrows.T, color=colour, zorder=4, **units)
        axes.update_datalim(points + arrows)
