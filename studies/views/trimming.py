"""A shape on a grid, cut with the true surface of the CAD part that is immersed in that grid."""

import numpy as np

from fem.arrays import Floats, Indices, Mask

Triangles = tuple[Floats, Indices]

_SHORTEST = 2e-6
"""Edges below this share of the largest coordinate go: an STL's seven digits would merge them."""


def common(shape: Triangles, skin: Triangles) -> tuple[Floats, Indices, Mask]:
    """The vertices and faces of what two closed surfaces both enclose, and the faces of `skin`."""
    from manifold3d import Manifold, Mesh64

    inner, outer = (
        Manifold(
            Mesh64(np.array(vertices, float, order="C"), np.array(faces, np.uint64, order="C"))
        )
        for vertices, faces in (shape, skin)
    )
    outer = outer.as_original()
    both = (inner ^ outer).simplify(_SHORTEST * np.abs(skin[0]).max()).to_mesh64()
    on_skin = np.repeat(
        np.equal(both.run_original_id, outer.original_id()), np.diff(both.run_index) // 3
    )
    return np.array(both.vert_properties[:, :3]), both.tri_verts.astype(np.int64), on_skin
