"""The supports and loads of each subcase of a Nastran deck."""

from collections.abc import Iterator
from math import tau

import numpy as np

from fem.arrays import Floats, Indices
from fem.cells.shapes import SHAPES
from fem.decks.nastran_control import Subcase
from fem.decks.nastran_joints import chosen, components, grids
from fem.decks.problem import SLOTS, BodyLoad, Case, FaceLoad, Problem, Values
from fem.meshfile.axes import unit
from fem.meshfile.nastran import Bulk
from fem.meshfile.numbering import grouped
from fem.meshfile.text import Row

_SUPPORTS = ("SPC", "SPC1")
_LOADS = ("FORCE", "MOMENT", "FORCE1", "MOMENT1", "PLOAD4", "GRAV", "RFORCE", "SPCD")
CARDS = (*_SUPPORTS, "SPCADD", *_LOADS, "LOAD", "TEMP", "TEMPD")

_Held = tuple[Indices, float]


def read_cases(bulk: Bulk, problem: Problem, subcases: list[Subcase]) -> None:
    sets: dict[int, list[Row]] = {}
    for card in (card for name in (*_LOADS, "LOAD") for card in bulk.cards.get(name, ())):
        sets.setdefault(card.integer(0), []).append(card)
    supports = [card for name in _SUPPORTS for card in bulk.cards.get(name, ())]
    permanent = [
        (SLOTS * nodes + axis, 0.0)
        for digits, nodes in grouped(bulk.held)
        for axis in range(6)
        if str(axis + 1) in str(digits)
    ]
    used: set[int] = set()
    for name in ("TEMP", "TEMPD") if not any("TEMP" in own.sets for own in subcases) else ():
        for card in bulk.cards.get(name, [])[:1]:
            problem.pass_over(name, card.where)
    for subcase in subcases or _implied(sets, problem):
        own, user = [] if subcases else supports, subcase.sets.get("SPC")
        if user:
            own = chosen(bulk, user, _SUPPORTS, "SPCADD")
        held = Values.of([*permanent, *(part for card in own for part in _held(bulk, card))], False)
        case = Case(subcase.name, subcase.kind, subcase.where, held)
        scaled = list(_scaled(sets, subcase.sets["LOAD"], 0)) if "LOAD" in subcase.sets else []
        _load(case, bulk, scaled)
        if "TEMP" in subcase.sets:
            case.warming = _warming(bulk, subcase)
        problem.cases.append(case)
        used |= {id(card) for card in (*own, *(card for card, _ in scaled))}
    for card in (*supports, *(card for cards in sets.values() for card in cards)):
        if id(card) not in used and card.name != "LOAD":
            problem.pass_over(
                f"{card.name} set {card.word(0)}, which no subcase chooses", card.where
            )


def _warming(bulk: Bulk, subcase: Subcase) -> Floats:
    """From the initial temperatures, or else from the TREF that the materials share."""
    user = subcase.sets["TEMP"]
    if any(any(card.reals(23, 6)) for card in bulk.cards.get("MAT9", ())):
        raise user.error("the expansion of a MAT9 is not supported")
    if "INIT" in subcase.sets:
        return _temperatures(bulk, user) - _temperatures(bulk, subcase.sets["INIT"])
    references = {card.real(6, 0.0) for card in bulk.cards.get("MAT1", ()) if card.real(5, 0.0)}
    if len(references) > 1:
        raise user.error("materials with different TREF are not supported")
    return _temperatures(bulk, user) - sum(references)


def _temperatures(bulk: Bulk, user: Row) -> Floats:
    key, values = user.integer(0), np.full(len(bulk.tables.points), np.nan)
    for card in bulk.cards.get("TEMPD", ()):
        for i in (i for i in range(0, len(card.fields), 2) if card.integer(i, 0) == key):
            values[:] = card.real(i + 1)
    for card in (card for card in bulk.cards.get("TEMP", ()) if card.integer(0) == key):
        for i in (i for i in range(1, len(card.fields), 2) if card.word(i)):
            values[bulk.node(card, i)] = card.real(i + 1)
    if np.isnan(values[bulk.tables.nodes_of(np.arange(bulk.tables.n_elements))]).any():
        raise user.error(f"set {key} does not give every grid a temperature")
    return values


def _implied(sets: dict[int, list[Row]], problem: Problem) -> list[Subcase]:
    """With no case control, each load set that is not part of another is a case."""
    problem.note("no subcase chooses a load, so each load set is a case, under all the supports")
    combined = {
        card.integer(i, 0)
        for cards in sets.values()
        for card in cards
        if card.name == "LOAD"
        for i in range(3, len(card.fields), 2)
    }
    return [
        Subcase(f"load {key}", cards[0].where, "static", {"LOAD": cards[0]})
        for key, cards in sorted(sets.items())
        if key not in combined
    ]


def _scaled(sets: dict[int, list[Row]], user: Row, index: int) -> Iterator[tuple[Row, float]]:
    """The cards of the load set in a field of `user`, each with its factor."""
    if (key := user.integer(index)) not in sets:
        raise user.error(f"load set {key} is not defined")
    for card in sets[key]:
        if card.name != "LOAD":
            yield card, 1.0
        elif index:
            raise user.error(f"load set {key} is itself a LOAD, which Nastran does not allow")
        else:
            for i in (i for i in range(3, len(card.fields), 2) if card.word(i)):
                factor = card.real(1) * card.real(i - 1)
                yield from ((inner, factor) for inner, _ in _scaled(sets, card, i))


def _held(bulk: Bulk, card: Row) -> Iterator[_Held]:
    if card.name == "SPC1":
        nodes = grids(bulk, card, 2)
        yield from ((SLOTS * nodes + axis, 0.0) for axis in components(card, 1))
        return
    for i in (1, 4) if card.word(4) else (1,):
        keys = SLOTS * bulk.node(card, i) + np.array(components(card, i + 1))
        yield keys, card.real(i + 2, 0.0)


def _load(case: Case, bulk: Bulk, scaled: list[tuple[Row, float]]) -> None:
    nodal, moved, pressed = [], [], dict[str, list[tuple[Indices, object]]]()
    where = {card.name: card.where for card, _ in reversed(scaled)}
    for card, factor in scaled:
        if card.name == "SPCD":
            moved += [(keys, factor * value) for keys, value in _held(bulk, card)]
        elif card.name == "PLOAD4":
            load = _pressure(bulk, card, factor)
            if load.corners:
                case.faces.append(load)
            else:
                pressed.setdefault(load.kind, []).append((load.faces.keys, load.faces.values))
        elif card.name in ("GRAV", "RFORCE"):
            case.bodies.append(_body(bulk, card, factor))
        else:
            node = bulk.node(card, 1)
            if card.name.endswith("1"):
                start, end = (bulk.tables.points[bulk.node(card, i)] for i in (3, 4))
                vector = card.real(2) * _unit(end - start, card)
            else:
                vector = card.real(3, 0.0) * _vector(bulk, card, 2, 4, bulk.tables.points[node])
            nodal.append((SLOTS * node + np.arange(3) + 3 * (card.name[0] == "M"), factor * vector))
    case.nodal, case.held = (
        Values.of(nodal, add=True),
        case.held.updated(Values.of(moved, add=True)),
    )
    case.faces += [FaceLoad(k, Values.of(own, True), where["PLOAD4"]) for k, own in pressed.items()]


def _vector(bulk: Bulk, card: Row, system: int, first: int, at: Floats | None) -> Floats:
    """Three fields in the system that another names. One that is not rectangular needs `at`."""
    axes = bulk.system(card.integer(system, 0), card)
    if at is None and axes.form != "rectangular":
        raise card.error("its coordinate system must be rectangular")
    return card.reals(first, 3) @ axes.directions(np.zeros((1, 3)) if at is None else at[None])[0]


def _unit(vector: Floats, card: Row) -> Floats:
    if (direction := unit(vector)) is None:
        raise card.error("its direction is zero")
    return direction


def _body(bulk: Bulk, card: Row, factor: float) -> BodyLoad:
    if card.name == "GRAV":
        return BodyLoad(
            "gravity", factor * card.real(2), _vector(bulk, card, 1, 3, None), None, card.where
        )
    if card.real(8, 0.0) or factor < 0:
        raise card.error("an angular acceleration, or a negative factor, is not supported")
    point = bulk.tables.points[bulk.node(card, 1)] if card.integer(1, 0) else np.zeros(3)
    rate = tau * card.real(3) * _vector(bulk, card, 2, 4, None)  # it is given in revolutions
    return BodyLoad("spin", factor * float(rate @ rate), _unit(rate, card), None, card.where, point)


def _pressure(bulk: Bulk, card: Row, factor: float) -> FaceLoad:
    """P1 is at G1, and the others follow around the face's outward normal."""
    if (element := bulk.elements.find(card.integer(1))) < 0:
        raise card.error(f"element {card.word(1)} is used but not defined")
    block, rows, _ = next(bulk.tables.by_block(element[None]))
    if block.type.family != "solid":
        raise card.error("it presses on a shell, and bending is not supported")
    side, corners = _face(bulk, card, block.type.kind, block.nodes[rows[0]].tolist())
    pressures = factor * np.array([card.real(2 + i, card.real(2)) for i in range(len(corners))])
    kind, value, varying = "pressure", pressures[0], None
    if np.ptp(pressures):
        padding = (0, 4 - len(corners))
        varying = (
            np.pad(corners, padding, constant_values=-1)[None],
            np.pad(pressures, padding)[None],
        )
        value = 1.0
    if any(card.reals(9, 3)):
        centre = bulk.tables.points[corners].mean(axis=0)
        kind, value = "traction", value * _unit(_vector(bulk, card, 8, 9, centre), card)
    faces = Values(np.array([SLOTS * element + side]), np.array([value]))
    return FaceLoad(kind, faces, card.where, varying)


def _face(bulk: Bulk, card: Row, kind: str, nodes: list[int]) -> tuple[int, list[int]]:
    """The side that G1 and G3 or G4 name, and its corners from G1 on."""
    first, other = bulk.node(card, 6), bulk.node(card, 7) if card.integer(7, 0) else None
    for side, (face, local) in enumerate(SHAPES[kind].faces):
        corners = [nodes[i] for i in local[: SHAPES[face].corners]]
        if first not in corners:
            continue
        corners = np.roll(corners, -corners.index(first)).tolist()
        if kind.startswith("tetra"):
            found = other in nodes[:4] and other not in corners
        elif len(corners) == 4:
            found = other == corners[2] or (other is None and kind.startswith("pyramid"))
        else:
            found = (
                other is None
                if kind.startswith("wedge")
                else other in set(corners[1:]) - {nodes[4]}
            )
        if found:
            return side, corners
    raise card.error(f"its grids name no face of element {card.word(1)}")
