"""A second start, for a run that cannot begin where it is told to or that gets stuck."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from slpmodel.errors import NotFiniteError
from slpmodel.history import History
from slpmodel.options import Options
from slpmodel.problem import Floats, Problem
from slpmodel.result import Result, in_place_of

NUDGE = 0.01
"""How far a start is moved off a bound at which a function is not finite, in its own size."""

JOLTS = (0.1, 1.0)
"""How far the further starts lie from the point that a run is stuck at, likewise."""

Run = Callable[[ArrayLike, Options], Result]


def persevere(
    run: Run, problem: Problem, x0: ArrayLike, options: Options, history: History
) -> Result:
    """The best of `run` from x0 and, if that is stuck, from points around where it ended.

    The violation of nonlinear constraints can be stationary at a saddle or a shallow minimum, as
    that of x² = 1 is at 0. Each further start is a stage of the history, and they share `maxiter`.
    """
    try:
        best = last = run(x0, options)
    except NotFiniteError as error:
        inside = _moved(problem, error.x, 0.0)
        if history.rows or np.array_equal(inside, error.x):
            raise
        best = last = run(inside, options)
    evaluations = best.evaluations
    for jolt in JOLTS if options.second_order else ():
        left = options.maxiter + history.stage + 1 - len(history.rows)
        if last.status not in ("infeasible", "stalled") or left <= 0:
            break
        history.stage += 1
        try:
            last = run(_moved(problem, best.x, jolt), replace(options, maxiter=left))
        except NotFiniteError:
            history.stage -= 1
            continue
        evaluations += last.evaluations
        # A run that was cut short has not shown that the problem is infeasible.
        if last.status == "stopped" or _rank(last) < _rank(best):
            best = last
        if best.feasible:
            break
    if best is not last:  # the history ends at the point that is returned
        history.stage += 1
        evaluations += run(best.x, replace(options, maxiter=0)).evaluations
    return in_place_of(best, options, evaluations)


def _rank(result: Result) -> tuple[bool, float]:
    """Lower is better. A point that is not clearly better is not worth losing a true ending for."""
    if not result.feasible:
        return True, result.violation * (1 if result.status == "infeasible" else 2)
    return False, result.objective - 1e-9 * abs(result.objective) * result.success


def _moved(problem: Problem, x: Floats, jolt: float) -> Floats:
    """x moved at random by up to `jolt` of each variable's size, and off the bounds it lies on."""
    lower, upper = np.asarray(problem.lower, float), np.asarray(problem.upper, float)
    sizes = np.minimum(np.maximum(np.abs(x), 1.0), upper - lower)
    moved = x + jolt * sizes * np.random.default_rng(0).uniform(-1, 1, len(x))
    margin = max(NUDGE, jolt / 4) * sizes
    return np.where(moved <= lower, lower + margin, np.where(moved >= upper, upper - margin, moved))
