"""What joins the grids of a Nastran deck: rigid elements, constraints, springs and masses."""

import numpy as np

from fem.arrays import Indices
from fem.decks.nastran_control import Subcase
from fem.decks.problem import Joint, Problem, Relation, Weight
from fem.meshfile.nastran import Bulk
from fem.meshfile.numbering import distinct, joined
from fem.meshfile.text import Row

CARDS = ("RBE2", "RBE3", "MPC", "MPCADD", "CONM2", "CELAS1", "CELAS2", "PELAS")


def read_joints(bulk: Bulk, problem: Problem, subcases: list[Subcase], mass_unit: float) -> None:
    for card in bulk.cards.get("RBE2", ()):
        # A number with a point after the grids is an expansion, which no temperature drives.
        last = next((i for i, word in enumerate(card.fields) if i > 2 and "." in word), None)
        nodes, axes = grids(bulk, card, 3, last), components(card, 2)
        problem.joints.append(
            Joint(bulk.node(card, 1), nodes, True, card.where, axes, _directions(problem, nodes))
        )
    for card in bulk.cards.get("RBE3", ()):
        problem.joints.append(_average(bulk, problem, card))
    _read_equations(bulk, problem, subcases)
    _read_springs(bulk, problem)
    turning = {joint.reference for joint in problem.joints}
    for card in bulk.cards.get("CONM2", ()):
        node, offset = bulk.node(card, 1), np.array(card.reals(4, 3))
        position = bulk.tables.points[node]
        if (key := card.integer(2, 0)) == -1:
            offset -= position
        else:
            offset = offset @ bulk.system(key, card).directions(position[None])[0]
        if offset.any() and node in turning:
            problem.joints.append(
                Joint(
                    node, np.array([end := problem.add_point(position + offset)]), True, card.where
                )
            )
            node = end
        elif offset.any():
            problem.note(f"{card.where}: its grid cannot turn, so the mass is taken to lie on it")
        if any(card.reals(8, 6)):
            problem.turning_masses.append(card.where)
        problem.weights.append(Weight(node, mass_unit * card.real(3, 0.0), card.where))


def components(card: Row, index: int) -> tuple[int, ...]:
    """The axes that a field such as "123" names."""
    if not card.word(index) or set(card.word(index)) - set("123456"):
        raise card.error(f"{card.word(index)[:20]!r} names no components from 1 to 6")
    return tuple(sorted({int(digit) - 1 for digit in card.word(index)}))


def grids(bulk: Bulk, card: Row, first: int, last: int | None = None) -> Indices:
    """The grids listed in some fields. Within a THRU, those that do not exist are skipped."""
    filled = [i for i in range(len(card.fields))[first:last] if card.fields[i]]
    parts, i = [], 0
    while i < len(filled):
        if i + 2 < len(filled) and card.fields[filled[i + 1]] == "THRU":
            parts.append(bulk.nodes.span(card.integer(filled[i]), card.integer(filled[i + 2])))
            i += 3
        else:
            parts.append(np.array([bulk.node(card, filled[i])]))
            i += 1
    return distinct(parts)


def chosen(bulk: Bulk, user: Row, names: tuple[str, ...], union: str) -> list[Row]:
    """The cards of the set that `user` has as its first field, or of the sets that it unites."""
    key = user.integer(0)
    unions = [card for card in bulk.cards.get(union, ()) if card.integer(0) == key]
    wanted = {card.integer(i) for card in unions for i, w in enumerate(card.fields) if i and w}
    cards = [
        c for name in names for c in bulk.cards.get(name, ()) if c.integer(0) in {key, *wanted}
    ]
    for missing in sorted((wanted or {key}) - {card.integer(0) for card in cards}):
        raise (unions[0] if unions else user).error(f"set {missing} is not defined")
    return cards


def _directions(problem: Problem, nodes: Indices) -> Indices | None:
    directions = problem.directions(nodes)
    return None if (directions == np.eye(3)).all() else directions


def _average(bulk: Bulk, problem: Problem, card: Row) -> Joint:
    """An RBE3: groups of a weight, components and grids."""
    ends = [i for i, word in enumerate(card.fields) if word in ("UM", "ALPHA")]
    if "UM" in card.fields:
        raise card.error("UM is not supported")
    end = ends[0] if ends else len(card.fields)
    starts = [i for i in range(4, end) if "." in card.fields[i] or (i == 4 and card.fields[i])]
    listed, weights = [], [np.zeros(0)]
    for start, stop in zip(starts, [*starts[1:], end], strict=False):
        start_of_grids = next((i for i in range(start + 1, stop) if card.fields[i]), start + 1)
        if not {0, 1, 2} <= set(components(card, start_of_grids)):
            raise card.error("its grids must all take part with the components 123")
        listed.append(grids(bulk, card, start_of_grids + 1, stop))
        weights.append(np.full(len(listed[-1]), card.real(start)))
    nodes, which = np.unique(joined(listed), return_inverse=True)
    reference, summed = bulk.node(card, 2), np.bincount(which, np.concatenate(weights))
    directions = _directions(problem, np.array([reference]))
    return Joint(reference, nodes, False, card.where, components(card, 3), directions, summed)


def _read_equations(bulk: Bulk, problem: Problem, subcases: list[Subcase]) -> None:
    users = [subcase.sets.get("MPC") for subcase in subcases]
    cards = [] if subcases else bulk.cards.get("MPC", [])
    for user in filter(None, users):
        if any(other is None or other.integer(0) != user.integer(0) for other in users):
            raise user.error("MPC sets that differ from subcase to subcase are not supported")
        cards = chosen(bulk, user, ("MPC",), "MPCADD")
    for card in bulk.cards.get("MPC", [])[: not cards]:
        problem.pass_over("MPC cards that no subcase chooses", card.where)
    for card in cards:
        terms = []
        for i in (i for i, word in enumerate(card.fields) if i % 8 in (1, 4) and word):
            axis = components(card, i + 1)[0]
            terms += problem.terms(bulk.node(card, i), axis, card.real(i + 2, 0.0))
        problem.relations.append(Relation(terms, card.where))


def _read_springs(bulk: Bulk, problem: Problem) -> None:
    values = {
        card.integer(i): card.real(i + 1, 0.0)
        for card in bulk.cards.get("PELAS", ())
        for i in (0, 4)
        if card.word(i)
    }
    for card in (*bulk.cards.get("CELAS1", ()), *bulk.cards.get("CELAS2", ())):
        stiffness = card.real(1) if card.name == "CELAS2" else values.get(card.integer(1))
        if stiffness is None:
            raise card.error(f"property {card.word(1)} is not defined as a PELAS")
        terms = []
        for i, sign in ((2, 1.0), (4, -1.0)):
            if card.integer(i, 0):
                terms += problem.terms(bulk.node(card, i), components(card, i + 1)[0], sign)
        problem.relations.append(Relation(terms, card.where, stiffness))
