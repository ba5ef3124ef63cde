"""SolverFactory("slpmodel"), in Pyomo's classic interface and in pyomo.contrib.solver."""

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from importlib.metadata import version
from time import perf_counter
from typing import TYPE_CHECKING, Any, TextIO

from pyomo.common.collections import Bunch, ComponentMap
from pyomo.contrib.solver.common import base, factory, results, solution_loader, util
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import SolverFactory, SolverResults, SolverStatus, TerminationCondition

from slpmodel.errors import InputError
from slpmodel.frontends.modelling import duals, reduced_costs
from slpmodel.frontends.settings import log_line, named_options, parsed
from slpmodel.history import Row
from slpmodel.lp.pyomo_private import attach_symbols
from slpmodel.problem import Floats
from slpmodel.result import Result
from slpmodel.solving import solve

if TYPE_CHECKING:
    import xarray as xr

    from slpmodel.frontends.pyomo_form import PyomoForm

_DOC = "Sequential linear and quadratic programming for nonlinear models"
_CLASSIC, _NEW = TerminationCondition, results.TerminationCondition
_ENDINGS = {
    "converged": (_CLASSIC.optimal, _NEW.convergenceCriteriaSatisfied),
    "iteration_limit": (_CLASSIC.maxIterations, _NEW.iterationLimit),
    "time_limit": (_CLASSIC.maxTimeLimit, _NEW.maxTimeLimit),
    "infeasible": (_CLASSIC.infeasible, _NEW.locallyInfeasible),
    "unbounded": (_CLASSIC.unbounded, _NEW.unbounded),
    "stalled": (_CLASSIC.minStepLength, _NEW.minStepLength),
}
_WITHOUT_EFFECT = (
    *("keepfiles", "symbolic_solver_labels", "file_determinism", "io_options", "solver_io"),
    *("suffixes", "warmstart", "report_timing", "export_defined_variables"),
)
"""Keywords about the files that other solvers are sent, or that ask for what is always done."""


class _Solver:
    """What the two interfaces share. After a solve, `history` holds the run."""

    _last: "tuple[Result, float] | None" = None
    _history: "xr.Dataset | None" = None

    @property
    def history(self) -> "xr.Dataset | None":
        if self._last and self._history is None:
            result, sign = self._last
            self._history = result.history
            for name in ("objective", "trial_objective"):
                self._history[name].values *= sign
        return self._history

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in version("slpmodel").split(".")[:3])

    def _run(
        self, model: Any, options: Mapping[str, Any], streams: Sequence[Any]
    ) -> "tuple[PyomoForm, Result]":
        from slpmodel.frontends.pyomo_form import PyomoForm  # it imports SciPy

        settings, form = named_options(options), PyomoForm(model)

        def say(line: str) -> None:
            for stream in streams:
                print(line, file=stream, flush=True)

        def log(x: Floats, row: Row) -> None:
            say(log_line(row, form.sign))

        result = solve(form.problem, form.start, settings, log if streams else None)
        say(result.message)
        self._last, self._history = (result, form.sign), None
        return form, result


@SolverFactory.register("slpmodel", doc=_DOC)
class PyomoSolver(_Solver):
    """The classic interface. `options` are the fields of `Options`, and `tol`."""

    name = "slpmodel"

    def __init__(self, options: Mapping[str, Any] | None = None, **keywords: Any) -> None:
        _check(keywords)
        self.options = Bunch(**(options or {}))

    def __enter__(self) -> "PyomoSolver":
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def available(self, exception_flag: bool = False) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def warm_start_capable(self) -> bool:
        return True

    def config_block(self, init: bool = False) -> Any:
        """The arguments of `pyomo solve`."""
        from pyomo.scripting.solve_config import default_config_block

        return default_config_block(self, init)[0]

    def set_options(self, options: str | Mapping[str, Any]) -> None:
        self.options.update(parsed(options) if isinstance(options, str) else dict(options))

    def solve(
        self,
        model: Any,
        tee: bool = False,
        load_solutions: bool = True,
        options: Mapping[str, Any] | None = None,
        *,
        options_string: str = "",
        timelimit: float | None = None,
        logfile: str | os.PathLike[str] | None = None,
        **keywords: Any,
    ) -> SolverResults:
        _check(keywords)
        settings = {**self.options, **(options or {}), **parsed(options_string)}
        among_options = settings.pop("timelimit", None)  # where `pyomo solve` puts it
        if limit := timelimit or among_options:
            settings["time_limit"] = limit
        began = perf_counter()
        with ExitStack() as files:
            streams: list[TextIO | None] = [None] if tee else []  # None is the present sys.stdout
            if logfile is not None:
                try:
                    streams.append(files.enter_context(open(logfile, "w", encoding="utf-8")))
                except OSError as error:
                    raise InputError(f"cannot write {logfile}: {error.strerror}") from None
            form, result = self._run(model, settings, streams)
        answer = _classic_results(form, result)
        answer.solver.time = perf_counter() - began
        if load_solutions and hasattr(model, "solutions"):
            model.solutions.load_from(answer)
        elif load_solutions:
            form.load(result)
        return answer


def _check(keywords: Iterable[str]) -> None:
    for name in keywords:
        if name not in _WITHOUT_EFFECT:
            raise InputError(f"unknown keyword {name!r}; the solver's own settings go in options=")


def _classic_results(form: "PyomoForm", result: Result) -> SolverResults:
    answer = SolverResults()
    answer.solver.name, answer.solver.message = "slpmodel", result.message
    answer.solver.status = SolverStatus.ok if result.success else SolverStatus.warning
    answer.solver.termination_condition = _ENDINGS[result.status][0]
    answer.problem.name = form.model.name
    answer.problem.number_of_variables = len(form.variables)
    answer.problem.number_of_constraints = len(form.rows)
    symbols, solution, wanted = SymbolMap(), answer.solution.add(), form.import_suffixes()
    attach_symbols(answer, symbols)
    if not hasattr(form.model, "solutions"):  # as a kernel block's `load_solution` needs them
        solution.symbol_map, solution.default_variable_value = symbols, None
    reduced = reduced_costs(result, form.sign)
    columns = {"Value": result.x} | {name: reduced[name] for name in reduced if name in wanted}
    lists = [column.tolist() for column in columns.values()]
    for j, (variable, *numbers) in enumerate(zip(form.variables, *lists, strict=True)):
        symbols.addSymbol(variable, f"x{j}")
        solution.variable[f"x{j}"] = dict(zip(columns, numbers, strict=True))
    if "dual" in wanted:
        for i, (row, dual) in enumerate(
            zip(form.rows, duals(result, form.sign).tolist(), strict=True)
        ):
            symbols.addSymbol(row, f"c{i}")
            solution.constraint[f"c{i}"] = {"Dual": dual}
    return answer


@factory.SolverFactory.register("slpmodel", legacy_name="slpmodel_v2", doc=_DOC)
class ContribSolver(_Solver, base.SolverBase):
    """The interface of pyomo.contrib.solver. `solver_options` are as the classic `options`."""

    def available(self) -> base.Availability:
        return base.Availability.FullLicense

    def solve(self, model: Any, **keywords: Any) -> results.Results:
        config, began = self.config(value=keywords, preserve_implicit=True), perf_counter()
        limit = {} if config.time_limit is None else {"time_limit": config.time_limit}
        streams = [stream for stream in config.tee if hasattr(stream, "write")]
        form, result = self._run(model, config.solver_options.value() | limit, streams)
        answer, statuses = results.Results(), results.SolutionStatus
        answer.solver_name, answer.solver_version = "slpmodel", self.version()
        answer.solver_config, answer.solution_loader = config, _Loader(form, result)
        answer.termination_condition = _ENDINGS[result.status][1]
        answer.solution_status = statuses.feasible if result.feasible else statuses.infeasible
        answer.incumbent_objective = form.sign * result.objective if result.feasible else None
        answer.extra_info.message, answer.extra_info.kkt_error = result.message, result.kkt_error
        answer.timing_info.wall_time = perf_counter() - began
        if result.success:
            answer.solution_status = statuses.optimal
        elif config.raise_exception_on_nonoptimal_result:
            raise util.NoOptimalSolutionError()
        if config.load_solutions:
            form.load(result)
        return answer


# Pyomo 6.10 has the second name.
_BaseLoader: Any = (
    getattr(solution_loader, "SolutionLoader", None) or vars(solution_loader)["SolutionLoaderBase"]
)


class _Loader(_BaseLoader):
    def __init__(self, form: "PyomoForm", result: Result) -> None:
        self._form, self._result = form, result

    def get_number_of_solutions(self) -> int:
        return 1

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> Mapping[Any, float]:
        return _chosen(self._form.variables, self._result.x, vars_to_load)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        return dict(_chosen(self._form.rows, duals(self._result, self._form.sign), cons_to_load))

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> Mapping[Any, float]:
        costs = reduced_costs(self._result, self._form.sign)["rc"]
        return _chosen(self._form.variables, costs, vars_to_load)

    def load_import_suffixes(self) -> None:
        self._form.load_multipliers(self._result)


def _chosen(components: list[Any], numbers: Floats, wanted: Sequence[Any] | None) -> ComponentMap:
    found = ComponentMap(zip(components, numbers.tolist(), strict=True))
    return found if wanted is None else ComponentMap((c, found[c]) for c in wanted if c in found)
