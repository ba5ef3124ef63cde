"""Algorithm 1 of Gomes and Senne. Line and equation numbers are the paper's."""

from collections.abc import Callable
from dataclasses import replace
from time import perf_counter

import numpy as np
from numpy.typing import ArrayLike

from slpmodel import move_limits, stopping
from slpmodel.errors import InputError
from slpmodel.history import History, Row
from slpmodel.lp.subproblems import Subproblems
from slpmodel.options import Options
from slpmodel.problem import Floats, Problem
from slpmodel.program import Linearization, Point, Program, Scales
from slpmodel.result import Result
from slpmodel.state import State

Observer = Callable[[Row, Result, State | None], bool | None]
"""Called after each row with the run so far, and the state from which it can resume if there is
one. It stops the run by returning True."""


def optimize(
    problem: Problem,
    start: ArrayLike | State,
    options: Options,
    history: History,
    subproblems: Subproblems,
    observe: Observer,
) -> Result:
    """Run Algorithm 1 from a point, or on from a state, and add its rows to `history`."""
    program = Program(problem, start.x if isinstance(start, State) else start)
    point = program.start
    derivatives = program.derivatives(point)
    if where := program.not_finite(*derivatives):
        raise InputError(f"{where} is not finite at the start; choose another x0")
    state = start if isinstance(start, State) else _first_state(point, *derivatives, options)
    scales = state.scales
    linear = program.linearize(point, *derivatives, scales)
    largest_delta = float(((program.upper - program.lower) / scales.variables).max())
    counted, timed = 0, 0.0

    def result(status: str) -> Result:
        message = "" if status == "running" else stopping.explain(status, point, program, options)
        multipliers = -state.duals[: len(scales.rows)] * scales.objective / scales.rows
        solver = subproblems.solver.name
        return Result(status, message, multipliers, point, program, history, options, "slp", solver)

    def record(**values: float) -> bool | None:
        nonlocal counted, timed
        row = history.add(
            program.evaluations - counted,
            objective=point.objective,
            violation=point.violation,
            infeasibility=scales.infeasibility(point),
            time_evaluation=program.seconds - timed,
            **values,
        )
        counted, timed = program.evaluations, program.seconds
        return observe(row, result("running"), None if row["accepted"] == 0 else state)

    if isinstance(start, State):
        counted = program.evaluations
    elif record():
        return result("stopped")

    # Line 1.
    while not (status := stopping.verdict(point, state.calm, state.trials, state.delta, options)):
        began = perf_counter()
        delta, duals = state.delta, state.duals
        radii = move_limits.radii(state.limits, delta) if options.move_limits else delta
        room_down = (program.lower - point.x) / scales.variables
        room_up = (program.upper - point.x) / scales.variables

        # Line 2: LP 21 looks for s_n in a region a fifth smaller. At a feasible point it is 0.
        s, restoration = np.zeros(len(point.x)), False
        phi = scales.infeasibility(point)
        if point.violation > 1e-4 * options.feasibility_tol:
            box = np.maximum(-0.8 * radii, room_down), np.minimum(0.8 * radii, room_up)
            s = subproblems.feasibility(linear, *box)
            restoration = linear.infeasibility(s) > 1e-12 * phi and not _negligible(
                linear.remaining(s) * scales.rows, options
            )
        if restoration:
            # Lines 3 to 7: there is no s_n, so reduce M at least as much as the Cauchy step does.
            s = min(s, cauchy_step(linear, *box), key=linear.infeasibility)
        else:
            # Line 9: LP 9.
            box = np.maximum(-radii, room_down), np.minimum(radii, room_up)
            solution = subproblems.step(linear, *box, s, np.nan_to_num(duals))
            s, duals = solution.step, duals if solution.duals is None else solution.duals
        time_lp = perf_counter() - began
        state = replace(state, duals=duals)

        # Line 11: θ by (12).
        predicted_opt = linear.objective_drop(s)
        predicted_fct = max(phi - linear.infeasibility(s), 0.0)
        feasible = point.violation <= options.feasibility_tol
        if feasible and abs(predicted_opt) <= 1e-14 * max(
            delta, abs(point.objective / scales.objective)
        ):
            return result("converged")
        if restoration and not feasible and predicted_fct <= 1e-10 * phi * min(delta, 1.0):
            return result("infeasible")
        if feasible and predicted_opt < 0 and predicted_fct == 0:
            return result("converged")
        theta = penalty_parameter(predicted_opt, predicted_fct, state, options)
        predicted = theta * predicted_opt + (1 - theta) * predicted_fct

        # Line 12: the merit function (11) judges the step.
        trial = program.evaluate(point.x + s * scales.variables)
        actual = -np.inf
        if trial.finite:
            actual_opt = _objective_drop(point, trial) / scales.objective
            actual = theta * actual_opt + (1 - theta) * (phi - scales.infeasibility(trial))
        ratio = actual / predicted if predicted > 0 else -np.inf
        if ratio >= 0.1 and program.not_finite(*(derivatives := program.derivatives(trial))):
            actual = ratio = -np.inf
        step_norm = float(np.abs(s).max())
        state = replace(state, trials=state.trials + 1, theta_least=min(state.theta_least, theta))

        if ratio >= 0.1:
            # Lines 13 to 19.
            calm = not restoration and stopping.is_calm(
                point.objective, trial.objective, scales, options
            )
            calm_steps = state.calm + 1 if calm else 0
            point, linear = trial, program.linearize(trial, *derivatives, scales)
            next_delta = min(2.5 * delta, largest_delta) if ratio >= 0.5 else delta
            if not restoration and stopping.is_closing(point, calm_steps, state.trials, options):
                # What violation is left is the curvature's, of order δ².
                next_delta = 0.3 * step_norm
            state = replace(
                state,
                x=point.x,
                delta=max(next_delta, options.delta_min),
                theta_max=1.0,
                calm=calm_steps,
            )
            if options.move_limits:
                limits = move_limits.adapted(np.asarray(radii), s, state.last_step)
                state = replace(state, limits=limits, last_step=s)
        else:
            # Lines 21 to 23.
            state = replace(state, delta=0.25 * step_norm, theta_max=theta)

        if record(
            trial_objective=trial.objective,
            theta=theta,
            delta=delta,
            actual_reduction=actual,
            predicted_reduction=predicted,
            ratio=ratio,
            accepted=ratio >= 0.1,
            restoration=restoration,
            step_norm=step_norm,
            time_lp=time_lp,
        ):
            return result("stopped")
    return result(status)


def cauchy_step(linear: Linearization, lower: Floats, upper: Floats) -> Floats:
    """Lines 4 to 6: the best step in the box along d = −∇φ, of length ᾱ by (13).

    Components that push against a bound on which x lies are dropped first, or ᾱ would be 0.
    """
    d = -(linear.residual @ linear.jacobian)
    d[((d > 0) & (upper <= 0)) | ((d < 0) & (lower >= 0))] = 0.0
    moving = d != 0
    change = linear.jacobian @ d
    if not change @ change > 0:
        return np.zeros(len(d))
    to_bounds = np.where(d > 0, upper, lower)[moving] / d[moving]
    return np.clip(min(d @ d / (change @ change), to_bounds.min()) * d, lower, upper)


def penalty_parameter(
    predicted_opt: float, predicted_fct: float, state: State, options: Options
) -> float:
    """θ_k = min{θ_large, θ_sup, θ_max}, of (12) and line 11."""
    theta_large = (1 + options.theta_growth / (state.trials + 1) ** 1.1) * state.theta_least
    theta_sup = 1.0
    if predicted_fct > 0 and predicted_opt <= 0.5 * predicted_fct:
        theta_sup = 0.5 * predicted_fct / (predicted_fct - predicted_opt)
    return min(theta_large, theta_sup, state.theta_max)


def _first_state(point: Point, gradients: Floats, jacobian: Floats, options: Options) -> State:
    n, k, m = len(point.x), len(gradients), len(point.constraints)
    return State(
        x=point.x,
        scales=Scales.at_start(gradients, jacobian),
        delta=max(options.delta, options.delta_min),
        limits=np.full(n, options.delta),
        last_step=np.zeros(n),
        duals=np.full(m + (k if k > 1 else 0), np.nan),
    )


def _objective_drop(point: Point, trial: Point) -> float:
    """A_red^opt, in the user's units."""
    surrogate = point.evaluation.surrogate
    return surrogate(trial.x, trial.objective) if surrogate else point.objective - trial.objective


def _negligible(residual: Floats, options: Options) -> bool:
    return bool(np.abs(residual).max() <= 1e-3 * options.feasibility_tol)
