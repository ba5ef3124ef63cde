"""An Abaqus or CalculiX deck as a problem."""

from pathlib import Path

from fem.decks import abaqus_joints, abaqus_materials, abaqus_steps
from fem.decks.problem import Problem
from fem.errors import ModelError
from fem.meshfile.abaqus import Assembly
from fem.meshfile.contents import dimension
from fem.meshfile.keywords import Card
from fem.meshfile.tables import ElementType

_MESH = ("NODE", "ELEMENT", "NSET", "ELSET", "SURFACE", "SYSTEM", "ELGEN", "HEADING")
_PASSED = (
    *(
        f"{what}{how}"
        for what in ("NODE", "CONTACT", "ENERGY", "MODAL")
        for how in ("PRINT", "FILE", "OUTPUT")
    ),
    *("ELPRINT", "ELFILE", "ELEMENTOUTPUT", "SECTIONPRINT", "SECTIONFILE", "FACEPRINT", "OUTPUT"),
    *("INTEGRATEDOUTPUT", "INTEGRATEDOUTPUTSECTION", "FILEFORMAT", "FILEOUTPUT", "TIMEPOINTS"),
    *("PREPRINT", "PRINT", "MONITOR", "RESTART", "DIAGNOSTICS", "NOANALYSIS", "UNITSYSTEM"),
    *("CONTROLS", "SOLVERCONTROLS", "SECTIONCONTROLS", "CONSTRAINTCONTROLS", "HOURGLASSSTIFFNESS"),
    "TRANSVERSESHEARSTIFFNESS",
    # These only define what something else may use, and that would be refused.
    *("SURFACEINTERACTION", "SURFACEBEHAVIOR", "FRICTION", "GAPCONDUCTANCE", "PHYSICALCONSTANTS"),
    "PARAMETER",
)
_READ = (*_MESH, *abaqus_materials.KEYWORDS, *abaqus_joints.KEYWORDS, *abaqus_steps.KEYWORDS)
_FAMILIES = (
    *("solid", "stress", "strain", "shell", "membrane", "spring", "mass", "rotary inertia"),
    "coupling",
)


def read_abaqus(path: Path) -> Problem:
    assembly = Assembly.read(path)
    problem = Problem(assembly.tables, assembly.contents())
    cards = [card for scope in assembly.scopes for card in scope.cards]
    calculix = len(assembly.scopes) == 1 and not any(map(_only_abaqus_has, cards))
    _check_elements(problem, calculix)
    for card in cards:
        if card.keyword in _PASSED:
            problem.pass_over(card.name, card.where)
        elif card.keyword not in _READ:
            raise card.error(abaqus_materials.UNSUPPORTED)
    for note in assembly.left_out:
        problem.pass_over(note, note)
    initial = abaqus_steps.initial_temperatures(assembly.scopes[-1], problem)
    temperature = abaqus_steps.uniform_temperature(assembly.scopes[-1], problem, initial)
    abaqus_materials.read_sections(problem, assembly.scopes, temperature)
    abaqus_joints.read_joints(problem, assembly.scopes, calculix)
    abaqus_steps.read_steps(problem, assembly.scopes, calculix, initial)
    return problem


def _only_abaqus_has(card: Card) -> bool:
    """Where the two programs differ, a deck is read as CalculiX's unless it has one of these."""
    own = {"OUTPUT": {"FIELD", "HISTORY"}, "STEP": {"NAME"}}.get(card.keyword, set())
    return card.keyword in ("PREPRINT", "LOADCASE", "KINEMATICCOUPLING") or bool(
        own & set(card.parameters)
    )


def _check_elements(problem: Problem, calculix: bool) -> None:
    """Refuse the types that we lack, and choose the formulation of those that we do not copy."""
    dim, formulations = problem.tables.dim, []
    for block in problem.tables.blocks:
        own = block.type
        # Meshers write trusses to name the edges of a mesh; with a section they are refused.
        if own.family not in _FAMILIES and not (own.family == "truss" and dim > 1):
            raise ModelError(f"{block.where}: {own.name} ({own.family}) elements are not supported")
        formulation = own.formulation
        if dimension(own.kind) == dim > 1:
            bends = own.kind in ("quad", "hexahedron") and (
                "R" in own.name or own.family == "shell"
            )
            formulation = "incompatible" if bends else formulation
            if difference := _difference(own, bends, calculix):
                problem.note(f"{own.name} is analysed {difference}")
        elif own.family in _FAMILIES[:5] or own.family == "truss":
            problem.pass_over(f"{own.name} elements with no section", block.where)
        formulations.append(formulation)
    problem.contents.formulations = formulations


def _difference(own: ElementType, bends: bool, calculix: bool) -> str:
    variant = (
        own.name.rstrip("0123456789").rpartition(str(own.size))[2] if own.name[-1].isalpha() else ""
    )
    if own.family == "shell":
        return "in plane stress, with no bending" + ", and with incompatible modes" * bends
    if bends:
        return "with incompatible modes, which neither lock nor hourglass, not at one point"
    if set(variant) - set("RIT"):
        return (
            f"as the plain {own.name.removesuffix(variant)}{'R' * (own.formulation == 'reduced')}"
        )
    if calculix and own.name.startswith("CPS"):
        return (
            "in true plane stress; CalculiX makes it a layer of solids, which is a little stiffer"
        )
    if not calculix and own.name in ("C3D8", "CPE4"):
        return "as in CalculiX; Abaqus averages its change of volume, which is a little softer"
    return ""
