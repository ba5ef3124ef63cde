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

from slpmodel.lp.data import LinearProgram, Solution, excess
from slpmodel.lp.persistent import PersistentModels
from slpmodel.problem import Floats

GAP = 1e-9
"""The duality gap at which a solution is optimal, relative to the objective's range in the box."""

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
    m, n = lp.matrix.shape
    cost = np.zeros(n) if lp.cost is None else lp.cost
    width = lp.upper - lp.lower
    tolerance = GAP * float((np.abs(lp.matrix if lp.cost is None else cost) @ width).sum())
    exact = m == 1 and lp.cost is not None
    side = 4 if m == 1 else max(8, 2 * m)
    duals = _one_row_dual(lp, cost, width) if exact else lp.admissible(duals)
    reduced = lp.reduced_costs(duals)

    def ranked(reduced: Floats) -> Any:
        return _ranked_groups(reduced / _column_sizes(lp.matrix, width), side, singles)

    step, gap, bound, best = start, np.inf, lp.lower_bound(duals, reduced), duals
    groups = _signed_groups(reduced, cost, lp.matrix[0]) if exact else ranked(reduced)
    for _ in range(MOST_ROUNDS):
        step, found = _solve_small(lp, step, groups, 3 if exact else 2 * side + singles, models)
        if found is None:
            return None
        value = lp.value(step)
        if lp.cost is None and value <= 1e-3 * tolerance:
            return Solution(step, np.zeros(m))
        if value - bound > tolerance:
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


def _solve_small(
    lp: LinearProgram, step: Floats, groups: Any, least: int, models: PersistentModels
) -> tuple[Floats, Floats | None]:
    """The best point that moving whole groups can reach from `step`, and its duals."""
    count = least
    while count <= groups.max():  # few sizes, so that few models are built
        count *= 2
    up, down = lp.upper - step, lp.lower - step

    def columns(row: Floats) -> Floats:
        return np.concatenate([np.bincount(groups, row * move, count) for move in (up, down)])

    activity = lp.matrix @ step
    row_lower, row_upper = lp.row_lower - activity, lp.row_upper - activity
    if lp.cost is not None:  # the present point is feasible, whatever the rounding says
        shift = excess(0 * activity, row_lower, row_upper)
        row_lower, row_upper = row_lower + shift, row_upper + shift
    small = LinearProgram(
        None if lp.cost is None else columns(lp.cost),
        np.array([columns(row) for row in lp.matrix]),
        row_lower,
        row_upper,
        np.zeros(2 * count),
        np.ones(2 * count),
    )
    solution = models.solve(small, unit_box=True)
    t_up, t_down = solution.step[:count], solution.step[count:]
    up *= t_up[groups]
    down *= t_down[groups]
    step = step + up + down
    return np.minimum(np.maximum(step, lp.lower, out=step), lp.upper, out=step), solution.duals


def _signed_groups(reduced: Floats, cost: Floats, row: Floats) -> Any:
    """Under a one-row LP's own dual: up, down, and those that fill the row from either side."""
    groups = (reduced > 0).astype(np.intp)
    marginal = np.flatnonzero(np.abs(reduced) <= 1e-12 * np.abs(cost))
    groups[marginal] = 2 + (row[marginal] < 0)
    return groups


def _column_sizes(matrix: Floats, width: Floats) -> Floats:
    """Each column's entries, summed in units of what its row can reach in the box."""
    magnitude = np.abs(matrix)
    reach = magnitude @ width
    size = np.dot(1 / np.where(reach > 0, reach, 1.0), magnitude)
    return np.maximum(size, 1e-12 * size.max() or 1.0, out=size)


def _ranked_groups(key: Floats, side: int, singles: int) -> Any:
    """Group numbers: `side` groups on either side of the change of sign, then the singles."""
    n = len(key)
    ordered = np.sort(key)
    centre = int(np.searchsorted(ordered, 0.0))
    # The distances in rank, from the change of sign, at which a new group begins.
    offsets = np.maximum((n ** (np.arange(side - 1) / (side - 1))).astype(int), np.arange(1, side))
    ranks = np.concatenate([centre - offsets[::-1], [centre], centre + offsets])
    counts = np.zeros(n, dtype=np.uint8)
    for edge in ordered[np.clip(ranks, 0, n - 1)]:  # a few comparisons beat a binary search
        counts += key >= edge
    groups = counts.astype(np.intp)
    groups[n - singles :] = 2 * side + np.arange(singles)
    return groups


def _renumbered(groups: Any) -> Any:
    return (np.cumsum(np.bincount(groups) > 0) - 1)[groups]


def _one_row_dual(lp: LinearProgram, cost: Floats, width: Floats) -> Floats:
    """Where the dual function of a one-row LP peaks, so that one round is enough."""
    row = lp.matrix[0]
    # As y rises past cost/row, a variable changes bound and the row's activity rises.
    turns = np.divide(cost, row, out=np.zeros(len(row)), where=row != 0)
    rises = np.abs(row) * width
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
