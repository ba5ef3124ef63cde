"""The published step within a move limit for each variable."""

from dataclasses import replace

import numpy as np

from slpmodel.iterate import Iterate
from slpmodel.lp.data import Solution
from slpmodel.problem import Floats
from slpmodel.state import State
from slpmodel.steps import move_limits
from slpmodel.steps.published import PublishedRule
from slpmodel.steps.rule import Trial
from slpmodel.steps.working_set import Region, limited_step


class MoveLimitRule(PublishedRule):
    """A `StepRule` whose state is each variable's limit, and the last step that was taken."""

    def begin(self, resumed: State | None) -> tuple[Iterate, State]:
        here, state = super().begin(resumed)
        n = len(state.x)
        self.limits: Floats = state.memory.get("limits", np.full(n, move_limits.FIRST))
        self.last_step: Floats = state.memory.get("last_step", np.zeros(n))
        return here, state

    def accepted(self, here: Iterate, there: Iterate, state: State, trial: Trial) -> State:
        self.limits = move_limits.adapted(self.limits, trial.step.s, self.last_step)
        self.last_step = trial.step.s
        memory = {"limits": self.limits, "last_step": self.last_step}
        return super().accepted(here, there, replace(state, memory=memory), trial)

    def rejected(self, here: Iterate, state: State, trial: Trial) -> tuple[Iterate, State]:
        self.limits = self.limits * move_limits.SHRINK
        return here, state

    def _radii(self, delta: float) -> Floats | float:
        return move_limits.plain(self.limits, delta)

    def _lp9(self, here: Iterate, state: State, normal: Floats) -> Solution:
        region = Region(self.limits, state.delta, state.duals)
        start = normal if self._is_violated(here) else None
        return limited_step(self.subproblems, here.linear, region, here.room, start)
