"""What an Abaqus step prescribes and loads, and how that carries over to the next."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fem.arrays import Floats, Indices
from fem.decks.abaqus_joints import axes_of, axis_of
from fem.decks.abaqus_materials import orientation
from fem.decks.problem import SLOTS, TEMPERATURE, BodyLoad, Case, FaceLoad, Problem, Values
from fem.meshfile.abaqus_scopes import Scope
from fem.meshfile.abaqus_sets import labelled_faces
from fem.meshfile.axes import unit
from fem.meshfile.keywords import Card, squeezed
from fem.meshfile.text import Row

_ON_FACES = {  # for each label, the kind of load, and the letter of its face in a surface
    "DLOAD": {
        "P": ("pressure", "S"),
        "EDNOR": ("edge", "E"),
        "TRVEC": ("traction", "S"),
        "TRSHR": ("shear", "S"),
    },
    "DFLUX": {"S": ("flux", "S")},
    "FILM": {"F": ("film", "S")},
}
_ON_SURFACES = {"DSLOAD": "DLOAD", "DSFLUX": "DFLUX", "SFILM": "FILM"}
LOADS = ("BOUNDARY", "CLOAD", "CFLUX", "TEMPERATURE", *_ON_FACES, *_ON_SURFACES)

_NAMED_SUPPORTS = {
    **{"ENCASTRE": (0, 1, 2, 3, 4, 5), "PINNED": (0, 1, 2)},
    **{"XSYMM": (0, 4, 5), "YSYMM": (1, 3, 5), "ZSYMM": (2, 3, 4)},
    **{"XASYMM": (1, 2, 3), "YASYMM": (0, 2, 4), "ZASYMM": (0, 1, 5)},
}

Channel = tuple[str, str, str]
"""The keyword whose OP=NEW clears it, the kind of load, and a region if that tells loads apart."""

_HELD = ("BOUNDARY", "", "")
TEMPERATURES = ("TEMPERATURE", "", "")
_PRESCRIBED = (_HELD, TEMPERATURES)


@dataclass
class State:
    """What acts. Within a channel, a later step's value replaces an earlier one's."""

    values: dict[Channel, Values] = field(default_factory=dict)
    bodies: dict[Channel, list[BodyLoad]] = field(default_factory=dict)
    where: dict[Channel, str] = field(default_factory=dict)

    def at_rest(self) -> "State":
        held = self.values.get(_HELD, Values())
        return State({_HELD: Values(held.keys, 0 * held.values)})

    def beside(self, other: "State") -> "State":
        """The loads of both, and the other's supports over these."""
        both = State(dict(self.values), dict(self.bodies), self.where | other.where)
        for channel, values in other.values.items():
            parts = [(own.keys, own.values) for own in (self.values.get(channel, Values()), values)]
            both.values[channel] = Values.of(parts, add=channel not in _PRESCRIBED)
        for channel, bodies in other.bodies.items():
            both.bodies[channel] = [*self.bodies.get(channel, ()), *bodies]
        return both

    def case(self, name: str, kind: str, where: str, problem: Problem) -> Case:
        case, nodal = Case(name, kind, where, self.values.get(_HELD, Values())), []
        for channel, own in self.values.items():
            if channel[0] == "CFLUX":
                nodal.append((own.keys, own.values))
            elif channel[0] == "CLOAD":  # along the nodes' own directions
                nodes, axes = np.divmod(own.keys, SLOTS)
                vectors = problem.directions(nodes)[np.arange(len(nodes)), axes % 3]
                for axis, shares in enumerate(vectors.T):
                    nodal.append((own.keys - axes % 3 + axis, own.values * shares))
            elif channel not in _PRESCRIBED and len(own.keys):
                case.faces.append(FaceLoad(channel[1], own, self.where[channel]))
        case.nodal = Values.of(nodal, add=True)
        case.bodies = [body for bodies in self.bodies.values() for body in bodies]
        return case


@dataclass
class Reading:
    """Reads the cards of steps. `later` says that the step is not the first."""

    problem: Problem
    root: Scope
    amplitudes: list[Card]
    calculix: bool
    later: bool = False

    def applied(self, before: State, cards: list[Card], time: float) -> State:
        """The state at the end of a step that lasts `time`."""
        parts: dict[Channel, list[tuple[Indices, Any]]] = {}
        step, seen, cleared = State(), set(), set()
        for card in cards:
            card.allow("OP", "AMPLITUDE", "TYPE", "FOLLOWER", "CONSTANTRESULTANT", "ORIENTATION")
            card.choice("TYPE", "DISPLACEMENT")
            family = _ON_SURFACES.get(card.keyword, card.keyword) if self.calculix else card.keyword
            # CalculiX heeds OP only on the first card of its kind in a step.
            if card.choice("OP", "MOD", "NEW") == "NEW" and not (self.calculix and family in seen):
                cleared.add(family)
            seen.add(family)
            factor = self._amplitude(card, time)
            for row in card.rows():
                for kind, region, load in self._entries(card, row, factor):
                    step.where.setdefault(channel := (family, kind, region), row.where)
                    if isinstance(load, BodyLoad):
                        step.bodies.setdefault(channel, []).append(load)
                    else:
                        parts.setdefault(channel, []).append(load)
        values = {key: own for key, own in before.values.items() if key[0] not in cleared}
        for channel, listed in parts.items():
            own = Values.of(listed, add=channel not in _PRESCRIBED and channel[1] != "film")
            values[channel] = values.get(channel, Values()).updated(own)
        bodies = {key: own for key, own in before.bodies.items() if key[0] not in cleared}
        return State(values, bodies | step.bodies, before.where | step.where)

    def _entries(
        self, card: Card, row: Row, factor: float
    ) -> Iterator[tuple[str, str, BodyLoad | tuple[Indices, Any]]]:
        """The kind, the region and the load of what a line gives."""
        if card.keyword == "BOUNDARY":
            nodes, word = self.root.members("nset", row.word(0), row), squeezed(row.word(1))
            for axis in _NAMED_SUPPORTS.get(word) or axes_of(row, 1):
                yield "", "", (SLOTS * nodes + axis, factor * row.real(3, 0.0))
                if word.endswith("SYMM"):
                    self.problem.symmetric.append(SLOTS * nodes + axis)
        elif card.keyword == "TEMPERATURE":
            if any(row.reals(2, 2)):
                raise row.error("a gradient through the thickness is not supported")
            nodes = self.root.members("nset", row.word(0), row)
            yield "", "", (SLOTS * nodes + TEMPERATURE, factor * row.real(1, 0.0))
        elif card.keyword in ("CLOAD", "CFLUX"):
            nodes = self.root.members("nset", row.word(0), row)
            axis = TEMPERATURE if card.keyword == "CFLUX" else axis_of(row, 1)
            if axis == TEMPERATURE and card.keyword == "CLOAD":
                raise row.error("a load acts on degrees of freedom 1 to 6")
            if (
                self.calculix
                and len(nodes) > 1
                and self.root.lookup("nset", row.word(0), row).repeats
            ):
                self.problem.note(
                    f"{row.where}: {row.word(0)} lists a node twice. It is loaded once, as in "
                    "Abaqus; CalculiX would load it twice"
                )
            yield "", "", (SLOTS * nodes + axis, factor * row.real(2, 0.0))
        elif match := re.fullmatch(r"(GRAV|CENTRIF|B[XYZF])", squeezed(row.word(1))):
            yield self._body(card, row, match[1], factor)
        else:
            yield self._faces(card, row, factor)

    def _faces(self, card: Card, row: Row, factor: float) -> tuple[str, str, tuple[Indices, Any]]:
        label = squeezed(row.word(1))
        labels = _ON_FACES[_ON_SURFACES.get(card.keyword, card.keyword)]
        stem, side = label.rstrip("123456"), label[len(label.rstrip("123456")) :]
        if stem not in labels:
            raise row.error(f"the load type {label[:20]} is not supported")
        (kind, letter), region = labels[stem], ""
        if card.keyword in _ON_SURFACES or (self.calculix and not side and self._is_surface(row)):
            surface = self.root.lookup("surface", row.word(0), row)
            if surface.parts:
                raise row.error("it needs a surface of faces, and has one of nodes")
            pairs, region = surface.pairs, "" if self.calculix else row.word(0).casefold()
        else:
            elements = self.root.members("elset", row.word(0), row)
            pairs = labelled_faces(
                self.problem.tables, elements, letter + side if side else "SPOS", row
            )
        if (pairs[:, 1] < 0).any():
            raise row.error(f"{label} acts on the face of a shell, and bending is not supported")
        value: Any = factor * row.real(2, 0.0)
        if kind == "film":
            value = [row.real(3), value]
        elif kind in ("traction", "shear"):
            system = orientation(card, self.root, [self.root])
            if system is not None and system.form != "rectangular":
                raise row.error("a traction in a cylindrical system is not supported")
            direction = _direction(row, 3)
            value = (value * (direction if system is None else direction @ system.axes)).tolist()
        return kind, region, (pairs @ [SLOTS, 1], value)

    def _body(self, card: Card, row: Row, label: str, factor: float) -> tuple[str, str, BodyLoad]:
        if card.keyword != ("DFLUX" if label == "BF" else "DLOAD"):
            raise row.error(f"the load type {label} is not supported")
        elements = self.root.members("elset", row.word(0), row) if row.word(0) else None
        size, region, point = factor * row.real(2, 0.0), row.word(0).casefold(), None
        if label == "GRAV":
            kind, direction = "gravity", _direction(row, 3)
            if self.calculix:  # it keeps a weight along another direction, which Abaqus replaces
                region += str(direction.round(9) + 0.0)
        elif label == "CENTRIF":
            kind, point, direction = "spin", np.array(row.reals(3, 3)), _direction(row, 6)
            if size < 0:
                raise row.error("the square of the rate cannot be negative")
        else:
            kind, direction = (
                "heat" if label == "BF" else "force",
                np.eye(3)["XYZF".index(label[1]) % 3],
            )
        return label, region, BodyLoad(kind, size, direction, elements, row.where, point)

    def _is_surface(self, row: Row) -> bool:
        return row.word(0).casefold() in self.root.named["surface"]

    def _amplitude(self, user: Card, time: float) -> float:
        """The factor at the end of the step, where a linear analysis has its answer."""
        if "AMPLITUDE" not in user.parameters:
            return 1.0
        for card in self.amplitudes:
            if card.parameters.get("NAME", "").casefold() == user.value("AMPLITUDE").casefold():
                card.allow("NAME", "DEFINITION", "TIME", "VALUE", "SMOOTH")
                card.choice("VALUE", "RELATIVE")
                smooth = card.choice("DEFINITION", "TABULAR", "SMOOTHSTEP") == "SMOOTHSTEP"
                values = [row.real(i, 0.0) for row in card.rows() for i in range(len(row.fields))]
                times, factors = values[::2], values[1::2]
                if not values or len(values) % 2 or (np.diff(times) < 0).any():
                    raise card.error("it needs pairs of a rising time and a factor")
                if card.choice("TIME", "STEPTIME", "TOTALTIME") == "TOTALTIME" and (
                    self.later or time < times[-1]
                ):
                    raise card.error(
                        "TOTAL TIME is supported only if it ends within the first step"
                    )
                index, share = divmod(float(np.interp(time, times, range(len(times)))), 1)
                share = share**3 * (10 - 15 * share + 6 * share**2) if smooth else share
                factor = float(np.interp(index + share, range(len(times)), factors))
                self.problem.note(f"{user.where} is taken at the end of its step: times {factor:g}")
                return factor
        raise user.error(f"the amplitude {user.value('AMPLITUDE')!r} is not defined")


def _direction(row: Row, first: int) -> Floats:
    if (direction := unit(row.reals(first, 3))) is None:
        raise row.error("its direction is zero")
    return direction
