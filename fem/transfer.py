"""Carry fields from one mesh to another."""

from itertools import product

import numpy as np

from fem.arrays import Floats, Indices
from fem.errors import ModelError
from fem.grid import Grid
from fem.mesh import Mesh
from fem.resampling import resample


def transfer(values: Floats, source: Mesh, target: Mesh) -> Floats:
    """A cell field of `source`, on `target`. The two must have the same proportions.

    Between grids it is the mean over each larger cell, or linear interpolation to smaller ones.
    Otherwise each cell takes the value of the nearest centre.
    """
    (low, high), (target_low, target_high) = source.box, target.box
    if source.dim != target.dim or not np.allclose(
        (high - low) / source.extent, (target_high - target_low) / target.extent, atol=0.05
    ):
        raise ModelError("the two meshes have different proportions")
    if isinstance(source, Grid) and isinstance(target, Grid):
        box = resample(source.to_box(values), target.active.shape)
        if not source.active.all():
            box = box / np.maximum(resample(source.active * 1.0, target.active.shape), 1e-12)
        return np.clip(target.from_box(box), values.min(), values.max())
    from scipy.spatial import KDTree

    tree = KDTree((source.centers - low) / (high - low))
    return values[tree.query((target.centers - target_low) / (target_high - target_low))[1]]


def spread(points: Floats, grid: Grid) -> tuple[Indices, Floats]:
    """The nodes of the cell around each point, and their shape functions there; (P, 2^dim) each."""
    position = (points - grid.origin) / grid.spacing
    cell = np.clip(np.floor(position + 1e-9), 0, np.array(grid.shape) - 1).astype(int)
    local = np.clip(position - cell, 0, 1)
    corners = np.array(list(product((0, 1), repeat=grid.dim)))
    strides = np.cumprod([1, *(n + 1 for n in grid.shape[:-1])])
    weights = np.where(corners, local[:, None], 1 - local[:, None]).prod(axis=2)
    return (cell[:, None] + corners) @ strides, weights
