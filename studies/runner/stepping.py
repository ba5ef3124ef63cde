"""Take a study through its stages."""

from collections.abc import Callable
from dataclasses import replace

from fem.arrays import Floats
from slpmodel.algorithm import optimize
from slpmodel.ccsa import optimize_ccsa
from slpmodel.history import Row
from slpmodel.result import Result
from slpmodel.state import State
from studies.runner import calibration
from studies.runner.checkpoint import Checkpoint
from studies.runner.formulation import Formulation
from studies.runner.logbook import Logbook
from studies.runner.schedule import stage_at

Callback = Callable[[Row], bool | None]
"""Gets each row of the history, and stops the run by returning True."""


def run_stages(log: Logbook, after_row: Callback) -> tuple[Formulation, Result]:
    """Run the stages that are left, and give the last one with its result."""
    while True:
        repeats = log.checkpoint.stage + 1 - len(log.setup.stages)
        form, result = log.latest = _run_stage(log, repeats, after_row)
        if result.status == "stopped":
            return form, result
        if repeats >= 0 and result.status != "recalibrated":
            final = calibration.concluded(form, result, repeats)
            if final is not None:
                return form, final
        log.statuses.append(result.status)
        log.checkpoint = _next_start(log, form, result.x)


def _run_stage(log: Logbook, repeats: int, after_row: Callback) -> tuple[Formulation, Result]:
    checkpoint, setup, history = log.checkpoint, log.setup, log.history
    stage = stage_at(setup.stages, checkpoint.stage)
    model = setup.models[stage.level]
    model.memory = dict(checkpoint.memory)
    form = Formulation(setup.spaces[stage.level], model, stage, checkpoint.calibration)
    history.stage, start = checkpoint.stage, checkpoint.start
    stale = False

    def observe(row: Row, result: Result, state: State | None) -> bool | None:
        nonlocal stale
        log.note(form, row, result)
        if state is not None:
            if stale := calibration.is_stale(form, state.trials, repeats):
                return True
            rows = len(history.rows)
            log.checkpoint = Checkpoint(history.stage, rows, state, form.calibration, form.memory)
        return after_row(row)

    if setup.study.optimizer == "ccsa" and not isinstance(start, State):
        result = optimize_ccsa(form.problem, start, stage.options, history, observe)
    else:
        result = optimize(form.problem, start, stage.options, history, setup.subproblems, observe)
    return form, replace(result, status="recalibrated") if stale else result


def _next_start(log: Logbook, form: Formulation, x: Floats) -> Checkpoint:
    """Where the next stage begins, after the stage `form` has ended at x."""
    setup, index = log.setup, log.checkpoint.stage + 1
    following = stage_at(setup.stages, index)
    if following.level != form.stage.level:
        space = setup.spaces[following.level]
        x = space.filled(space.carried(x, form.space), following)
        form.model.memory.clear()
    memory = dict(setup.models[following.level].memory)
    return Checkpoint(index, len(log.history.rows), x, None, memory)
