"""Scale a subproblem, load it into a Pyomo model that is kept, solve it and check the answer."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from slpmodel.errors import LPError
from slpmodel.lp.data import LinearProgram, Solution
from slpmodel.lp.models import Layout, assign, lp9, lp21
from slpmodel.lp.solvers import LPSolver
from slpmodel.problem import Floats, Matrix

RESIDUAL = 1e-5
"""The most by which a solution may miss a scaled row: CBC prints eight digits."""


@dataclass
class _Kept:
    """A model, with the place i·n + j of each of its matrix entries, in rising order."""

    model: Any
    places: Any
    parameters: dict[str, list[Any]]
    solve: Callable[[], Solution] | None = None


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
        cost_scale = float(np.abs(costs).max(initial=0.0)) or 1.0
        # No scaled row can reach past n, so a bound further out says the same as one at n + 1.
        row_lower = (lp.row_lower / row_scale).clip(-n - 1, n + 1)
        row_upper = (lp.row_upper / row_scale).clip(-n - 1, n + 1)
        values = {
            "weight" if lp.cost is None else "gradient": costs / cost_scale,
            "b_l": np.where(empty, 0.0, row_lower),
            "b_u": np.where(empty, 0.0, row_upper),
        }
        if not unit_box:
            divisor = np.where(width > 0, width, 1.0)
            values |= {"s_l": lp.lower / divisor, "s_u": lp.upper / divisor}
        kept = self._load(lp, unit_box, i * n + j, entries / row_scale[i], values)
        kept.solve = kept.solve or self.solver.attach(kept.model)
        scaled = kept.solve()

        step = (scaled.step * width).clip(lp.lower, lp.upper)
        if lp.cost is not None:
            missed = float((lp.violation(step) / row_scale)[~empty].max(initial=0.0))
            if not missed <= RESIDUAL:
                raise LPError(f"{self.solver.name}'s solution misses a row of LP 9 by {missed:.1e}")
        duals = None if scaled.duals is None else scaled.duals * cost_scale / row_scale
        return Solution(step, duals)

    def model(self, lp: LinearProgram) -> Any:
        """The Pyomo model of `lp` itself, unscaled and ungrouped."""
        i, j, entries = _entries(lp.matrix)
        values = {
            "b_l": np.nan_to_num(lp.row_lower, neginf=0.0),
            "b_u": np.nan_to_num(lp.row_upper, posinf=0.0),
            "s_l": lp.lower,
            "s_u": lp.upper,
        }
        values |= (
            {"weight": np.ones(len(lp.row_lower))} if lp.cost is None else {"gradient": lp.cost}
        )
        return self._load(lp, False, i * len(lp.lower) + j, entries, values).model

    def _load(
        self,
        lp: LinearProgram,
        unit_box: bool,
        places: Any,
        entries: Floats,
        values: dict[str, Floats],
    ) -> _Kept:
        m, n = lp.matrix.shape
        senses = _senses(lp)
        key = (lp.cost is None, n, senses, unit_box)
        kept = self._kept.get(key)
        same = kept is not None and np.array_equal(places, kept.places)
        if kept is None or not (same or np.isin(places, kept.places).all()):
            # Pyomo refuses a row with no variable, so each row has at least its first entry.
            pattern = np.unique(np.r_[places, np.arange(m) * n, kept.places if kept else places])
            rows = np.split(pattern % n, np.searchsorted(pattern, np.arange(1, m) * n))[:m]
            layout = Layout(n, tuple(tuple(row.tolist()) for row in rows), senses, unit_box)
            model = (lp21 if lp.cost is None else lp9)(layout)
            parameters = {name: list(getattr(model, name).values()) for name in (*values, "A")}
            kept = self._kept[key] = _Kept(model, pattern, parameters)
        matrix = entries
        if not same:
            matrix = np.zeros(len(kept.places))
            matrix[np.searchsorted(kept.places, places)] = entries
        for name, numbers in (values | {"A": matrix}).items():
            assign(kept.parameters[name], numbers)
        return kept


def _entries(matrix: Matrix) -> tuple[Any, Any, Floats]:
    """Rows, columns and values: all entries of a dense matrix, the stored ones of a sparse one."""
    if isinstance(matrix, np.ndarray):
        i, j = np.divmod(np.arange(matrix.size), matrix.shape[1])
        return i, j, matrix.ravel()
    coo = matrix.tocoo()
    coo.sum_duplicates()
    return coo.row.astype(np.int64), coo.col.astype(np.int64), coo.data


def _senses(lp: LinearProgram) -> tuple[str, ...]:
    return tuple(
        "==" if low == high else "<=" if low == -np.inf else ">=" if high == np.inf else "range"
        for low, high in zip(lp.row_lower.tolist(), lp.row_upper.tolist(), strict=True)
    )
