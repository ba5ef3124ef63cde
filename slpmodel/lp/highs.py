"""HiGHS through Pyomo's persistent interface, with only the parameters updated between solves."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pyomo.contrib.solver.common.results import SolutionStatus
from pyomo.contrib.solver.solvers.highs import Highs

from slpmodel.errors import InputError, LPError
from slpmodel.lp.data import Solution
from slpmodel.lp.pyomo_private import highs_behind

METHODS = {"highs": "simplex", "highs-ipm": "ipm"}

_OPTIONS = {
    "presolve": "off",  # its time is quadratic in the length of a dense row
    "output_flag": False,
    "use_warm_start": False,  # so that a solution depends on the data alone, and a run can resume
    "simplex_scale_strategy": 0,  # HiGHS would keep the first LP's scaling for all later ones
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
    "small_matrix_value": 1e-12,
}
_LOOSE = {"primal_feasibility_tolerance": 1e-7, "dual_feasibility_tolerance": 1e-7}
_ATTEMPTS: tuple[dict[str, Any], ...] = (
    {},
    _LOOSE,
    _LOOSE | {"solver": "ipm"},
    _LOOSE | {"presolve": "on"},
)
"""Rounding can put the tight tolerances out of reach, or stall the simplex method."""


def checked_options(name: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """Our defaults with the user's options. Pyomo would pass over a misspelt one without a word."""
    import highspy

    for option, value in options.items():
        highs = highspy.Highs()
        highs.silent()
        if highs.setOptionValue(option, value) != highspy.HighsStatus.kOk:
            raise InputError(f"HiGHS has no option {option!r}, or it cannot be {value!r}")
    return _OPTIONS | {"solver": METHODS[name]} | dict(options)


class PersistentHighs:
    """Solves one model again and again."""

    def __init__(self, model: Any, options: dict[str, Any]) -> None:
        self._model, self._options = model, options
        self._columns, self._rows = list(model.s.values()), list(model.rows.values())
        self._shortcut: tuple[Any, Any, Any] | None = None
        self._pyomo = Highs()
        config = self._pyomo.config
        config.load_solutions = config.raise_exception_on_nonoptimal_result = False
        for check in config.auto_updates:
            config.auto_updates[check] = check == "update_parameters"

    def solve(self) -> Solution:
        if self._shortcut:
            highs, columns, rows = self._shortcut
            self._pyomo.update_parameters()
            highs.run()
            if highs.getModelStatus().name == "kOptimal":
                found = highs.getSolution()
                return Solution(np.array(found.col_value)[columns], np.array(found.row_dual)[rows])
        for changes in _ATTEMPTS:
            results = self._pyomo.solve(self._model, solver_options=self._options | changes)
            if results.solution_status == SolutionStatus.optimal:
                self._shortcut = None if changes else self._find_shortcut()
                loader = results.solution_loader
                step = np.array(list(loader.get_vars(self._columns).values()))
                return Solution(step, np.array(list(loader.get_duals(self._rows).values())))
        raise LPError(f"HiGHS ended {self._model.name} with {results.termination_condition.name}")

    def _find_shortcut(self) -> tuple[Any, Any, Any] | None:
        if (found := highs_behind(self._pyomo, self._columns, self._rows)) is None:
            return None
        highs, columns, rows = found
        highs.HandleKeyboardInterrupt = False  # a call into Python at every simplex iteration
        return highs, np.array(columns, int), np.array(rows, int)
