"""The node sets, element sets and surfaces of an Abaqus deck."""

import numpy as np

from fem.arrays import Indices
from fem.cells.shapes import SHAPES
from fem.meshfile.abaqus_scopes import Named, Scope
from fem.meshfile.abaqus_types import side_of
from fem.meshfile.contents import dimension
from fem.meshfile.keywords import Card, squeezed
from fem.meshfile.numbering import fingerprints, joined
from fem.meshfile.tables import Tables
from fem.meshfile.text import Row


def read_sets(scopes: list[Scope], tables: Tables) -> list[str]:
    """Fill each scope's sets and surfaces. Returns notes on what they name in vain."""
    notes = []
    for scope in scopes:
        for card in (*scope.all("ELSET"), *scope.all("NSET")):
            space = card.keyword.lower()
            found = _listed(card, scope, tables)
            named = scope.define(space, card.value(card.keyword))
            named.parts.append(found[found >= 0])
            named.unsorted |= "UNSORTED" in card.parameters
            if missing := np.count_nonzero(found < 0):
                notes.append(f"{missing} undefined members of {named.name} ({card.where})")
        for card in scope.all("SURFACE"):
            if not _surface(card, scope, tables):
                notes.append(f"the surface of TYPE={card.value('TYPE')} ({card.where})")
    return notes


def _listed(card: Card, scope: Scope, tables: Tables) -> Indices:
    card.allow(card.keyword, "ELSET", "GENERATE", "INSTANCE", "INTERNAL", "UNSORTED")
    space, source = card.keyword.lower(), scope.instance(card)
    if space == "nset" and "ELSET" in card.parameters:
        words = [card.value("ELSET"), *(word for row in card.rows() for word in row.fields if word)]
        return tables.nodes_of(joined(source.lookup("elset", w, card).members for w in words))
    # With one instance, a flat deck's numbers are that instance's.
    inner = list(source.instances.values())
    numbering = source.numbers[space]
    if "GENERATE" in card.parameters:
        found = []
        for row in card.rows():
            first, step = row.integer(0), row.integer(2, 1) or 1
            last = row.integer(1, first)
            if step < 0:
                first, last, step = first - (first - last) // step * step, first, -step
            if last < first:
                raise row.error(f"the range from {first} to {last} runs backwards")
            found.append(numbering.span(first, last, step))
            if not len(found[-1]) and len(inner) == 1:
                found.append(inner[0].numbers[space].span(first, last, step))
        return joined(found)
    if (numbers := card.integers()) is not None:
        positions = numbering.find(numbers.ravel())
        if positions.min() >= 0 or not inner:
            return positions
    rows = {word: row for row in card.rows() for word in row.fields if word}
    return joined(source.find(space, word, row) for word, row in rows.items())


def _surface(card: Card, scope: Scope, tables: Tables) -> bool:
    """False for an analytical surface, which has no part in the mesh."""
    card.allow("NAME", "TYPE", "INTERNAL", "COMBINE", "TRIM", "FILLETRADIUS", "PROPERTY")
    given = squeezed(card.parameters.get("TYPE", ""))
    if not ("ELEMENT".startswith(given) or "NODE".startswith(given)):
        return False
    named = scope.define("surface", card.value("NAME"))
    if "COMBINE" in card.parameters:
        card.choice("COMBINE", "UNION")
        for name in {word for row in card.rows() for word in row.fields if word}:
            other = scope.lookup("surface", name, card)
            named.faces.append(other.pairs)
            _add_nodes(named, joined(other.parts), joined(other.weights))
    elif given.startswith("N"):
        for row in card.rows():
            _add_nodes(named, scope.members("nset", row.word(0), row), row.real(1, 1.0))
    else:
        labelled: dict[str, tuple[Row, list[Indices]]] = {}
        for row in card.rows():
            _, parts = labelled.setdefault(squeezed(row.word(1)), (row, []))
            parts.append(scope.members("elset", row.word(0), row))
        for label, (row, parts) in labelled.items():
            elements = joined(parts)
            named.faces.append(
                labelled_faces(tables, elements, label, row)
                if label
                else _outside(tables, elements)
            )
    return True


def _add_nodes(surface: Named, nodes: Indices, weights: Indices | float) -> None:
    surface.parts.append(nodes)
    surface.weights.append(np.broadcast_to(weights, nodes.shape))


def labelled_faces(tables: Tables, elements: Indices, label: str, row: Row) -> Indices:
    """Rows of (element, side) for a label such as "S3"."""
    sides = np.zeros(len(elements), dtype=int)
    for block, _, which in tables.by_block(elements):
        side = side_of(label, block.type) if dimension(block.type.kind) > 1 else -1
        if side is None:
            raise row.error(f"a {block.type.name} has no face {label[:20]}")
        sides[which] = side
    return np.c_[elements, sides]


def _outside(tables: Tables, elements: Indices) -> Indices:
    """With no label, a surface is those faces of its elements that no other element shares."""
    pairs, prints, dim = [], [np.zeros(0, dtype=np.uint64)], tables.dim
    lower = [np.zeros((0, 2), dtype=int)]
    for block, rows, which in tables.by_block(np.arange(tables.n_elements)):
        if dimension(block.type.kind) < max(dim, 2):
            lower.append(np.c_[which, np.full(len(rows), -1)])
            continue
        for side, (_, local) in enumerate(SHAPES[block.type.kind].faces):
            pairs.append(np.c_[which, np.full(len(rows), side)])
            prints.append(fingerprints(block.nodes[:, list(local)]))
    _, index, count = np.unique(np.concatenate(prints), return_index=True, return_counts=True)
    faces = np.concatenate([joined(pairs).reshape(-1, 2)[index[count == 1]], *lower])
    return faces[np.isin(faces[:, 0], elements)]
