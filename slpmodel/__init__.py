"""Sequential linear programming with a proof of global convergence (Gomes and Senne)."""

from slpmodel.errors import InputError
from slpmodel.frontends import pyomo_solver as _pyomo_solver  # noqa: F401  # registers the solver
from slpmodel.frontends.differences import check_derivatives
from slpmodel.frontends.scipy_form import minimize
from slpmodel.options import Options
from slpmodel.problem import Evaluation, Problem
from slpmodel.result import Result
from slpmodel.runfile import load, save
from slpmodel.solving import solve, write_lp

__all__ = [
    "Evaluation",
    "InputError",
    "Options",
    "Problem",
    "Result",
    "check_derivatives",
    "load",
    "minimize",
    "save",
    "solve",
    "write_lp",
]
