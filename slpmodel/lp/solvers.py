"""The LP solvers, all reached through Pyomo."""

import logging
import threading
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.solver.common.base import LegacySolverWrapper, SolverBase
from pyomo.contrib.solver.common.results import SolutionStatus
from pyomo.core import ConcreteModel, Constraint, Objective, Suffix, Var
from pyomo.opt import SolverFactory, check_optimal_termination

from slpmodel.errors import InputError, LPError
from slpmodel.lp import highs
from slpmodel.lp.data import Solution
from slpmodel.lp.models import assign
from slpmodel.problem import Floats

PYOMO = threading.RLock()
"""Held while Pyomo builds, writes or solves a model. Its interfaces share the process's output,
temporary files and garbage collector, and deadlock or mix them up if two threads use them."""

Solve = Callable[[Mapping[str, Floats]], Solution]
"""Solves a model at these values of its parameters, which are given by their names."""

_INSTALL = {
    "glpk": "apt install glpk-utils, or conda install glpk",
    "cbc": "apt install coinor-cbc, or conda install coincbc",
    "scip_direct": "pip install pyscipopt",
    "gurobi_direct": "pip install gurobipy",
    "cplex_direct": "pip install cplex",
    "xpress_direct": "pip install xpress",
    "mosek_direct": "pip install mosek",
}


class LPSolver:
    """An LP solver, by name or as a Pyomo solver object, with its options."""

    def __init__(self, solver: Any = "highs", options: Mapping[str, Any] | None = None) -> None:
        self._options, self._solver, self._sign = dict(options or {}), None, 1.0
        self.name: str = solver if isinstance(solver, str) else getattr(solver, "name", "")
        if isinstance(solver, str) and solver in highs.METHODS:
            self._options = highs.checked_options(solver, self._options)
            return
        self._solver = _found(solver) if isinstance(solver, str) else solver
        if not hasattr(self._solver, "solve") or solver == "slpmodel":
            install = _INSTALL.get(
                self.name, "; ".join(f"{n}: {_INSTALL[n]}" for n in [*_INSTALL][:3])
            )
            raise InputError(
                f"the LP solver {solver!r} was not found; those found are "
                f"{', '.join(available_solvers())}. To install it: {install}"
            )
        self.name = str(self.name or type(solver).__name__)
        with PYOMO:
            self._sign = self._dual_sign()

    def attach(self, model: Any, warm: bool = False) -> Solve:
        """A function that solves `model`. With `warm` it may start from its last solution."""
        if self._solver is None:
            return highs.PersistentHighs(model, self._options, warm).solve

        def solve(values: Mapping[str, Floats]) -> Solution:
            with PYOMO:
                assign(model, values)
                return self._solve(model)

        return solve

    def _solve(self, model: Any) -> Solution:
        solver: Any = self._solver
        columns, rows = list(model.s.values()), list(model.rows.values())
        for column in columns:  # a solver leaves out a column that has no coefficient
            column.set_value(0.0, skip_validation=True)
        if self._sign and model.component("dual") is None:
            model.dual = Suffix(direction=Suffix.IMPORT)
        if isinstance(solver, SolverBase) and not isinstance(solver, LegacySolverWrapper):
            quietly = {"load_solutions": False, "raise_exception_on_nonoptimal_result": False}
            results = solver.solve(model, solver_options=self._options, **quietly)
            if results.solution_status != SolutionStatus.optimal:
                raise LPError(
                    f"{self.name} ended {model.name} with {results.termination_condition}"
                )
            results.solution_loader.load_vars()
            duals = results.solution_loader.get_duals(rows) if self._sign else {}
        else:
            from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

            if isinstance(solver, PersistentSolver):
                solver.set_instance(model)
            results = solver.solve(model, load_solutions=False, options=self._options)
            if not check_optimal_termination(results):
                ending = results.solver.termination_condition
                raise LPError(f"{self.name} ended {model.name} with {ending}")
            model.solutions.load_from(results)
            duals = model.dual if self._sign else {}
        step = np.array([column.value for column in columns], dtype=float)
        return Solution(
            step, self._sign * np.array([duals.get(r, 0.0) for r in rows]) if self._sign else None
        )

    def _dual_sign(self) -> float:
        """±1 by the solver's convention, or 0 if it gives no duals: from an LP whose dual is −1."""
        for self._sign in (1.0, 0.0):
            model = ConcreteModel("a test LP")
            model.s = Var([0, 1], bounds=(0, 2))
            model.objective = Objective(expr=-model.s[0] - 3 * model.s[1])
            model.rows = Constraint([0], rule=lambda m, _: m.s[0] + 2 * m.s[1] <= 5)
            try:
                with LoggingIntercept(level=logging.CRITICAL):
                    duals = self.attach(model)({}).duals
                return 0.0 if duals is None else float(np.sign(-duals[0]))
            except Exception as error:  # each solver has exceptions of its own
                failure = error
        raise InputError(f"{self.name} fails on a test LP; check its options: {failure}")


def available_solvers() -> list[str]:
    """The usual LP solvers that this machine has."""
    return [*highs.METHODS, *(name for name in _INSTALL if _found(name))]


def _found(name: str) -> Any:
    with PYOMO:
        import pyomo.environ  # noqa: F401  # registers the solvers

        if name not in SolverFactory:
            return None
        with LoggingIntercept(level=logging.CRITICAL):
            solver = SolverFactory(name)
            return solver if solver.available(exception_flag=False) else None
