"""Each of these fails when Pyomo changes a private part that we rely on."""

import subprocess
import sys

import pytest
from pyomo.core import ConcreteModel, ExternalFunction, Var
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import SolverResults

from slpmodel.lp.pyomo_private import attach_symbols, external_function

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


def test_a_call_leads_back_to_its_external_function():
    model = ConcreteModel()
    model.width, model.area = Var(), ExternalFunction(lambda width: width**2)
    assert external_function(model.area(model.width)) is model.area
