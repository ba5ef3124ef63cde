"""When a run ends, and what it is then called. The first-order rules and CCSA share these."""

from math import isnan, nan

from slpmodel.iterate import Iterate, Point, Scales
from slpmodel.options import Options
from slpmodel.program import Program
from slpmodel.steps.rule import Step

SMALLEST_DELTA = 1e-13
"""Below this a step is lost in the rounding of a scaled variable."""

UNBOUNDED = 1e20

FTOL = 1e-10
"""Where no `ftol` is given."""

CLOSING_TRIALS = 15
"""The last trials before the iteration limit, which go to reaching a feasible point."""


def ftol(options: Options) -> float:
    return FTOL if options.ftol is None else options.ftol


def is_calm(before: float, after: float, scales: Scales, options: Options) -> bool:
    """Whether a change of f is too small to matter. An f near zero is measured by its scale."""
    size = max(abs(after), 1e-6 * scales.objective)
    return abs(after - before) < max(ftol(options) * size, options.ftol_abs)


def calm_steps(
    here: Iterate, there: Iterate, calm: int, restoration: bool, options: Options
) -> int:
    """The calm steps in a row after one more step, of which there were `calm` before it."""
    still = is_calm(here.point.objective, there.point.objective, here.scales, options)
    return calm + 1 if still and not restoration else 0


def is_closing(point: Point, calm: int, trials: int, options: Options) -> bool:
    """Whether only the violation keeps the run from ending."""
    left, allowed = options.maxiter - trials, options.feasibility_tol
    if left == 1:  # a step 2.5 times as long would leave six times the violation, and no way back
        allowed /= 10
    late = left <= min(CLOSING_TRIALS, options.maxiter // 2)
    return point.violation > allowed and (calm >= options.patience or late)


def at_rest(here: Iterate, step: Step, delta: float, options: Options) -> str | None:
    """The status with which the run ends because a linear model's step promises nothing."""
    gain, reach, f = step.predicted_opt, min(delta, 1.0), here.point.objective
    if here.point.violation > options.feasibility_tol:
        stuck = step.predicted_fct <= 1e-10 * here.infeasibility * reach
        return "infeasible" if step.restoration and stuck else None
    rounding = 1e-14 * max(reach, abs(f / here.scales.objective))
    if gain <= rounding and (gain >= -rounding or step.predicted_fct == 0):
        # A small gain says nothing if it is small only because δ is.
        return "converged" if gain <= 1e-4 * reach else "stalled"
    return None


def is_unbounded(point: Point) -> bool:
    return bool(point.objective < -UNBOUNDED or point.x @ point.x > UNBOUNDED**2)


def verdict(point: Point, calm: int, trials: int, delta: float, options: Options) -> str | None:
    """The status with which the run ends at `point`, or None if it goes on."""
    feasible = point.violation <= options.feasibility_tol
    if feasible and calm >= options.patience:
        return "converged"
    if feasible and is_unbounded(point):
        return "unbounded"
    if delta < SMALLEST_DELTA:
        return "stalled" if feasible else "infeasible"
    if trials >= options.maxiter:
        return "iteration_limit"
    return None


_MESSAGES = {
    "converged": "converged: the objective no longer improves",
    "iteration_limit": "stopped at the iteration limit",
    "time_limit": "stopped at the time limit",
    "infeasible": "no feasible point was found: no step reduces the violation",
    "unbounded": "the objective falls without bound",
    "stalled": "no step makes progress: the derivatives are wrong or noisy, or rounding prevails",
    "stopped": "stopped by the callback",
}


def explain(
    status: str, point: Point, program: Program, options: Options, kkt_error: float = nan
) -> str:
    """A sentence for the status, with the KKT error, or the worst constraint if one is violated."""
    if point.violation > options.feasibility_tol:
        worst = program.constraint_name(int(abs(point.residual).argmax()))
        return f"{_MESSAGES[status]}; {worst} is violated by {point.violation:.3g}"
    if status == "converged" and kkt_error <= options.kkt_tol:
        return f"converged: the KKT error is {kkt_error:.1e}"
    return _MESSAGES[status] + ("" if isnan(kkt_error) else f"; the KKT error is {kkt_error:.1e}")
