"""Writes the rows of a run, shows them to its observer, and makes its result."""

from collections.abc import Callable
from dataclasses import dataclass

from slpmodel import stopping
from slpmodel.history import History, Row
from slpmodel.options import Options
from slpmodel.program import Iterate, Program
from slpmodel.result import Result
from slpmodel.state import State
from slpmodel.steps.rule import Trial

Observer = Callable[[Row, Result, State | None], bool | None]
"""Called after each row with the run so far, and the state from which it can resume if there is
one. It stops the run by returning True."""


@dataclass
class Recorder:
    """The bookkeeping of Algorithm 1. Its `add` methods return True if the run is to stop."""

    program: Program
    options: Options
    history: History
    lp_solver: str
    observe: Observer
    _counted: int = 0
    _timed: float = 0.0

    def add_start(self, here: Iterate, state: State, resumed: bool) -> bool | None:
        """The start's row. A run that resumes has it already."""
        if resumed:
            self._counted = self.program.evaluations
            return False
        return self._add(here, state)

    def add_trial(self, here: Iterate, state: State, trial: Trial, **values: float) -> bool | None:
        """A trial's row. `here` and `state` are those that follow from it."""
        accepted = here.point is trial.point
        if not accepted and trial.ratio >= 0.1:  # a derivative is not finite there
            trial = trial._replace(actual=-float("inf"))
        return self._add(
            here,
            state,
            trial_objective=trial.point.objective,
            actual_reduction=trial.actual,
            predicted_reduction=trial.predicted,
            ratio=trial.ratio,
            accepted=accepted,
            restoration=trial.step.restoration,
            step_norm=trial.step.norm,
            **values,
        )

    def result(self, status: str, here: Iterate, state: State) -> Result:
        point, program, options, scales = here.point, self.program, self.options, state.scales
        message = "" if status == "running" else stopping.explain(status, point, program, options)
        multipliers = -state.duals[: len(scales.rows)] * scales.objective / scales.rows
        history, solver = self.history, self.lp_solver
        return Result(status, message, multipliers, point, program, history, options, "slp", solver)

    def _add(self, here: Iterate, state: State, **values: float) -> bool | None:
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
        return self.observe(row, self.result("running", here, state), resumable)
