"""Solve a problem in slpmodel's own form."""

import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from slpmodel.algorithm import optimize
from slpmodel.errors import InputError
from slpmodel.history import History, Row
from slpmodel.iterate import Scales
from slpmodel.lp.persistent import PersistentModels
from slpmodel.lp.solvers import PYOMO, LPSolver
from slpmodel.lp.subproblems import Subproblems, feasibility_lp, step_lp
from slpmodel.options import Options
from slpmodel.problem import Floats, Problem
from slpmodel.program import Program
from slpmodel.restarts import persevere
from slpmodel.result import Result


def solve(
    problem: Problem,
    x0: ArrayLike,
    options: Options | None = None,
    callback: Callable[[Floats, Row], bool | None] | None = None,
) -> Result:
    """Run Algorithm 1 from x0, which is first moved inside the bounds.

    `callback(x, row)` gets the current point and each row of the history, and stops the run by
    returning True. If the problem's functions raise, the exception passes on with the run so far
    as its attribute `history`.
    """
    options = options or Options()
    latest: Result | None = None

    def observe(row: Row, result: Result, _: object) -> bool | None:
        nonlocal latest
        latest = result
        return callback(result.x.copy(), dict(row)) if callback else None

    history, subproblems = History(), Subproblems(options)

    def run(start: ArrayLike, settings: Options) -> Result:
        return optimize(problem, start, settings, history, subproblems, observe)

    try:
        return persevere(run, problem, x0, options, history)
    except BaseException as error:
        if latest:
            status = "interrupted" if isinstance(error, KeyboardInterrupt) else "failed"
            with suppress(AttributeError):
                error.history = replace(latest, status=status, message=repr(error)).history  # type: ignore[attr-defined]
                error.add_note("The run so far is in this exception's attribute `history`.")
        raise


def write_lp(
    problem: Problem, x: ArrayLike, delta: float, path: str | os.PathLike[str], *, number: int = 9
) -> None:
    """Write LP 9 or LP 21 at x as an .lp file: the full model, neither scaled nor grouped."""
    import pyomo.environ  # noqa: F401  # registers the file writers

    if number not in (9, 21):
        raise InputError(f"the subproblems are LP 9 and LP 21; got {number!r}")
    program = Program(problem, x)
    point = program.start
    unscaled = Scales(1.0, 1.0, np.ones(len(point.constraints)))
    linear = program.linearize(point, *program.derivatives(point), unscaled)
    pose, radius = (step_lp, delta) if number == 9 else (feasibility_lp, 0.8 * delta)
    box = np.maximum(-radius, program.lower - point.x), np.minimum(radius, program.upper - point.x)
    model = PersistentModels(LPSolver()).model(pose(linear, *box))
    with PYOMO:
        model.write(os.fspath(path), format="lp", io_options={"symbolic_solver_labels": True})
