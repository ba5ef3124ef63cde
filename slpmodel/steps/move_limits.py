"""A move limit for each variable, inside the trust region.

An LP sends nearly every variable to the edge of its box, however small its reduced cost. So the
box is shaped to the step that is wanted: a variable may move by its gain times its imbalance
|r| / (|∇f| + |Aᵀy|), where r = ∇f − Aᵀy. The gain is an inverse curvature, learnt from whether
the variable turns back.
"""

from typing import Any, NamedTuple

import numpy as np

from slpmodel.iterate import Linearization
from slpmodel.lp.data import fills
from slpmodel.problem import Floats

FIRST = 0.5
SHRINK = 0.6
GROW = 1.3
LARGEST = 30.0
FLOOR = 1e-3
"""No limit falls below this share of δ, so the paper's bounds on P_red hold up to a constant."""

RIDGE = 0.01
"""Damps the changes of y between rows that are nearly parallel, as neighbouring limits are."""


def plain(gains: Floats, delta: float) -> Floats:
    """The limits where the objective gives no guidance, as in LP 21."""
    return gains.clip(FLOOR * delta, delta)


def shaped(
    linear: Linearization, gains: Floats, delta: float, duals: Floats, room: tuple[Floats, Floats]
) -> Floats:
    """The limits for LP 9. `room` is the distance to the bounds, and `duals` are the last LP's."""
    if (binding := _binding(linear, duals)) is None:
        return plain(gains, delta)
    gradient, rows, y = binding.gradient, binding.rows, binding.duals
    down, up = np.maximum(room[0], -delta), np.minimum(room[1], delta)
    sizes, magnitudes = np.abs(gradient) + 1e-300, np.abs(rows)

    def wanted_at(y: Floats) -> tuple[Floats, Floats]:
        """The wanted step, and its rate of change with Aᵀy."""
        rate, wanted = np.dot(np.abs(y), magnitudes), np.dot(y, rows)
        rate += sizes
        np.divide(gains, rate, out=rate)
        wanted -= gradient
        wanted *= rate
        return wanted, rate

    def corrected(y: Floats) -> Floats:
        """A Newton step on y, for a wanted step that takes the binding rows to their targets."""
        wanted, rate = wanted_at(y)
        step = np.maximum(wanted, down)
        rate *= np.minimum(step, up, out=step) == wanted
        missed = binding.targets - rows @ step
        del step, wanted
        change = _newton_change((rows * rate) @ rows.T, missed, binding.is_objective)
        return y + change.clip(-0.5 * np.abs(y), 0.5 * np.abs(y))

    # The gradient has changed since the last LP. Several rows take longer to balance than one.
    for _ in range(min(len(y) + 1, 3) if len(y) else 0):
        y = corrected(y)
    return plain(np.abs(wanted_at(y)[0]), delta)


class _Binding(NamedTuple):
    """∇f, and the rows of LP 9 that bind: each with its y, and the value that A s should have."""

    gradient: Floats
    rows: Floats
    duals: Floats
    targets: Floats
    is_objective: Any


def _binding(linear: Linearization, duals: Floats) -> _Binding | None:
    """None if the rows are too sparse to be filled."""
    m = len(linear.row_lower)
    chosen = np.flatnonzero(duals[:m])
    rows = linear.jacobian if len(chosen) == m else linear.jacobian[chosen]
    if not fills(rows):
        return None
    rows, y = rows if isinstance(rows, np.ndarray) else rows.toarray(), duals[chosen]
    targets, is_objective = np.zeros(len(y)), np.zeros(len(y), bool)
    if np.isnan(duals).any():
        gradient = linear.cost(duals)
        return _Binding(gradient, rows, np.linalg.lstsq(rows.T, gradient)[0], targets, is_objective)
    if len(y) > 1:  # each step leaves some of several rows over their bounds, and others under
        bounds = np.where(y < 0, linear.row_upper[chosen], linear.row_lower[chosen])
        targets = np.where(np.isfinite(bounds), bounds, 0.0)
    if len(worst := np.flatnonzero(duals[m:])) <= 1:
        return _Binding(linear.cost(duals), rows, y, targets, is_objective)
    # Several objectives are rows of LP 9, weighed by their duals, and no ∇f is left beside them.
    return _Binding(
        np.zeros(1),
        np.vstack([rows, linear.gradients[worst]]),
        np.r_[y, duals[m:][worst]],
        np.r_[targets, np.zeros(len(worst))],
        np.r_[is_objective, np.ones(len(worst), bool)],
    )


def _newton_change(slopes: Floats, missed: Floats, is_objective: Any) -> Floats:
    """Solves slopes·Δy = missed, but the objectives may all fall alike, at a fixed sum of duals."""
    diagonal = slopes.diagonal()
    moves = diagonal > 0  # a row whose every variable is at a limit cannot be balanced
    if len(missed) == 1:
        return missed / diagonal if moves[0] else 0 * missed
    damped = slopes + np.diag(np.where(moves, RIDGE * diagonal, 1.0))
    change, along = np.linalg.solve(damped, np.array([missed, is_objective]).T * moves[:, None]).T
    if (total := along @ is_objective) > 0:
        change = change - along * (change @ is_objective / total)
    return change


def adapted(gains: Floats, step: Floats, last_step: Floats) -> Floats:
    """The gains after an accepted step: lower for a variable that turned back."""
    trend, gains = step * last_step, gains.copy()
    moved = np.flatnonzero(trend != 0)
    factors = SHRINK + (GROW - SHRINK) * (trend[moved] > 0)
    gains[moved] = np.minimum(gains[moved] * factors, LARGEST)
    return gains
