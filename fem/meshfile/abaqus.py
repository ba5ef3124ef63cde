"""Abaqus input files. meshio's reader drops surfaces and several plane element types."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fem.elements import FACES
from fem.errors import ModelError
from fem.meshfile.cleaning import Block, Contents, decoded

_SOLID = {4: "tetra", 10: "tetra10", 8: "hexahedron"}
_PLANE = {3: "triangle", 6: "triangle6", 4: "quad"}

Card = tuple[str, dict[str, str], list[list[str]], int]
"""A keyword, its parameters, its data lines split at commas, and its line number."""


def read_inp(path: Path) -> Contents:
    """Groups are the node sets, element sets and surfaces, in either letter case."""
    deck = _Deck()
    for keyword, parameters, lines, number in _cards(path):
        try:
            deck.take(keyword, parameters, lines)
        except ModelError:
            raise
        except (ValueError, KeyError, IndexError) as error:
            raise ModelError(
                f"*{keyword} at line {number} is cut off or damaged ({error})"
            ) from None
    try:
        return deck.contents()
    except KeyError as error:
        raise ModelError(
            f"node or element {error} is used but not defined; is the file cut off?"
        ) from None


class _Deck:
    def __init__(self) -> None:
        self.nodes: dict[int, list[float]] = {}
        self.elements: dict[int, tuple[str, list[int]]] = {}
        self.sets: dict[tuple[str, str], list[int]] = {}
        self.faces: dict[str, list[tuple[int, int]]] = {}
        self.spelling: dict[str, str] = {}
        self.instances = self.open_parts = 0

    def take(self, keyword: str, parameters: dict[str, str], lines: list[list[str]]) -> None:
        numbers = []
        if keyword == "node":
            for number, *coordinates in lines:
                if len(coordinates) < 2:
                    raise ValueError(f"node {number} lacks a coordinate")
                values = [float(c.lower().replace("d", "e")) for c in coordinates[:3]]
                self.nodes[int(number)] = [*values, 0.0][:3]
                numbers.append(int(number))
        elif keyword == "element":
            kind, count = _element_type(parameters["type"].upper())
            rows = [[int(word) for word in line] for line in lines]
            if count:  # an element may go on over several lines
                rows = np.concatenate([[], *rows]).astype(int).reshape(-1, count + 1).tolist()
            self.elements |= {row[0]: (kind, row[1:]) for row in rows}
            numbers = [row[0] for row in rows]
        elif keyword in ("nset", "elset") and "generate" in parameters:
            for first, last, *step in lines:
                numbers += range(int(first), int(last) + 1, int(step[0]) if step else 1)
        elif keyword in ("nset", "elset"):
            numbers = [n for line in lines for word in line for n in self._members(keyword, word)]
        elif keyword == "surface" and parameters.get("type", "element").lower() == "node":
            keyword, parameters = "nset", {"nset": parameters["name"]}
            numbers = [n for line in lines for n in self._members("nset", line[0])]
        elif keyword == "surface":
            faces = self.faces.setdefault(self._key(parameters["name"]), [])
            for word, side, *_ in (line for line in lines if line[1:] and line[1][1:].isdigit()):
                faces += [(n, int(side[1:]) - 1) for n in self._members("elset", word)]
        elif keyword == "instance":
            self.instances += 1
            if self.instances > 1 or any(float(word) for line in lines for word in line):
                raise ModelError(
                    "only one instance, not moved, is supported; write a flat input file"
                )
        self.open_parts += (keyword in ("part", "assembly")) - (
            keyword in ("end part", "end assembly")
        )
        owner = {"node": "nset", "element": "elset"}.get(keyword, keyword)
        if owner in ("nset", "elset") and owner in parameters:
            self.sets.setdefault((owner, self._key(parameters[owner])), []).extend(numbers)

    def contents(self) -> Contents:
        if self.open_parts:
            raise ModelError("the file is cut off: a *Part or *Assembly has no end")
        index = {number: i for i, number in enumerate(self.nodes)}

        def blocks(items: list[tuple[str, list[int]]]) -> list[Block]:
            rows: dict[tuple[str, int], list[list[int]]] = {}
            for kind, nodes in items:
                rows.setdefault((kind, len(nodes)), []).append([index[node] for node in nodes])
            return [(kind, np.array(nodes)) for (kind, _), nodes in rows.items()]

        def face(number: int, side: int) -> tuple[str, list[int]]:
            kind, nodes = self.elements[number]
            name, sides = FACES[kind]
            return name, [nodes[i] for i in sides[side % len(sides)]]

        contents = Contents(np.array([*self.nodes.values()]), blocks([*self.elements.values()]))
        groups = {key: [face(*pair) for pair in faces] for key, faces in self.faces.items()}
        for (owner, key), numbers in self.sets.items():
            items = [("vertex", [n]) if owner == "nset" else self.elements[n] for n in numbers]
            groups.setdefault(key, []).extend(items)
        contents.groups = {self.spelling[key]: blocks(items) for key, items in groups.items()}
        return contents

    def _key(self, name: str) -> str:
        self.spelling.setdefault(name.casefold(), name)
        return name.casefold()

    def _members(self, owner: str, word: str) -> list[int]:
        """A number, or a set by name; either may have its instance's name in front."""
        if (owner, word.casefold()) not in self.sets:
            word = word.rpartition(".")[2]
        return [int(word)] if word.isdigit() else self.sets[owner, word.casefold()]


def _element_type(name: str) -> tuple[str, int]:
    """meshio's name for the type, and its number of nodes; 0 for lines, springs and masses."""
    for pattern, kinds in (
        (r"D?C3D(\d+)", _SOLID),
        (r"(?:CP[SE]|S|M3D|DC2D|R3D|STRI)(\d)", _PLANE),
    ):
        if (match := re.match(pattern, name)) and int(match[1]) in kinds:
            return kinds[int(match[1])], int(match[1])
    if match := re.match(r"T[23]D([23])", name):
        return "line" if match[1] == "2" else "line3", int(match[1])
    if re.match(r"B[23]\d|MASS|SPRING|CONN|DCOUP|ROTARYI", name):
        return "line-like", 0
    raise ModelError(
        f"the element type {name} is not supported; use C3D4, C3D10, C3D8 or CPS3, 4 or 6"
    )


def _cards(path: Path) -> Iterator[Card]:
    card: Card | None = None
    for number, line in _lines(path, 0):
        words = [w for word in line.split(",") if (w := word.strip().strip('"'))]
        if line.startswith("*"):
            if card:
                yield card
            pairs = (word.partition("=") for word in words[1:])
            parameters = {key.strip().lower(): value.strip().strip('"') for key, _, value in pairs}
            card = " ".join(words[0][1:].lower().split()), parameters, [], number
        elif card and words:
            card[2].append(words)
    if card:
        yield card


def _lines(path: Path, depth: int) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(map(str.strip, decoded(path.read_bytes()).split("\n")), 1):
        if (match := re.match(r"\*include\s*,\s*input\s*=(.+)", line, re.IGNORECASE)) and depth < 5:
            yield from _lines(path.parent / match[1].strip(' "'), depth + 1)
        elif not line.startswith("**"):
            yield number, line
