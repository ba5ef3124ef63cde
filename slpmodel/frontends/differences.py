"""Finite differences that stay inside the bounds, and the derivative checker built on them."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from slpmodel.errors import InputError
from slpmodel.problem import Floats, Problem
from slpmodel.program import Program

EPSILON = float(np.finfo(float).eps)
FORWARD, CENTRAL = EPSILON ** (1 / 2), EPSILON ** (1 / 3)
"""The steps, as shares of a variable's size, at which truncation and rounding balance."""


def slope(
    function: Callable[[Floats], Floats],
    x: Floats,
    value: Floats,
    j: int,
    bounds: tuple[Floats, Floats],
    second_order: bool,
    h: float | None = None,
) -> Floats:
    """∂function/∂xⱼ from one more point, or to second order from two. A fixed xⱼ gives zero.

    The step is `h`, or the usual one for a variable of size |xⱼ| or 1 in double precision.
    """
    up, down = bounds[1][j] - x[j], x[j] - bounds[0][j]
    if h is None:
        h = (CENTRAL if second_order else FORWARD) * max(abs(x[j]), min(up + down, 1.0))
    if up + down == 0:
        return np.zeros(len(value))

    def quotient(step: float) -> Floats:
        moved = x.copy()
        moved[j] = np.clip(x[j] + step, bounds[0][j], bounds[1][j])
        return (function(moved) - value) / (moved[j] - x[j])

    if second_order and min(up, down) >= h:
        ahead, behind = quotient(h), quotient(-h)
        # At the edge of a function's domain only one side has a value.
        return np.where(
            np.isnan(ahead), behind, np.where(np.isnan(behind), ahead, (ahead + behind) / 2)
        )
    step = min(h, max(up, down)) * (1 if up >= min(h, down) else -1)
    return 2 * quotient(step / 2) - quotient(step) if second_order else quotient(step)


def check_derivatives(
    problem: Problem, x: ArrayLike, *, tolerance: float = 1e-4, most: int = 200
) -> None:
    """Compare the problem's derivatives at x with finite differences, for at most `most` variables.

    Raises:
        InputError: naming the worst entry, if one is off by more than `tolerance` of its size.
    """
    program = Program(problem, x)
    point = program.start
    gradients, jacobian = program.derivatives(point)
    n, k = len(point.x), len(gradients)
    columns = np.arange(n) if n <= most else np.random.default_rng(0).choice(n, most, replace=False)
    rows = jacobian[:, columns]
    given = np.r_[gradients[:, columns], rows if isinstance(rows, np.ndarray) else rows.toarray()]

    def values(x: Floats) -> Floats:
        at = program.evaluate(x)
        return np.r_[at.objectives, at.constraints]

    value, bounds = np.r_[point.objectives, point.constraints], (program.lower, program.upper)
    found = np.array([slope(values, point.x, value, j, bounds, True) for j in columns]).T
    noise = 1e-3 * np.abs(found).max(axis=1) + 1e-5 * np.abs(value) + 1e-300
    errors = np.nan_to_num(np.abs(given - found) / (np.abs(found) + noise[:, None]), nan=np.inf)
    errors[:, (program.lower == program.upper)[columns]] = 0
    if wrong := int((errors > tolerance).sum()):
        i, j = map(int, np.unravel_index(errors.argmax(), errors.shape))
        what = "the objective" if i < k else program.constraint_name(i - k)
        raise InputError(
            f"the derivative of {what} by {program.variable_name(columns[j])} is "
            f"{given[i, j]:.6g}, but finite differences give {found[i, j]:.6g} "
            f"({wrong} of {errors.size} entries are off)"
        )
