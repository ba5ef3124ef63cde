"""The syntax of Abaqus and CalculiX: keyword lines, each with its lines of data."""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from fem.arrays import Floats, Indices
from fem.errors import ModelError
from fem.meshfile.text import MAX_NUMBER, Includes, Row, located

_FIELD = re.compile(r'(?:"[^"]*"|[^,])*')
_FLAG = re.compile(
    r"\s*(generate|internal|unsorted|nlgeom|perturbation|steady state)\s*(,|$)", re.I
)
_READS_INPUT = ("NODE", "ELEMENT", "NSET", "ELSET", "EQUATION", "MPC", "AMPLITUDE", "TEMPERATURE")
"""Keywords whose data may stand in the file that their INPUT= names."""


@dataclass
class Card:
    """A keyword line with its data.

    Attributes:
        name: as it is shown, "*SOLID SECTION".
        keyword: as it is compared, "SOLIDSECTION". The keys of `parameters` are alike.
        chunks: the data between comments and includes, each with its first line and its file.
    """

    name: str
    keyword: str
    parameters: dict[str, str]
    line: int
    file: str
    chunks: list[tuple[str, int, str]] = field(default_factory=list)

    @property
    def where(self) -> str:
        return located(self.name, self.line, self.file)

    def error(self, message: str) -> ModelError:
        return ModelError(f"{self.where}: {message}")

    def allow(self, *known: str) -> None:
        """Refuse every other parameter, and spell out those that are cut short."""
        for key in [key for key in self.parameters if key not in known]:
            meant = [name for name in known if name.startswith(key)]
            if len(meant) != 1:
                raise self.error(f"the parameter {key[:40]} is not supported")
            self.parameters[meant[0]] = self.parameters.pop(key)

    def value(self, key: str) -> str:
        if not self.parameters.get(key):
            raise self.error(f"it needs {key}=")
        return self.parameters[key]

    def choice(self, key: str, *known: str) -> str:
        """Which of `known` the parameter is, or begins; the first if it is not given."""
        given = squeezed(self.parameters.get(key, ""))
        meant = [given] if given in known else [name for name in known if name.startswith(given)]
        if not meant:
            raise self.error(f"{key}={self.parameters[key][:40]} is not supported")
        return meant[0]

    def real(self, key: str, default: float) -> float:
        return Row([self.parameters.get(key, "")], self.name, self.line, self.file).real(0, default)

    def rows(self) -> Iterator[Row]:
        """The lines that are not empty, without blank fields at their ends."""
        for text, first, file in self.chunks:
            for line, content in enumerate(text.split("\n"), first):
                if content := content.rstrip(", \t"):
                    yield Row(_fields(content), self.name, line, file)

    def first_row(self) -> Row:
        return next(self.rows(), Row([], self.name, self.line, self.file))

    def table(self) -> Floats | None:
        """The data at once, if it is plain numbers in lines of one length."""
        text = self._bytes()
        if not text.strip() or text.translate(None, b"0123456789+-.eE, \t\n"):
            return None
        try:
            values = np.loadtxt(io.BytesIO(text.replace(b",\n", b"\n")), delimiter=",", ndmin=2)
        except ValueError:
            return None
        return values if np.isfinite(values).all() else None

    def integers(self, width: int = 1) -> Indices | None:
        """The data at once, if it is whole numbers in records of `width`.

        Unless the width is 1, each record must end its line.
        """
        text = self._bytes()
        if text.translate(None, b"0123456789, \t\n"):
            return None
        codes = np.frombuffer(text, dtype=np.uint8)
        digit = codes >= ord("0")
        ends = np.flatnonzero(digit[:-1] & ~digit[1:])
        if len(ends) % width or not len(ends):
            return None
        if width > 1:
            line_of = np.flatnonzero(codes == ord("\n")).searchsorted
            if (line_of(ends[width - 1 : -1 : width]) == line_of(ends[width::width])).any():
                return None
        values = np.fromstring(text.replace(b",", b" "), dtype=np.int64, sep=" ")
        return values.reshape(-1, width) if values.max() <= MAX_NUMBER else None

    def _bytes(self) -> bytes:
        return "\n".join([*(text for text, _, _ in self.chunks), ""]).encode("ascii", "replace")


def squeezed(word: str) -> str:
    """Blanks and letter case mean nothing in keywords and parameters."""
    return "".join(word.upper().split())


def read_cards(files: Includes) -> list[Card]:
    """The cards of a deck, with those of the files that it includes in their places."""
    cards: list[Card] = []
    _scan(files, (files.deck,), cards)
    return cards


def _scan(files: Includes, chain: tuple[Path, ...], cards: list[Card]) -> None:
    text, file = files.read(chain[-1]) + "\n", chain[-1].name if chain[1:] else ""
    done, line = 0, 1

    def take_data(until: int) -> None:
        nonlocal line
        data = text[done:until]
        if cards and data and not data.isspace():
            cards[-1].chunks.append((data, line, file))
        line += data.count("\n")

    star = text.find("*")
    while star >= 0:
        start, end = text.rfind("\n", 0, star) + 1, text.index("\n", star) + 1
        if not text[start:star].strip():
            take_data(start)
            if text[star + 1] != "*":
                words, end = _keyword_line(text, star, end)
                card = _card(words, line, file)
                if card.keyword != "INCLUDE":
                    cards.append(card)
                if card.keyword == "INCLUDE" or (
                    card.keyword in _READS_INPUT and "INPUT" in card.parameters
                ):
                    path = files.find(card.value("INPUT"), chain, card.where)
                    del card.parameters["INPUT"]
                    _scan(files, (*chain, path), cards)
            done, line = end, line + text.count("\n", start, end)
        star = text.find("*", end)
    take_data(len(text))


def _keyword_line(text: str, star: int, end: int) -> tuple[str, int]:
    """The keyword line with those that continue it, and where they end."""
    parts = [text[star + 1 : end].strip()]
    # A comma at the end is often idle, so the next line must also look like parameters.
    while parts[-1].endswith(",") and end < len(text):
        after = end
        while text.startswith("**", after):
            after = text.index("\n", after) + 1
        following = text[after : text.find("\n", after) + 1]
        if following.lstrip().startswith("*") or not ("=" in following or _FLAG.match(following)):
            break
        parts.append(following.strip())
        end = after + len(following)
    return "".join(parts), end


def _card(words: str, line: int, file: str) -> Card:
    keyword, *rest = _fields(words, keep_quotes=True)
    pairs = (word.partition("=") for word in rest if word)
    parameters = {squeezed(key): value.strip().strip('"') for key, _, value in pairs}
    return Card("*" + " ".join(keyword.upper().split()), squeezed(keyword), parameters, line, file)


def _fields(line: str, keep_quotes: bool = False) -> list[str]:
    if '"' not in line:
        return [word.strip() for word in line.split(",")]
    words, start = [], 0
    while start <= len(line) and (match := _FIELD.match(line, start)):
        words.append(match[0].strip() if keep_quotes else match[0].strip().replace('"', ""))
        start = match.end() + 1
    return words
