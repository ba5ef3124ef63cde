"""The outline of a design in 2D, and its closed surface in 3D.

The density is averaged to the nodes, and every simplex is cut where that field passes a level.
The domain's own boundary closes the surface, so its flat faces and holes stay as they are.
"""

import warnings
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from fem import elements
from fem.arrays import Floats, Indices
from fem.grid import Grid
from fem.mesh import Mesh
from slpmodel.errors import InputError


@dataclass(frozen=True)
class Surface:
    """Vertices (V, dim), and segments or triangles (F, dim) whose normals point out of the solid.

    A vertex lies between the two mesh nodes `between`, the first of which is in the solid.
    """

    vertices: Floats
    faces: Indices
    between: Indices

    @property
    def volume(self) -> float:
        centred = self.vertices - self.vertices[:1]
        return float(np.linalg.det(centred[self.faces]).sum()) / (2, 6)[self.vertices.shape[1] - 2]


def to_nodes(mesh: Mesh, values: Floats, weights: Floats) -> Floats:
    """The weighted mean of a cell field around each node."""
    total, weight = np.zeros((2, mesh.n_nodes))
    for nodes in mesh.cells.T:
        total += np.bincount(nodes, values * weights, mesh.n_nodes)
        weight += np.bincount(nodes, weights, mesh.n_nodes)
    return total / np.where(weight > 0, weight, 1)


def middle_surface(mesh: Mesh, density: Floats) -> Surface:
    """The surface at half the highest density, to look at. That of an empty design has no faces."""
    nodal = to_nodes(mesh, density, mesh.volumes)
    return _cut(mesh, _skin(mesh), nodal, nodal.max() / 2)


def design_surface(mesh: Mesh, density: Floats) -> Surface:
    """The surface that encloses the design's volume, the sum of density × cell volume."""
    nodal = to_nodes(mesh, density, mesh.volumes)
    if not nodal.max() > 1e-2:
        raise InputError("the design is empty, so it has no surface")
    # A black and white design has plateaus, over which the volume would jump. This tilts them.
    around = sum(nodal[nodes] for nodes in mesh.cells.T) / mesh.cells.shape[1]
    nodal = 0.9 * nodal + 0.1 * to_nodes(mesh, np.asarray(around), mesh.volumes)
    skin, target = _skin(mesh), float(mesh.volumes @ density)
    # The volume falls as the level rises. Chords find the level; halving steps get over jumps.
    low, high = (0.0, float(mesh.volumes.sum())), (float(nodal.max()), 0.0)
    level, best, error = high[0] / 2, None, np.inf
    for step in range(30):
        surface = _cut(mesh, skin, nodal, level)
        volume = surface.volume
        if best is None or (volume > 0 and abs(volume / target - 1) < abs(error)):
            best, error = surface, volume / target - 1
        if abs(error) < 2e-3:
            break
        low, high = ((level, volume), high) if volume > target else (low, (level, volume))
        share = (low[1] - target) / (low[1] - high[1]) if step % 3 < 2 else 0.5
        level = low[0] + share * (high[0] - low[0])
    assert best is not None
    if abs(error) > 0.03:
        warnings.warn(
            f"the surface's volume is {error:+.0%} off the design's, because much of the design "
            "is an even grey or a checkerboard; optimize it further, with a filter",
            stacklevel=2,
        )
    return best


def _skin(mesh: Mesh) -> Indices:
    """The boundary's faces, by their corners."""
    cells = np.arange(mesh.n_cells)
    if isinstance(mesh, Grid):  # only cells at the boundary need be looked at
        inner = np.bincount(mesh.cells.ravel(), minlength=mesh.n_nodes) == 2**mesh.dim
        cells = np.flatnonzero(~inner[mesh.cells].all(axis=1))
    faces = elements.faces_of(mesh, cells)[:, : elements.corner_count(elements.FACES[mesh.kind][0])]
    if isinstance(mesh, Grid):
        faces = faces[~inner[faces].any(axis=1)]
    ids = elements.face_ids(faces)
    return faces[np.bincount(ids)[ids] == 1]


def _fan(quads: Indices) -> Indices:
    """Two triangles for each quadrilateral, cut at its lowest node so that neighbours agree."""
    turned = np.take_along_axis(quads, (quads.argmin(axis=1)[:, None] + np.arange(4)) % 4, axis=1)
    return np.r_[turned[:, [0, 1, 2]], turned[:, [0, 2, 3]]]


def _simplices(mesh: Mesh, cells: Indices) -> Indices:
    """Positively oriented triangles or tetrahedra that fill the given cells."""
    nodes = mesh.cells[cells, : elements.corner_count(mesh.kind)]
    if mesh.kind == "quad":
        return _fan(nodes)
    if mesh.kind != "hexahedron":
        return nodes
    # Each face's triangles are joined to the cell's lowest node, which conforms between cells.
    apex = np.tile(np.repeat(nodes.min(axis=1), 6), 2)
    bases = _fan(elements.faces_of(mesh, cells))
    away = np.tile((elements.faces_of(mesh, cells) != apex[: len(apex) // 2, None]).all(axis=1), 2)
    return np.c_[apex, bases][away]


def _cut(mesh: Mesh, skin: Indices, nodal: Floats, level: float) -> Surface:
    inside, n = nodal > level, mesh.n_nodes
    corners = inside[mesh.cells[:, : elements.corner_count(mesh.kind)]]
    simplices = _simplices(mesh, np.flatnonzero(corners.any(axis=1) & ~corners.all(axis=1)))
    skin = _fan(skin) if skin.shape[1] == 4 else skin
    # For each number of nodes inside, the faces as pairs (inside node, other node) of an even
    # ordering of the simplex with its inside nodes first.
    if mesh.dim == 2:
        rules = [(simplices, {1: ["01 02"], 2: ["12 02"]})]
        pieces = [skin[inside[skin].any(axis=1)].astype(np.int64)]
        a, b = pieces[0].T
        ends = np.where(inside[a], a * n + a, b * n + a), np.where(inside[b], b * n + b, a * n + b)
        pieces = [np.stack(ends, axis=1)]
    else:
        rules = [
            (simplices, {1: ["01 02 03"], 2: ["02 03 13", "02 13 12"], 3: ["03 13 23"]}),
            (skin, {1: ["00 01 02"], 2: ["00 11 12", "00 12 02"], 3: ["00 11 22"]}),
        ]
        pieces = []
    for nodes, table in rules:
        k = nodes.shape[1]
        pattern = inside[nodes] @ (1 << np.arange(k))
        even = [p for p in permutations(range(k)) if np.linalg.det(np.eye(k)[list(p)]) > 0]
        for code in range(1, 2**k):
            count = code.bit_count()
            order = next(p for p in even if all(code >> i & 1 for i in p[:count]))
            chosen = nodes[pattern == code][:, order].astype(np.int64)
            for face in table.get(count, []):
                keys = [chosen[:, int(e[0])] * n + chosen[:, int(e[1])] for e in face.split()]
                pieces.append(np.stack(keys, axis=1))
    unique, faces = np.unique(np.concatenate(pieces), return_inverse=True)
    a, b = np.divmod(unique, n)
    share = (nodal[a] - level) / np.where(a == b, 1, nodal[a] - nodal[b])
    if isinstance(mesh, Grid) and mesh.dim == 3:
        share = _trilinear_share(mesh, nodal - level, a, b, share)
    # Kept off the nodes, vertices stay distinct in an STL file's single precision.
    share = np.clip(share, 0.01, 0.99)
    vertices = mesh.points[a] + share[:, None] * (mesh.points[b] - mesh.points[a])
    return Surface(vertices, faces.reshape(-1, mesh.dim), np.c_[a, b])


def _trilinear_share(grid: Grid, excess: Floats, a: Indices, b: Indices, share: Floats) -> Floats:
    """Where the trilinear field is zero between nodes a and b, by one more chord from `share`.

    The field is not linear along a cell's diagonals, and to take it so would ripple the surface.
    """
    from scipy.ndimage import map_coordinates

    lattice = [n + 1 for n in grid.shape[::-1]]
    start, end = (np.array(np.unravel_index(nodes, lattice)) for nodes in (a, b))
    at = start + share * (end - start)
    here = map_coordinates(excess.reshape(lattice), at, order=1, mode="nearest")
    there = excess[np.where(here > 0, b, a)]
    return share + ((here > 0) - share) * here / np.where(here == there, 1, here - there)


def extruded(mesh: Mesh, density: Floats, thickness: float) -> tuple[Mesh, Floats]:
    """A 2D mesh as one layer of 3D cells, with their densities."""
    n = mesh.n_nodes
    points = np.c_[np.tile(mesh.points, (2, 1)), np.repeat([0.0, thickness], n)]
    if mesh.kind == "quad":
        return Mesh(points, np.c_[mesh.cells, mesh.cells + n], "hexahedron"), density
    a, b, c = np.sort(mesh.cells[:, :3], axis=1).T
    cells = np.r_[np.c_[a, b, c, c + n], np.c_[a, b, c + n, b + n], np.c_[a, a + n, b + n, c + n]]
    flipped = np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]) < 0
    cells[flipped] = cells[flipped][:, [1, 0, 2, 3]]
    return Mesh(points, cells, "tetra"), np.tile(density, 3)
