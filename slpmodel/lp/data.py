"""The coefficients of a linear subproblem, and its solution."""

from dataclasses import dataclass

import numpy as np

from slpmodel.problem import Floats, Matrix

GAP = 1e-9
"""The duality gap at which a solution is optimal, relative to what the objective can gain."""

MOST_FILL = 12
"""A sparse matrix may be treated as dense if that takes at most this many times its entries."""


def fills(matrix: Matrix) -> bool:
    """Whether the matrix is dense, or near enough."""
    m, n = matrix.shape
    return isinstance(matrix, np.ndarray) or m * n <= MOST_FILL * max(matrix.nnz, n)


def excess(values: Floats, lower: Floats, upper: Floats) -> Floats:
    """How far each value lies above its upper bound (> 0) or below its lower bound (< 0)."""
    return values - np.minimum(np.maximum(values, lower), upper)


@dataclass(frozen=True)
class LinearProgram:
    """row_lower ≤ A s ≤ row_upper and lower ≤ s ≤ upper, with finite bounds on s.

    With a `cost` this is LP 9, min costᵀs. Without one it is LP 21, which minimises the sum of the
    rows' violations.
    """

    cost: Floats | None
    matrix: Matrix
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats

    def violation(self, s: Floats) -> Floats:
        return np.abs(excess(self.matrix @ s, self.row_lower, self.row_upper))

    def value(self, s: Floats) -> float:
        return float(self.violation(s).sum() if self.cost is None else self.cost @ s)

    def rows_from(self, point: Floats) -> tuple[Floats, Floats]:
        """The bounds on A (s − point). In LP 9 the point is feasible, whatever rounding says."""
        activity = self.matrix @ point
        low, high = self.row_lower - activity, self.row_upper - activity
        shift = 0.0 if self.cost is None else excess(np.zeros(len(low)), low, high)
        return low + shift, high + shift

    def row_reach(self) -> Floats:
        """By how much each dense row can change in the box."""
        width = self.upper - self.lower
        return np.array([np.abs(row) @ width for row in self.matrix])

    def column_sizes(self) -> Floats:
        """Each dense column's entries, summed in units of what its row can reach in the box."""
        width, sizes = self.upper - self.lower, np.zeros(len(self.lower))
        for row in self.matrix:
            magnitude = np.abs(row)
            magnitude *= 1 / (magnitude @ width or 1.0)
            sizes += magnitude
        return np.maximum(sizes, 1e-12 * sizes.max() or 1.0, out=sizes)

    def tolerance(self, start: Floats) -> float:
        """The duality gap that counts as 0, where `start` is feasible and the matrix is dense."""
        if self.cost is None:
            return GAP * float(self.row_reach().sum())
        # A huge cost that only holds its variable on a bound must not excuse missing the rest.
        gain = self.cost @ start - self.lower_bound(np.zeros(len(self.row_lower)), self.cost)
        rounding = 1e-15 * (np.abs(self.cost) @ (self.upper - self.lower))
        return float(GAP * gain + rounding)

    def admissible(self, duals: Floats) -> Floats:
        """The nearest duals at which the dual function is finite."""
        most = 1.0 if self.cost is None else np.inf
        return duals.clip(
            np.where(self.row_upper < np.inf, -most, 0), np.where(self.row_lower > -np.inf, most, 0)
        )

    def reduced_costs(self, duals: Floats) -> Floats:
        """cost − Aᵀy."""
        dense = isinstance(self.matrix, np.ndarray)
        # With one row, `@` takes several times as long as `dot`.
        reduced: Floats = np.dot(-duals, self.matrix) if dense else -duals @ self.matrix
        if self.cost is not None:
            reduced += self.cost
        return reduced

    def lower_bound(self, duals: Floats, reduced: Floats) -> float:
        """The dual function at admissible duals: no point of the LP has a lower objective."""
        rows = np.where(duals > 0, self.row_lower, np.where(duals < 0, self.row_upper, 0.0))
        least = reduced * self.lower
        return float(duals @ rows + np.minimum(least, reduced * self.upper, out=least).sum())


@dataclass(frozen=True)
class Solution:
    """An optimal s, and the duals y for which cost − Aᵀy are the reduced costs.

    A row at its upper bound has y ≤ 0. `duals` is None if the solver returns none.
    """

    step: Floats
    duals: Floats | None
