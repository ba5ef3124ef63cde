"""Which step rule a run gets, and the state in which it starts."""

import numpy as np

from slpmodel.lp.subproblems import Subproblems
from slpmodel.options import Options
from slpmodel.problem import Floats
from slpmodel.program import Iterate, Program, Scales
from slpmodel.state import State
from slpmodel.steps.limited import MoveLimitRule
from slpmodel.steps.published import PublishedRule
from slpmodel.steps.rule import StepRule
from slpmodel.steps.second_order import SecondOrderRule


def begin(
    program: Program, resumed: State | None, options: Options, subproblems: Subproblems
) -> tuple[StepRule, Iterate, State]:
    """The rule that the options ask for, the first iterate, and the state there."""
    point = program.start
    derivatives = program.first_derivatives()
    state = resumed or _first_state(program, *derivatives, options)
    smooth = len(point.objectives) == 1 and point.evaluation.surrogate is None
    kind = MoveLimitRule if options.move_limits else PublishedRule
    if options.second_order and smooth:
        kind = SecondOrderRule
    here = program.iterate(point, *derivatives, state.scales)
    return kind(subproblems, options, state), here, state


def _first_state(program: Program, gradients: Floats, jacobian: Floats, options: Options) -> State:
    point = program.start
    sizes: Floats | float = 1.0
    if options.second_order:  # a variable's size is its start, or its range if that is smaller
        span = program.upper - program.lower
        sizes = np.minimum(np.maximum(np.abs(point.x), 1), np.where(span > 0, span, 1))
    k, m = len(gradients), len(point.constraints)
    return State(
        x=point.x,
        scales=Scales.at_start(sizes, gradients, jacobian),
        delta=min(max(options.delta, options.delta_min), options.delta_max or np.inf),
        duals=np.full(m + (k if k > 1 else 0), np.nan),
    )
