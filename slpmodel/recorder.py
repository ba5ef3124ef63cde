"""Writes the rows of a run, shows them to its observer, and makes its result."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from slpmodel import stopping
from slpmodel.history import History, Row
from slpmodel.iterate import Iterate
from slpmodel.options import Options
from slpmodel.program import Program
from slpmodel.result import Result
from slpmodel.state import State
from slpmodel.steps.rule import Trial

ON_BOUND = 1e-6
"""A variable this near to a bound, in its scale, has a multiplier there."""

Observer = Callable[[Row, Result, State | None], bool | None]
"""Called after each row with the run so far, and the state from which it can resume if there is
one. It stops the run by returning True."""


@dataclass
class Recorder:
    """The bookkeeping of Algorithm 1. Its `add` methods return "stopped" or None."""

    program: Program
    options: Options
    history: History
    lp_solver: str
    observe: Observer
    _counted: int = 0
    _timed: float = 0.0

    def add_start(self, here: Iterate, state: State, resumed: bool) -> str | None:
        """The start's row. A run that resumes has it already."""
        if resumed:
            self._counted = self.program.evaluations
            return None
        return self._add(here, state)

    def add_trial(self, here: Iterate, state: State, trial: Trial, **values: float) -> str | None:
        """A trial's row. `here` and `state` are those that follow from it."""
        accepted = here.point is trial.point
        if not accepted and trial.ratio >= 0.1:  # a derivative is not finite there
            trial = trial._replace(actual=-float("inf"))
        return self._add(
            here,
            state,
            trial_objective=trial.point.objective,
            theta=trial.theta,
            actual_reduction=trial.actual,
            predicted_reduction=trial.predicted,
            ratio=trial.ratio,
            accepted=accepted,
            restoration=trial.step.restoration,
            step_norm=trial.step.norm,
            **values,
        )

    def out_of_time(self) -> str | None:
        return self.history.out_of_time(self.options.time_limit)

    def result(self, status: str, here: Iterate, state: State, kkt_error: float) -> Result:
        """How the run ended."""
        program, scales, m = self.program, state.scales, len(state.scales.rows)
        message = stopping.explain(status, here.point, program, self.options, kkt_error)
        reduced = here.linear.cost(state.duals) - state.duals[:m] @ here.linear.jacobian
        room = np.where(reduced > 0, -here.room[0], here.room[1])
        pressure = np.where(room <= ON_BOUND, -reduced, 0.0) * scales.objective / scales.variables
        return replace(
            self._so_far(here, state),
            status=status,
            message=message,
            kkt_error=kkt_error,
            bound_multipliers=pressure,
        )

    def _so_far(self, here: Iterate, state: State) -> Result:
        point, scales = here.point, state.scales
        multipliers = -state.duals[: len(scales.rows)] * scales.objective / scales.rows
        run = self.program, self.history, self.options
        return Result("running", "", multipliers, point, *run, "slp", self.lp_solver)

    def _add(self, here: Iterate, state: State, **values: float) -> str | None:
        program = self.program
        row = self.history.add(
            program.evaluations - self._counted,
            objective=here.point.objective,
            violation=here.point.violation,
            infeasibility=here.infeasibility,
            time_evaluation=program.seconds - self._timed,
            **values,
        )
        self._counted, self._timed = program.evaluations, program.seconds
        resumable = None if row["accepted"] == 0 else state
        return "stopped" if self.observe(row, self._so_far(here, state), resumable) else None
