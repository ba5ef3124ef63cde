"""The steps of an Abaqus deck, each with what it takes over from those before it."""

from dataclasses import dataclass, field

import numpy as np

from fem.arrays import Floats
from fem.decks.abaqus_loads import LOADS, TEMPERATURES, Reading, State
from fem.decks.problem import SLOTS, TEMPERATURE, Case, Problem, Values
from fem.errors import ModelError
from fem.meshfile.abaqus_scopes import Scope
from fem.meshfile.keywords import Card

_PROCEDURES = {
    "STATIC": (
        "static",
        ("SOLVER", "DIRECT", "TIMERESET", "TOTALTIMEATSTART", "STABILIZE", "ALLSDTOL", "CONTINUE"),
    ),
    "HEATTRANSFER": ("heat", ("STEADYSTATE", "SOLVER", "DIRECT", "DELTMX", "END", "TIMERESET")),
    "BUCKLE": ("buckling", ("SOLVER", "EIGENSOLVER")),
    "FREQUENCY": (
        "frequency",
        ("SOLVER", "EIGENSOLVER", "NORMALIZATION", "STORAGE", "SIM", "ACOUSTICCOUPLING", "GLOBAL"),
    ),
}
_STEP = ("NAME", "NLGEOM", "PERTURBATION", "INC", "INCF", "AMPLITUDE", "UNSYMM", "EXTRAPOLATION")

KEYWORDS = (
    *(
        "STEP",
        "ENDSTEP",
        "LOADCASE",
        "ENDLOADCASE",
        "AMPLITUDE",
        "INITIALCONDITIONS",
    ),
    *_PROCEDURES,
    *LOADS,
)


@dataclass
class _Step:
    """Its own cards that prescribe or load, and those of each *LOAD CASE."""

    card: Card
    procedure: Card | None = None
    cards: list[Card] = field(default_factory=list)
    load_cases: list[tuple[Card, list[Card]]] = field(default_factory=list)


def read_steps(problem: Problem, scopes: list[Scope], calculix: bool, initial: Floats) -> None:
    root = scopes[-1]
    for scope in scopes[:-1]:
        for card in scope.all("STEP", "INITIALCONDITIONS", *LOADS):
            raise card.error("it cannot stand in a part or an instance")
    before, steps = _steps(root.cards)
    amplitudes = [card for scope in scopes for card in scope.all("AMPLITUDE")]
    reading = Reading(problem, root, amplitudes, calculix)
    state, loaded, heat = reading.applied(State(), before, 1.0), False, None
    for number, step in enumerate(steps, 1):
        kind, perturbation, period = _procedure(step, problem)
        reading.later = number > 1
        name = step.card.parameters.get("NAME") or f"step {number}"
        if calculix and perturbation and loaded and kind == "static":
            raise step.card.error("PERTURBATION about a loaded state is not supported")
        # A perturbation starts from rest under the supports so far, and leaves no trace.
        apart = kind == "buckling" or (not calculix and (perturbation or kind == "frequency"))
        own = reading.applied(state.at_rest() if apart else state, step.cards, period)
        named = [
            (card.value("NAME"), card.where, own.beside(reading.applied(State(), cards, period)))
            for card, cards in step.load_cases
        ]
        for title, where, acting in named or [(name, step.card.where, own)]:
            problem.cases.append(case := acting.case(title, kind, where, problem))
            # Abaqus gives a perturbation its change of temperature, and not the temperature.
            _warm(case, acting, initial * (calculix or not apart), None if apart else heat)
        if kind == "heat" and calculix:
            heat = case
            own.values.pop(TEMPERATURES, None)
        state, loaded = state if apart else own, loaded or kind == "static"


def initial_temperatures(root: Scope, problem: Problem) -> Floats:
    """Of each node, at which it is free of stress; 0 if none is given."""
    given = np.zeros(len(problem.tables.points))
    for card in root.all("INITIALCONDITIONS"):
        card.allow("TYPE")
        card.choice("TYPE", "TEMPERATURE")
        for row in card.rows():
            given[root.members("nset", row.word(0), row)] = row.real(1, 0.0)
    return given


def uniform_temperature(root: Scope, problem: Problem, initial: Floats) -> float | None:
    """The temperature of all the cells in every step, if there is one."""
    if root.all("TEMPERATURE", "HEATTRANSFER") or any(
        "11" in row.fields[1:3] for card in root.all("BOUNDARY") for row in card.rows()
    ):
        return None
    cells = np.arange(problem.tables.n_elements * initial.any())
    found = np.unique(initial[problem.tables.nodes_of(cells)])
    return float(found.sum()) if len(found) <= 1 else None


def _warm(case: Case, state: State, initial: Floats, heat: Case | None) -> None:
    """In CalculiX a heat step leaves its temperatures to the next, as does a *BOUNDARY."""
    given = state.values.get(TEMPERATURES, Values())
    held = case.held.where(case.held.keys % SLOTS == TEMPERATURE)
    if case.kind == "heat" or not (heat or len(given.keys) or len(held.keys)):
        return
    case.warming, case.conducted = np.zeros(len(initial)), heat
    if heat and not len(given.keys):
        case.warming -= initial
        return
    if heat and len(given.keys) < len(initial):
        raise ModelError(f"{case.where}: after a heat step, *TEMPERATURE must name every node")
    nodes, case.conducted = (own := given.updated(held)).keys // SLOTS, None
    case.warming[nodes] = own.values - initial[nodes]


def _steps(cards: list[Card]) -> tuple[list[Card], list[_Step]]:
    """The *BOUNDARY cards before the first step, and the steps."""
    initial: list[Card] = []
    steps: list[_Step] = []
    step, target = None, initial
    for card in cards:
        if card.keyword == "STEP":
            if step:
                raise card.error(f"{step.card.where} has not ended")
            steps.append(step := _Step(card))
            target = step.cards
        elif card.keyword == "BOUNDARY" and not steps:
            initial.append(card)
        elif card.keyword not in (*_PROCEDURES, *LOADS, "ENDSTEP", "LOADCASE", "ENDLOADCASE"):
            continue
        elif step is None:
            raise card.error("it must stand within a step")
        elif card.keyword in LOADS:
            target.append(card)
        elif card.keyword == "LOADCASE":
            step.load_cases.append((card, target := []))
        elif card.keyword == "ENDLOADCASE":
            target = step.cards
        elif card.keyword == "ENDSTEP":
            step = None
        elif step.procedure:
            raise card.error(f"the step already has {step.procedure.where}")
        else:
            step.procedure = card
    if step:
        raise step.card.error("it has no *END STEP; is the file cut off?")
    return initial, steps


def _procedure(step: _Step, problem: Problem) -> tuple[str, bool, float]:
    """The step's kind, whether it is a perturbation, and the time at its end."""
    step.card.allow(*_STEP)
    if step.card.parameters.get("NLGEOM", "NO").upper() != "NO":
        problem.if_linear = problem.if_linear or step.card.error(
            "NLGEOM makes every step nonlinear here, with loads that keep their direction; to "
            "have that, give large_displacements=True, or --set large_displacements=True"
        )
    if (card := step.procedure) is None:
        raise step.card.error("it has no *STATIC, *BUCKLE, *HEAT TRANSFER or *FREQUENCY")
    kind, known = _PROCEDURES[card.keyword]
    card.allow(*known)
    if kind == "heat" and "STEADYSTATE" not in card.parameters:
        raise card.error("only STEADY STATE is supported")
    if "STABILIZE" in card.parameters:
        problem.pass_over("STABILIZE", card.where)
    period = 1.0 if kind in ("frequency", "buckling") else card.first_row().real(1, 1.0) or 1.0
    return kind, "PERTURBATION" in step.card.parameters, period
