"""The problem form that every front end is turned into."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[Any]
Matrix = Any
"""A two-dimensional NumPy array or a SciPy sparse array."""


@dataclass(frozen=True)
class Evaluation:
    """A problem's functions at one point x.

    Attributes:
        objective: f(x); or k values, of which the largest is minimised.
        constraints: c(x), shape (m,).
        derivatives: returns ∇f, shape (n,) or (k, n), and the Jacobian of c, shape (m, n), dense
            or sparse. It is called at most once, only if x is accepted, and before the next
            evaluation, so it can reuse a factorisation.
        surrogate: for a gradient that is not f's own, as in (36): takes a trial point and f there,
            and returns the reduction by which the step from x is judged.
        hessian: takes a weight for each objective and then each constraint, and returns the
            weighted sum of their Hessians at x, shape (n, n), dense or sparse, both triangles. It
            may be called after later evaluations. Without it the curvature is learnt from steps.
    """

    objective: float | Floats
    constraints: ArrayLike
    derivatives: Callable[[], tuple[ArrayLike, Matrix]]
    _: KW_ONLY
    surrogate: Callable[[Floats, float], float] | None = None
    hessian: Callable[[Floats], Matrix] | None = None


@dataclass(frozen=True)
class Problem:
    """min f(x) subject to constraint_lower ≤ c(x) ≤ constraint_upper and lower ≤ x ≤ upper.

    A bound is a number or an array, and may be infinite. Equal bounds make an equality. The
    defaults leave x free and ask for c(x) ≤ 0. The names are used in messages and in the history.
    `without_hessian` marks the objectives and constraints that `Evaluation.hessian` leaves out.
    """

    evaluate: Callable[[Floats], Evaluation]
    lower: ArrayLike = -np.inf
    upper: ArrayLike = np.inf
    constraint_lower: ArrayLike = -np.inf
    constraint_upper: ArrayLike = 0.0
    _: KW_ONLY
    variable_names: Sequence[str] | None = None
    constraint_names: Sequence[str] | None = None
    without_hessian: Sequence[bool] | None = None
