"""A move limit for each variable, inside the trust region.

An LP sends nearly every variable to the edge of its box, however small its reduced cost. So the
box is shaped to the step that is wanted: a variable may move by its gain times its imbalance
|r| / (|∇f| + |Aᵀy|), where r = ∇f − Aᵀy. The gain is an inverse curvature, learnt from whether
the variable turns back.
"""

import numpy as np

from slpmodel.problem import Floats
from slpmodel.program import Linearization

FIRST = 0.5
SHRINK = 0.6
GROW = 1.3
LARGEST = 30.0
FLOOR = 1e-3
"""No limit falls below this share of δ, so the paper's bounds on P_red hold up to a constant."""


def plain(gains: Floats, delta: float) -> Floats:
    """The limits where the objective gives no guidance, as in LP 21."""
    return gains.clip(FLOOR * delta, delta)


def shaped(
    linear: Linearization, gains: Floats, delta: float, duals: Floats, room: tuple[Floats, Floats]
) -> Floats:
    """The limits for LP 9. `room` is the distance to the bounds, and `duals` are the last LP's."""
    m, gradient = len(linear.row_lower), linear.cost(duals)
    binding = np.flatnonzero(duals[:m] if m <= 12 else np.nan_to_num(duals[:m]))
    if len(binding) > 12:
        return plain(gains, delta)
    rows = linear.jacobian[binding]
    rows = rows if isinstance(rows, np.ndarray) else rows.toarray()
    y = duals[binding]
    if np.isnan(y).any():
        y = np.linalg.lstsq(rows.T, gradient)[0]
    down, up = np.maximum(room[0], -delta), np.minimum(room[1], delta)
    sizes, magnitudes = np.abs(gradient) + 1e-300, np.abs(rows)
    # The gradient has changed since the last LP. A few Newton steps on y make the wanted step
    # leave the binding rows as they are.
    for left in range(2, -1, -1):
        rate = gains / (sizes + np.dot(np.abs(y), magnitudes))
        wanted = (np.dot(y, rows) - gradient) * rate
        if not left or not len(y):
            break
        step = np.minimum(np.maximum(wanted, down), up)
        weighted = rows * (rate * (step == wanted))
        change, size = _solved(weighted @ rows.T, -(rows @ step)), np.abs(y)
        y = y + change.clip(-0.5 * size, 0.5 * size)
    return plain(np.abs(wanted), delta)


def _solved(matrix: Floats, right: Floats) -> Floats:
    if matrix.shape == (1, 1) and matrix[0, 0] > 0:  # the usual case, at a tenth of the cost
        return right / matrix[0]
    return np.linalg.lstsq(matrix, right)[0]


def adapted(gains: Floats, step: Floats, last_step: Floats) -> Floats:
    """The gains after an accepted step: lower for a variable that turned back."""
    trend, gains = step * last_step, gains.copy()
    moved = np.flatnonzero(trend != 0)
    factors = SHRINK + (GROW - SHRINK) * (trend[moved] > 0)
    gains[moved] = np.minimum(gains[moved] * factors, LARGEST)
    return gains


def restoring(radii: Floats | float, step: Floats, last_step: Floats) -> Floats:
    """Beside the quasi-Newton step, limits only damp restoration steps that turn back."""
    return np.where(step * last_step < 0, 0.5, 2.5) * radii
