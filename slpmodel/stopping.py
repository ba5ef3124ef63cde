"""When a run ends, and what it is then called. SLP and CCSA share these rules."""

from typing import NamedTuple

from slpmodel.options import Options
from slpmodel.program import Iterate, Point, Program, Scales

SMALLEST_DELTA = 1e-13
"""Below this a step is lost in the rounding of a scaled variable."""

UNBOUNDED = 1e20

CLOSING_TRIALS = 15
"""The last trials before the iteration limit, which go to reaching a feasible point."""


def is_calm(before: float, after: float, scales: Scales, options: Options) -> bool:
    """Whether a change of f is too small to matter. An f near zero is measured by its scale."""
    size = max(abs(after), 1e-6 * scales.objective)
    return abs(after - before) < max(options.ftol * size, options.ftol_abs)


def calm_steps(
    here: Iterate, there: Iterate, calm: int, restoration: bool, options: Options
) -> int:
    """The calm steps in a row after one more step, of which there were `calm` before it."""
    still = is_calm(here.point.objective, there.point.objective, here.scales, options)
    return calm + 1 if still and not restoration else 0


def is_closing(point: Point, calm: int, trials: int, options: Options) -> bool:
    """Whether only the violation keeps the run from ending."""
    ending = calm >= options.patience
    late = options.maxiter - trials <= min(CLOSING_TRIALS, options.maxiter // 2)
    return point.violation > options.feasibility_tol and (ending or late)


class Outlook(NamedTuple):
    """What the next step promises, in scaled units. `share` is its length as a share of δ."""

    predicted_opt: float
    predicted_fct: float
    delta: float
    share: float
    restoration: bool


def at_rest(point: Point, outlook: Outlook, scales: Scales, options: Options) -> str | None:
    """The status with which the run ends because the next step promises nothing, or None."""
    gain, reach = outlook.predicted_opt, min(outlook.delta, 1.0)
    if point.violation > options.feasibility_tol:
        stuck = outlook.predicted_fct <= 1e-10 * scales.infeasibility(point) * reach
        return "infeasible" if outlook.restoration and stuck else None
    f = point.objective
    if outlook.share < 0.9 and is_calm(f, f - gain * scales.objective, scales, options):
        return "converged"  # the quadratic model's own minimum is no better
    rounding = 1e-14 * max(reach, abs(f / scales.objective))
    if gain <= rounding and (gain >= -rounding or outlook.predicted_fct == 0):
        # A small gain says nothing if it is small only because δ is.
        return "converged" if gain <= 1e-4 * reach else "stalled"
    return None


def verdict(point: Point, calm: int, trials: int, delta: float, options: Options) -> str | None:
    """The status with which the run ends at `point`, or None if it goes on."""
    feasible = point.violation <= options.feasibility_tol
    if feasible and calm >= options.patience:
        return "converged"
    if feasible and (point.objective < -UNBOUNDED or point.x @ point.x > UNBOUNDED**2):
        return "unbounded"
    if delta < SMALLEST_DELTA:
        return "stalled" if feasible else "infeasible"
    if trials >= options.maxiter:
        return "iteration_limit"
    return None


_MESSAGES = {
    "converged": "converged: the objective no longer improves",
    "iteration_limit": "stopped at the iteration limit",
    "infeasible": "no feasible point was found: no step reduces the violation",
    "unbounded": "the objective falls without bound",
    "stalled": "every step was rejected until δ vanished: the derivatives are wrong or noisy",
    "stopped": "stopped by the callback",
}


def explain(status: str, point: Point, program: Program, options: Options) -> str:
    """A sentence for the status, which names the worst constraint at an infeasible point."""
    if point.violation <= options.feasibility_tol:
        return _MESSAGES[status]
    worst = program.constraint_name(int(abs(point.residual).argmax()))
    return f"{_MESSAGES[status]}; {worst} is violated by {point.violation:.3g}"
