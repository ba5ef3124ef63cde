"""A problem checked, scaled and linearised: what Algorithm 1 works on."""

from functools import cached_property
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from slpmodel.errors import InputError, NotFiniteError
from slpmodel.iterate import Iterate, Linearization, Point, Scales
from slpmodel.lp.data import excess
from slpmodel.naming import distinct
from slpmodel.problem import Evaluation, Floats, Matrix, Problem


class Program:
    """A `Problem` with its bounds checked, its start evaluated, and its evaluations counted."""

    def __init__(self, problem: Problem, x0: ArrayLike) -> None:
        self.problem = problem
        self.evaluations = 0
        self.seconds = 0.0
        x = np.array(x0, dtype=float, ndmin=1)
        if x.ndim != 1 or x.size == 0:
            raise InputError(f"x0 must be a vector with at least one entry; its shape is {x.shape}")
        if not np.isfinite(x).all():
            raise InputError(f"x0 is not finite at {self.variable_name(_first(~np.isfinite(x)))}")
        self.lower, self.upper = _bounds(problem.lower, problem.upper, len(x), "variables")
        if (j := _first(~(self.lower <= self.upper))) >= 0:
            raise InputError(_crossed(self.variable_name(j), self.lower[j], self.upper[j]))
        self._widest = float((self.upper - self.lower).max())

        x = np.clip(x, self.lower, self.upper)
        evaluation = self._call(x)
        self.constraint_lower, self.constraint_upper = low, high = _bounds(
            problem.constraint_lower,
            problem.constraint_upper,
            np.size(evaluation.constraints),
            "constraints",
        )
        if (i := _first(~(low <= high))) >= 0:
            raise InputError(_crossed(self.constraint_name(i), low[i], high[i]))
        self.start = self._point(x, evaluation)
        if not self.start.finite:
            i = _first(~np.isfinite(self.start.constraints))
            where = "the objective" if i < 0 else self.constraint_name(i)
            raise NotFiniteError(where, x)

    @cached_property
    def _variable_names(self) -> list[str] | None:
        names = self.problem.variable_names
        return None if names is None else distinct(names)

    @cached_property
    def _constraint_names(self) -> list[str] | None:
        names = self.problem.constraint_names
        return None if names is None else distinct(names)

    def variable_name(self, j: int) -> str:
        names = self._variable_names
        return f"x[{j}]" if names is None else names[j]

    def constraint_name(self, i: int) -> str:
        names = self._constraint_names
        return f"constraint {i}" if names is None else names[i]

    def evaluate(self, x: Floats) -> Point:
        x = np.maximum(x, self.lower)
        np.minimum(x, self.upper, out=x)
        return self._point(x, self._call(x))

    def derivatives(self, point: Point) -> tuple[Floats, Matrix]:
        """The objectives' gradients (k, n) and the Jacobian (m, n), in the user's units."""
        began = perf_counter()
        gradient, jacobian = point.evaluation.derivatives()
        self.seconds += perf_counter() - began
        k, m, n = len(point.objectives), len(point.constraints), len(point.x)
        gradients = np.array(gradient, dtype=float, ndmin=2, copy=None)
        if gradients.shape != (k, n):
            expected = (n,) if k == 1 else (k, n)
            raise InputError(f"the gradient has shape {np.shape(gradient)}; expected {expected}")
        if m == 0:
            return gradients, np.zeros((0, n))
        jacobian = _matrix(jacobian)
        if jacobian.shape != (m, n):
            raise InputError(f"the Jacobian has shape {jacobian.shape}; expected {(m, n)}")
        return gradients, jacobian

    def hessian(self, point: Point, weights: Floats) -> Matrix:
        """Σ weightsᵢ ∇²(function i) in the user's units, for an evaluation that has a Hessian."""
        assert point.evaluation.hessian
        began = perf_counter()
        hessian = _matrix(point.evaluation.hessian(weights))
        self.seconds += perf_counter() - began
        if hessian.shape != (expected := (len(point.x),) * 2):
            raise InputError(f"the Hessian has shape {hessian.shape}; expected {expected}")
        return hessian

    def first_derivatives(self) -> tuple[Floats, Matrix]:
        """The derivatives at the start, where they must be finite."""
        derivatives = self.derivatives(self.start)
        if where := self.not_finite(*derivatives):
            raise NotFiniteError(where, self.start.x)
        return derivatives

    def iterate(self, point: Point, gradients: Floats, jacobian: Matrix, scales: Scales) -> Iterate:
        down, up = self.lower - point.x, self.upper - point.x
        if np.ndim(scales.variables):
            down, up = down / scales.variables, up / scales.variables
        linear = self.linearize(point, gradients, jacobian, scales)
        return Iterate(point, scales, linear, (down, up), scales.infeasibility(point))

    def moved(self, here: Iterate, point: Point) -> Iterate | None:
        """The iterate that follows `here` at `point`; None if a derivative is not finite there."""
        derivatives = self.derivatives(point)
        if self.not_finite(*derivatives):
            return None
        return self.iterate(point, *derivatives, here.scales)

    def extent(self, scales: Scales) -> float:
        """‖x_u − x_l‖∞ in scaled variables, the largest δ of line 15."""
        if np.ndim(scales.variables):
            return float(((self.upper - self.lower) / scales.variables).max())
        return self._widest / float(scales.variables)

    def not_finite(self, gradients: Floats, jacobian: Matrix) -> str | None:
        """Which derivative is NaN or infinite, if any is."""
        if not np.isfinite(gradients).all():
            j = _first(~np.isfinite(gradients).all(axis=0))
            return f"the objective's derivative by {self.variable_name(j)}"
        if (i := _first(~np.isfinite(jacobian.sum(axis=1)))) >= 0:
            return f"a derivative of {self.constraint_name(i)}"
        return None

    def linearize(
        self, point: Point, gradients: Floats, jacobian: Matrix, scales: Scales
    ) -> Linearization:
        if isinstance(jacobian, np.ndarray):
            scaled = jacobian * (1 / scales.rows)[:, None]
            if np.ndim(scales.variables):
                scaled *= scales.variables
        else:  # entry by entry, so that stored zeros stay and the LPs keep their pattern
            scaled = jacobian.copy()
            scaled.data *= np.repeat(1 / scales.rows, np.diff(scaled.indptr))
            scaled.data *= np.broadcast_to(scales.variables, len(point.x))[scaled.indices]
        return Linearization(
            gradients * (scales.variables / scales.objective),
            (point.objective - point.objectives) / scales.objective,
            scaled,
            (self.constraint_lower - point.constraints) / scales.rows,
            (self.constraint_upper - point.constraints) / scales.rows,
        )

    def _call(self, x: Floats) -> Evaluation:
        began = perf_counter()
        evaluation = self.problem.evaluate(x.copy())
        self.seconds += perf_counter() - began
        self.evaluations += 1
        return evaluation

    def _point(self, x: Floats, evaluation: Evaluation) -> Point:
        constraints = np.array(evaluation.constraints, dtype=float).ravel()
        if len(constraints) != len(self.constraint_lower):
            raise InputError(
                f"the number of constraints changed from {len(self.constraint_lower)} "
                f"to {len(constraints)}"
            )
        with np.errstate(invalid="ignore"):
            residual = excess(constraints, self.constraint_lower, self.constraint_upper)
        objectives = np.array(evaluation.objective, dtype=float).ravel()
        return Point(x, objectives, constraints, residual, evaluation)


def _matrix(given: Any) -> Matrix:
    """A CSR array if `given` is sparse, and a dense one if not."""
    if not hasattr(given, "tocsr"):
        return np.array(given, dtype=float, ndmin=2, copy=None)
    from scipy.sparse import csr_array

    return csr_array(given, dtype=float)


def _bounds(lower: ArrayLike, upper: ArrayLike, count: int, what: str) -> tuple[Floats, Floats]:
    low, high = np.asarray(lower, dtype=float), np.asarray(upper, dtype=float)
    for side, bound in (("lower", low), ("upper", high)):
        if bound.shape not in ((), (1,), (count,)):
            raise InputError(f"there are {count} {what}, but {side} bounds of shape {bound.shape}")
    return np.broadcast_to(low, (count,)), np.broadcast_to(high, (count,))


def _crossed(name: str, lower: float, upper: float) -> str:
    return f"the bounds of {name} are crossed: lower {lower:g}, upper {upper:g}"


def _first(mask: Any) -> int:
    """The index of the first true entry, or −1."""
    return int(mask.argmax()) if mask.any() else -1
