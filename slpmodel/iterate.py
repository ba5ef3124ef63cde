"""A point as Algorithm 1 sees it: its functions, their scales and their linear models."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from slpmodel.lp.data import excess
from slpmodel.problem import Evaluation, Floats, Matrix


@dataclass(frozen=True)
class Point:
    """The functions at x, in the user's units. `residual` is c's signed excess over its bounds."""

    x: Floats
    objectives: Floats
    constraints: Floats
    residual: Floats
    evaluation: Evaluation

    @cached_property
    def objective(self) -> float:
        return float(self.objectives.max())

    @cached_property
    def violation(self) -> float:
        return float(np.abs(self.residual).max(initial=0.0))

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.objectives).all() and np.isfinite(self.constraints).all())


@dataclass(frozen=True)
class Linearization:
    """The linear models L and M of section 3.1 at one point, in scaled units.

    Attributes:
        gradients: of the k objectives, shape (k, n).
        margins: how far each objective lies below the largest, shape (k,).
        jacobian: A, shape (m, n).
        row_lower, row_upper: the bounds on A s; both are −c for an equality.
    """

    gradients: Floats
    margins: Floats
    jacobian: Matrix
    row_lower: Floats
    row_upper: Floats

    @property
    def residual(self) -> Floats:
        """The paper's c(x): zero where an inequality holds."""
        return excess(np.zeros(len(self.row_lower)), self.row_lower, self.row_upper)

    def cost(self, duals: Floats) -> Floats:
        """∇f; or several objectives' gradients, weighted by their duals in LP 9 if it has any."""
        k = len(self.gradients)
        if k == 1:
            return self.gradients[0]
        return -np.nan_to_num(duals[-k:], nan=-1 / k) @ self.gradients

    def remaining(self, s: Floats) -> Floats:
        """A s + c: the residual that the linear model expects after the step."""
        return excess(self.jacobian @ s, self.row_lower, self.row_upper)

    def infeasibility(self, s: Floats) -> float:
        """M(x, s) = ½‖A s + c‖², of (10)."""
        remaining = self.remaining(s)
        return 0.5 * float(remaining @ remaining)

    def violation(self, s: Floats) -> float:
        """‖A s + c‖₁, which LP 21 minimises."""
        return float(np.abs(self.remaining(s)).sum())

    def objective_drop(self, s: Floats) -> float:
        """P_red^opt = −∇fᵀs."""
        return -float((self.gradients @ s - self.margins).max())


@dataclass(frozen=True)
class Scales:
    """The algorithm sees x / variables, f / objective and c / rows, and φ in the 1- or 2-`norm`."""

    variables: Floats | float
    objective: float
    rows: Floats
    norm: int = 2

    @classmethod
    def at_start(cls, variables: Floats | float, gradients: Floats, jacobian: Matrix) -> "Scales":
        """Each function is divided by the most that a unit step changes it, whatever its units."""
        sizes = np.full(gradients.shape[1], variables)
        rows = abs(jacobian) @ sizes
        objective = float((np.abs(gradients) @ sizes).max()) or 1.0
        return cls(variables, objective, np.where(rows > 0, rows, 1.0))

    def infeasibility(self, point: Point, weights: Floats | float = 1.0) -> float:
        """φ(x) = ½‖c(x)‖², or ‖c(x)‖₁."""
        if point.violation == 0:
            return 0.0
        residual = weights * point.residual / self.rows
        return float(np.abs(residual).sum()) if self.norm == 1 else 0.5 * float(residual @ residual)


@dataclass(frozen=True)
class Iterate:
    """An accepted point as a step rule sees it.

    Attributes:
        room: how far the scaled variables can go down (≤ 0) and up before they meet a bound.
        infeasibility: φ(x).
    """

    point: Point
    scales: Scales
    linear: Linearization
    room: tuple[Floats, Floats]
    infeasibility: float

    def box(self, radii: Floats | float) -> tuple[Floats, Floats]:
        """s_l and s_u of (9): the trust region, cut by the bounds."""
        return np.maximum(-radii, self.room[0]), np.minimum(radii, self.room[1])
