"""AMPL's .nl files, as text or binary, read into a Problem. The format is in Gay's "Writing .nl
Files" (Sandia, 2005)."""

import struct
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from slpmodel.errors import InputError
from slpmodel.frontends.graph import Graph, Linear, constant, scaled, total
from slpmodel.frontends.modelling import filled
from slpmodel.frontends.tape import Tape
from slpmodel.problem import Floats, Problem

_UNARY = {15: "abs", 16: "negative", 34: "not", 77: "square"} | {
    code: name
    for code, name in enumerate(
        [
            "tanh",
            "tan",
            "sqrt",
            "sinh",
            "sin",
            "log10",
            "log",
            "exp",
            "cosh",
            "cos",
            "atanh",
            "-",
            "atan",
            "asinh",
            "asin",
            "acosh",
            "acos",
        ],
        37,
    )
    if name != "-"
}
_BINARY = {0: "sum", 1: "difference", 2: "product", 3: "quotient", 5: "power", 48: "atan2"}
_BINARY |= {20: "or", 21: "and", 22: "<", 23: "<=", 24: "==", 28: ">=", 29: ">", 30: "!="}
_BINARY |= {76: "power", 78: "power"}
_LISTS = {11: "min", 12: "max", 54: "sum"}
_IF = 35
_REFUSED = {
    4: "mod",
    13: "floor",
    14: "ceil",
    55: "div",
    57: "round",
    64: "a piecewise-linear term",
}


@dataclass(frozen=True)
class NLProblem:
    """A file's problem, which minimises sign · objective. `options` go back into the .sol file."""

    problem: Problem
    start: Floats
    sign: float
    options: list[str]


def read_nl(path: Path) -> NLProblem:
    """Names are taken from the .col and .row files beside it, if there are any.

    Raises:
        InputError: if the file is damaged, or holds what slpmodel cannot honour.
    """
    try:
        return _Reader(path).read()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, LookupError, StopIteration, struct.error):
        raise InputError(f"{path} is cut off, or is no AMPL .nl file") from None


class _Text:
    def __init__(self, body: bytes) -> None:
        lines = body.decode("latin-1").splitlines()
        self._words = (word for line in lines for word in line.partition("#")[0].split())
        self._rest = ""

    def key(self) -> str:
        """The letter that begins a segment or a node, which its first number follows at once."""
        word = next(self._words, "")
        self._rest = word[1:]
        return word[:1]

    def word(self) -> str:
        word, self._rest = self._rest or next(self._words), ""
        return word

    def number(self, kind: str) -> float:
        return float(self.word())


class _Binary:
    def __init__(self, body: bytes, order: str) -> None:
        self._body, self._at, self._order = body, 0, order

    def key(self) -> str:
        self._at += 1
        return self._body[self._at - 1 : self._at].decode("latin-1")

    def word(self) -> str:
        length = int(self.number("i"))
        self._at += length
        return self._body[self._at - length : self._at].decode("latin-1")

    def number(self, kind: str) -> float:
        """`kind` is a type of the module struct."""
        (found,) = struct.unpack_from(self._order + kind, self._body, self._at)
        self._at += struct.calcsize(self._order + kind)
        return found


class _Reader:
    def __init__(self, path: Path) -> None:
        self.path = path
        *lines, body = path.read_bytes().split(b"\n", 10)
        first, *rest = (line.decode("latin-1").partition("#")[0] for line in lines)
        counts = [[int(word) for word in line.split()] for line in rest]
        self.options = first[1:].split()
        self.n, self.m, objectives = counts[0][:3]
        if max(self.n, self.m) > len(body):
            raise ValueError
        for count, what in (
            (sum(counts[5]), "integer variables; fix or relax them"),
            (sum(counts[1][2:4]), "complementarity conditions; write them as products ≤ 0"),
            (sum(counts[0][5:6]), "logical constraints; use a solver for them"),
            (counts[4][1], "external functions; in Pyomo, `import slpmodel` to use them"),
            (max(objectives - 1, 0), "more objectives than one; drop the others"),
        ):
            if count:
                raise InputError(f"slpmodel takes no {what}")
        if not self.n:
            raise InputError("the model has no free variable")
        order = ">" if counts[4][2:3] == [2] else "<"
        if first[0] not in "gb":
            raise ValueError
        self.source: _Text | _Binary = _Text(body) if first[0] == "g" else _Binary(body, order)
        self.graph = Graph()
        self.terms = {j: self.graph.variable() for j in range(self.n)}
        self.unread = dict(zip("JG", counts[6], strict=False))

    def read(self) -> NLProblem:
        n, m, source = self.n, self.m, self.source
        parts: list[list[Linear]] = [[] for _ in range(1 + m)]
        start, sign, sides = np.full(n, np.nan), 1.0, {"r": np.zeros((2, 0))} if not m else {}
        last = ""
        while key := source.key():
            last = key
            if key in "rb":
                bounds = [self._bounds() for _ in range(m if key == "r" else n)]
                sides[key] = np.array(bounds).reshape(-1, 2).T
                continue
            index = self._integer()
            if key == "C":
                parts[1 + index].append(self._expression())
            elif key == "O":
                sign = -1.0 if self._integer() else 1.0
                parts[0].append(self._expression())
            elif key in "JG":
                self.unread[key] -= (count := self._integer())
                parts[1 + index if key == "J" else 0].append(self._linear(count))
            elif key == "V":
                count, _ = self._integer(), self._integer()
                self.terms[index] = total([self._linear(count), self._expression()])
            elif key == "x":
                for j, number in self._pairs(index, "d"):
                    start[j] = number
            else:
                self._skip(key, index)
        # The gradient comes last, so it shows a cut. SCIP counts entries of J that it never writes.
        if self.unread["G"] or (self.unread["J"] and last != "G"):
            raise ValueError
        outputs = [scaled(total(parts[0]), sign), *map(total, parts[1:])]
        problem = Problem(
            Tape(self.graph, outputs).evaluate,
            *sides["b"],
            *sides["r"],
            variable_names=self._names(".col", n),
            constraint_names=self._names(".row", m),
        )
        return NLProblem(problem, filled(start, *sides["b"]), sign, self.options)

    def _skip(self, key: str, index: int) -> None:
        """Pass over starting duals, the Jacobian's column counts, and suffixes that are hints."""
        if key == "d":
            self._pairs(index, "d")
        elif key == "k":
            for _ in range(index):
                self._integer()
        elif key == "S":
            count, name = self._integer(), self.source.word()
            if name in ("sosno", "sos"):
                raise InputError(
                    "slpmodel cannot honour SOS constraints or Piecewise functions; write the "
                    "function in a smooth form, or use a mixed-integer solver"
                )
            self._pairs(count, "d" if index & 4 else "i")
        else:
            raise ValueError

    def _integer(self) -> int:
        return int(self.source.number("i"))

    def _pairs(self, count: int, kind: str) -> list[tuple[int, float]]:
        return [(self._integer(), self.source.number(kind)) for _ in range(count)]

    def _linear(self, count: int) -> Linear:
        return total(scaled(self.terms[j], factor) for j, factor in self._pairs(count, "d"))

    def _bounds(self) -> tuple[float, float]:
        """The kinds 0 to 4 are: both sides, an upper one, a lower one, none, and equality."""
        kind = "01234".index(self.source.key() or "?")
        lower = self.source.number("d") if kind in (0, 2, 4) else -np.inf
        upper = self.source.number("d") if kind in (0, 1) else lower if kind == 4 else np.inf
        return lower, upper

    def _expression(self) -> Linear:
        """One in prefix order. Operators wait on a stack, since they may be nested very deeply."""
        waiting: list[tuple[str, int, list[Linear]]] = []
        while True:
            key = self.source.key()
            if key == "o":
                waiting.append((*self._operator(), []))
                continue
            if key == "v":
                term = self.terms[self._integer()]
            else:
                term = constant(float(self.source.number({"n": "d", "s": "h", "l": "i"}[key])))
            while waiting and len(waiting[-1][2]) + 1 == waiting[-1][1]:
                name, _, arguments = waiting.pop()
                term = self._applied(name, *arguments, term)
            if not waiting:
                return term
            waiting[-1][2].append(term)

    def _operator(self) -> tuple[str, int]:
        """Its name, and how many arguments follow."""
        code = self._integer()
        if code in _LISTS:
            return _LISTS[code], self._integer()
        for arity, names in enumerate((_UNARY, _BINARY, {_IF: "if"}), 1):
            if code in names:
                return names[code], arity
        what = _REFUSED.get(code, f"the operator o{code}")
        raise InputError(f"{what} has no derivative; put a smooth function in its place")

    def _applied(self, name: str, *terms: Linear) -> Linear:
        match name:
            case "sum":
                return total(terms)
            case "difference":
                return total([terms[0], scaled(terms[1], -1.0)])
            case "negative":
                return scaled(terms[0], -1.0)
            case ">" | ">=":
                return self.graph.apply(name.replace(">", "<"), *terms[::-1])
            case "!=":
                return self.graph.apply("not", self.graph.apply("==", *terms))
        return self.graph.apply(name, *terms)

    def _names(self, suffix: str, count: int) -> list[str] | None:
        path = self.path.with_suffix(suffix)
        names = path.read_text("utf-8", "replace").splitlines() if path.is_file() else []
        return names[:count] if len(names) >= count else None
