import os

import numpy as np
import pytest
from pyomo.contrib.solver.solvers.highs import Highs
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from slpmodel.lp.solvers import LPSolver, available_solvers


@pytest.fixture(
    scope="session", params=["highs", "highs-ipm", "glpk", "cbc", "scip_direct", "an object"]
)
def solver(request):
    """Each LP solver in turn."""
    if request.param == "an object":
        return LPSolver(Highs())
    if request.param not in available_solvers() and not os.environ.get("CI"):
        pytest.skip(f"{request.param} is not installed")
    return LPSolver(request.param)


@pytest.fixture(scope="session")
def optimum():
    """The optimal value of a well-scaled LP 9 or LP 21, from SciPy."""

    def solve(lp):
        cost, matrix, lower, upper = lp.cost, sparse.csr_array(lp.matrix), lp.lower, lp.upper
        if cost is None:
            m, n = matrix.shape
            cost = np.r_[np.zeros(n), np.ones(2 * m)]
            matrix = sparse.hstack([matrix, sparse.eye(m), -sparse.eye(m)])
            lower, upper = np.r_[lower, np.zeros(2 * m)], np.r_[upper, np.full(2 * m, np.inf)]
        rows = LinearConstraint(matrix, lp.row_lower, lp.row_upper)
        return milp(
            cost, constraints=rows, bounds=Bounds(lower, upper), options={"presolve": False}
        ).fun

    return solve
