"""The syntax of Nastran: control statements, then cards in small, large or free fields."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import zip_longest
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from fem.arrays import Floats, Indices
from fem.errors import ModelError, warn
from fem.meshfile.text import MAX_NUMBER, Includes, Row, located

Chunk = tuple[str, int, str]
"""Text between includes, its first line and its file."""

_INCLUDE = re.compile(
    r"""\n[ \t]*INCLUDE\b[ \t,=]*(?:'([^']{,999})'|"([^"]{,999})"|(\S*)).*""", re.I
)
_BEGIN = re.compile(r"\n[ \t]*BEGIN[ \t]+BULK[ \t]*(?:\$.*)?(?=\n)", re.I)
_PIECE = 100_000
_SMALL = itemgetter(*(slice(start, start + 8) for start in range(8, 72, 8)))
_LARGE = itemgetter(*(slice(start, start + 16) for start in range(8, 72, 16)))


def read_sections(files: Includes) -> tuple[list[Row], list[Chunk]]:
    """The statements before BEGIN BULK, each as one field, and the text after it."""
    chunks = list(_chunks(files, (files.deck,)))
    for index, (text, line, file) in enumerate(chunks):
        if match := _BEGIN.search(text):
            control = [*chunks[:index], (text[: match.start()], line, file)]
            rest = text[match.end() :], line + text.count("\n", 0, match.end()), file
            return list(_statements(control)), [rest, *chunks[index + 1 :]]
    return [], chunks


def _chunks(files: Includes, chain: tuple[Path, ...]) -> Iterator[Chunk]:
    text, file = f"\n{files.read(chain[-1])}\n", chain[-1].name if chain[1:] else ""
    done = line = 0
    for match in _INCLUDE.finditer(text):
        yield text[done : match.start() + 1], line, file
        line += text.count("\n", done, match.start() + 1)
        name = "".join(
            part.strip() for part in (match[1] or match[2] or match[3] or "").split("\n")
        )
        yield from _chunks(files, (*chain, files.find(name, chain, located("INCLUDE", line, file))))
        done, line = match.end(), line + match[0].count("\n") - 1
    yield text[done:], line, file


def _statements(chunks: list[Chunk]) -> Iterator[Row]:
    continued = False
    for text, first, file in chunks:
        for line, content in enumerate(text.split("\n"), first):
            if content := content.partition("$")[0].strip():
                name = re.split(r"[^\w]", content, maxsplit=1)[0].upper() or content
                if not continued:  # only lists and file names go on, and none of them is read
                    yield Row([content], name, line, file)
                is_text = name[:4] in ("TITL", "SUBT", "LABE") and not continued
                continued = content.endswith(",") and not is_text


def cards(chunks: list[Chunk], must_end: bool) -> Iterator[Row]:
    """Each card with its data fields, eight to a line, which still have their blanks."""
    card, marker, ended = None, "", None
    for text, first, file in _pieces(chunks):
        for line, content in enumerate(text.split("\n"), first):
            if "$" in content:
                content = content.partition("$")[0]
            if not content or content.isspace() or content[0] in "#/":
                continue
            if "," in content:
                head, fields, tail = _free(content)
            else:
                content = content.expandtabs(8) if "\t" in content else content
                head, tail = content[:8].strip(), content[72:80]
                fields = (_LARGE if "*" in head else _SMALL)(content)
            if ended:
                raise ended.error(f"it ends the deck before line {line}, which would be lost")
            if head and head[0] not in "+*":
                if card:
                    yield card
                card = Row([*fields], head.rstrip("* ").upper(), line, file)
                if card.name == "ENDDATA":
                    if not file:
                        return
                    card, ended = None, card
            elif card is None or (head[1:] and _differ(marker, head)):
                raise ModelError(
                    f"{located(head or 'the continuation', line, file)}: it does not follow the "
                    "card that it continues"
                )
            else:
                if len(card.fields) % 8 and "*" not in head:
                    card.fields += 4 * [""]
                card.fields += fields
            marker = tail
            if ended:
                break
    if card:
        yield card
    if must_end and not ended:
        warn("the deck has no ENDDATA; is it cut off?")


def _pieces(chunks: list[Chunk]) -> Iterator[Chunk]:
    """A list of millions of lines would slow every garbage collection."""
    for text, line, file in chunks:
        start = 0
        while (end := text.find("\n", start + _PIECE)) >= 0:
            yield text[start:end], line, file
            start, line = end + 1, line + text.count("\n", start, end + 1)
        yield text[start:], line, file


def _differ(marker: str, head: str) -> bool:
    """Whether a line ends in one continuation's name, and the next begins with another's."""
    return marker[1:].strip().upper() not in ("", head[1:].strip().upper())


def _free(content: str) -> tuple[str, list[str], str]:
    """The first field, the data, and the marker of the continuation."""
    head, *fields = content.split(",")
    width, tail = 4 if "*" in head else 8, ""
    if len(fields) > 1 and fields[-1].strip()[:1] in "+*" and "." not in fields[-1]:
        last = fields[-1].strip()
        if len(fields) == width + 1 or not last[1:].isdecimal():
            tail = fields.pop().strip()
    return head.strip(), fields + [""] * (-len(fields) % width), tail


def stripped(card: Row) -> Row:
    """The card without the blanks around its fields, or blank fields at its end."""
    card.fields = [word.strip().upper() for word in card.fields]
    while card.fields and not card.fields[-1]:
        card.fields.pop()
    return card


class Columns:
    """The fields of many cards, converted a column at a time."""

    def __init__(self, batch: list[Row]) -> None:
        self._batch = batch
        self._columns = list(zip_longest(*(card.fields for card in batch), fillvalue=""))

    def has_more(self, count: int) -> bool:
        return any("".join(column).strip() for column in self._columns[count:])

    def integers(self, index: int, default: int | None = None) -> Indices:
        return self._values(index, default, int, Row.integer)

    def reals(self, index: int) -> Floats:
        return self._values(index, 0.0, float, Row.real)

    def _values(self, index: int, default: Any, kind: type, read: Callable[..., Any]) -> Floats:
        column = self._columns[index] if index < len(self._columns) else ("",) * len(self._batch)
        text = ",".join(column)
        if default is not None and not text.strip(", "):
            return np.full(len(column), default)
        with suppress(ValueError, OverflowError):
            values: Floats = np.loadtxt([f"{text},0"], kind, comments=None, delimiter=",")[:-1]
            if np.abs(values).max() <= MAX_NUMBER:
                return values
        # Blanks, Nastran's short exponents and mistakes: each different word is read once.
        known = {
            word: read(
                Row([*index * [""], word.strip()], card.name, card.line, card.file), index, default
            )
            for word, card in dict(zip(column, self._batch, strict=True)).items()
        }
        return np.fromiter(map(known.get, column), kind, len(column))
