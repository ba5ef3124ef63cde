"""LP 9 within the move limits, on the variables that can move.

Once a design has formed, most variables rest on a bound and their reduced cost presses them
against it. They are left out of the LP, and its duals then show whether each was right to stay.
So the step is optimal for the whole LP, at a fraction of the work.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from slpmodel.iterate import Linearization
from slpmodel.lp.data import Solution
from slpmodel.lp.subproblems import Subproblems
from slpmodel.problem import Floats
from slpmodel.steps import move_limits

FEWEST = 5000
"""With fewer variables, choosing among them costs about what it saves."""

MARGIN = 0.1
"""A variable is left out if its reduced cost is more than this share of its cost."""


class Region(NamedTuple):
    """What shapes LP 9's box: each variable's gain, δ, and the last LP's duals."""

    limits: Floats
    delta: float
    duals: Floats


def limited_step(
    subproblems: Subproblems,
    linear: Linearization,
    region: Region,
    room: tuple[Floats, Floats],
    start: Floats | None,
) -> Solution:
    """The optimum of LP 9. `room` is the distance to the bounds, and `start` is LP 21's step."""

    def solve(chosen: Any) -> Solution:
        part = linear
        if not isinstance(chosen, slice):
            gradients, jacobian = linear.gradients.take(chosen, 1), linear.jacobian.take(chosen, 1)
            part = replace(linear, gradients=gradients, jacobian=jacobian)
        s = None if start is None else start[chosen]
        own = region._replace(limits=region.limits[chosen])
        box = _box(part, own, (room[0][chosen], room[1][chosen]), s)
        s = np.zeros(len(own.limits)) if s is None else s
        # Solved whole, each size of the set would need a Pyomo model of its own.
        return subproblems.step(part, *box, s, region.duals, grouped=part is not linear)

    n, dense = len(room[0]), isinstance(linear.jacobian, np.ndarray)
    pays = n >= FEWEST and dense and subproblems.groups(len(region.duals), n)
    if not pays or np.isnan(region.duals).any():
        return solve(slice(None))
    on_lower, on_upper = room[0] >= -1e-9 * region.delta, room[1] <= 1e-9 * region.delta

    def pressed(duals: Floats, margin: float) -> Any:
        cost = linear.cost(duals)
        reduced = cost - np.dot(duals[: len(linear.row_lower)], linear.jacobian)
        least = margin * np.abs(cost) if margin else 0.0
        return (on_lower & (reduced >= least)) | (on_upper & (reduced <= -least))

    resting = pressed(region.duals, MARGIN)
    if start is not None:
        resting &= start == 0
    while n / 4 < np.count_nonzero(resting) < n:
        chosen = np.flatnonzero(~resting)
        solution = solve(chosen)
        if solution.duals is None:
            break
        if not (resting & ~pressed(solution.duals, 0.0)).any():
            step = np.zeros(n)
            step[chosen] = solution.step
            return Solution(step, solution.duals)
        resting &= pressed(solution.duals, MARGIN)
    return solve(slice(None))


def _box(
    linear: Linearization, region: Region, room: tuple[Floats, Floats], start: Floats | None
) -> tuple[Floats, Floats]:
    """The move limits within the bounds, widened so that 0.8 of them hold LP 21's step."""
    radii = move_limits.shaped(linear, region.limits, region.delta, region.duals, room)
    if start is not None:
        np.maximum(radii, np.abs(start) / 0.8, out=radii)
    return np.maximum(-radii, room[0]), np.minimum(radii, room[1])
