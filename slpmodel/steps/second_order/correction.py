"""Correct a step that only the constraints' curvature spoils (the Maratos effect)."""

import numpy as np

from slpmodel.iterate import Iterate
from slpmodel.lp.data import LinearProgram
from slpmodel.problem import Floats
from slpmodel.steps.rule import Attempt, Trial
from slpmodel.steps.second_order.entries import Entries
from slpmodel.steps.second_order.quadratic import Curvature, minimise

CORRECTIONS = 3
"""The most second-order corrections of one step."""

LONGEST_CORRECTION = 0.5
"""As a share of the step. A longer one is no correction of second order."""


def corrected(
    here: Iterate, lp: LinearProgram, box: tuple[Floats, Floats], trial: Trial, attempt: Attempt
) -> Trial:
    """The trial of the nearest step that meets the rows of `lp`, shifted by what they missed."""
    step, linear, rows = trial.step, here.linear, here.scales.rows
    for _ in range(CORRECTIONS):
        excess = np.abs(trial.point.residual / rows) - np.abs(linear.remaining(step.s))
        spoilt = (1 - trial.theta) * float(np.sum(step.row_weights * excess))
        if not trial.actual < 0.1 * trial.predicted <= trial.actual + spoilt < np.inf:
            break
        error = departure(here, trial)
        low, high = lp.row_lower[: len(rows)] - error, lp.row_upper[: len(rows)] - error
        distance = Curvature(Entries.diagonal(np.ones(len(step.s))))
        nearest = minimise(LinearProgram(-step.s, linear.jacobian, low, high, *box), distance)
        if not nearest or np.abs(nearest.step - step.s).max() > LONGEST_CORRECTION * step.norm:
            break
        trial = attempt(step._replace(s=nearest.step))
    return trial


def departure(here: Iterate, trial: Trial) -> Floats:
    """By how much each scaled row misses its linear model at the trial point."""
    change = (trial.point.constraints - here.point.constraints) / here.scales.rows
    return change - here.linear.jacobian @ trial.step.s
