"""A Nastran deck as a problem."""

from pathlib import Path
from typing import Any

import numpy as np

from fem.decks import nastran_joints, nastran_loads
from fem.decks.nastran_control import UNSUPPORTED, subcases
from fem.decks.problem import Problem, Section
from fem.errors import ModelError
from fem.meshfile.contents import dimension
from fem.meshfile.nastran import Bulk
from fem.meshfile.numbering import grouped
from fem.meshfile.text import Row

_PASSED = (
    *("EIGRL", "EIGR", "EIGRA", "PLOTEL", "SET", "SET1", "SET3", "MDLPRM", "NLPARM", "TABLED1"),
    # These only define what something else may use, and that would be refused.
    *("PBAR", "PBARL", "PBEAM", "PBEAML", "PROD", "PBUSH", "PCOMP", "MAT2", "MAT4", "MAT8"),
)
_READ = ("PSOLID", "PSHELL", "MAT1", "MAT9", "PARAM", *nastran_joints.CARDS, *nastran_loads.CARDS)
_PARAMETERS = {
    **dict.fromkeys(("INREL", "BUCKLE"), 0),
    **dict.fromkeys(("CK1", "CK2", "CK3", "CM1", "CM2", "CP1", "CP2"), 1),
}
"""Parameters that change the answer unless they have these values."""


def read_nastran(path: Path) -> Problem:
    bulk = Bulk(path)
    problem = Problem(bulk.tables, bulk.contents())
    for name, (card, *_) in bulk.cards.items():
        if name in _PASSED:
            problem.pass_over(name, card.where)
        elif name not in _READ:
            raise card.error(UNSUPPORTED)
    chosen = subcases(bulk, problem)
    for key, nodes in grouped(bulk.displacement_systems):
        if key:
            problem.turn_nodes(nodes, bulk.system(key, Row([], "GRID", 0, "")))
    mass_unit = _mass_unit(bulk, problem)
    _read_sections(bulk, problem, mass_unit)
    nastran_joints.read_joints(bulk, problem, chosen, mass_unit)
    nastran_loads.read_cases(bulk, problem, chosen)
    return problem


def _mass_unit(bulk: Bulk, problem: Problem) -> float:
    """WTMASS, by which every mass is multiplied. The other parameters are checked."""
    unit = 1.0
    for card in bulk.cards.get("PARAM", ()):
        name = card.word(0)
        if name == "WTMASS":
            unit = card.real(1)
        elif (name == "LGDISP" and card.real(1) > 0) or (
            name in _PARAMETERS and card.real(1) != _PARAMETERS[name]
        ):
            raise card.error(f"{name}: {UNSUPPORTED}")
        else:
            problem.pass_over(f"PARAM {name}", card.where)
    return unit


def _read_sections(bulk: Bulk, problem: Problem, mass_unit: float) -> None:
    def by_number(*names: str) -> dict[int, Row]:
        return {card.integer(0): card for name in names for card in bulk.cards.get(name, ())}

    properties, materials = by_number("PSOLID", "PSHELL"), by_number("MAT1", "MAT9")
    for card in bulk.extras:  # after the grids come an angle, an offset and thicknesses
        first = {"CTRIA3": 5, "CQUAD4": 6, "CTRIA6": 8, "CQUAD8": 10}[card.name]
        angle = 14 if card.name == "CQUAD8" else first
        if any(card.real(i, 0.0) for i in range(first, len(card.fields)) if i != angle):
            raise card.error("an offset or thicknesses of its own are not supported")
    full, tables = np.zeros(bulk.tables.n_elements, dtype=bool), bulk.tables
    for key, elements in grouped(bulk.properties):
        block = next(tables.by_block(elements))[0]
        wanted = "PSOLID" if dimension(block.type.kind) == 3 else "PSHELL"
        if key not in properties or (card := properties[key]).name != wanted:
            raise ModelError(f"{block.where}: property {key} is not defined as a {wanted}")
        if (material := materials.get(card.integer(1))) is None:
            raise card.error(f"material {card.word(1)} is not defined as a MAT1 or a MAT9")
        thickness, system = 1.0, None
        if wanted == "PSHELL":
            thickness = card.real(2)
            if material.name != "MAT1" or card.real(7, 0.0) or card.integer(10, 0):
                raise card.error("only a MAT1, with no further mass or coupling, is supported")
        else:
            full[elements] = card.word(5) in ("1", "FULL")
            if card.word(6) not in ("", "SMECH") or (
                material.name == "MAT9" and card.integer(2, 0) < 0
            ):
                raise card.error(
                    "a fluid, or a material in the elements' own axes, is not supported"
                )
            if material.name == "MAT9":
                system = bulk.system(card.integer(2, 0), card)
        constants = _constants(problem, material, mass_unit)
        problem.sections.append(Section(elements, constants, thickness, system, material.where))
    first, problem.contents.formulations = 0, []
    for block in tables.blocks:
        own, first = full[first : first + len(block.numbers)], first + len(block.numbers)
        bends = block.type.kind in ("hexahedron", "quad") and not own.all()
        problem.contents.formulations.append("incompatible" if bends else "full")
        if block.type.family == "shell":
            problem.note(f"{block.type.name} is analysed in plane stress, with no bending")
        elif not block.type.kind.startswith("tetra") and not own.all():
            how = "with incompatible modes" if bends else "with full integration"
            problem.note(
                f"{block.type.name} is analysed {how}, which is near Nastran's own element"
            )


def _constants(problem: Problem, card: Row, mass_unit: float) -> dict[str, Any]:
    density = mass_unit * card.real(22 if card.name == "MAT9" else 4, 0.0)
    constants: dict[str, Any] = {"density": density} if density else {}
    if card.name == "MAT1" and card.real(5, 0.0):
        constants["expansion"] = card.real(5)
    if card.name == "MAT9":
        upper = np.zeros((6, 6))
        upper[np.triu_indices(6)] = card.reals(1, 21)
        return constants | {"elasticity": upper + np.triu(upper, 1).T}
    young, shear, poisson = card.reals(1, 3)
    if sum(map(bool, (young, shear, card.word(3)))) < 2:
        raise card.error("it needs two of E, G and NU")
    if not card.word(3):
        poisson = young / (2 * shear) - 1
    young = young or 2 * shear * (1 + poisson)
    if shear and abs(2 * shear * (1 + poisson) - young) > 0.01 * young:
        problem.note(f"{card.where}: G does not fit E and NU, and is not used")
    return constants | {"young": young, "poisson": poisson}
