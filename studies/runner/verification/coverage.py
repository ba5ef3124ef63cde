"""Whether a part is there where it is loaded, held and meant to be solid."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fem.arrays import Mask
from fem.loads import Heat
from fem.mesh import Mesh
from fem.places import select_cells, select_nodes
from fem.refining import from_corners
from fem.responses import Displacement
from fem.supports import PointMass
from studies.definition.study import Study
from studies.runner.verification.part import Part

WHOLLY = 0.99
"""The share of a load's or a solid region's nodes that must lie in the part."""


def coverage(study: Study, part: Part) -> list[dict[str, Any]]:
    """A row for each load, support and solid region. A support need only be touched."""
    inside = from_corners(study.domain) @ part.level_set > 0
    rows = []
    for kind, name, nodes in places(study):
        share = float(inside[nodes].mean())
        holds = share > 0 if kind == "support" else share >= WHOLLY
        rows.append({"name": name, "kind": kind, "share": share, "holds": holds})
    return rows


def loaded_nodes(study: Study) -> Mask:
    loaded = np.zeros(study.domain.n_nodes, dtype=bool)
    for kind, _, nodes in places(study):
        loaded[nodes] |= kind == "load"
    return loaded


def region(domain: Mesh, where: Any) -> Mask:
    """The cells of a study's `solid` or `void`."""
    cells = np.zeros(domain.n_cells, dtype=bool)
    for place in _listed(where):
        cells[select_cells(domain, place, "the region")] = True
    return cells


def places(study: Study) -> Iterator[tuple[str, str, Any]]:
    """The kind ("load", "support" or "solid"), name and nodes of all that needs material."""
    domain = study.domain
    for item in (*study.loads, *study.supports):
        if isinstance(item, Heat):  # void conducts it as it did in the run
            continue
        kind = "load" if any(item is x for x in study.loads) else "support"
        for place in _listed(getattr(item, "place", None)):
            name = getattr(item, "name", None) or f"{type(item).__name__} {_text(place)}".strip()
            nodes = select_nodes(domain, place, name)
            yield "load" if isinstance(item, PointMass) else kind, name, nodes
    for port in (leaf for response in study.responses for leaf in response.leaves):
        if isinstance(port, Displacement):
            yield (
                "load",
                f"port {_text(port.place)}".strip(),
                select_nodes(domain, port.place, "the port"),
            )
    for place in _listed(study.solid):
        nodes = np.unique(domain.cells[region(domain, place)])
        yield "solid", f"solid {_text(place)}".strip(), nodes


def _listed(where: Any) -> list[Any]:
    return list(where) if isinstance(where, list | tuple) else [] if where is None else [where]


def _text(place: Any) -> str:
    return "" if callable(place) else str(place)
