"""Loads, and the nodal values that they come to."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from fem import elements
from fem.arrays import Floats, Indices
from fem.errors import ModelError
from fem.mesh import Mesh
from fem.places import Where, as_place, select_cells, select_nodes

Nodal = tuple[Indices, Floats]
"""Nodes (P,), which may repeat, and a value for each (P, components)."""


@dataclass(frozen=True, kw_only=True)
class Load:
    """Loads of the same `case` act together. `name` is used in messages."""

    case: str = "default"
    name: str | None = None

    @property
    def label(self) -> str:
        return f"load {self.name!r}" if self.name else f"the load {type(self).__name__}"

    def nodal(self, mesh: Mesh, thickness: float) -> Nodal:
        raise NotImplementedError


@dataclass(frozen=True)
class Force(Load):
    """A force that the place's nodes share equally; with `each`, it acts on every one of them."""

    place: Where
    vector: Sequence[float]
    _: KW_ONLY
    each: bool = False

    def nodal(self, mesh: Mesh, thickness: float) -> Nodal:
        nodes = select_nodes(mesh, self.place, self.label)
        vector = as_vector(self.vector, mesh.dim, self.label)
        return nodes, np.tile(vector if self.each else vector / len(nodes), (len(nodes), 1))


@dataclass(frozen=True)
class Traction(Load):
    """A force spread evenly over a surface (an edge in 2D), as a `total` or `per_area`."""

    place: Where
    _: KW_ONLY
    total: Sequence[float] | None = None
    per_area: Sequence[float] | None = None

    def nodal(self, mesh: Mesh, thickness: float) -> Nodal:
        faces = select_faces(mesh, self.place, self.label)
        areas = thickness * elements.face_shares(mesh, faces)[0].ravel()
        intensity = _intensity(self.total, self.per_area, areas.sum(), mesh.dim, self.label)
        return faces.ravel(), np.outer(areas, intensity)


@dataclass(frozen=True)
class Pressure(Load):
    """Pressure on a surface, pushing in: `per_area`, or its `total` over the area."""

    place: Where
    _: KW_ONLY
    total: float | None = None
    per_area: float | None = None

    def nodal(self, mesh: Mesh, thickness: float) -> Nodal:
        faces = select_faces(mesh, self.place, self.label)
        areas, normals = elements.face_shares(mesh, faces)
        pressure = _intensity(self.total, self.per_area, thickness * areas.sum(), 1, self.label)
        return faces.ravel(), -pressure * thickness * normals.reshape(-1, mesh.dim)


@dataclass(frozen=True)
class Gravity(Load):
    """The structure's own weight under this acceleration. It changes with the design."""

    acceleration: Sequence[float]


@dataclass(frozen=True)
class Heat(Load):
    """Heat made evenly in a region, or everywhere: a `total`, or `per_volume`.

    A total on a place with no cells, such as an edge, is shared by its nodes.
    """

    place: Where | None = None
    _: KW_ONLY
    total: float | None = None
    per_volume: float | None = None

    def nodal(self, mesh: Mesh, thickness: float) -> Nodal:
        if self.place is None:
            cells: Indices = np.arange(mesh.n_cells)
        elif self.per_volume is None and not as_place(self.place).mask(mesh, True).any():
            nodes = select_nodes(mesh, self.place, self.label)
            share = _intensity(self.total, None, len(nodes), 1, self.label)
            return nodes, np.tile(share, (len(nodes), 1))
        else:
            cells = select_cells(mesh, self.place, self.label)
        shares = np.broadcast_to(elements.mass(mesh).sum(axis=2), mesh.cells.shape)[cells]
        volumes = thickness * np.bincount(mesh.cells[cells].ravel(), shares.ravel())
        nodes = np.flatnonzero(volumes)
        rate = _intensity(self.total, self.per_volume, volumes.sum(), 1, self.label)
        return nodes, np.outer(volumes[nodes], rate)


def select_faces(mesh: Mesh, where: Where, what: str) -> Indices:
    """The boundary faces of a named surface, or those whose nodes all lie in a place."""
    inside = np.zeros(mesh.n_nodes, dtype=bool)
    inside[select_nodes(mesh, where, what)] = True
    faces = elements.faces_of(mesh, np.flatnonzero(inside[mesh.cells].any(axis=1)))
    corners = elements.corner_count(elements.FACES[mesh.kind][0])
    faces = faces[inside[faces[:, :corners]].all(axis=1)]
    named = mesh.group(where).facets if isinstance(where, str) else None
    ids = elements.face_ids(
        faces[:, :corners] if named is None else np.r_[faces[:, :corners], named]
    )
    own = ids[: len(faces)]
    keep = np.bincount(own)[own] == 1
    if named is not None:
        keep &= np.isin(own, ids[len(faces) :])
    if not keep.any():
        raise ModelError(
            f"{what} {as_place(where)} covers no face of the boundary; use Force for single nodes"
        )
    return faces[keep]


def as_vector(value: Any, size: int, what: str) -> Floats:
    try:
        vector = np.array(value, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        vector = np.array([np.nan])
    if vector.shape != (size,) or not np.isfinite(vector).all():
        raise ModelError(f"{what} needs {size} finite number{'s' * (size > 1)}; got {value!r}")
    return vector


def _intensity(total: Any, per_unit: Any, measure: float, size: int, what: str) -> Floats:
    if (total is None) == (per_unit is None):
        raise ModelError(f"{what} takes either a total or a value per unit, and one is needed")
    return (
        as_vector(per_unit, size, what) if total is None else as_vector(total, size, what) / measure
    )
