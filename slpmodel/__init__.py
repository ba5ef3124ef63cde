"""Sequential linear programming with a proof of global convergence (Gomes and Senne)."""

from slpmodel import pyomo_form as _pyomo_form  # noqa: F401  # registers SolverFactory("slpmodel")
from slpmodel.differences import check_derivatives
from slpmodel.errors import InputError
from slpmodel.options import Options
from slpmodel.problem import Evaluation, Problem
from slpmodel.result import Result
from slpmodel.runfile import load, save
from slpmodel.scipy_form import minimize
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
