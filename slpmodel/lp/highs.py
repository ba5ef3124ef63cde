"""HiGHS on a Pyomo model that was read once, with new values of its parameters at each solve."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from slpmodel.errors import InputError, LPError
from slpmodel.lp.compiled import Coefficients, CompiledModel
from slpmodel.lp.data import Solution
from slpmodel.problem import Floats

METHODS = {"highs": "simplex", "highs-ipm": "ipm"}

_OPTIONS = {
    "output_flag": False,
    "presolve": "off",  # its time is quadratic in the length of a dense row
    "simplex_scale_strategy": 0,  # the LPs come scaled
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
    "small_matrix_value": 1e-12,
    "ipm_iteration_limit": 200,
}
_LOOSE = {"primal_feasibility_tolerance": 1e-7, "dual_feasibility_tolerance": 1e-7}
_ATTEMPTS: tuple[dict[str, Any], ...] = (
    {},
    _LOOSE,
    _LOOSE | {"solver": "ipm"},
    _LOOSE | {"presolve": "on"},
)
"""Rounding can put the tight tolerances out of reach, or stall the simplex method."""

MOST_PIVOTS = 20
"""For each row and column. Beyond that, the simplex method has stalled."""

LONGEST_PRESOLVED = 1000
"""Presolve spares the interior-point method a long clean-up, but not with longer rows."""

PIVOTS_PER_ROW = 0.5
"""From the last basis, this many pivots cost about as much as the interior-point method does."""

_DEVEX = 1  # the exact weights of a given basis would cost more than all the pivots from it


def checked_options(name: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """Our defaults with the user's options, each of which HiGHS must accept."""
    import highspy

    for option, value in options.items():
        highs = highspy.Highs()
        highs.silent()
        if highs.setOptionValue(option, value) != highspy.HighsStatus.kOk:
            raise InputError(f"HiGHS has no option {option!r}, or it cannot be {value!r}")
    return _OPTIONS | {"solver": METHODS[name]} | dict(options)


class PersistentHighs:
    """Solves one model again and again.

    Args:
        warm: start from the last basis, and use the interior-point method where that is too far
            off. Otherwise a solution depends on the data alone, so that a run can resume exactly.
    """

    def __init__(self, model: Any, options: dict[str, Any], warm: bool) -> None:
        import highspy

        self._model = CompiledModel(model)
        size = self._model.steps + len(self._model.starts)
        self._options = {"simplex_iteration_limit": 1000 + MOST_PIVOTS * size} | options
        self._highs: Any = highspy.Highs()
        self._changes: dict[str, Any] | None = None
        self._warm = warm and options["solver"] == "simplex"
        self._basis = None

    def solve(self, values: Mapping[str, Floats]) -> Solution:
        lp, highs = self._model.coefficients(values), self._highs
        for changes, basis in self._attempts(len(lp.row_lower)):
            ending = self._run(lp, changes, basis)
            if ending.name == "kOptimal":
                if self._warm and (basis := highs.getBasis()).valid:
                    self._basis = basis
                found = highs.getSolution()
                step = np.array(found.col_value[: self._model.steps])
                return Solution(step, np.array(found.row_dual))
        raise LPError(f"HiGHS ended {self._model.name} with: {highs.modelStatusToString(ending)}")

    def _attempts(self, rows: int) -> Iterator[tuple[dict[str, Any], Any]]:
        """Changes to the options, each with the basis to start from."""
        if self._basis is not None:
            pivots = {"simplex_iteration_limit": int(PIVOTS_PER_ROW * rows)}
            yield pivots | {"simplex_dual_edge_weight_strategy": _DEVEX}, self._basis
        if self._warm:
            short = np.diff(self._model.starts).max() <= LONGEST_PRESOLVED
            yield {"solver": "ipm"} | ({"presolve": "on"} if short else {}), None
        for changes in _ATTEMPTS:
            yield changes, None

    def _run(self, lp: Coefficients, changes: dict[str, Any], basis: Any) -> Any:
        highs, model = self._highs, self._model
        if changes != self._changes:
            highs.resetOptions()
            for option, value in (self._options | changes).items():
                highs.setOptionValue(option, value)
            self._changes = changes
        if limit := self._options.get("time_limit"):  # HiGHS's clock runs on from solve to solve
            highs.setOptionValue("time_limit", float(limit) + highs.getRunTime())
        by_rows, minimize, offset = 2, 1, 0.0
        highs.passModel(
            *(len(lp.cost), len(lp.row_lower), len(lp.entries), by_rows, minimize, offset),
            *(lp.cost, lp.lower, lp.upper, lp.row_lower, lp.row_upper),
            *(model.starts, model.columns, lp.entries),
            np.zeros(len(lp.cost), np.int32),  # no integer variables
        )
        if basis is not None:
            highs.setBasis(basis)
        highs.run()
        return highs.getModelStatus()
