"""The materials, orientations and sections of an Abaqus deck."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from fem.arrays import Floats
from fem.decks.problem import Problem, Section
from fem.errors import unknown
from fem.meshfile.abaqus_scopes import Scope
from fem.meshfile.axes import System, around, spanned, turn
from fem.meshfile.keywords import Card
from fem.meshfile.text import Row

UNSUPPORTED = "it is not supported, and may change the answer; only linear problems are taken"

_SECTIONS = ("SOLIDSECTION", "SHELLSECTION", "MEMBRANESECTION")
_READ = ("ELASTIC", "DENSITY", "CONDUCTIVITY", "EXPANSION")
_IDLE = ("SPECIFICHEAT", "DAMPING", "LATENTHEAT", "ELECTRICALCONDUCTIVITY", "INELASTICHEATFRACTION")
"""Properties that have no part in statics, in steady conduction or in natural frequencies."""

_NONLINEAR = (
    *("PLASTIC", "CYCLICHARDENING", "RATEDEPENDENT", "DEFORMATIONPLASTICITY", "CREEP", "DEPVAR"),
    *("HYPERELASTIC", "HYPERFOAM", "VISCOELASTIC", "USERMATERIAL"),
    *("DAMAGEINITIATION", "DAMAGEEVOLUTION"),
)
"""Properties that are refused only if a section has their material."""

KEYWORDS = ("MATERIAL", "ORIENTATION", *_SECTIONS, *_READ, *_IDLE, *_NONLINEAR)

_ELASTIC = {
    "ISOTROPIC": 2,
    "ENGINEERINGCONSTANTS": 9,
    "LAMINA": 6,
    "ORTHOTROPIC": 9,
    "ANISOTROPIC": 21,
}
_SIZES = {"ISOTROPIC": 1, "ORTHOTROPIC": 3, "ANISOTROPIC": 6}
_OUR_ORDER = [0, 1, 2, 3, 5, 4]
"""Abaqus has the shears as 12, 13, 23."""


def read_sections(problem: Problem, scopes: list[Scope], temperature: float | None) -> None:
    """`temperature` is that of the whole model in every step, if it has one."""
    materials = _materials(scopes)
    constants: dict[str, dict[str, Any]] = {}
    for scope in scopes:
        for card in scope.all(*_SECTIONS):
            card.allow(
                "ELSET",
                "MATERIAL",
                "ORIENTATION",
                "CONTROLS",
                "OFFSET",
                "SECTIONINTEGRATION",
                "STACKDIRECTION",
            )
            if card.real("OFFSET", 0.0):
                raise card.error("an OFFSET makes a shell bend, which is not supported")
            if (key := card.value("MATERIAL").casefold()) not in materials:
                known = [own[0].value("NAME") for own in materials.values()]
                raise card.error(unknown("material", card.value("MATERIAL"), known))
            if key not in constants:
                constants[key] = _constants(problem, materials[key][1:], temperature)
            elements = scope.lookup("elset", card.value("ELSET"), card).members
            system = orientation(card, scope, scopes)
            if system is None and scope.turned and any(map(np.ndim, constants[key].values())):
                raise card.error("in a turned instance, this material needs an ORIENTATION")
            thickness = card.first_row().real(0, 1.0 if card.keyword == "SOLIDSECTION" else None)
            where = f"{card.where} ({card.value('MATERIAL')})"
            problem.sections.append(Section(elements, constants[key], thickness, system, where))
    for key, (card, *_) in materials.items():
        if key not in constants:
            problem.pass_over(f"the unused material {card.value('NAME')}", card.where)


def orientation(user: Card, scope: Scope, scopes: list[Scope]) -> System | None:
    """The system that a card's ORIENTATION= names. One in a part turns with its instance."""
    if "ORIENTATION" not in user.parameters:
        return None
    name = user.value("ORIENTATION").casefold()
    for owner in (scope, *reversed(scopes)):
        for card in owner.all("ORIENTATION"):
            card.allow("NAME", "SYSTEM", "DEFINITION")
            if name in (own := card.value("NAME").casefold(), f"{owner.name.casefold()}.{own}"):
                return _orientation(card).within(owner.placement)
    raise user.error(f"the orientation {user.value('ORIENTATION')!r} is not defined")


def system_of(row: Row, form: str, origin: Floats | None = None) -> System:
    """Two points: on the first axis and in the first plane, or on the axis of a round system."""
    first, second = np.reshape(row.reals(0, 6), (2, 3))
    if form == "rectangular":
        origin = np.zeros(3) if origin is None else origin
        axes = spanned(first - origin, second - origin)
    else:
        origin, axes = first, around(second - first)
    if axes is None:
        raise row.error("its points define no axes")
    return System(origin, axes, form)


def _orientation(card: Card) -> System:
    card.choice("DEFINITION", "COORDINATES")
    form, first = card.choice("SYSTEM", "RECTANGULAR", "CYLINDRICAL").lower(), card.first_row()
    system = system_of(first, form, np.array(first.reals(6, 3)))
    for row in list(card.rows())[1:2]:
        axis, angle = row.integer(0, 1), row.real(1, 0.0)
        if angle and (form != "rectangular" or not 1 <= axis <= 3):
            raise row.error(
                "a further turn is supported about axis 1, 2 or 3 of a rectangular system"
            )
        if angle:
            return System(system.origin, system.axes @ turn(system.axes[axis - 1], angle))
    return system


def _materials(scopes: list[Scope]) -> dict[str, list[Card]]:
    """Each *MATERIAL with the properties that follow it."""
    materials: dict[str, list[Card]] = {}
    for scope in scopes:
        current = None
        for card in scope.cards:
            if card.keyword == "MATERIAL":
                current = materials[card.value("NAME").casefold()] = [card]
            elif card.keyword in (*_READ, *_IDLE, *_NONLINEAR):
                if current is None:
                    raise card.error("it belongs to no *MATERIAL")
                current.append(card)
    return materials


def _constants(problem: Problem, cards: list[Card], temperature: float | None) -> dict[str, Any]:
    constants: dict[str, Any] = {}
    numbers = partial(_numbers, problem, temperature)
    for card in cards:
        if card.keyword in _NONLINEAR:
            raise card.error(UNSUPPORTED)
        if card.keyword == "ELASTIC":
            constants |= _elastic(card, numbers)
        elif card.keyword == "DENSITY":
            card.allow()
            if density := numbers(card, 1)[0]:
                constants["density"] = density
        elif card.keyword == "CONDUCTIVITY":
            card.allow("TYPE")
            values = numbers(card, _SIZES[card.choice("TYPE", *_SIZES)])
            tensor: Any = _symmetric(values, 3) if values[3:] else tuple(values)
            constants["conductivity"] = tensor if values[1:] else values[0]
        elif card.keyword == "EXPANSION" and temperature is None:
            card.allow("TYPE", "ZERO")  # with a constant coefficient, ZERO drops out
            values = numbers(card, _SIZES[card.choice("TYPE", *_SIZES)])
            tensor = (
                _symmetric([values[i] for i in (0, 3, 1, 4, 5, 2)], 3) if values[3:] else values
            )
            constants["expansion"] = tensor if values[1:] else values[0]
        else:
            problem.pass_over(card.name, card.where)
    return constants


def _elastic(card: Card, numbers: Callable[[Card, int], list[float]]) -> dict[str, Any]:
    card.allow("TYPE", "MODULI")
    form = card.choice("TYPE", *_ELASTIC)
    values = numbers(card, _ELASTIC[form])
    if form == "ISOTROPIC":
        return {"young": values[0], "poisson": values[1]}
    if form == "ENGINEERINGCONSTANTS":
        return {"young": values[:3], "poisson": values[3:6], "shear": values[6:]}
    if form == "LAMINA":
        return {"young": values[:2], "poisson": values[2], "shear": values[3]}
    if form == "ANISOTROPIC":
        stiffness = _symmetric(values, 6)
    else:
        stiffness = np.diag([0.0] * 3 + values[6:])
        stiffness[:3, :3] = _symmetric(values[:6], 3)
    return {"elasticity": stiffness[_OUR_ORDER][:, _OUR_ORDER]}


def _numbers(problem: Problem, temperature: float | None, card: Card, count: int) -> list[float]:
    """The constants, eight to a line. They may be listed for several temperatures."""
    rows, lines = list(card.rows()), count // 8 + 1
    if 8 * len(rows) < count:
        raise card.error(f"it needs {count} numbers; is the file cut off?")
    values = [value for row in rows for value in row.reals(0, 8)]
    table = np.pad(values, (0, -len(values) % (8 * lines))).reshape(-1, 8 * lines)
    if (table[:, :count] == table[0, :count]).all():
        return table[0, :count].tolist()
    if temperature is None or (np.diff(table[:, count]) <= 0).any():
        raise card.error("constants that change with temperature need one uniform temperature")
    problem.note(f"{card.where} is taken at the temperature {temperature:g}")
    return [float(np.interp(temperature, table[:, count], own)) for own in table.T[:count]]


def _symmetric(values: list[float], size: int) -> Floats:
    """From the entries 11, 12, 22, 13, 23, 33, ..."""
    lower = np.zeros((size, size))
    lower[np.tril_indices(size)] = values
    return lower + np.tril(lower, -1).T
