"""Draw one design on a pair of matplotlib axes."""

from dataclasses import replace
from itertools import combinations, product
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import Normalize

from fem import elements
from fem.arrays import Floats
from fem.grid import Grid
from fem.mesh import Mesh
from slpmodel.errors import InputError
from studies.results.file_layout import cell_values, mesh_of
from studies.views.rasterizer import STEEL, VIEW, Canvas
from studies.views.surface import middle_level_set, shape_surface, to_nodes

if TYPE_CHECKING:
    import xarray as xr

_INK, _VOID = np.array([0.08, 0.1, 0.14]), 0.96
_LOAD_COLOURS = ("C3", "C1", "C4", "C2", "C5", "C6")
_FIELDS = {"stress": ("von Mises stress", "turbo"), "temperature": ("temperature", "plasma")}
_PIXELS = 1200


def draw(axes: Any, run: "xr.Dataset", color: str = "density", bare: bool = False) -> None:
    """The final design with its supports and loads, deformed if it is a mechanism.

    A `bare` design has no marks and is not deformed.
    """
    mesh, density = mesh_of(run), cell_values(run, "density")
    values, ink = _colour_values(run, mesh, color), (_INK, STEEL)[mesh.dim - 2]
    if values is not None:
        label, colours = _FIELDS[color]
        shade = ScalarMappable(Normalize(0, values.max() or 1), colormaps[colours])
        axes.figure.colorbar(
            shade, cax=axes.inset_axes((0.2, -0.05, 0.6, 0.025)), label=label, location="bottom"
        )
        if mesh.dim == 3:
            values = to_nodes(mesh, values, density + 1e-9)
        ink = shade.to_rgba(values)[:, :3]
    moves = not bare and run.attrs.get("mechanism") and "displacement" in run
    shift = _deformation(run, mesh, density) if moves else None
    (_flat if mesh.dim == 2 else _solid)(axes, mesh, density, ink, shift)
    _finish(axes, run, mesh, bare)


def draw_setup(axes: Any, sketch: "xr.Dataset") -> None:
    """The domain, whose density is 1 where it is kept solid, 0 where empty, and else between."""
    mesh, density = mesh_of(sketch), cell_values(sketch, "density")
    if mesh.dim == 2:
        _flat(axes, mesh, density, _INK, None)
    else:
        _solid(axes, mesh, 1.0 * (density == 1), STEEL * 0.6, None)
        _solid(axes, mesh, 1.0 * (density > 0), STEEL, None, alpha=0.55)
    _finish(axes, sketch, mesh, False)


def _finish(axes: Any, run: "xr.Dataset", mesh: Mesh, bare: bool) -> None:
    if not bare:
        _draw_marks(axes, run, mesh)
    axes.use_sticky_edges = False
    axes.margins(0.03)
    axes.set(aspect="equal")
    axes.set_axis_off()


def _flat(axes: Any, mesh: Mesh, density: Floats, ink: Floats, shift: Floats | None) -> None:
    colours = _VOID + (ink - _VOID) * np.clip(density, 0, 1)[:, None]
    if isinstance(mesh, Grid) and shift is None:
        image = np.ones((*mesh.active.shape, 3), np.float32)
        image[mesh.active] = colours
        extent = np.ravel(mesh.box, "F")
        axes.imshow(image, origin="lower", extent=extent, interpolation="none")
        return
    corners = mesh.cells[:, : elements.corner_count(mesh.kind)]
    layers = [(mesh.points[corners], colours)]
    if shift is not None:  # void folds over the solid, so it is left out, and the densest is on top
        shown = np.argsort(density)[np.count_nonzero(density < 0.02) :]
        moved = (mesh.points + shift)[corners[shown]]
        layers = [(mesh.points[corners], np.full((1, 3), _VOID)), (moved, colours[shown])]
    for polygons, faces in layers:
        style: Any = {"edgecolors": "face", "linewidths": 0.3, "rasterized": len(polygons) > 10_000}
        axes.add_collection(PolyCollection(polygons, facecolors=faces, **style))  # type: ignore[arg-type]


def _solid(
    axes: Any, mesh: Mesh, density: Floats, ink: Floats, shift: Floats | None, alpha: float = 1.0
) -> None:
    """A shaded view. `ink` is one colour, or one for each node."""
    surface = shape_surface(mesh, middle_level_set(mesh, density))
    if shift is not None:
        surface = replace(surface, vertices=surface.vertices + shift[surface.between[:, 0]])
    canvas = Canvas(mesh, _PIXELS, margin=0 if shift is None else mesh.extent / 10)
    image = canvas.shaded(surface, ink if ink.ndim == 1 else ink[surface.between[:, 0]])
    axes.imshow(image, extent=canvas.extent, alpha=alpha, zorder=2)
    if isinstance(mesh, Grid):
        corners = np.array(list(product(*zip(*mesh.box, strict=True))))
        edges = [
            np.array([a, b]) @ VIEW[:2].T for a, b in combinations(corners, 2) if sum(a != b) == 1
        ]
        axes.add_collection(LineCollection(edges, colors="0.8", linewidths=0.6, zorder=1))


def _colour_values(run: "xr.Dataset", mesh: Mesh, color: str) -> Floats | None:
    """The largest value of each cell over the load cases."""
    if color == "density":
        return None
    if color not in (stored := [name for name in _FIELDS if name in run]):
        raise InputError(
            f"this run has no {color} to show; it has {', '.join(['density', *stored])}"
        )
    if color == "stress":
        return cell_values(run, "stress").max(axis=0)
    return run["temperature"].values.max(axis=0)[mesh.cells].mean(axis=1)


def _deformation(run: "xr.Dataset", mesh: Mesh, density: Floats) -> Floats:
    """The first case's displacement, scaled so that the solid moves a sixteenth of the part."""
    u = run["displacement"].values[0]
    solid = mesh.cells[density >= 0.5 * density.max()]
    return u * mesh.extent / 16 / (np.abs(u[solid]).max() or 1)


def _draw_marks(axes: Any, run: "xr.Dataset", mesh: Mesh) -> None:
    """Triangles for held nodes, rings for those free to slide, and arrows coloured by load case."""
    view = VIEW[:2].T if mesh.dim == 3 else np.eye(2)
    held, clamped = run["support_points"].values, run["support_axes"].values.all(axis=1)
    for chosen, style in (
        (clamped, {"marker": "^", "color": "C0", "edgecolors": "white", "linewidths": 0.5}),
        (~clamped, {"facecolors": "white", "edgecolors": "C0"}),
    ):
        points = held[chosen][_spread(held[chosen], mesh.extent / 30)] @ view
        axes.scatter(
            *points.T, 120 if len(points) < 5 else 40 if mesh.dim == 2 else 24, zorder=3, **style
        )
    cases = run["load_cases"].values
    for i, case in enumerate(np.unique(cases)):
        points, vectors = (
            run[name].values[cases == case] for name in ("load_points", "load_vectors")
        )
        few = _spread(points, mesh.extent / (30 if len(points) < 200 else 12))
        points, vectors = points[few] @ view, vectors[few]
        style = {"color": _LOAD_COLOURS[i % len(_LOAD_COLOURS)], "zorder": 4}
        if not vectors.any():
            axes.scatter(*points.T, 8, **style)
            continue
        arrows = vectors @ view * mesh.extent / 12 / np.linalg.norm(vectors, axis=1).max()
        units = {"angles": "xy", "scale_units": "xy", "scale": 1, "width": 0.004}
        axes.quiver(*points.T, *arrows.T, **style, **units)
        axes.update_datalim(points + arrows)


def _spread(points: Floats, gap: float) -> Any:
    """The indices of points about `gap` apart, so that marks do not hide the design."""
    if len(points) < 2:
        return np.arange(len(points))
    points = points - points.min(axis=0)
    step = np.linalg.norm(points[1:] - points[0], axis=1).min() or gap
    gap = np.ceil(gap / step) * step  # a whole number of cells, or marks on a grid would bunch
    return np.unique(np.floor(points / gap + 1e-6), axis=0, return_index=True)[1]
