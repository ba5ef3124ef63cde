from itertools import count

import numpy as np
import pytest
import trimesh


def corners_of(solid):
    """The triangles (F, 3, 3) of a manifold3d solid."""
    mesh = solid.to_mesh64()
    return np.array(mesh.vert_properties)[np.array(mesh.tri_verts, dtype=int), :3]


@pytest.fixture
def stl(tmp_path):
    """Write a solid, or its triangles' corners, as a binary STL file; turned by a matrix."""
    numbers = count()

    def write(solid, turn=None):
        corners = solid if isinstance(solid, np.ndarray) else corners_of(solid)
        points = corners.reshape(-1, 3) @ (np.eye(3) if turn is None else turn).T
        path = tmp_path / f"part{next(numbers)}.stl"
        trimesh.Trimesh(points, np.arange(len(points)).reshape(-1, 3), process=False).export(path)
        return path

    write.corners = corners_of
    return write
