"""The part's stress, defined so that it converges: von Mises stress as a mean over one design cell.

At a clamp, a point load or a sharp corner the stress itself grows without bound as the mesh is
refined. Its mean over a fixed volume does not.
"""

import numpy as np

from fem.arrays import Floats
from fem.placing.refining import FinerGrid, Refinement, repeated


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
    """On a grid the window takes every position in the domain, so the staircase does not count."""
    from scipy.ndimage import maximum_filter

    source, ratio = refinement.source, refinement.ratio

    def windows(box: Floats) -> Floats:
        """The sums over every window that lies in the box."""
        for axis in range(box.ndim):
            layers = np.moveaxis(box, axis, 0)
            count = len(layers) - ratio + 1
            box = np.moveaxis(np.sum([layers[i : i + count] for i in range(ratio)], 0), 0, axis)
        return box

    held = windows(refinement.mesh.to_box(fill))
    held = np.maximum(held, maximum_filter(held, 2 * ratio + 1) / 2 + 1e-9)
    means = windows(refinement.mesh.to_box(fill * von_mises)) / held
    if source.skin is None and not source.active.all():  # a true surface runs through the cells
        means[windows(repeated(~source.active, ratio)) > 0] = 0
    for axis, count in enumerate(source.active.shape):  # to the cell that holds the window's centre
        starts = np.maximum(ratio * np.arange(count) - ratio // 2, 0)
        ends = np.minimum(ratio * np.arange(count) + ratio // 2, means.shape[axis] - 1)
        means = np.maximum(np.maximum.reduceat(means, starts, axis), means.take(ends, axis))
    return source.from_box(means) * (np.bincount(refinement.parents, fill, source.n_cells) > 0)
