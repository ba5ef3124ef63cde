"""Each of these fails when Pyomo changes a private part that we rely on."""

import subprocess
import sys

import pytest
from pyomo.contrib.solver.solvers.highs import Highs
from pyomo.core import ConcreteModel, Constraint, Objective, Var
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import SolverResults

from slpmodel.lp.pyomo_private import attach_symbols, highs_behind

IMPORTS = """
import sys
from slpmodel.lp.pyomo_private import skip_scipy_hook
{}
import scipy
print("scipy.stats" in sys.modules)
"""


@pytest.mark.parametrize(("call", "imported"), [("skip_scipy_hook()", "False"), ("", "True")])
def test_scipy_comes_without_its_statistics_only_if_the_hook_is_skipped(call, imported):
    command = [sys.executable, "-c", IMPORTS.format(call)]
    assert subprocess.check_output(command, text=True).strip() == imported


def test_results_load_by_their_symbols():
    model, results, symbols = ConcreteModel(), SolverResults(), SymbolMap()
    model.width = Var()
    symbols.addSymbol(model.width, "x0")
    results.solution.add().variable["x0"] = {"Value": 3.0}
    attach_symbols(results, symbols)
    model.solutions.load_from(results)
    assert model.width.value == 3


def test_the_highs_instance_and_its_numbering_are_found():
    model, interface = ConcreteModel(), Highs()
    model.s = Var([0, 1], bounds=(0, 2))
    model.objective = Objective(expr=-model.s[0] - 3 * model.s[1])
    model.row = Constraint(expr=2 * model.s[1] + model.s[0] <= 5)
    interface.solve(model)
    highs, columns, [row] = highs_behind(interface, list(model.s.values()), [model.row])
    solution = highs.getSolution()
    assert [solution.col_value[j] for j in columns] == pytest.approx([1, 2])
    assert solution.row_dual[row] == pytest.approx(-1)
