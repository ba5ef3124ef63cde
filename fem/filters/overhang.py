"""What a printer makes of a design, layer by layer (after Langelaar, 2016)."""

import numpy as np

from fem.arrays import Floats, Pullback
from fem.errors import ModelError
from fem.grid import Grid
from fem.mesh import Mesh
from fem.places import axis_index

_POWER = 40.0
_ROUNDING = 0.02
"""The width in density over which the minimum is rounded."""


class Overhang:
    """A cell is printed no denser than the densest cell under it or diagonally under it.

    On square cells that allows 45°. `direction` is that of the build, such as "+y" or "-z"; the
    first layer rests on the plate. Both smoothings err on the low side, so the printed design
    supports itself at every threshold.
    """

    def __init__(self, grid: Mesh, direction: str) -> None:
        if not isinstance(grid, Grid):
            raise ModelError("an overhang limit needs the layers of a Grid; this is a general mesh")
        self._grid = grid
        self._axis = grid.dim - 1 - axis_index(direction.lstrip("+-"), grid.dim)
        self._order = slice(None, None, -1 if direction.startswith("-") else 1)

    def __call__(self, x: Floats) -> tuple[Floats, Pullback]:
        design = self._layers(self._grid.to_box(x))
        printed, slopes = design.copy(), []
        for i in range(1, len(design)):
            below = _shifted(printed[i - 1])
            # The mean weighted by exp(Pρ) lies just under the maximum.
            weights = np.exp(_POWER * below)
            weights /= weights.sum(axis=0)
            support = (weights * below).sum(axis=0)
            # A rounded minimum, scaled down to be exact at 0, and never above the support.
            gap = design[i] - support
            root = np.sqrt(gap**2 + (_ROUNDING * support) ** 2 + 1e-30)
            value = (design[i] + support - root) / 2
            printed[i] = np.maximum(value, 0)
            by_support = (1 + (gap - _ROUNDING**2 * support) / root) / 2 * (value > 0)
            by_below = by_support * weights * (1 + _POWER * (below - support))
            slopes.append(((1 - gap / root) / 2 * (value > 0), by_below))

        def pullback(gradient: Floats) -> Floats:
            layers = self._layers(self._grid.to_box(gradient)).copy()
            for i, (by_design, by_below) in reversed(list(enumerate(slopes, 1))):
                for k, term in enumerate(by_below * layers[i]):
                    layers[i - 1] += _shifted(term)[-1 - k]
                layers[i] *= by_design
            return self._cells(layers)

        return self._cells(printed), pullback

    def _layers(self, box: Floats) -> Floats:
        return np.moveaxis(box, self._axis, 0)[self._order]

    def _cells(self, layers: Floats) -> Floats:
        return self._grid.from_box(np.moveaxis(layers[self._order], 0, self._axis))


def _shifted(layer: Floats) -> Floats:
    """The layer and its shifts by one cell, ordered so that opposite shifts mirror each other."""
    count = 2 * layer.ndim + 1
    result = np.zeros((count, *layer.shape))
    result[layer.ndim] = layer
    for axis in range(layer.ndim):
        source = np.moveaxis(layer, axis, 0)
        np.moveaxis(result[axis], axis, 0)[1:] = source[:-1]
        np.moveaxis(result[count - 1 - axis], axis, 0)[:-1] = source[1:]
    return result
