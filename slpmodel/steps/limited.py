"""The published step within a move limit for each variable."""

from typing import Any

import numpy as np

from slpmodel.lp.data import Solution
from slpmodel.lp.subproblems import Subproblems
from slpmodel.options import Options
from slpmodel.problem import Floats
from slpmodel.program import Iterate
from slpmodel.state import State
from slpmodel.steps import move_limits
from slpmodel.steps.published import PublishedRule
from slpmodel.steps.rule import Step
from slpmodel.steps.working_set import Region, limited_step


class MoveLimitRule(PublishedRule):
    """A `StepRule` whose state is each variable's limit, and the last step that was taken."""

    def __init__(self, subproblems: Subproblems, options: Options, state: State) -> None:
        super().__init__(subproblems, options, state)
        n = len(state.x)
        self.limits: Floats = state.memory.get("limits", np.full(n, move_limits.FIRST))
        self.last_step: Floats = state.memory.get("last_step", np.zeros(n))

    def accepted(self, here: Iterate, there: Iterate, state: State, step: Step) -> float:
        self.limits = move_limits.adapted(self.limits, step.s, self.last_step)
        self.last_step = step.s
        return super().accepted(here, there, state, step)

    def rejected(self) -> None:
        self.limits = self.limits * move_limits.SHRINK

    def memory(self) -> dict[str, Any]:
        return {"limits": self.limits, "last_step": self.last_step}

    def _radii(self, delta: float) -> Floats | float:
        return move_limits.plain(self.limits, delta)

    def _lp9(self, here: Iterate, state: State, normal: Floats) -> Solution:
        region = Region(self.limits, state.delta, state.duals)
        start = normal if self._is_violated(here) else None
        return limited_step(self.subproblems, here.linear, region, here.room, start)
