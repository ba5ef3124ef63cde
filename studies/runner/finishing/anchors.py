"""Where a part has to be, and where the domain's boundary is free."""

from dataclasses import dataclass

import numpy as np

from fem import topology
from fem.arrays import Floats, Indices, Mask
from fem.filters import Symmetry
from fem.filters.layers import axis_and_sign
from fem.grid import Grid
from fem.mesh import Mesh
from studies.definition.study import Study
from studies.runner.rules import Lengths, symmetry_of
from studies.runner.verification.coverage import places

_SQUARE_ON = 0.99
"""The cosine from which a face counts as looking along an axis."""


@dataclass(frozen=True)
class Anchors:
    """Places on the study's own mesh.

    Attributes:
        padded: the nodes that get a pad of material: those of loads, and of small supports.
        supports: the nodes of each other support, of which the part has to touch some.
        free: the points of the boundary that nothing holds or loads, shape (P, dim).
    """

    symmetry: Symmetry
    padded: Indices
    supports: list[Indices]
    free: Floats

    @classmethod
    def of(cls, study: Study, lengths: Lengths) -> "Anchors":
        mesh, symmetry = study.domain, symmetry_of(study)
        padded, held = np.zeros((2, mesh.n_nodes), dtype=bool)
        supports = []
        for kind, _, nodes in places(study):
            nodes = nodes[mesh.used[nodes]]
            if kind == "solid" or not len(nodes):
                continue
            held[nodes] = True
            if kind == "load" or np.ptp(mesh.points[nodes], axis=0).max() <= lengths.radius:
                padded[nodes] = True
            else:
                supports.append(nodes)
        free = mesh.points[_open_boundary(study, symmetry) & ~held]
        if held.any() and (study.symmetry or study.cyclic):
            from scipy.spatial import KDTree

            tree = KDTree(symmetry.images(mesh.points[held]))
            free = free[tree.query(free)[0] > 0.75 * mesh.cell_size]
        return cls(symmetry, np.flatnonzero(padded), supports, free)


def _open_boundary(study: Study, symmetry: Symmetry) -> Mask:
    """The corners of the boundary's faces, but for those beyond which the part seems to go on."""
    mesh, closed = study.domain, []
    if symmetry.extruded is not None:
        closed += [(symmetry.extruded, 1), (symmetry.extruded, -1)]
    if study.draw and study.draw[0] in "+-":
        axis, sign = axis_and_sign(study.draw, mesh.dim)
        closed.append((axis, -sign))
    planes = []
    if study.overhang:
        axis, sign = axis_and_sign(study.overhang, mesh.dim)
        planes.append((axis, -sign))
    if study.mirror:
        planes.append(axis_and_sign(study.mirror[::-1], mesh.dim))
    outer = None
    if isinstance(mesh, Grid):  # only nodes with few cells need be looked at
        outer = np.bincount(mesh.cells.ravel(), minlength=mesh.n_nodes) < 2**mesh.dim
    is_open = np.zeros(mesh.n_nodes, dtype=bool)
    for faces in topology.boundary(mesh, outer):
        corners = faces.corners
        normals, keep = _normals(mesh, corners), np.full(len(corners), True)
        for axis, sign in closed:
            keep &= sign * normals[:, axis] < _SQUARE_ON
        for axis, sign in planes:
            off = np.abs(mesh.points[corners, axis] - mesh.box[sign > 0][axis])
            keep &= off.max(axis=1) > 1e-6 * mesh.extent
        is_open[corners[keep]] = True
    return is_open


def _normals(mesh: Mesh, corners: Indices) -> Floats:
    points = mesh.points[corners]
    side = points[:, 1] - points[:, 0]
    if mesh.dim == 2:
        normals = np.c_[side[:, 1], -side[:, 0]]
    else:
        normals = np.cross(side, points[:, -1] - points[:, 0])
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)
