"""Isoparametric Lagrange elements: shape functions, quadrature, and the faces of a cell."""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from fem.arrays import Floats, Indices
from fem.errors import ModelError
from fem.grid import CORNERS, Grid
from fem.mesh import Mesh

_EDGES = ((0, 1), (1, 2), (0, 2), (0, 3), (1, 3), (2, 3))
"""The corners on either side of each mid-edge node, in meshio's order."""

_KINDS = {  # dimension, whether a simplex, order
    "line": (1, True, 1),
    "line3": (1, True, 2),
    "triangle": (2, True, 1),
    "triangle6": (2, True, 2),
    "quad": (2, False, 1),
    "tetra": (3, True, 1),
    "tetra10": (3, True, 2),
    "hexahedron": (3, False, 1),
}

FACES: dict[str, tuple[str, tuple[tuple[int, ...], ...]]] = {
    "triangle": ("line", ((0, 1), (1, 2), (2, 0))),
    "triangle6": ("line3", ((0, 1, 3), (1, 2, 4), (2, 0, 5))),
    "quad": ("line", ((0, 1), (1, 2), (2, 3), (3, 0))),
    "tetra": ("triangle", ((0, 2, 1), (0, 1, 3), (1, 2, 3), (0, 3, 2))),
    "tetra10": (
        "triangle6",
        ((0, 2, 1, 6, 5, 4), (0, 1, 3, 4, 8, 7), (1, 2, 3, 5, 9, 8), (0, 3, 2, 7, 9, 6)),
    ),
    "hexahedron": (
        "quad",
        ((0, 3, 2, 1), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (0, 4, 7, 3)),
    ),
}
"""For each kind of cell, the kind of its faces and their nodes, in Abaqus's order, facing out."""

MIRRORED = {
    "triangle": [0, 2, 1],
    "triangle6": [0, 2, 1, 5, 4, 3],
    "quad": [0, 3, 2, 1],
    "tetra": [0, 2, 1, 3],
    "tetra10": [0, 2, 1, 3, 6, 5, 4, 7, 9, 8],
    "hexahedron": [0, 3, 2, 1, 4, 7, 6, 5],
}
"""The order of nodes that turns a cell the other way round."""


def corner_count(kind: str) -> int:
    dim, simplex, _ = _KINDS[kind]
    return dim + 1 if simplex else 2**dim


@cache
def reference(kind: str, points: int) -> tuple[Floats, Floats, Floats]:
    """Gauss weights (Q,), shape functions (Q, k) and their derivatives (Q, k, dim).

    The rule has `points` points along each axis. On a simplex, 1 and 2 stand for the symmetric
    rules of that degree, and more for the collapsed product rule.
    """
    dim, simplex, order = _KINDS[kind]
    roots, line_weights = np.polynomial.legendre.leggauss(points)
    xi = np.array(list(product((roots + 1) / 2, repeat=dim)))
    weights = np.array(list(product(line_weights / 2, repeat=dim))).prod(axis=1)
    if simplex:
        for axis in range(1, dim):
            room = 1 - xi[:, :axis].sum(axis=1)
            xi[:, axis] *= room
            weights = weights * room
        if points == 1:
            xi, weights = np.full((1, dim), 1 / (dim + 1)), np.array([(1, 1 / 2, 1 / 6)[dim - 1]])
        nodes = np.r_[np.zeros((1, dim)), np.eye(dim)]
        if points == 2:
            xi = 1 / (dim + 1) + (nodes - 1 / (dim + 1)) / np.sqrt(dim + 2)
            weights = np.full(dim + 1, weights.sum() / (dim + 1))
        if order == 2:
            nodes = np.r_[nodes, nodes[np.array(_EDGES[: dim * (dim + 1) // 2])].mean(axis=1)]
    else:
        nodes = np.array(CORNERS, dtype=float)[: 2**dim, :dim]
    powers = np.array(
        [p for p in product(range(order + 1), repeat=dim) if not simplex or sum(p) <= order]
    )
    coefficients = np.linalg.inv((nodes[:, None] ** powers).prod(axis=2))
    slopes = [
        powers[:, a] * (xi[:, None] ** np.maximum(powers - np.eye(dim)[a], 0)).prod(axis=2)
        for a in range(dim)
    ]
    values = (xi[:, None] ** powers).prod(axis=2) @ coefficients
    return weights, values, np.stack([slope @ coefficients for slope in slopes], axis=2)


@dataclass(frozen=True)
class Quadrature:
    """Weights (E, Q), shape functions (Q, k) and gradients (E, Q, k, dim). On a grid E is 1."""

    weights: Floats
    values: Floats
    gradients: Floats

    @classmethod
    def on(cls, mesh: Mesh, points: int | None = None) -> "Quadrature":
        """By default the rule is exact for the stiffness of an undistorted cell."""
        _, simplex, order = _KINDS[mesh.kind]
        weights, values, slopes = reference(mesh.kind, points or (order if simplex else 2))
        if isinstance(mesh, Grid):
            nodes = np.array([CORNERS])[:, : 2**mesh.dim, : mesh.dim] * mesh.spacing
        else:
            nodes = mesh.points[mesh.cells]
        jacobians = nodes.transpose(0, 2, 1)[:, None] @ slopes
        determinants = np.linalg.det(jacobians)
        size = np.ptp(nodes, axis=1).max(axis=1) ** mesh.dim
        if (bad := np.flatnonzero(~(determinants.min(axis=1) > 1e-10 * size))).size:
            place = ", ".join(f"{c:g}" for c in nodes[bad[0]].mean(axis=0))
            raise ModelError(
                f"the element at ({place}) is collapsed or turned inside out "
                f"({bad.size} in all); mend the mesh there"
            )
        return cls(weights * determinants, values, slopes @ np.linalg.inv(jacobians))

    def strains(self) -> Floats:
        """B, shape (E, Q, strains, k·dim): xx, yy, xy in 2D; xx, yy, zz, xy, yz, xz in 3D."""
        *lead, k, dim = self.gradients.shape
        pairs = [(a, a) for a in range(dim)] + [(0, 1), (1, 2), (0, 2)][: 2 * dim - 3]
        strains = np.zeros((*lead, len(pairs), k, dim))
        for row, (a, b) in enumerate(pairs):
            strains[:, :, row, :, a] = self.gradients[..., b]
            strains[:, :, row, :, b] = self.gradients[..., a]
        return strains.reshape(*lead, len(pairs), k * dim)


def stiffness(mesh: Mesh, hooke: Floats) -> Floats:
    """Kₑ = ∫ Bᵀ D B, shape (E, k·dim, k·dim)."""
    rule = Quadrature.on(mesh)
    total: Floats = np.zeros(())
    for q in range(rule.weights.shape[1]):
        b = Quadrature(rule.weights, rule.values, rule.gradients[:, q : q + 1]).strains()[:, 0]
        total = total + b.transpose(0, 2, 1) @ (rule.weights[:, q, None, None] * (hooke @ b))
    return total


def conduction(mesh: Mesh) -> Floats:
    """∫ ∇Nᵀ ∇N, shape (E, k, k)."""
    rule = Quadrature.on(mesh)
    return np.einsum("eq,eqia,eqja->eij", rule.weights, rule.gradients, rule.gradients)


def mass(mesh: Mesh) -> Floats:
    """∫ Nᵀ N, shape (E, k, k)."""
    rule = Quadrature.on(mesh, 2 * _KINDS[mesh.kind][2] + _KINDS[mesh.kind][1])
    return np.tensordot(rule.weights, rule.values[:, :, None] * rule.values[:, None], axes=1)


def faces_of(mesh: Mesh, cells: Indices) -> Indices:
    """The nodes of every face of the given cells, one row a face."""
    faces = np.array(FACES[mesh.kind][1])
    return mesh.cells[cells][:, faces].reshape(-1, faces.shape[1])


def face_ids(faces: Indices) -> Indices:
    """A number for each row of corner nodes, equal for rows with the same nodes."""
    keys = np.sort(faces, axis=1)
    order = np.lexsort(keys.T)
    ids = np.empty(len(keys), dtype=int)
    ids[order] = np.cumsum(np.r_[False, np.diff(keys[order], axis=0).any(axis=1)])[: len(keys)]
    return ids


def face_shares(mesh: Mesh, faces: Indices) -> tuple[Floats, Floats]:
    """∫ N dA, shape (F, k), and ∫ N n dA with the outward normal, shape (F, k, dim)."""
    weights, values, slopes = reference(FACES[mesh.kind][0], 3)
    tangents = mesh.points[faces].transpose(0, 2, 1)[:, None] @ slopes
    if mesh.dim == 2:
        normals = np.stack([tangents[..., 1, 0], -tangents[..., 0, 0]], axis=2)
    else:
        normals = np.cross(tangents[..., 0], tangents[..., 1])
    weighted = weights[:, None] * values
    return np.linalg.norm(normals, axis=2) @ weighted, weighted.T @ normals
