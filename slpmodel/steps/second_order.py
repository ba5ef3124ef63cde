"""LP 9's step, improved by a quasi-Newton model."""

from typing import Any

import numpy as np

from slpmodel import stopping
from slpmodel.lp.data import Solution
from slpmodel.lp.subproblems import Subproblems, step_lp
from slpmodel.options import Options
from slpmodel.problem import Floats
from slpmodel.program import Iterate
from slpmodel.state import State
from slpmodel.steps import move_limits
from slpmodel.steps.newton import QuasiNewton
from slpmodel.steps.published import PublishedRule
from slpmodel.steps.rule import Attempt, Step, Trial


class SecondOrderRule(PublishedRule):
    """A `StepRule` whose state is the quasi-Newton model, and limits that damp restoration."""

    def __init__(self, subproblems: Subproblems, options: Options, state: State) -> None:
        super().__init__(subproblems, options, state)
        n = len(state.x)
        self.newton = QuasiNewton(n, state.memory)
        self.limits: Floats = state.memory.get("limits", np.full(n, move_limits.FIRST))
        self.last_step: Floats = state.memory.get("last_step", np.zeros(n))
        self._delta = state.delta

    def optimizing_step(self, here: Iterate, state: State, normal: Floats) -> Step:
        step = super().optimizing_step(here, state, normal)
        curvature = float(step.s @ (self.newton.curvature @ step.s))
        return step._replace(predicted_opt=step.predicted_opt - 0.5 * curvature)

    def at_rest(self, here: Iterate, state: State, step: Step) -> str | None:
        self._delta = state.delta
        share = 1.0 if step.restoration else step.norm / state.delta
        gains = step.predicted_opt, step.predicted_fct
        outlook = stopping.Outlook(*gains, state.delta, share, step.restoration)
        return stopping.at_rest(here.point, outlook, state.scales, self.options)

    def amended(self, here: Iterate, state: State, trial: Trial, attempt: Attempt) -> Trial:
        """The constraints' curvature alone can spoil a good step (the Maratos effect)."""
        step, s = trial.step, trial.step.s
        if step.restoration or not -np.inf < trial.actual < 0.1 * trial.predicted:
            return trial
        change = (trial.point.constraints - here.point.constraints) / state.scales.rows
        lp = step_lp(here.linear, *here.box(state.delta))
        better = self.newton.corrected(lp, s, change - here.linear.jacobian @ s, step.duals)
        if 1e-9 < np.abs(better - s).max() / np.abs(s).max() < 0.5:
            return attempt(step._replace(s=better))
        return trial

    def accepted(self, here: Iterate, there: Iterate, state: State, step: Step) -> float:
        self.newton.learn(step.s, here.linear, there.linear, np.nan_to_num(step.duals))
        if self.options.move_limits:
            radii = self._radii(self._delta) if step.restoration else self._delta
            restoring = step.s * step.restoration
            self.limits = move_limits.restoring(radii, restoring, self.last_step)
            self.last_step = restoring
        # A step inside the region is no reason to widen it.
        return min(state.delta, max(2.5 * step.norm, 0.7 * self._delta))

    def memory(self) -> dict[str, Any]:
        return {"limits": self.limits, "last_step": self.last_step} | self.newton.memory()

    def _radii(self, delta: float) -> Floats | float:
        return move_limits.plain(self.limits, delta) if self.options.move_limits else delta

    def _lp9(self, here: Iterate, state: State, normal: Floats) -> Solution:
        vertex = super()._lp9(here, state, normal).step
        return self.newton.step(step_lp(here.linear, *here.box(state.delta)), vertex, state.delta)
