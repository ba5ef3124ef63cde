"""Solve an LP with many columns and few rows exactly, through small Pyomo models.

An LP with m rows has an optimum with at most m variables off their bounds, and the sign of a
variable's reduced cost says which bound it takes. So variables are ranked by reduced cost and
grouped: singly where the sign changes, and in geometrically larger groups further out. A group
has two columns in [0, 1], which move all its members from the present point to their upper and to
their lower bounds. The present point is thus feasible in every small model, whatever the groups.
The small model's duals bound the large LP from below, and rank the variables for the next round.
"""

from typing import Any

import numpy as np

from slpmodel.lp.data import LinearProgram, Solution
from slpmodel.lp.persistent import PersistentModels
from slpmodel.problem import Floats

SIDE = 8
"""The fewest groups on either side of the change of sign, with several rows."""

MOST_GROUPS = 2048
MOST_ROUNDS = 200


def solve_grouped(
    lp: LinearProgram,
    start: Floats,
    duals: Floats,
    models: PersistentModels,
    singles: int = 0,
    share: float = 0.0,
) -> Solution | None:
    """The optimum of `lp`, whose matrix is dense; None if only the full model can find it.

    Args:
        start: a point in the box, which for LP 9 also satisfies the rows.
        duals: a guess, such as the last solve's.
        singles: how many of the last columns are never grouped.
        share: LP 9 may also end at a gap of this share of its objective.
    """
    m = len(lp.matrix)
    tolerance = lp.tolerance(start)
    exact = m == 1 and lp.cost is not None
    side = 4 if m == 1 else max(SIDE, 2 * m)
    duals = _one_row_dual(lp) if exact else lp.admissible(duals)
    reduced = lp.reduced_costs(duals)

    def ranked(reduced: Floats) -> Any:
        return _ranked_groups(reduced / lp.column_sizes(), side, singles)

    step, gap, bound, best = start, np.inf, lp.lower_bound(duals, reduced), duals
    groups = _signed_groups(lp, reduced) if exact else ranked(reduced)
    del reduced
    for _ in range(MOST_ROUNDS):
        step, found = _solve_small(lp, step, groups, 3 if exact else 2 * side + singles, models)
        value = lp.value(step)
        if lp.cost is None and value <= 1e-3 * tolerance:
            return Solution(step, np.zeros(m))
        if value - bound > tolerance:
            if found is None:
                return None
            duals = lp.admissible(found)
            reduced = lp.reduced_costs(duals)
            if (latest := lp.lower_bound(duals, reduced)) > bound:
                bound, best = latest, duals
        if value - bound <= max(tolerance, 0.0 if lp.cost is None else share * abs(value)):
            return Solution(step, best)
        if value - bound < 0.9 * gap:
            groups = ranked(lp.reduced_costs(best))
        # Splitting by the sign under the latest duals ends the rounds: each cuts those duals off.
        groups = _renumbered(2 * groups + (reduced > 0))
        gap = min(gap, value - bound)
        if groups.max() >= MOST_GROUPS:
            break
    return None


def feasible_by_groups(
    lp: LinearProgram, duals: Floats, models: PersistentModels
) -> Solution | None:
    """An optimum of LP 21 that leaves no violation, if one small model finds it, as it mostly does.

    It moves few variables, where an interior point would move them all.
    """
    start = np.zeros(len(lp.lower))
    groups = _ranked_groups(lp.reduced_costs(duals) / lp.column_sizes(), SIDE, 0)
    step, _ = _solve_small(lp, start, groups, 2 * SIDE, models)
    feasible = lp.value(step) <= 1e-3 * lp.tolerance(start)
    return Solution(step, np.zeros(len(duals))) if feasible else None


def _solve_small(
    lp: LinearProgram, step: Floats, groups: Any, least: int, models: PersistentModels
) -> tuple[Floats, Floats | None]:
    """The best point that moving whole groups can reach from `step`, and its duals."""
    count = least
    while count <= groups.max():  # few sizes, so that few models are built
        count *= 2
    rows = list(lp.matrix) if lp.cost is None else [lp.cost, *lp.matrix]

    def columns(bound: Floats) -> Floats:
        move = bound - step
        return np.array([np.bincount(groups, row * move, count) for row in rows])

    def moved(bound: Floats, shares: Floats) -> Floats:
        move = bound - step
        move *= shares[groups]
        return move

    sums = np.hstack([columns(lp.upper), columns(lp.lower)])
    cost, matrix = (None, sums) if lp.cost is None else (sums[0], sums[1:])
    small = LinearProgram(
        cost, matrix, *lp.rows_from(step), np.zeros(2 * count), np.ones(2 * count)
    )
    solution = models.solve(small, unit_box=True)
    new = moved(lp.upper, solution.step[:count])
    new += step
    new += moved(lp.lower, solution.step[count:])
    return np.minimum(np.maximum(new, lp.lower, out=new), lp.upper, out=new), solution.duals


def _signed_groups(lp: LinearProgram, reduced: Floats) -> Any:
    """Under a one-row LP's own dual: up, down, and those that fill the row from either side."""
    assert lp.cost is not None
    groups = (reduced > 0).astype(np.intp)
    marginal = np.flatnonzero(np.abs(reduced) <= 1e-12 * np.abs(lp.cost))
    groups[marginal] = 2 + (lp.matrix[0, marginal] < 0)
    return groups


def _ranked_groups(key: Floats, side: int, singles: int) -> Any:
    """Group numbers: `side` groups on either side of the change of sign, then the singles."""
    n = len(key)
    ordered = np.sort(key)
    centre = int(np.searchsorted(ordered, 0.0))
    # The distances in rank, from the change of sign, at which a new group begins.
    offsets = np.maximum((n ** (np.arange(side - 1) / (side - 1))).astype(int), np.arange(1, side))
    ranks = np.concatenate([centre - offsets[::-1], [centre], centre + offsets])
    counts = np.zeros(n, dtype=np.min_scalar_type(len(ranks)))
    for edge in ordered[np.clip(ranks, 0, n - 1)]:  # a few comparisons beat a binary search
        counts += key >= edge
    groups = counts.astype(np.intp)
    groups[n - singles :] = 2 * side + np.arange(singles)
    return groups


def _renumbered(groups: Any) -> Any:
    return (np.cumsum(np.bincount(groups) > 0) - 1)[groups]


def _one_row_dual(lp: LinearProgram) -> Floats:
    """Where the dual function of a one-row LP peaks, so that one round is enough."""
    assert lp.cost is not None
    row = lp.matrix[0]
    # As y rises past cost/row, a variable changes bound and the row's activity rises.
    turns = np.divide(lp.cost, row, out=np.zeros(len(row)), where=row != 0)
    rises = np.abs(row) * (lp.upper - lp.lower)
    least = np.minimum(row * lp.lower, row * lp.upper).sum()
    if lp.row_lower[0] > -np.inf and (y := _quantile(turns, rises, lp.row_lower[0] - least)) > 0:
        return np.array([y])
    if lp.row_upper[0] < np.inf and (y := _quantile(turns, rises, lp.row_upper[0] - least)) < 0:
        return np.array([y])
    return np.zeros(1)


def _quantile(values: Floats, weights: Floats, total: float) -> float:
    """The value at which the weights, taken in the values' order, first add up to `total`."""
    while len(values) > 4000:  # halving is quicker than sorting
        below = values <= np.sort(values[:: len(values) // 100])[50]
        weight = float(np.dot(weights, below))
        kept = np.flatnonzero(below if weight >= total else ~below)
        if len(kept) in (0, len(values)):
            break
        values, weights, total = values[kept], weights[kept], total - weight * (weight < total)
    order = np.argsort(values)
    reached = int(np.cumsum(weights[order]).searchsorted(total))
    return float(values[order[min(reached, len(order) - 1)]])
