"""Scale a subproblem, load it into a Pyomo model that is kept, solve it and check the answer."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from slpmodel.errors import LPError
from slpmodel.lp.data import LinearProgram, Solution, excess
from slpmodel.lp.models import Layout, assign, lp9, lp21
from slpmodel.lp.solvers import PYOMO, LPSolver, Solve
from slpmodel.problem import Floats, Matrix

RESIDUAL = 1e-5
"""The most by which a solution may miss a scaled row: CBC prints eight digits."""

WIDE = 1e6
"""Costs that differ by more than this factor may hide the small ones below a solver's tolerance."""

MOST_CAPS = 3
"""Costs that are only rounding could ask for many more solves."""

WARM_ROWS = 200
"""From this many sparse rows, a solve starts from the last one's basis."""

_SENSES = ("==", "<=", ">=", "range")
_RANGE = _SENSES.index("range")


@dataclass(frozen=True)
class _Kept:
    """A model, with the place i·n + j of each of its matrix entries, in rising order."""

    solve: Solve
    places: Any
    senses: Any


class PersistentModels:
    """One Pyomo model for each shape of subproblem that comes up."""

    def __init__(self, solver: LPSolver) -> None:
        self.solver = solver
        self._kept: dict[tuple[Any, ...], _Kept] = {}

    def solve(self, lp: LinearProgram, unit_box: bool = False) -> Solution:
        """The optimum of `lp`, which must have one.

        Columns are scaled by their bounds, then rows and costs by their largest entry: HiGHS
        calls a wrong answer optimal when coefficients are near 10⁻¹⁰ or 10¹⁶.
        """
        m, n = lp.matrix.shape
        width = np.maximum(np.abs(lp.lower), np.abs(lp.upper))
        i, j, entries = _entries(lp.matrix)
        entries = entries * width[j]
        row_scale = np.zeros(m)
        np.maximum.at(row_scale, i, np.abs(entries))
        empty = row_scale == 0
        row_scale[empty] = 1.0
        costs = np.where(empty, 0.0, row_scale) if lp.cost is None else lp.cost * width
        kept, matrix = self._fitting(lp, unit_box, i * n + j, entries / row_scale[i])
        # No scaled row can reach past n, so a bound further out says the same as one at n + 1.
        values = {
            "A": matrix,
            "b_l": np.where(empty, 0.0, (lp.row_lower / row_scale).clip(-n - 1, n + 1)),
            "b_u": np.where(empty, 0.0, (lp.row_upper / row_scale).clip(-n - 1, n + 1)),
        }
        if not unit_box:
            divisor = np.where(width > 0, width, 1.0)
            values |= {"s_l": lp.lower / divisor, "s_u": lp.upper / divisor}

        def solved(costs: Floats) -> Solution:
            cost_scale = float(np.abs(costs).max(initial=0.0)) or 1.0
            scaled = kept.solve(values | {_costs_name(lp): costs / cost_scale})
            step = scaled.step * width
            duals = None if scaled.duals is None else scaled.duals * cost_scale / row_scale
            if lp.cost is None:
                step[np.bincount(j, minlength=n) == 0] = 0.0  # in no row: no reason to move
                if duals is not None:
                    duals[empty] = -np.sign(excess(np.zeros(m), lp.row_lower, lp.row_upper))[empty]
            step = step.clip(lp.lower, lp.upper)
            if lp.cost is not None:
                missed = float((lp.violation(step) / row_scale)[~empty].max(initial=0.0))
                if not missed <= RESIDUAL:
                    name = self.solver.name
                    raise LPError(f"{name}'s solution misses a row of LP 9 by {missed:.1e}")
            return Solution(step, duals)

        return _down_the_costs(lp, costs, solved)

    def model(self, lp: LinearProgram) -> Any:
        """The Pyomo model of `lp` itself, unscaled and ungrouped."""
        m, n = lp.matrix.shape
        i, j, entries = _entries(lp.matrix)
        pattern = _pattern(lp, i * n + j)
        with PYOMO:
            model = _build(lp, pattern, _senses(lp), False)
        values = {
            _costs_name(lp): np.ones(m) if lp.cost is None else lp.cost,
            "A": _spread(entries, i * n + j, pattern),
            "b_l": lp.row_lower,
            "b_u": lp.row_upper,
            "s_l": lp.lower,
            "s_u": lp.upper,
        }
        assign(model, values)
        return model

    def _fitting(
        self, lp: LinearProgram, unit_box: bool, places: Any, entries: Floats
    ) -> tuple[_Kept, Floats]:
        """A model with room for `lp`, and the entries in that model's order.

        A model only ever grows: in its entries, and in rows that have had several senses.
        """
        key, senses = (lp.cost is None, lp.matrix.shape, unit_box), _senses(lp)
        kept = self._kept.get(key)
        if kept is not None:
            fits = ((senses == kept.senses) | (kept.senses == _RANGE)).all()
            if fits and np.array_equal(places, kept.places):
                return kept, entries
            if not fits:
                # Rows that change tend to do so in turn, and each new model costs many solves.
                senses = np.full(len(senses), _RANGE)
            elif np.isin(places, kept.places, assume_unique=True).all():
                return kept, _spread(entries, places, kept.places)
            else:
                senses = kept.senses
        pattern = _pattern(lp, places if kept is None else np.r_[places, kept.places])
        warm = not isinstance(lp.matrix, np.ndarray) and len(senses) >= WARM_ROWS
        with PYOMO:
            solve = self.solver.attach(_build(lp, pattern, senses, unit_box), warm)
        kept = self._kept[key] = _Kept(solve, pattern, senses)
        return kept, _spread(entries, places, pattern)


def _down_the_costs(
    lp: LinearProgram, costs: Floats, solved: Callable[[Floats], Solution]
) -> Solution:
    """The best of the solutions at `costs`, and with their largest capped if those hide others.

    A huge cost mostly just holds its variable on a bound, which a capped one does as well.
    """
    best, sizes = solved(costs), np.abs(costs)
    cap = sizes.max(initial=0.0)
    for _ in range(MOST_CAPS):
        hidden = sizes[sizes < cap / WIDE].max(initial=0.0)
        if hidden == 0 or _proved(lp, best):
            break
        cap = hidden * WIDE**0.5
        try:
            capped = solved(costs.clip(-cap, cap))
        except LPError:
            break
        if (gain := lp.value(best.step) - lp.value(capped.step)) < 0:
            break
        best = capped if gain > 0 else best
    return best


def _proved(lp: LinearProgram, solution: Solution) -> bool:
    """Whether the duality gap is small beside the objective's terms at the solution itself."""
    value = lp.value(solution.step)
    if solution.duals is None:
        return lp.cost is None and value == 0
    duals = lp.admissible(solution.duals)
    terms = value if lp.cost is None else np.abs(lp.cost) @ np.abs(solution.step)
    return bool(value - lp.lower_bound(duals, lp.reduced_costs(duals)) <= terms / WIDE)


def _costs_name(lp: LinearProgram) -> str:
    return "weight" if lp.cost is None else "gradient"


def _build(lp: LinearProgram, pattern: Any, senses: Any, unit_box: bool) -> Any:
    m, n = lp.matrix.shape
    columns, starts = (pattern % n).tolist(), np.searchsorted(pattern, np.arange(m + 1) * n)
    rows = tuple(tuple(columns[first:last]) for first, last in pairwise(starts))
    layout = Layout(n, rows, tuple(_SENSES[sense] for sense in senses), unit_box)
    return (lp21 if lp.cost is None else lp9)(layout)


def _pattern(lp: LinearProgram, places: Any) -> Any:
    """The places in order, with one for each empty row: Pyomo refuses a row with no variable."""
    m, n = lp.matrix.shape
    return np.union1d(places, np.flatnonzero(np.bincount(places // n, minlength=m) == 0) * n)


def _spread(entries: Floats, places: Any, pattern: Any) -> Floats:
    spread = np.zeros(len(pattern))
    spread[np.searchsorted(pattern, places)] = entries
    return spread


def _entries(matrix: Matrix) -> tuple[Any, Any, Floats]:
    """Rows, columns and values: all entries of a dense matrix, the stored ones of a sparse one."""
    if isinstance(matrix, np.ndarray):
        i, j = np.divmod(np.arange(matrix.size), matrix.shape[1])
        return i, j, matrix.ravel()
    rows = matrix.tocsr()
    if not rows.has_canonical_format:
        rows = rows.copy()
        rows.sum_duplicates()
    return np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr)), rows.indices, rows.data


def _senses(lp: LinearProgram) -> Any:
    """For each row, its place in `_SENSES`."""
    low, high = lp.row_lower, lp.row_upper
    return np.where(low == high, 0, np.where(low == -np.inf, 1, np.where(high == np.inf, 2, 3)))
