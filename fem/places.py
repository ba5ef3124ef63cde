"""Places on a mesh, given by coordinates or by the name of a group."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fem.arrays import Floats, Indices, Mask
from fem.errors import ModelError, unknown
from fem.mesh import Mesh

AXES = "xyz"
TOLERANCE = 1e-6
"""How far a point may lie from a place, as a share of the mesh's extent."""

Span = float | tuple[float | None, float | None] | None


class Place:
    """Nodes or cells of a mesh. Places combine by `|`, `&` and `~`."""

    def mask(self, mesh: Mesh, cells: bool) -> Mask:
        """Which nodes lie here, or with `cells`, which cells' centres."""
        return self.contains(mesh.centers if cells else mesh.points, TOLERANCE * mesh.extent)

    def contains(self, points: Floats, slack: float) -> Mask:
        raise NotImplementedError

    def __or__(self, other: "Where") -> "Place":
        return _Logic("or", (self, as_place(other)))

    def __and__(self, other: "Where") -> "Place":
        return _Logic("and", (self, as_place(other)))

    def __invert__(self) -> "Place":
        return _Logic("not", (self,))

    __ror__, __rand__ = __or__, __and__


Where = Place | str | Callable[..., Any]
"""A place, a group's name, or a function of the coordinate arrays that returns a mask."""


def at(x: Span = None, y: Span = None, z: Span = None) -> Place:
    """Where each given coordinate has a value, or lies in a closed range (None: an open end)."""
    return _Box((x, y, z))


def near(x: float, y: float, z: float | None = None) -> Place:
    """The node nearest to a point of the mesh; all of them if several are equally near."""
    return _Near((x, y) if z is None else (x, y, z))


def ball(center: Sequence[float], radius: float) -> Place:
    """Within `radius` of `center`. With two coordinates in 3D it is a cylinder along z."""
    return _Ball(tuple(center), radius)


def as_place(where: Where) -> Place:
    if isinstance(where, Place):
        return where
    if isinstance(where, str):
        return _Named(where)
    if callable(where):
        return _Function(where)
    raise ModelError(f"a place is at(...), near(...), ball(...) or a group's name; got {where!r}")


def select_nodes(mesh: Mesh, where: Where, what: str) -> Indices:
    """The nodes of a place, which must have some. `what` names its owner in the error."""
    return _chosen(as_place(where).mask(mesh, False) & mesh.used, mesh, where, what, "node")


def select_cells(mesh: Mesh, where: Where, what: str) -> Indices:
    """The cells whose centres lie in a place, which must have some."""
    return _chosen(as_place(where).mask(mesh, True), mesh, where, what, "cell's centre")


def axis_index(name: str, dim: int) -> int:
    if name not in tuple(AXES[:dim]):
        raise ModelError(unknown("axis", name, AXES[:dim]))
    return AXES.index(name)


def _chosen(mask: Mask, mesh: Mesh, where: Where, what: str, kind: str) -> Indices:
    if not mask.any():
        spans = ", ".join(f"{a} {lo:g}..{hi:g}" for a, lo, hi in zip(AXES, *mesh.box, strict=False))
        raise ModelError(f"{what} {as_place(where)} touches no {kind}; the mesh spans {spans}")
    return np.flatnonzero(mask)


def _columns(points: Floats, count: int) -> Floats:
    if count > points.shape[1]:
        raise ModelError("a place has a z coordinate, but the mesh is two-dimensional")
    return points[:, :count]


@dataclass(frozen=True)
class _Box(Place):
    spans: tuple[Span, ...]

    def contains(self, points: Floats, slack: float) -> Mask:
        inside = np.ones(len(points), dtype=bool)
        for axis, span in enumerate(self.spans):
            if span is not None:
                low, high = span if isinstance(span, tuple | list) else (span, span)
                values = _columns(points, axis + 1)[:, axis]
                if low is not None:
                    inside &= values >= low - slack
                if high is not None:
                    inside &= values <= high + slack
        return inside

    def __str__(self) -> str:
        given = [f"{a}={s}" for a, s in zip(AXES, self.spans, strict=True) if s is not None]
        return f"at({', '.join(given)})"


@dataclass(frozen=True)
class _Near(Place):
    point: tuple[float, ...]

    def mask(self, mesh: Mesh, cells: bool) -> Mask:
        points = _columns(mesh.centers if cells else mesh.points, len(self.point))
        distance = np.linalg.norm(points - self.point, axis=1)
        if not cells:
            distance[~mesh.used] = np.inf
        # A point further off than a cell is wide is a mistake, not a rounding.
        widest = float(np.ptp(mesh.points[mesh.cells[mesh.volumes.argmax()]], axis=0).sum())
        return distance <= min(distance.min() + TOLERANCE * mesh.extent, widest / 2)

    def __str__(self) -> str:
        return f"near{self.point}"


@dataclass(frozen=True)
class _Ball(Place):
    center: tuple[float, ...]
    radius: float

    def contains(self, points: Floats, slack: float) -> Mask:
        offsets = _columns(points, len(self.center)) - self.center
        return np.linalg.norm(offsets, axis=1) <= self.radius + slack

    def __str__(self) -> str:
        return f"ball({self.center}, {self.radius})"


@dataclass(frozen=True)
class _Named(Place):
    name: str

    def mask(self, mesh: Mesh, cells: bool) -> Mask:
        group = mesh.group(self.name)
        nodes = np.zeros(mesh.n_nodes, dtype=bool)
        nodes[group.nodes] = True
        if not cells:
            return nodes
        if group.cells is None:  # a surface stands for the cells that touch it
            return np.asarray(nodes[mesh.cells].any(axis=1))
        return np.isin(np.arange(mesh.n_cells), group.cells)

    def __str__(self) -> str:
        return f"in group {self.name!r}"


@dataclass(frozen=True)
class _Function(Place):
    function: Callable[..., Any]

    def contains(self, points: Floats, slack: float) -> Mask:
        return np.broadcast_to(np.asarray(self.function(*points.T), dtype=bool), len(points))

    def __str__(self) -> str:
        return "given by a function"


@dataclass(frozen=True)
class _Logic(Place):
    word: str
    parts: tuple[Place, ...]

    def mask(self, mesh: Mesh, cells: bool) -> Mask:
        operation = getattr(np, f"logical_{self.word}")
        return operation(*(part.mask(mesh, cells) for part in self.parts))

    def __str__(self) -> str:
        return ("not " if self.word == "not" else "") + f" {self.word} ".join(map(str, self.parts))
