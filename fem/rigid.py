"""Rigid motions, and the check that the supports leave none."""

import numpy as np

from fem import topology
from fem.arrays import Floats, Indices, Mask
from fem.errors import ModelError
from fem.grid import Grid
from fem.mesh import Mesh


def rigid_motions(points: Floats, components: int) -> Floats:
    """The motions that cost no energy, shape (P, components, motions): slides, then turns."""
    turns = {1: [], 2: [(0, 1)], 3: [(1, 2), (2, 0), (0, 1)]}[components]
    motions = np.zeros((len(points), components, components + len(turns)))
    motions[:, :, :components] = np.eye(components)
    for column, (a, b) in enumerate(turns, components):
        motions[:, a, column], motions[:, b, column] = -points[:, b], points[:, a]
    return motions


def check_held(mesh: Mesh, held: Mask) -> None:
    """Raise ModelError if a piece can move. `held` marks unknowns, shape (N, components)."""
    components = held.shape[1]
    labels = _pieces(mesh)
    for label in range(labels.max() + 1):
        inside = mesh.used
        if labels.max():
            inside = np.zeros(mesh.n_nodes, dtype=bool)
            inside[mesh.cells[labels == label]] = True
        nodes = np.flatnonzero(inside & held.any(axis=1))
        points = mesh.points[nodes]
        centred = (points - points.mean(axis=0)) / mesh.extent if len(nodes) else points
        resisted = rigid_motions(centred, components)[held[nodes]]
        if np.linalg.eigvalsh(resisted.T @ resisted)[0] > 1e-12 * max(len(resisted), 1):
            continue
        what = "the structure"
        if labels.max():
            centre = ", ".join(f"{c:g}" for c in mesh.centers[labels == label].mean(axis=0))
            what = f"the separate piece around ({centre})"
        if components == 1:
            raise ModelError(f"{what} has no Sink, so its temperature is undefined; add one")
        loose = [axis for axis, any_ in zip("xyz", held[nodes].T, strict=False) if not any_.any()]
        motion = f"slide along {' and '.join(loose)}" if loose else "rotate"
        raise ModelError(f"the supports leave {what} free to move: it can {motion}; add a Support")


def _pieces(mesh: Mesh) -> Indices:
    """The piece of each cell. Cells that share no face can hinge, so they are apart."""
    if isinstance(mesh, Grid):
        if mesh.active.all():
            return np.zeros(1, dtype=int)
        from scipy.ndimage import label

        return label(mesh.active)[0][mesh.active] - 1
    return topology.pieces(mesh)
