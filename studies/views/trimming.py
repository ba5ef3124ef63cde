"""A shape on a grid, cut with the true surface of the CAD part that is immersed in that grid."""

import numpy as np

from fem.arrays import Floats, Indices, Mask
from fem.mesh import Mesh

_SHORTEST = 2e-6
"""Edges below this share of the largest coordinate go: an STL's seven digits would merge them."""

_OUTWARDS = 1e-3
"""By this share of a cell the box's sides move out, to be clear of the faces that lie in them."""


def trimmed(grid: Mesh, vertices: Floats, faces: Indices) -> tuple[Floats, Indices, Mask]:
    """What a closed surface and the grid's skin both enclose, and which faces are the skin's.

    Crumbs and bubbles smaller than a cell, which the cut leaves along the skin, go.
    """
    from manifold3d import Manifold, Mesh64

    assert grid.skin is not None
    low, high = grid.box
    step = _OUTWARDS * grid.cell_size
    vertices = vertices + step * (1.0 * (vertices > high - step) - (vertices < low + step))
    shape, skin = (
        Manifold(
            Mesh64(np.array(points, float, order="C"), np.array(corners, np.uint64, order="C"))
        )
        for points, corners in ((vertices, faces), grid.skin)
    )
    skin = skin.as_original()
    shells = (shape ^ skin).simplify(_SHORTEST * np.abs(grid.box).max()).decompose()
    sizes = np.abs([shell.volume() for shell in shells])
    parts, count = [(np.zeros((0, 3)), np.zeros((0, 3), np.int64), np.zeros(0, bool))], 0
    for i in np.flatnonzero(sizes >= min(grid.cell_size**3, sizes.max(initial=0))):
        mesh = shells[i].to_mesh64()
        runs = np.equal(mesh.run_original_id, skin.original_id())
        on_skin = runs.repeat(np.diff(mesh.run_index).astype(int) // 3)
        parts.append(
            (mesh.vert_properties[:, :3], count + mesh.tri_verts.astype(np.int64), on_skin)
        )
        count += len(mesh.vert_properties)
    vertices, faces, on_skin = map(np.concatenate, zip(*parts, strict=True))
    return vertices, faces, on_skin
