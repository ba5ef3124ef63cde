"""The steps of an Abaqus deck, each with what it takes over from those before it."""

from dataclasses import dataclass, field

import numpy as np

from fem.decks.abaqus_loads import LOADS, Reading, State
from fem.decks.problem import SLOTS, TEMPERATURE, Problem
from fem.meshfile.abaqus_scopes import Scope
from fem.meshfile.keywords import Card

_PROCEDURES = {
    "STATIC": (
        "static",
        ("SOLVER", "DIRECT", "TIMERESET", "TOTALTIMEATSTART", "STABILIZE", "ALLSDTOL", "CONTINUE"),
    ),
    "HEATTRANSFER": ("heat", ("STEADYSTATE", "SOLVER", "DIRECT", "DELTMX", "END", "TIMERESET")),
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
        "TEMPERATURE",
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


def read_steps(
    problem: Problem, scopes: list[Scope], calculix: bool, expansion: Card | None
) -> None:
    root = scopes[-1]
    for scope in scopes[:-1]:
        for card in scope.all("STEP", "TEMPERATURE", "INITIALCONDITIONS", *LOADS):
            raise card.error("it cannot stand in a part or an instance")
    initial, steps = _steps(root.cards)
    amplitudes = [card for scope in scopes for card in scope.all("AMPLITUDE")]
    reading = Reading(problem, root, amplitudes, calculix)
    state, loaded = reading.applied(State(), initial, 1.0), False
    for number, step in enumerate(steps, 1):
        kind, perturbation, period = _procedure(step, problem)
        reading.later = number > 1
        name = step.card.parameters.get("NAME") or f"step {number}"
        if calculix and perturbation and loaded and kind == "static":
            raise step.card.error("PERTURBATION about a loaded state is not supported")
        # In Abaqus a perturbation starts from rest under the supports so far, and leaves no trace.
        apart = not calculix and (perturbation or kind == "frequency")
        own = reading.applied(state.at_rest() if apart else state, step.cards, period)
        for card, cards in step.load_cases:
            both = reading.applied(State(), cards, period)
            problem.cases.append(
                own.beside(both).case(card.value("NAME"), kind, card.where, problem)
            )
        if not step.load_cases:
            problem.cases.append(own.case(name, kind, step.card.where, problem))
        state, loaded = state if apart else own, loaded or kind == "static"
    _check_temperatures(problem, root, expansion, calculix)


def uniform_temperature(root: Scope, problem: Problem) -> float | None:
    """The temperature of all the cells in every step, if there is one; 0 if none is given."""
    given = np.zeros(len(problem.tables.points))
    for card in root.all("INITIALCONDITIONS"):
        card.allow("TYPE")
        card.choice("TYPE", "TEMPERATURE")
        for row in card.rows():
            given[root.members("nset", row.word(0), row)] = row.real(1, 0.0)
    found = (
        np.unique(given[problem.tables.nodes_of(np.arange(problem.tables.n_elements))])
        if given.any()
        else [0.0]
    )
    return (
        float(found[0]) if len(found) == 1 and not root.all("TEMPERATURE", "HEATTRANSFER") else None
    )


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
        raise step.card.error("NLGEOM is not supported; without it, the step is linear")
    if (card := step.procedure) is None:
        raise step.card.error("it has no *STATIC, *HEAT TRANSFER or *FREQUENCY")
    kind, known = _PROCEDURES[card.keyword]
    card.allow(*known)
    if kind == "heat" and "STEADYSTATE" not in card.parameters:
        raise card.error("only STEADY STATE is supported")
    if "STABILIZE" in card.parameters:
        problem.pass_over("STABILIZE", card.where)
    period = 1.0 if kind == "frequency" else card.first_row().real(1, 1.0) or 1.0
    return kind, "PERTURBATION" in step.card.parameters, period


def _check_temperatures(
    problem: Problem, root: Scope, expansion: Card | None, calculix: bool
) -> None:
    """Temperatures load a structure only if its material expands."""
    for card in root.all("INITIALCONDITIONS", "TEMPERATURE"):
        if card.keyword == "TEMPERATURE" and expansion:
            raise card.error(f"with {expansion.where} it is a thermal load, which is not supported")
        problem.pass_over(card.name, card.where)
    warmed = False
    for case in problem.cases:
        warmed |= case.kind == "heat" or (case.held.keys % SLOTS == TEMPERATURE).any()
        if calculix and expansion and warmed and case.kind == "static":
            raise expansion.error(f"in {case.where} it is a thermal load, which is not supported")
