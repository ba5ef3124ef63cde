"""Carry fields from one mesh to another."""

from collections.abc import Sequence
from itertools import product
from math import prod

import numpy as np

from fem.arrays import Floats, Indices
from fem.errors import ModelError
from fem.grid import Grid
from fem.mesh import Mesh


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


def resample(box: Floats, shape: Sequence[int]) -> Floats:
    """Cell values on the same box with other cell counts, one axis at a time."""
    # The last axis is the slowest to gather along, so it goes while the array is smallest.
    growing = prod(shape) > box.size
    for axis, new in sorted(enumerate(shape), reverse=growing):
        old = box.shape[axis]
        along = [-1 if a == axis else 1 for a in range(box.ndim)]
        if new < old:  # the mean over a cell is a difference of the running sum
            padding = [(int(a == axis), 0) for a in range(box.ndim)]
            total = np.pad(np.cumsum(box, axis), padding)
            box = (
                np.diff(_at(total, np.linspace(0, old, new + 1), axis, along), axis=axis)
                * new
                / old
            )
        elif new > old:
            box = _at(box, (np.arange(new) + 0.5) * old / new - 0.5, axis, along)
    return box


def spread(points: Floats, grid: Grid) -> tuple[Indices, Floats]:
    """The nodes of the cell around each point, and their shape functions there; (P, 2^dim) each."""
    position = (points - grid.origin) / grid.spacing
    cell = np.clip(np.floor(position + 1e-9), 0, np.array(grid.shape) - 1).astype(int)
    local = np.clip(position - cell, 0, 1)
    corners = np.array(list(product((0, 1), repeat=grid.dim)))
    strides = np.cumprod([1, *(n + 1 for n in grid.shape[:-1])])
    weights = np.where(corners, local[:, None], 1 - local[:, None]).prod(axis=2)
    return (cell[:, None] + corners) @ strides, weights


def _at(box: Floats, positions: Floats, axis: int, along: list[int]) -> Floats:
    last = box.shape[axis] - 1
    positions = np.clip(positions, 0, last)
    below = positions.astype(int)
    share = (positions - below).reshape(along)
    result = np.diff(box, axis=axis, append=box.take([last], axis)).take(below, axis)
    result *= share
    result += box.take(below, axis)
    return result
