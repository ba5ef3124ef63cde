"""Maps between cell fields. A map takes x to (y, pullback), so maps chain with their gradients."""

from fem.filters.average import Average
from fem.filters.chain import Map, chain
from fem.filters.draw import Draw
from fem.filters.helmholtz import Helmholtz
from fem.filters.linking import Linked, Repeated, fold_cells, link_cells
from fem.filters.morphology import Dilation, Erosion
from fem.filters.overhang import Overhang
from fem.filters.pointwise import Heaviside, Regions, Sinh
from fem.filters.sensitivity import SensitivityFilter
from fem.filters.subcell import Corners, Subcell
from fem.filters.symmetry import Symmetry
from fem.filters.thickness import Crowding, ThickEnough

__all__ = [
    "Average",
    "Corners",
    "Crowding",
    "Dilation",
    "Draw",
    "Erosion",
    "Heaviside",
    "Helmholtz",
    "Linked",
    "Map",
    "Overhang",
    "Regions",
    "Repeated",
    "SensitivityFilter",
    "Sinh",
    "Subcell",
    "Symmetry",
    "ThickEnough",
    "chain",
    "fold_cells",
    "link_cells",
]
