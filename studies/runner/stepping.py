"""Take a study through its stages, keeping its run file up to date."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING

import numpy as np

from fem.arrays import Floats
from fem.transfer import transfer
from slpmodel import runfile
from slpmodel.algorithm import optimize
from slpmodel.ccsa import optimize_ccsa
from slpmodel.history import COLUMNS, History, Row
from slpmodel.result import Result, amended, to_dataset
from slpmodel.state import State
from studies.results import file_layout
from studies.runner.checkpoint import Checkpoint
from studies.runner.formulation import Formulation
from studies.runner.preparation import Setup
from studies.runner.schedule import Stage
from studies.runner.snapshots import Snapshots

if TYPE_CHECKING:
    import xarray as xr

Callback = Callable[[Row], bool | None]

CHECKPOINT_SECONDS = 2.0
CHECKPOINT_SHARE = 0.02
"""Checkpoints come no sooner than this many seconds apart, and take at most this share of a run."""

PEAK_TOLERANCE = 0.01
RECALIBRATIONS = 15
"""The last stage repeats, at most this often, until each true peak is that near to its limit."""

STALE_DRIFT, STALE_TRIALS = 0.05, 15
"""A stage ends early if, after this many trials, a peak has drifted that far off its aggregate."""

_EXTRA_COLUMNS = {
    "time_solve": "seconds in assembly, factorisation and solves; in row 0 also their set-up",
    "level": "mesh level: 0 is the full mesh, 1 is coarsened once",
}


class Session:
    """One run of a study."""

    def __init__(self, setup: Setup, began: float, output: Path | None, callback: Callback) -> None:
        self.setup, self.study = setup, setup.study
        self.output, self.callback = output, callback
        self.history = History(began)
        self.snapshots = Snapshots(self.study.domain)
        self.statuses: list[str] = []
        self.checkpoint: Checkpoint
        self._stale = False
        self.result: Result | None = None
        self._saved, self._saving, self._solving = perf_counter(), 0.0, 0.0

    def begin(self, design: "xr.Dataset | None") -> None:
        """Start from the uniform design, or from another run's."""
        stage = self._stage(0)
        space = self.setup.spaces[stage.level]
        x = space.uniform()
        if design is not None:
            source, values = file_layout.mesh_of(design), design["design"].values
            if len(values) != source.n_cells:  # its cells shared their variables
                values = file_layout.cell_values(design, "density")
            values = transfer(values, source, space.mesh)
            x = np.clip(space.from_cells(values), space.lower, space.upper)
            x = space.filled(x, stage)
        self.checkpoint = Checkpoint(0, 0, x, None, {})

    def restore(self, run: "xr.Dataset", checkpoint: Checkpoint) -> None:
        """Go on from an unfinished run's checkpoint."""
        self.checkpoint = checkpoint
        columns = {n: run[n].values[: checkpoint.rows] for n in (*COLUMNS, *_EXTRA_COLUMNS)}
        for name in ("objective", "trial_objective"):
            columns[name] = self.study.sign * columns[name]
        rows = zip(*(column.tolist() for column in columns.values()), strict=True)
        self.history.rows = [dict(zip(columns, row, strict=True)) for row in rows]
        self.history.began -= float(run["elapsed"][-1])
        self.statuses = [str(status) for status in run["stage_status"].values[: checkpoint.stage]]
        taken = zip(
            run["snapshot_iteration"].values, file_layout.cell_values(run, "snapshots"), strict=True
        )
        for iteration, density in taken:
            if iteration < checkpoint.rows:
                self.snapshots.add(int(iteration), self.study.domain, density)

    def finish(self) -> Result:
        """Run the stages that are left."""
        while True:
            index = self.checkpoint.stage
            self._stale = False
            self.result = result = self._run_stage()
            if result.status == "stopped" and not self._stale:
                return result
            form, following = self.form, self._stage(index + 1)
            x = result.x
            if index + 1 >= len(self.setup.stages) and not self._stale:
                peaks = form.true_limits(x)
                repeats = index + 1 - len(self.setup.stages)
                if repeats >= RECALIBRATIONS or not self._is_miscalibrated(peaks, result):
                    self.result = self._judged(peaks, result)
                    return self.result
            if following.level != form.stage.level:
                space = self.setup.spaces[following.level]
                x = space.filled(space.carried(x, form.space), following)
                form.model.memory.clear()
            self.statuses.append("recalibrated" if self._stale else result.status)
            memory = dict(self.setup.models[following.level].memory)
            self.checkpoint = Checkpoint(index + 1, len(self.history.rows), x, None, memory)

    def dataset(self, result: Result, finished: bool) -> "xr.Dataset":
        """The run file's contents. An unfinished run has a checkpoint, and no fields."""
        form, domain, model = self.form, self.study.domain, self.setup.models[0]
        density = form.space.densities(result.x, form.stage).stiffness[0][0]
        fields = model.analyse(density, form.penalty).fields() if finished else None
        if finished or not self.snapshots.taken:
            self.snapshots.add(len(self.history.rows) - 1, form.space.mesh, density)
        if form.space.mesh is not domain:
            density = transfer(density, form.space.mesh, domain)
        run = to_dataset(result, _EXTRA_COLUMNS)
        for name in ("objective", "trial_objective"):
            run[name].values *= self.study.sign
        for name in ("constraint_value", "constraint_lower", "constraint_upper"):
            run[name].values = run[name].values * form.scales
        # The optimizer sees each limit divided by its size, so its violation is a share.
        run.attrs["message"] = result.message.replace(
            f"violated by {result.violation:.3g}", f"violated by {100 * result.violation:.3g}%"
        )
        run["multipliers"].values = run["multipliers"].values / form.scales
        statuses = [*self.statuses[: self.history.stage], result.status]
        done = [self._stage(i) for i in range(len(statuses))]
        for name, values, long_name in (
            ("penalty", [float(stage.penalty) for stage in done], "penalty p"),
            ("beta", [float(stage.beta) for stage in done], "sharpness β of the filter"),
            ("level", [stage.level for stage in done], "mesh level"),
            ("cells", [self.setup.spaces[s.level].mesh.n_cells for s in done], "cells of the mesh"),
            ("status", statuses, "how the stage ended"),
        ):
            run[f"stage_{name}"] = ("stages", values, {"long_name": long_name})
        marks, snapshots = model.marks(), self.snapshots.on_domain()
        run.update(file_layout.describe(domain, density, marks, model.cases, fields, snapshots))
        if not finished:
            run.update(self.checkpoint.to_variables())
        return run.assign_attrs(self.setup.attributes)

    def _stage(self, index: int) -> Stage:
        stages = self.setup.stages
        if index < len(stages):
            return stages[index]
        last = stages[-1]  # a recalibration moves the limit a little, so its steps start small
        return replace(last, options=replace(last.options, delta=last.options.delta / 10))

    def _run_stage(self) -> Result:
        checkpoint, setup = self.checkpoint, self.setup
        stage = self._stage(checkpoint.stage)
        model = setup.models[stage.level]
        model.memory = dict(checkpoint.memory)
        form = Formulation(setup.spaces[stage.level], model, stage, checkpoint.calibration)
        observe = partial(self._observe, form)
        self.history.stage, start = checkpoint.stage, checkpoint.start
        if self.study.optimizer == "ccsa" and not isinstance(start, State):
            result = optimize_ccsa(form.problem, start, stage.options, self.history, observe)
        else:
            result = optimize(
                form.problem, start, stage.options, self.history, setup.subproblems, observe
            )
        self.form = form
        return result

    def _observe(
        self, form: Formulation, row: Row, result: Result, state: State | None
    ) -> bool | None:
        self.form, self.result, rows = form, result, len(self.history.rows)
        solving = sum(model.seconds for model in self.setup.models)
        row["time_solve"], self._solving = solving - self._solving, solving
        row["level"] = form.stage.level
        if row["accepted"] != 0:
            self.snapshots.add(rows - 1, form.space.mesh, form.density)
        if state is not None:
            repeats = self.history.stage + 1 - len(self.setup.stages)
            if 0 <= repeats < RECALIBRATIONS - 4 and state.trials >= STALE_TRIALS:
                self._stale = form.drift > STALE_DRIFT
            if self._stale:
                return True
            self.checkpoint = Checkpoint(
                self.history.stage, rows, state, form.calibration, form.memory
            )
        wait = max(CHECKPOINT_SECONDS, self._saving / CHECKPOINT_SHARE)
        if self.output and perf_counter() - self._saved > wait:
            runfile.load_libraries()  # the final file needs them, so they are no checkpoint's cost
            began = perf_counter()
            runfile.save(self.dataset(result, finished=False), self.output)
            self._saved = perf_counter()
            self._saving = self._saved - began
        signed = {name: self.study.sign * row[name] for name in ("objective", "trial_objective")}
        return self.callback(row | signed)

    def _is_miscalibrated(self, peaks: Floats, result: Result) -> bool:
        """Whether a limit that matters is held at a figure other than the true one."""
        lower, upper = self.form.problem.constraint_lower, self.form.problem.constraint_upper

        def slack(values: Floats) -> Floats:
            return np.minimum(values - np.asarray(lower), np.asarray(upper) - values)

        matters = np.minimum(slack(peaks), slack(result.constraints)) < PEAK_TOLERANCE
        off = np.abs(peaks - result.constraints) > PEAK_TOLERANCE
        return bool((matters & off).any())

    def _judged(self, peaks: Floats, result: Result) -> Result:
        """The result with the true peaks as its constraints' values, infeasible if they fail."""
        problem = self.form.problem
        excess = np.abs(peaks - np.clip(peaks, problem.constraint_lower, problem.constraint_upper))
        result = amended(result, constraints=peaks)
        if excess.max() <= 2 * PEAK_TOLERANCE or not result.feasible:
            return result
        name = self.form.rows[excess.argmax()].name
        message = f"the true {name} misses its limit by {excess.max():.1%}"
        return replace(amended(result, residual=excess), status="infeasible", message=message)
