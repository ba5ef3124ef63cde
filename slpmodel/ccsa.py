"""The paper's rival: Svanberg's (2002) conservative approximations, as nlopt's LD_MMA.

It gets the setting that SLP gets: the same problem form, the same stopping rule, and the same
history. nlopt does not tell its inner from its outer iterations, so each evaluation is one row,
which counts as accepted if it improves on the best point so far.
"""

from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from slpmodel import stopping
from slpmodel.errors import InputError
from slpmodel.history import History
from slpmodel.iterate import Point, Scales
from slpmodel.options import Options
from slpmodel.problem import Floats, Problem
from slpmodel.program import Program
from slpmodel.recorder import Observer
from slpmodel.result import Result

_STILL = 1e-3
"""No step is calm that changes f by more than this share. Where f passes through zero, as when a
mechanism's output comes to rest before it turns, the steps are short and `ftol_abs` misleads."""


def optimize_ccsa(
    problem: Problem, x0: ArrayLike, options: Options, history: History, observe: Observer
) -> Result:
    """Run CCSA from x0 on a problem with inequalities and finite bounds."""
    return _Run(Program(problem, x0), options, history, observe).finish()


class _Run:
    def __init__(
        self, program: Program, options: Options, history: History, observe: Observer
    ) -> None:
        if (program.constraint_lower == program.constraint_upper).any():
            raise InputError("ccsa takes no equality constraints; use the slp optimizer")
        self.program, self.options, self.history, self.observe = program, options, history, observe
        self.best = self.point = program.start
        self.derivatives = program.derivatives(self.point)
        # nlopt starts each function's curvature term at 1 for every variable, which suits
        # functions whose derivatives are of that order: a scale of 1/n of SLP's.
        gradients, jacobian = self.derivatives
        n = len(self.point.x)
        rows = np.abs(jacobian).sum(axis=1)
        self.scales = Scales(
            np.ones(n), float(np.abs(gradients).sum(axis=1).max()) or 1.0, np.where(rows, rows, 1)
        )
        self.gain = float(n)
        self.trials = self.calm = self.repeats = 0
        self.counted, self.timed, self.returned = 0, 0.0, perf_counter()
        self.status = "stopped" if self._record() else None

    def finish(self) -> Result:
        import nlopt

        program, options = self.program, self.options
        self.status = self.status or self._verdict()
        several = len(self.best.objectives) > 1
        lower, upper, x = program.lower, program.upper, self.best.x
        if several:  # a last variable bounds all the objectives
            level = self.best.objective / self.scales.objective
            lower, upper, x = np.r_[lower, level - 10], np.r_[upper, level + 10], np.r_[x, level]
        self.solver = solver = nlopt.opt(nlopt.LD_MMA, len(x))
        solver.set_lower_bounds(np.array(lower))
        solver.set_upper_bounds(np.array(upper))
        solver.set_initial_step(np.full(len(x), max(options.delta, 0.2)))
        # The dual problem takes most of nlopt's time, and needs no more digits than this.
        solver.set_param("dual_ftol_rel", 1e-12)
        solver.set_min_objective(self._objective)
        count = len(self._rows(x)[0])
        if count:
            solver.add_inequality_mconstraint(self._constraints, np.full(count, self._slack()))
        try:
            if not self.status:
                solver.optimize(x)
        except (nlopt.ForcedStop, nlopt.RoundoffLimited):
            pass
        feasible = self.best.violation <= options.feasibility_tol
        return self._result(self.status or ("stalled" if feasible else "infeasible"))

    def _slack(self) -> float:
        """The feasibility tolerance, in nlopt's scale."""
        return 0.5 * self.gain * self.options.feasibility_tol / float(self.scales.rows.max())

    def _objective(self, x: Floats, gradient: Floats) -> float:
        n = len(self.best.x)
        if not self.status and not np.array_equal(x[:n], self.point.x):
            self._try(x[:n])
        elif not self.status:
            self.repeats += 1
            if self.repeats > 50:  # nlopt no longer moves
                feasible = self.best.violation <= self.options.feasibility_tol
                self.status = "converged" if feasible else "infeasible"
        if self.status:
            self.solver.force_stop()
        if len(x) > n:
            gradient[:] = np.r_[np.zeros(n), self.gain][: gradient.size]
            return self.gain * float(x[n])
        scale = self.gain / self.scales.objective
        gradient[:] = scale * self.derivatives[0][0][: gradient.size]
        return scale * self.point.objective

    def _constraints(self, values: Floats, x: Floats, jacobian: Floats) -> None:
        values[:], rows = self._rows(x)
        if jacobian.size:
            jacobian[:] = rows

    def _rows(self, x: Floats) -> tuple[Floats, Floats]:
        """Every finite side of a constraint as g ≤ 0, scaled, with its derivatives."""
        program, scales, point = self.program, self.scales, self.point
        gradients, jacobian = self.derivatives
        values = np.r_[
            (point.constraints - program.constraint_upper) / scales.rows,
            (program.constraint_lower - point.constraints) / scales.rows,
        ]
        rows = np.r_[jacobian, -jacobian] / np.tile(scales.rows, 2)[:, None]
        values, rows = values[np.isfinite(values)], rows[np.isfinite(values)]
        if len(x) > len(point.x):
            bound = np.r_[np.zeros(len(values)), -np.ones(len(gradients))]
            values = np.r_[values, point.objectives / scales.objective - x[-1]]
            rows = np.c_[np.r_[rows, gradients / scales.objective], bound]
        return self.gain * values, self.gain * rows

    def _try(self, x: Floats) -> None:
        options, before, thinking = self.options, self.best, perf_counter() - self.returned
        self.point = trial = self.program.evaluate(x)
        derivatives = self.program.derivatives(trial) if trial.finite else None
        usable = derivatives is not None and not self.program.not_finite(*derivatives)
        if derivatives is not None and usable:
            self.derivatives = derivatives
        else:
            # A value above nlopt's approximation makes it reject the step, and take a shorter one.
            worse = before.objectives + self.scales.objective
            self.point = replace(before, x=trial.x, objectives=worse)
        self.trials += 1

        def rank(point: Point) -> tuple[float, float]:
            return max(point.violation, options.feasibility_tol), point.objective

        accepted = usable and rank(trial) < rank(before)
        if accepted:
            calm = stopping.is_calm(before.objective, trial.objective, self.scales, options)
            change = abs(trial.objective - before.objective)
            calm &= change <= max(stopping.ftol(options), _STILL) * abs(trial.objective)
            self.best, self.calm = trial, self.calm + 1 if calm else 0
        stop = self._record(
            trial_objective=trial.objective,
            accepted=accepted,
            step_norm=float(np.abs(trial.x - before.x).max()),
            time_lp=thinking,
        )
        self.status = "stopped" if stop else self._verdict()

    def _verdict(self) -> str | None:
        status = stopping.verdict(self.best, self.calm, self.trials, 1.0, self.options)
        return status or self.history.out_of_time(self.options.time_limit)

    def _record(self, **values: Any) -> bool | None:
        program = self.program
        row = self.history.add(
            program.evaluations - self.counted,
            objective=self.best.objective,
            violation=self.best.violation,
            infeasibility=self.scales.infeasibility(self.best),
            time_evaluation=program.seconds - self.timed,
            **values,
        )
        self.counted, self.timed = program.evaluations, program.seconds
        stop = self.observe(row, self._result("running"), None)
        self.returned = perf_counter()
        return stop

    def _result(self, status: str) -> Result:
        program, best, options = self.program, self.best, self.options
        message = "" if status == "running" else stopping.explain(status, best, program, options)
        unknown = np.full(len(best.constraints), np.nan)
        return Result(status, message, unknown, best, program, self.history, options, "ccsa", "")
