"""The two subproblems of an iteration, posed from the linearisation and solved."""

from dataclasses import replace

import numpy as np

from slpmodel.iterate import Linearization
from slpmodel.lp.data import LinearProgram, Solution, excess, fills
from slpmodel.lp.grouping import feasible_by_groups, solve_grouped
from slpmodel.lp.persistent import WIDE, PersistentModels
from slpmodel.lp.settling import solve_settled
from slpmodel.lp.solvers import LPSolver
from slpmodel.options import Options
from slpmodel.problem import Floats

FEW_ROWS = 5
"""Up to here, grouping reaches a gap of a few percent sooner than the interior-point method."""


class Subproblems:
    """Solves LP 21 and LP 9 on Pyomo models that last from one iteration to the next."""

    def __init__(self, options: Options) -> None:
        self.solver = LPSolver(options.lp_solver, options.lp_options)
        self._models = PersistentModels(self.solver)
        self._grouping, self._gap = options.grouping, options.lp_gap

    def feasibility(self, linear: Linearization, lower: Floats, upper: Floats) -> Floats:
        """LP 21: the step in the box that leaves the least linearised violation."""
        lp = feasibility_lp(linear, lower, upper)
        return self._solve(lp, np.zeros(len(lower)), -np.sign(linear.residual)).step

    def step(
        self,
        linear: Linearization,
        lower: Floats,
        upper: Floats,
        start: Floats,
        duals: Floats,
        grouped: bool = False,
    ) -> Solution:
        """LP 9, from the `start` that LP 21 gave and a guess of the duals, which may be NaN.

        The duals are those of the constraints, then of the objectives if there are several.
        `grouped` asks for small models even where the LP itself is small.
        """
        lp, duals = step_lp(linear, lower, upper), np.where(np.isnan(duals), 0.0, duals)
        n, singles = len(lower), len(lp.lower) - len(lower)
        start = np.concatenate([start, lp.upper[n:]]) if singles else start
        # The start satisfies the rows to a tolerance only. Moving them to it makes LP 9 feasible.
        shift = excess(lp.matrix @ start, lp.row_lower, lp.row_upper)
        lp = replace(lp, row_lower=lp.row_lower + shift, row_upper=lp.row_upper + shift)
        solution = self._solve(lp, start, duals, singles, grouped)
        return Solution(solution.step[:n], solution.duals)

    def groups(self, rows: int, columns: int) -> bool:
        """Whether a dense LP of this size is solved through small models."""
        # Measured: below this, the full model is solved sooner than the small ones are chosen.
        pays = columns >= max(min(100 * rows, 400), 4 * rows)
        return rows > 0 and (pays if self._grouping is None else self._grouping)

    def _solve(
        self,
        lp: LinearProgram,
        start: Floats,
        duals: Floats,
        singles: int = 0,
        grouped: bool = False,
    ) -> Solution:
        if grouped or (self.groups(*lp.matrix.shape) and (self._grouping or fills(lp.matrix))):
            dense = isinstance(lp.matrix, np.ndarray)
            filled = lp if dense else replace(lp, matrix=lp.matrix.toarray())
            if solution := self._by_small_models(filled, start, duals, singles):
                return solution
        return self._models.solve(lp)

    def _by_small_models(
        self, lp: LinearProgram, start: Floats, duals: Floats, singles: int
    ) -> Solution | None:
        """Each method is the other's fallback. None if neither proves its step optimal."""
        models, gap = self._models, self._gap
        if lp.cost is None and (even := _evened(lp)):
            # A step that meets every row is optimal under any weights, and these hide no row.
            found = self._by_small_models(even, start, duals, singles)
            if found and even.value(found.step) <= even.tolerance(start):
                return found
        if len(duals) <= (FEW_ROWS if gap else 1):
            if grouped := solve_grouped(lp, start, duals, models, singles, gap):
                return grouped
            best, proved = solve_settled(lp, start, duals, models, gap)
            return best if proved else None
        if lp.cost is None and (feasible := feasible_by_groups(lp, duals, models)):
            return feasible
        best, proved = solve_settled(lp, start, duals, models, gap)
        assert best.duals is not None
        return best if proved else solve_grouped(lp, best.step, best.duals, models, singles, gap)


def _evened(lp: LinearProgram) -> LinearProgram | None:
    """The LP with rows of equal reach, if some are so small that its tolerance would hide them."""
    if len(lp.matrix) == 1:
        return None
    reach = lp.row_reach()
    reach[reach == 0] = reach.max()
    if reach.max() <= WIDE * reach.min():
        return None
    rows = lp.matrix / reach[:, None], lp.row_lower / reach, lp.row_upper / reach
    return LinearProgram(lp.cost, *rows, lp.lower, lp.upper)


def feasibility_lp(linear: Linearization, lower: Floats, upper: Floats) -> LinearProgram:
    """The coefficients of (21)."""
    return LinearProgram(None, linear.jacobian, linear.row_lower, linear.row_upper, lower, upper)


def step_lp(linear: Linearization, lower: Floats, upper: Floats) -> LinearProgram:
    """The coefficients of (9). With several objectives, a last variable bounds them all."""
    gradients, jacobian = linear.gradients, linear.jacobian
    if len(gradients) == 1:
        return LinearProgram(
            gradients[0], jacobian, linear.row_lower, linear.row_upper, lower, upper
        )
    k, (m, n) = len(gradients), jacobian.shape
    blocks = [[jacobian, np.zeros((m, 1))], [gradients, -np.ones((k, 1))]]
    if isinstance(jacobian, np.ndarray):
        matrix = np.block(blocks)
    else:
        from scipy.sparse import block_array

        matrix = block_array(blocks, format="csr")
    reach = float((np.abs(gradients) @ (upper - lower)).max())
    return LinearProgram(
        np.r_[np.zeros(n), 1.0],
        matrix,
        np.r_[linear.row_lower, np.full(k, -np.inf)],
        np.r_[linear.row_upper, linear.margins],
        np.r_[lower, -reach],
        np.r_[upper, reach],
    )
