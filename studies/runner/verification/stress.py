"""The part's stress, defined so that it converges: von Mises stress as a mean over one design cell.

At a clamp, a point load or a sharp corner the stress itself grows without bound as the mesh is
refined. Its mean over a fixed volume does not.
"""

import numpy as np

from fem.arrays import Floats
from fem.refining import FinerGrid, Refinement


def mean_stress(refinement: Refinement, fill: Floats, von_mises: Floats) -> Floats:
    """The mean stress at each design cell (E,), from the stress in the finer cells.

    A window's mean is taken over its material, but over no less than half of what the fullest
    window beside it holds. So a sliver at the surface does not count as a cell of its own, and a
    member that is thinner than a cell still shows its whole stress.
    """
    if isinstance(refinement, FinerGrid):
        return _sliding(refinement, fill, von_mises)
    source, volumes = refinement.source, fill * refinement.mesh.volumes
    held, total = (
        np.bincount(refinement.parents, volumes * values, source.n_cells) / source.volumes
        for values in (1, von_mises)
    )
    fullest = np.zeros(source.n_nodes)
    np.maximum.at(fullest, source.cells, held[:, None])
    return total / np.maximum(held, fullest[source.cells].max(axis=1) / 2 + 1e-9)


def _sliding(refinement: FinerGrid, fill: Floats, von_mises: Floats) -> Floats:
    """On a grid the window takes every position, so it does not matter where the cells lie."""
    from scipy.ndimage import maximum_filter, uniform_filter

    source, ratio = refinement.source, refinement.ratio

    def windows(values: Floats) -> Floats:
        box = np.pad(refinement.mesh.to_box(values.astype(np.float32)), (0, 1))
        return uniform_filter(box, ratio, mode="constant")

    unit, held = von_mises.max() or 1.0, windows(fill)
    held = np.maximum(held, maximum_filter(held, 2 * ratio + 1) / 2 + 1e-4)
    means = windows(fill * von_mises / unit) / held
    for axis, count in enumerate(source.active.shape):
        # A window whose centre lies on a face between two cells counts for both.
        own = np.maximum.reduceat(means, ratio * np.arange(count), axis)
        means = np.maximum(own, means.take(ratio * np.arange(1, count + 1), axis))
    has_material = np.bincount(refinement.parents, fill, source.n_cells) > 0
    return unit * source.from_box(means).clip(0).astype(float) * has_material
