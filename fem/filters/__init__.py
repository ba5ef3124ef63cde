"""Maps between cell fields. A map takes x to (y, pullback), so maps chain with their gradients."""

from fem.filters.average import Average
from fem.filters.chain import Map, chain
from fem.filters.helmholtz import Helmholtz
from fem.filters.linking import Linked, link_cells
from fem.filters.morphology import Dilation, Erosion
from fem.filters.overhang import Overhang
from fem.filters.pointwise import Heaviside, Regions, Sinh
from fem.filters.sensitivity import SensitivityFilter

__all__ = [
    "Average",
    "Dilation",
    "Erosion",
    "Heaviside",
    "Helmholtz",
    "Linked",
    "Map",
    "Overhang",
    "Regions",
    "SensitivityFilter",
    "Sinh",
    "chain",
    "link_cells",
]
