"""Rigid motions, and the check that the supports leave none."""

from typing import NoReturn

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


def rigid_fit(offsets: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The rigid motion about the origin that is nearest to the displacements at `offsets` (P, dim).

    Returns its slides and turns as a map from the displacements, shape (motions, P, dim), and the
    motions that leave all the points at rest, shape (motions, any). The map's transpose spreads a
    force and a moment over the points, in proportion to `weights` (P,).
    """
    dim, shares = offsets.shape[1], weights / weights.sum()
    centre = shares @ offsets
    radius = float(np.abs(offsets - centre).max())
    radius = radius if radius > 1e-12 * np.abs(offsets).max() else 1.0
    # The fit is made about the points' own centre and in their own size, where it is well posed.
    motions = rigid_motions((offsets - centre) / radius, dim)
    weighted = (shares[:, None, None] * motions).reshape(-1, motions.shape[2])
    sizes, directions = np.linalg.eigh(weighted.T @ motions.reshape(weighted.shape))
    seen = np.abs(sizes) > 1e-10
    fit = (directions[:, seen] / sizes[seen]) @ directions[:, seen].T @ weighted.T
    to_origin = np.eye(len(sizes)) / radius
    to_origin[:dim] = rigid_motions(-centre[None] / radius, dim)[0]
    return (to_origin @ fit).reshape(-1, *offsets.shape), to_origin @ directions[:, ~seen]


def check_held(mesh: Mesh, held: Mask) -> None:
    """Raise ModelError if a piece can move. `held` marks unknowns, shape (N, components)."""
    components = held.shape[1]
    labels = pieces(mesh)
    for label in range(labels.max() + 1):
        inside = mesh.used
        if labels.max():
            inside = np.zeros(mesh.n_nodes, dtype=bool)
            inside[mesh.cells[labels == label]] = True
        nodes = np.flatnonzero(inside & held.any(axis=1))
        points = mesh.points[nodes]
        centred = (points - points.mean(axis=0)) / mesh.extent if len(nodes) else points
        resisted = rigid_motions(centred, components)[held[nodes]]
        if np.linalg.eigvalsh(resisted.T @ resisted)[0] <= 1e-12 * max(len(resisted), 1):
            refuse_loose(mesh, labels, label, ~held[nodes].any(axis=0))


def refuse_loose(mesh: Mesh, labels: Indices, label: int, slides: Mask) -> NoReturn:
    """Name a piece that can move. `slides` marks the axes along which it can, if any."""
    what = "the structure"
    if labels.max():
        centre = ", ".join(f"{c:g}" for c in mesh.centers[labels == label].mean(axis=0))
        what = f"the separate piece around ({centre})"
    if len(slides) == 1:
        raise ModelError(f"{what} has no Sink, so its temperature is undefined; add one")
    loose = [axis for axis, free in zip("xyz", slides, strict=False) if free]
    motion = f"slide along {' and '.join(loose)}" if loose else "rotate"
    raise ModelError(f"the supports leave {what} free to move: it can {motion}; add a Support")


def pieces(mesh: Mesh) -> Indices:
    """The piece of each cell; a single 0 for a whole grid."""
    if not isinstance(mesh, Grid):
        return topology.pieces(mesh)
    if mesh.active.all():
        return np.zeros(1, dtype=int)
    from scipy.ndimage import label

    return label(mesh.active)[0][mesh.active] - 1
