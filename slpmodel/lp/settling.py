"""Solve an LP with many columns and up to a few hundred dense rows, through one small Pyomo model.

The interior-point method gives duals, under which all but about m columns have settled which bound
they take. The Pyomo model has the 2m least settled, and one more column that carries all the rest
from the interior point to their bounds. Its duals then bound the large LP from below, which proves
the step. If they do not, the interior-point method goes on.
"""

import numpy as np

from slpmodel.lp.data import LinearProgram, Solution
from slpmodel.lp.interior import near_optima
from slpmodel.lp.persistent import PersistentModels
from slpmodel.problem import Floats

SETTLED = 2e-4
"""The relative gap at which the right columns stand out, as measured on the LPs of studies."""

FEWEST_OPEN = 24
"""Up to here, more columns in the small model cost nothing."""


def solve_settled(
    lp: LinearProgram, start: Floats, duals: Floats, models: PersistentModels, share: float = 0.0
) -> tuple[Solution, bool]:
    """The best solution found, and whether the duality gap proves it optimal.

    Args:
        lp: its matrix is dense.
        start: a point in the box, which for LP 9 also satisfies the rows.
        duals: a guess, such as the last solve's.
        share: LP 9 may also end at a gap of this share of its objective.
    """
    tolerance, best = lp.tolerance(start), Solution(start, duals)
    if tolerance == 0:  # no step changes the objective
        return Solution(start, np.zeros(len(duals))), True
    share = 0.0 if lp.cost is None else share
    first_gap = SETTLED if share >= SETTLED else SETTLED / 100
    for attempt, near in enumerate(near_optima(lp, duals, tolerance / 2, first_gap)):
        assert near.duals is not None
        step, found = _solve_small(lp, near.step, near.duals, models)
        value = lp.value(step)
        if lp.cost is None and value <= 1e-3 * tolerance:
            return Solution(step, np.zeros(len(duals))), True
        # The small model's duals come first, since they are 0 on every row that does not bind.
        # Among tied columns they may never give a bound, and some solvers return none.
        candidates = [near.duals] if found is None else [lp.admissible(found), near.duals]
        for y in candidates if attempt else candidates[:1]:
            if value - lp.lower_bound(y, lp.reduced_costs(y)) <= max(tolerance, share * abs(value)):
                return Solution(step, y), True
        best = Solution(step, near.duals)
    return best, False


def _solve_small(
    lp: LinearProgram, point: Floats, duals: Floats, models: PersistentModels
) -> tuple[Floats, Floats | None]:
    """The best step that the open columns and the one for the rest reach, and its duals."""
    m, n = lp.matrix.shape
    count = min(max(2 * m, FEWEST_OPEN), n)
    reduced = lp.reduced_costs(duals)
    target = np.where(reduced > 0, lp.lower, lp.upper)
    settledness = np.where(lp.upper > lp.lower, np.abs(reduced) / lp.column_sizes(), np.inf)
    chosen = np.sort(np.argpartition(settledness, count - 1)[:count])
    rest = target - point
    rest[chosen] = 0.0
    small = LinearProgram(
        None if lp.cost is None else np.append(lp.cost[chosen], lp.cost @ rest),
        np.column_stack([lp.matrix[:, chosen], lp.matrix @ rest]),
        *lp.rows_from(point),
        np.append(lp.lower[chosen] - point[chosen], 0.0),
        np.append(lp.upper[chosen] - point[chosen], 1.0),
    )
    solution = models.solve(small)
    step = target - (1 - solution.step[-1]) * rest
    step[chosen] = point[chosen] + solution.step[:-1]
    return step.clip(lp.lower, lp.upper, out=step), solution.duals
