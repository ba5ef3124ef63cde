"""The mesh of a Nastran deck: its grids, coordinate systems and elements."""

import re
from array import array
from collections import defaultdict
from pathlib import Path

import numpy as np

from fem.arrays import Floats, Indices
from fem.errors import ModelError
from fem.meshfile.axes import GLOBAL, System, spanned
from fem.meshfile.bulk import cards, read_sections, stripped
from fem.meshfile.contents import Contents, Members, dimension
from fem.meshfile.numbering import Numbering, grouped, joined
from fem.meshfile.tables import Elements, ElementType, Tables, warn_unused
from fem.meshfile.text import Includes, Row, number

_KINDS = {
    "CTETRA": {4: "tetra", 10: "tetra10"},
    "CHEXA": {8: "hexahedron", 20: "hexahedron20"},
    "CPENTA": {6: "wedge", 15: "wedge15"},
    "CPYRAM": {5: "pyramid", 13: "pyramid13"},
    "CPYRA": {5: "pyramid", 13: "pyramid13"},
    "CTRIA3": {3: "triangle"},
    "CTRIA6": {6: "triangle6"},
    "CQUAD4": {4: "quad"},
    "CQUAD8": {8: "quad8"},
}
_ORDERS = {  # Nastran has the upright edges before those of the top
    "hexahedron20": [*range(12), *range(16, 20), *range(12, 16)],
    "wedge15": [*range(9), 12, 13, 14, 9, 10, 11],
}
_FORMS = {"R": "rectangular", "C": "cylindrical", "S": "spherical"}
_PROPERTY_NAMES = re.compile(
    r'\n\$(?:HMNAME PROP +(\d{1,9}) ?"([^"\n]+)"| ?Femap.{,30} Property (\d{1,9}) : (.+)'
    r'| Pset: "([^"\n]+)" will be imported as: "\w+\.(\d{1,9})")',
    re.I,
)
"""Comments in which HyperMesh, Femap and Patran name a property."""

_UNSET = -1
_DEEPEST = 50


class Bulk:
    """A deck with its mesh read, and its other cards by name.

    Attributes:
        properties: the number of each element's property.
        displacement_systems, held: each grid's fields CD and PS.
        extras: the shell cards that have more fields than their grids.
    """

    def __init__(self, path: Path) -> None:
        files = Includes(path)
        self.control, chunks = read_sections(files)
        self.cards: dict[str, list[Row]] = defaultdict(list)
        self.extras: list[Row] = []
        self._names = [m for text, _, _ in chunks for m in _PROPERTY_NAMES.findall(text)]
        self._files: dict[str, int] = {}
        self._grids, self._coordinates = array("q"), array("d")
        self._elements: dict[tuple[str, int], array[int]] = defaultdict(lambda: array("q"))
        for card in cards(chunks, must_end=bool(self.control)):
            if card.name == "GRID":
                self._add_grid(card)
            elif card.name in _KINDS:
                self._add_element(card)
            else:
                self.cards[card.name].append(stripped(card))
        self._read_grids()
        self.tables.files = files.paths
        self._read_elements()

    def node(self, card: Row, index: int) -> int:
        """The position of the grid that a field names."""
        if (node := int(self.nodes.find(card.integer(index)))) < 0:
            raise card.error(f"grid {card.word(index)} is used but not defined")
        return node

    def system(self, key: int, user: Row, depth: int = 0) -> System:
        """The coordinate system of that number, whose own points may be given in another."""
        if key not in self._systems:
            if key not in self._definitions:
                raise user.error(f"coordinate system {key} is used but not defined")
            if depth > _DEEPEST:
                raise user.error("the coordinate systems refer to each other in a circle")
            card, first = self._definitions[key]
            if card.name.startswith("CORD2"):
                given = np.reshape(card.reals(2, 9), (3, 3))
                points = self.system(card.integer(1, 0), card, depth + 1).points(given)
            else:
                nodes = [self.node(card, first + i) for i in (1, 2, 3)]
                systems = [self.system(self._placed_in[i], card, depth + 1) for i in nodes]
                pairs = zip(systems, nodes, strict=True)
                points = np.concatenate([s.points(self._local[i, None]) for s, i in pairs])
            if (axes := spanned(points[1] - points[0], points[2] - points[0])) is None:
                raise card.error("its three points lie on one line")
            self._systems[key] = System(points[0], axes[[1, 2, 0]], _FORMS[card.name[-1]])
        return self._systems[key]

    def contents(self) -> Contents:
        """The elements of property 7 are the group "property=7", also by the deck's name for it."""
        contents = self.tables.contents()
        for key, members in grouped(self.properties):
            contents.groups[f"property={key}"] = Members(members)
        for match in self._names:
            key, name = (match[5], match[4]) if match[5] else [word for word in match if word]
            contents.meanings.setdefault(name.strip(), []).append(f"property={int(key)}")
        return contents

    def _add_grid(self, card: Row) -> None:
        fields = card.fields
        try:
            coordinates = number(fields[2]), number(fields[3]), number(fields[4])
            systems = [int(word) if word.strip() else _UNSET for word in (fields[1], *fields[5:7])]
            integers = array("q", (int(fields[0]), *systems))
        except (ValueError, IndexError, OverflowError):
            coordinates = stripped(card).real(2, 0.0), card.real(3, 0.0), card.real(4, 0.0)
            integers = array("q", (card.integer(0), *(card.integer(i, _UNSET) for i in (1, 5, 6))))
        self._coordinates.extend(coordinates)
        self._grids += integers
        self._grids.extend((card.line, self._files.setdefault(card.file, len(self._files))))

    def _add_element(self, card: Row) -> None:
        sizes = _KINDS[card.name]
        size = min(sizes)
        if "".join(card.fields[2 + size :]).strip(" 0."):
            if len(sizes) == 1:
                self.extras.append(stripped(card))
            size = max(sizes)
        try:
            integers = array("q", map(int, card.fields[: 2 + size]))
        except (ValueError, OverflowError):
            own = stripped(card).integer(0)
            nodes = [card.integer(index, 0) for index in range(2, 2 + size)]
            integers = array("q", (own, card.integer(1, own), *nodes))
        if len(integers) < 2 + size or 0 in integers[2:]:
            raise card.error(f"it must have {' or '.join(map(str, sizes))} grids, none left out")
        integers.extend((card.line, self._files.setdefault(card.file, len(self._files))))
        self._elements[card.name, size] += integers

    def _card(self, name: str, record: Indices) -> Row:
        return Row([], name, int(record[-2]), list(self._files)[record[-1]])

    def _read_grids(self) -> None:
        grids = np.array(self._grids, dtype=int).reshape(-1, 6)
        self._local: Floats = np.array(self._coordinates).reshape(-1, 3)
        defaults = [[c.integer(i, 0) for i in (1, 5, 6)] for c in self.cards.pop("GRDSET", ())]
        given = np.where(grids[:, 1:4] == _UNSET, defaults[-1] if defaults else 0, grids[:, 1:4])
        self._placed_in, self.displacement_systems, self.held = given.T
        self.nodes = Numbering(grids[:, 0])
        for earlier in self.nodes.repeated:
            later = self.nodes.find(grids[earlier, 0])
            if (self._local[earlier] != self._local[later]).any():
                raise self._card("GRID", grids[later]).error("its number is already another's")
        self._systems, self._definitions = {0: GLOBAL}, {}
        for name in (f"CORD{count}{form}" for count in "12" for form in _FORMS):
            for card in self.cards.pop(name, ()):
                for first in (0, 4) if name[4] == "1" and card.word(4) else (0,):
                    self._definitions[card.integer(first)] = card, first
        points = self._local.copy()
        for key, nodes in grouped(self._placed_in):
            system = self.system(key, self._card("GRID", grids[nodes[0]]))
            points[nodes] = system.points(points[nodes])
        for key, nodes in grouped(self.displacement_systems):
            self.system(key, self._card("GRID", grids[nodes[0]]))
        self.tables = Tables(points, grids[:, 0].copy())

    def _read_elements(self) -> None:
        properties = []
        while self._elements:
            name, size = next(iter(self._elements))
            rows = np.frombuffer(self._elements.pop((name, size)), np.int64).reshape(-1, size + 4)
            kind = _KINDS[name][size]
            nodes = self.nodes.find(rows[:, 2:-2])
            for row, column in np.argwhere(nodes < 0)[:1]:
                missing = rows[row, 2 + column]
                raise self._card(name, rows[row]).error(f"grid {missing} is used but not defined")
            own = ElementType(name, kind, size, "solid" if dimension(kind) == 3 else "shell")
            nodes, where = nodes[:, _ORDERS.get(kind, slice(None))], self._card(name, rows[0]).where
            self.tables.add(Elements(own, rows[:, 0].copy(), nodes, where))
            properties.append(rows[:, 1].copy())
        self.properties = joined(properties)
        self.elements = Numbering(numbers := self.tables.element_numbers())
        if len(repeated := self.elements.repeated):
            raise ModelError(f"two elements have the number {numbers[repeated[0]]}")


def read_bdf(path: Path) -> Contents:
    bulk = Bulk(path)
    blocks, dim = bulk.tables.blocks, bulk.tables.dim
    unused = [(len(b.numbers), b.where) for b in blocks if dimension(b.type.kind) < dim]
    unused += [
        (len(own), own[0].where)
        for name, own in bulk.cards.items()
        if name.startswith(("C", "RB", "RROD", "RSP", "MPC", "BGSET", "BCT"))
    ]
    warn_unused(path, unused)
    return bulk.contents()
