"""The LP solvers, all reached through Pyomo."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from pyomo.contrib.solver.common.results import SolutionStatus
from pyomo.contrib.solver.solvers.highs import Highs

from slpmodel.errors import InputError, LPError
from slpmodel.lp.data import Solution

_HIGHS_DEFAULTS = {
    "presolve": "off",  # its time is quadratic in the length of a dense row
    "output_flag": False,
    "use_warm_start": False,  # so that a solution depends on the data alone, and a run can resume
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
    "small_matrix_value": 1e-12,
}


class LPSolver:
    """An LP solver with its options. Raises InputError if it is not to be had."""

    def __init__(self, solver: Any = "highs", options: Mapping[str, Any] | None = None) -> None:
        if solver != "highs":
            raise InputError(f"unknown LP solver {solver!r}")
        self.name = solver
        self._options = _HIGHS_DEFAULTS | dict(options or {})

    def attach(self, model: Any) -> Callable[[], Solution]:
        """A function that solves `model` with its parameters' present values."""
        highs = Highs()
        highs.config.load_solutions = False
        highs.config.raise_exception_on_nonoptimal_result = False
        highs.config.solver_options = self._options
        for check in highs.config.auto_updates:
            highs.config.auto_updates[check] = check == "update_parameters"
        columns, rows = list(model.s.values()), list(model.rows.values())

        def solve() -> Solution:
            results = highs.solve(model)
            if results.solution_status != SolutionStatus.optimal:
                raise LPError(f"HiGHS ended {model.name} with {results.termination_condition.name}")
            loader = results.solution_loader
            step = np.array(list(loader.get_vars(columns).values()))
            return Solution(step, np.array(list(loader.get_duals(rows).values())))

        return solve


def available_solvers() -> list[str]:
    """The names of the LP solvers found on this machine."""
    return ["highs"]
