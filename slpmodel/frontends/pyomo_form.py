"""SolverFactory("slpmodel"): a nonlinear Pyomo model as a Problem, with exact derivatives."""

from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

import numpy as np
from pyomo.common.collections import Bunch, ComponentMap
from pyomo.core import Constraint, Objective, Suffix, value
from pyomo.core.expr.calculus.diff_with_pyomo import DifferentiationException, reverse_ad
from pyomo.core.expr.visitor import identify_variables
from pyomo.opt import SolverFactory, SolverResults, SolverStatus, TerminationCondition

from slpmodel.errors import InputError
from slpmodel.frontends.scipy_form import named_options
from slpmodel.history import Row
from slpmodel.lp.pyomo_private import attach_symbols
from slpmodel.problem import Evaluation, Floats, Matrix, Problem
from slpmodel.result import Result
from slpmodel.solving import solve

_ENDINGS = {
    "converged": (SolverStatus.ok, TerminationCondition.optimal),
    "iteration_limit": (SolverStatus.warning, TerminationCondition.maxIterations),
    "infeasible": (SolverStatus.warning, TerminationCondition.infeasible),
    "unbounded": (SolverStatus.warning, TerminationCondition.unbounded),
    "stalled": (SolverStatus.warning, TerminationCondition.minStepLength),
}


@SolverFactory.register("slpmodel", doc="Sequential linear programming for nonlinear models")
class PyomoSolver:
    """`options` are the fields of `Options`. After a solve, `history` holds the run."""

    def __init__(self, options: Mapping[str, Any] | None = None) -> None:
        self.options = Bunch(**(options or {}))
        self.history: Any = None

    def __enter__(self) -> "PyomoSolver":
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def available(self, exception_flag: bool = False) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in version("slpmodel").split(".")[:3])

    def solve(
        self,
        model: Any,
        tee: bool = False,
        load_solutions: bool = True,
        options: Mapping[str, Any] | None = None,
    ) -> SolverResults:
        settings = named_options({**self.options, **(options or {})})
        form = _Form(model)
        before = [variable.value for variable in form.variables]

        def log(x: Floats, row: Row) -> None:
            print(
                f"{row['evaluations']:5.0f}  objective {form.sign * row['objective']:<15.8g}"
                f"violation {row['violation']:.1e}  delta {row['delta']:.1e}"
            )

        try:
            result = solve(form.problem, form.start, settings, log if tee else None)
        finally:
            form.put(before)
        self.history = result.history
        for name in ("objective", "trial_objective"):
            self.history[name].values *= form.sign
        if tee:
            print(result.message)
        results = form.results(result)
        if load_solutions:
            model.solutions.load_from(results)
        return results


class _Form:
    def __init__(self, model: Any) -> None:
        self.model = model
        goals = list(model.component_data_objects(Objective, active=True))
        if len(goals) > 1:
            raise InputError(
                f"the model has {len(goals)} active objectives; deactivate all but one"
            )
        self.sign = float(goals[0].sense) if goals else 1.0
        constraints = model.component_data_objects(Constraint, active=True)
        self.rows = [c for c in constraints if c.lb is not None or c.ub is not None]
        self.bodies = [goals[0].expr if goals else 0.0, *(row.body for row in self.rows)]
        self.used = [list(identify_variables(body, include_fixed=False)) for body in self.bodies]
        self.column = ComponentMap()
        for variables in self.used:
            for variable in variables:
                self.column.setdefault(variable, len(self.column))
        self.variables = list(self.column)
        if not self.variables:
            raise InputError("the model has no free variable in its objective or constraints")
        if discrete := [v.name for v in self.variables if not v.is_continuous()]:
            raise InputError(f"slpmodel takes no integer variables: {', '.join(discrete[:10])}")
        lower, upper = _sides(self.variables)
        # A missing start is a point inside the bounds, and off 0, where log and division fail.
        margin = np.minimum(upper - lower, 2) / 2
        guesses = np.clip(1.0, lower + margin, upper - margin)
        self.start = [
            g if v.value is None else v.value for v, g in zip(self.variables, guesses, strict=True)
        ]
        self.problem = Problem(
            self.evaluate,
            lower,
            upper,
            *_sides(self.rows),
            variable_names=[v.name for v in self.variables],
            constraint_names=[row.name for row in self.rows],
        )

    def put(self, values: Any) -> None:
        for variable, number in zip(self.variables, values, strict=True):
            variable.set_value(number, skip_validation=True)

    def evaluate(self, x: Floats) -> Evaluation:
        self.put(x.tolist())
        numbers = [_value(body) for body in self.bodies]
        return Evaluation(self.sign * numbers[0], numbers[1:], self.derivatives)

    def derivatives(self) -> tuple[Floats, Matrix]:
        from scipy.sparse import csr_array

        entries = []
        for body, variables in zip(self.bodies, self.used, strict=True):
            try:
                slopes = reverse_ad(body) if variables else {}
                entries += [_real(slopes.get(variable, 0.0)) for variable in variables]
            except (ArithmeticError, ValueError):
                entries += [np.nan] * len(variables)
            except DifferentiationException as error:
                raise InputError(f"cannot differentiate {body}: {error}") from None
        columns = [self.column[variable] for variables in self.used for variable in variables]
        starts = np.cumsum([0, *map(len, self.used)])
        matrix = csr_array(
            (entries, columns, starts), shape=(len(self.bodies), len(self.variables))
        )
        return self.sign * matrix[[0]].toarray()[0], matrix[1:]

    def results(self, result: Result) -> SolverResults:
        from pyomo.core.expr.symbol_map import SymbolMap

        results = SolverResults()
        results.solver.name, results.solver.message = "slpmodel", result.message
        results.solver.status, results.solver.termination_condition = _ENDINGS[result.status]
        results.problem.name = self.model.name
        symbols = SymbolMap()
        attach_symbols(results, symbols)
        solution = results.solution.add()
        for j, (variable, number) in enumerate(zip(self.variables, result.x.tolist(), strict=True)):
            symbols.addSymbol(variable, f"x{j}")
            solution.variable[f"x{j}"] = {"Value": number}
        if isinstance(getattr(self.model, "dual", None), Suffix):
            for i, (row, multiplier) in enumerate(zip(self.rows, result.multipliers, strict=True)):
                symbols.addSymbol(row, f"c{i}")
                # Pyomo's dual is the optimum's derivative by the constraint's bound.
                solution.constraint[f"c{i}"] = {"Dual": -self.sign * float(multiplier)}
        return results


def _sides(items: list[Any]) -> tuple[Floats, Floats]:
    lower = np.array([-np.inf if item.lb is None else item.lb for item in items], dtype=float)
    return lower, np.array([np.inf if item.ub is None else item.ub for item in items], dtype=float)


def _value(body: Any) -> float:
    """NaN outside the expression's domain, which rejects the step."""
    try:
        return _real(value(body, exception=False))
    except (ArithmeticError, ValueError):
        return np.nan


def _real(number: Any) -> float:
    return np.nan if number is None or isinstance(number, complex) else float(number)
