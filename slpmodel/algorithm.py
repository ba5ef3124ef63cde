"""Algorithm 1 of Gomes and Senne. Line and equation numbers are the paper's."""

from collections.abc import Callable
from dataclasses import replace
from time import perf_counter

import numpy as np
from numpy.typing import ArrayLike

from slpmodel import stopping
from slpmodel.errors import InputError
from slpmodel.history import History, Row
from slpmodel.lp.subproblems import Subproblems, step_lp
from slpmodel.options import Options
from slpmodel.problem import Floats, Problem
from slpmodel.program import Linearization, Point, Program, Scales
from slpmodel.result import Result
from slpmodel.state import State
from slpmodel.steps import move_limits
from slpmodel.steps.newton import QuasiNewton
from slpmodel.steps.working_set import limited_step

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
    state = start if isinstance(start, State) else _first_state(program, *derivatives, options)
    scales = state.scales
    linear = program.linearize(point, *derivatives, scales)
    largest_delta = float(((program.upper - program.lower) / scales.variables).max())
    smooth = len(point.objectives) == 1 and point.evaluation.surrogate is None
    newton = QuasiNewton(len(point.x)) if options.second_order and smooth else None
    limited = options.move_limits and not newton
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
        room_down, room_up = program.lower - point.x, program.upper - point.x
        if options.second_order:  # only then are the variables scaled
            room_down, room_up = room_down / scales.variables, room_up / scales.variables

        # Line 2: LP 21 looks for s_n in a region a fifth smaller. At a feasible point it is 0.
        s, restoration = np.zeros(len(point.x)), False
        phi = scales.infeasibility(point)
        if violated := point.violation > 1e-4 * options.feasibility_tol:
            radii = move_limits.plain(state.limits, delta) if options.move_limits else delta
            box = np.maximum(-0.8 * radii, room_down), np.minimum(0.8 * radii, room_up)
            s = subproblems.feasibility(linear, *box)
            restoration = np.abs(linear.remaining(s)).max() > min(1e-7 * delta, 0.1 * phi**0.5)
        if restoration:
            # Lines 3 to 7: there is no s_n, so reduce M at least as much as the Cauchy step does.
            s = min(s, cauchy_step(linear, *box), key=linear.infeasibility)
        else:
            # Line 9: LP 9.
            radii = delta
            if limited:
                solution = limited_step(
                    subproblems, linear, state, (room_down, room_up), s if violated else None
                )
            else:
                box = np.maximum(-delta, room_down), np.minimum(delta, room_up)
                solution = subproblems.step(linear, *box, s, duals)
            if newton:
                solution = newton.step(step_lp(linear, *box), solution.step, delta)
            s, duals = solution.step, duals if solution.duals is None else solution.duals
        time_lp = perf_counter() - began
        state = replace(state, duals=duals)

        # Line 11: θ by (12).
        predicted_opt = linear.objective_drop(s)
        if newton and not restoration:
            predicted_opt -= 0.5 * float(s @ (newton.curvature @ s))
        predicted_fct = max(phi - linear.infeasibility(s), 0.0) if phi else 0.0
        share = float(np.abs(s).max()) / delta if newton and not restoration else 1.0
        outlook = stopping.Outlook(predicted_opt, predicted_fct, delta, share, bool(restoration))
        if status := stopping.at_rest(point, outlook, scales, options):
            break
        theta = penalty_parameter(predicted_opt, predicted_fct, state, options)
        predicted = theta * predicted_opt + (1 - theta) * predicted_fct

        # Line 12: the merit function (11) judges the step.
        trial = program.evaluate(point.x + s * scales.variables)
        actual = actual_reduction(point, trial, theta, scales)
        if newton and not restoration and -np.inf < actual < 0.1 * predicted:
            # The constraints' curvature alone can spoil a good step (the Maratos effect).
            error = (trial.constraints - point.constraints) / scales.rows - linear.jacobian @ s
            better = newton.corrected(step_lp(linear, *box), s, error, duals)
            if 1e-9 < np.abs(better - s).max() / np.abs(s).max() < 0.5:
                s, trial = better, program.evaluate(point.x + better * scales.variables)
                actual = actual_reduction(point, trial, theta, scales)
        ratio = actual / predicted if predicted > 0 else -np.inf
        if ratio >= 0.1 and program.not_finite(*(derivatives := program.derivatives(trial))):
            actual = ratio = -np.inf
        step_norm = float(max(s.max(), -s.min()))
        state = replace(state, trials=state.trials + 1, theta_least=min(state.theta_least, theta))

        if ratio >= 0.1:
            # Lines 13 to 19.
            calm = stopping.is_calm(point.objective, trial.objective, scales, options)
            calm_steps = state.calm + 1 if calm and not restoration else 0
            point, before, linear = trial, linear, program.linearize(trial, *derivatives, scales)
            next_delta = min(2.5 * delta, largest_delta) if ratio >= 0.5 else delta
            if newton:
                newton.learn(s, before, linear, np.nan_to_num(duals))
                # A step inside the region is no reason to widen it.
                next_delta = min(next_delta, max(2.5 * step_norm, 0.7 * delta))
            elif not restoration and stopping.is_closing(point, calm_steps, state.trials, options):
                # What violation is left is the curvature's, of order δ².
                next_delta = 0.3 * step_norm
            next_delta = max(next_delta, options.delta_min)
            limits, last_step = state.limits, state.last_step
            if limited:
                limits, last_step = move_limits.adapted(limits, s, last_step), s
            elif options.move_limits:
                limits = move_limits.restoring(radii, s * restoration, last_step)
                last_step = s * restoration
            state = replace(
                state,
                x=point.x,
                delta=next_delta,
                theta_max=1.0,
                calm=calm_steps,
                limits=limits,
                last_step=last_step,
            )
        else:
            # Lines 21 to 23.
            limits = state.limits * (move_limits.SHRINK if limited else 1)
            state = replace(state, delta=0.25 * step_norm, theta_max=theta, limits=limits)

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
    return min(theta_large, theta_sup, state.theta_max, options.theta_max)


def _first_state(program: Program, gradients: Floats, jacobian: Floats, options: Options) -> State:
    point = program.start
    sizes: Floats | float = 1.0
    if options.second_order:  # a variable's size is its start, or its range if that is smaller
        span = program.upper - program.lower
        sizes = np.minimum(np.maximum(np.abs(point.x), 1), np.where(span > 0, span, 1))
    n, k, m = len(point.x), len(gradients), len(point.constraints)
    return State(
        x=point.x,
        scales=Scales.at_start(sizes, gradients, jacobian),
        delta=max(options.delta, options.delta_min),
        limits=np.full(n, move_limits.FIRST),
        last_step=np.zeros(n),
        duals=np.full(m + (k if k > 1 else 0), np.nan),
    )


def actual_reduction(point: Point, trial: Point, theta: float, scales: Scales) -> float:
    """A_red = θ A_red^opt + (1 − θ) A_red^fct; −∞ where the functions are not finite."""
    if not trial.finite:
        return -np.inf
    surrogate = point.evaluation.surrogate
    drop = surrogate(trial.x, trial.objective) if surrogate else point.objective - trial.objective
    actual_fct = scales.infeasibility(point) - scales.infeasibility(trial)
    return theta * drop / scales.objective + (1 - theta) * actual_fct
