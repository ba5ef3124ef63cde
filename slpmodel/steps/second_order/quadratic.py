"""A quadratic model minimised over LP 9's feasible set, by the interior-point library PIQP."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from slpmodel.lp.data import LinearProgram, Solution
from slpmodel.problem import Floats
from slpmodel.steps.second_order.entries import NO_ENTRIES, Entries

ACCURACY = 1e-11
"""Of the residuals and the gap, with the box and the cost scaled to 1. Near a solution a step gains
the square of its length, and what an interior point leaves over must be less than that."""

USABLE_PRIMAL, USABLE_DUAL = 1e-8, 1e-3
"""The residuals at which a solution that missed `ACCURACY` still serves as a step."""

PROXIMITY = 1e-8
"""A curvature that keeps the step short along directions in which the model is flat."""

ITERATIONS = 60

REGULARISATIONS = ((1e-9, 1e-13), (1e-5, 1e-10))
"""PIQP's first and least, tried in turn. A long chain of discretised equations needs the lighter
pair, and dependent rows may need the heavier, which is near PIQP's own."""


@dataclass(frozen=True)
class Curvature:
    """B = H + Σ wₖ vₖ vₖᵀ, with H symmetric and no wₖ zero.

    Without its terms of positive weight where any is negative, B must be convex on the null space
    of the equalities.
    """

    sparse: Entries = NO_ENTRIES
    vectors: Entries = NO_ENTRIES
    weights: Floats = field(default_factory=lambda: np.zeros(0))

    def __add__(self, other: "Curvature") -> "Curvature":
        return Curvature(
            Entries.joined(self.sparse, other.sparse),
            Entries.joined(self.vectors, other.vectors.shifted(len(self.weights))),
            np.concatenate([self.weights, other.weights]),
        )

    def along(self, s: Floats) -> float:
        """sᵀBs."""
        images = self.vectors.times(s, len(self.weights))
        return float(s @ self.sparse.times(s, len(s)) + self.weights @ images**2)


class _Scaled(NamedTuple):
    """The set in variables of the box's size, with each row's largest entry 1."""

    matrix: Entries
    low: Floats
    high: Floats
    equal: Any
    ranged: Any
    lower: Floats
    upper: Floats


def minimise(lp: LinearProgram, curvature: Curvature) -> Solution | None:
    """min costᵀs + ½sᵀBs on the LP's set; None if that is empty, or PIQP finds no solution."""
    assert lp.cost is not None
    m = len(lp.row_lower)
    width = np.maximum(-lp.lower, lp.upper)
    entries = Entries.of(lp.matrix)
    reach = entries.magnitudes().times(width, m)
    if (np.maximum(lp.row_lower, -lp.row_upper) > reach + 1e-9 * reach + 1e-14).any():
        return None

    # A fixed variable gets a unit of 0, and a side that no step can reach is left out.
    unit = np.where(width > 0, width.max(), 0.0)
    entries = entries.scaled(unit[entries.columns])
    sizes = np.where(reach > 0, entries.row_maxima(m), 1.0)
    equal = (lp.row_lower == lp.row_upper) & (reach > 0)
    low = np.where(equal | (lp.row_lower > -reach), lp.row_lower, -np.inf) / sizes
    high = np.where(equal | (lp.row_upper < reach), lp.row_upper, np.inf) / sizes
    ranged = ~equal & (reach > 0) & (np.isfinite(low) | np.isfinite(high))
    lower = np.divide(lp.lower, unit, out=-np.ones(len(unit)), where=unit > 0)
    upper = np.divide(lp.upper, unit, out=np.ones(len(unit)), where=unit > 0)
    scaled = _Scaled(
        entries.scaled(1 / sizes[entries.rows]), low, high, equal, ranged, lower, upper
    )

    cost, h, v = lp.cost * unit, curvature.sparse, curvature.vectors
    h = h.scaled(unit[h.rows] * unit[h.columns])
    # A variable that its cost holds on a bound says nothing about the size of the gains.
    held = np.where(cost > 0, lp.lower, lp.upper) == 0
    steepest = max(np.abs(cost[~held]).max(initial=0.0), 1e-6 * np.abs(cost).max())
    scale = max(steepest, 1e-10 * np.abs(h.values).max(initial=0.0)) or 1.0
    proximal = Entries.diagonal(np.where(unit > 0, PROXIMITY, 1.0))
    model = Curvature(
        Entries.joined(h.scaled(1 / scale), proximal),
        v.scaled(unit[v.columns]),
        curvature.weights / scale,
    )
    found = _solved(scaled, cost / scale, model)
    if found is None:
        return None
    return Solution((found[0] * unit).clip(lp.lower, lp.upper), found[1] * scale / sizes)


def _solved(rows: _Scaled, cost: Floats, model: Curvature) -> tuple[Floats, Floats] | None:
    """PIQP's step and duals.

    B is never formed. Each term w (vᵀs)² gets a variable t: for w > 0 it is t², with the row
    t = √w vᵀs, and for w < 0 it is the least value of t² − 2t √−w vᵀs.
    """
    n, r, count = len(cost), len(model.weights), int(rows.equal.sum())
    positive, unit = model.weights > 0, Entries.diagonal(np.ones(r))
    v = model.vectors.scaled(np.sqrt(np.abs(model.weights))[model.vectors.rows])
    upper_triangle = Entries.joined(
        model.sparse.where(model.sparse.rows <= model.sparse.columns),
        v.where(~positive[v.rows]).transposed.shifted(0, n).scaled(-1.0),
        unit.shifted(n, n),
    )
    definitions = Entries.joined(v, unit.shifted(0, n).scaled(-1.0)).of_rows(positive)
    equalities = Entries.joined(rows.matrix.of_rows(rows.equal), definitions.shifted(count))
    right = np.concatenate([rows.high[rows.equal], np.zeros(positive.sum())])

    found = _piqp(
        upper_triangle.matrix(n + r, n + r),
        np.concatenate([cost, np.zeros(r)]),
        equalities.matrix(len(right), n + r),
        right,
        rows.matrix.of_rows(rows.ranged).matrix(int(rows.ranged.sum()), n + r),
        rows.low[rows.ranged],
        rows.high[rows.ranged],
        np.concatenate([rows.lower, np.full(r, -np.inf)]),
        np.concatenate([rows.upper, np.full(r, np.inf)]),
    )
    if found is None:
        return None

    # An interior point never quite reaches a bound, nor has an idle row a dual of quite 0.
    s = found.x[:n].clip(rows.lower, rows.upper)
    s = np.where(s - rows.lower < np.minimum(10 * ACCURACY, found.z_bl[:n]), rows.lower, s)
    s = np.where(rows.upper - s < np.minimum(10 * ACCURACY, found.z_bu[:n]), rows.upper, s)
    duals = np.zeros(len(rows.low))
    duals[rows.equal], duals[rows.ranged] = -found.y[:count], found.z_l - found.z_u
    activity = rows.matrix.times(s, len(duals))
    slack = np.where(duals > 0, activity - rows.low, rows.high - activity)
    duals[rows.ranged & (slack > np.maximum(np.abs(duals), 1e-6))] = 0.0
    return s, duals


def _piqp(*problem: Any) -> Any:
    """PIQP's result for the arguments of its `setup`, if it is good enough to use; or None."""
    import piqp

    for first, least in REGULARISATIONS:
        solver = piqp.SparseSolver()
        settings = solver.settings
        settings.eps_abs = settings.eps_duality_gap_abs = ACCURACY
        settings.eps_rel = settings.eps_duality_gap_rel = ACCURACY / 10
        settings.max_iter = ITERATIONS
        settings.rho_init = settings.delta_init = first
        settings.reg_lower_limit = least
        solver.setup(*problem)
        status, info = solver.solve(), solver.result.info
        dual = min(info.dual_res, info.dual_res_rel), min(info.duality_gap, info.duality_gap_rel)
        usable = info.primal_res <= USABLE_PRIMAL and all(error <= USABLE_DUAL for error in dual)
        if status == piqp.PIQP_SOLVED or usable:
            return solver.result
        if status == piqp.PIQP_PRIMAL_INFEASIBLE:
            break
    return None
