import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, milp

from slpmodel.lp.data import LinearProgram
from slpmodel.lp.grouping import solve_grouped
from slpmodel.lp.persistent import PersistentModels
from slpmodel.lp.solvers import LPSolver

MODELS = PersistentModels(LPSolver())


@pytest.mark.parametrize("number", [9, 21])
@given(st.integers(0, 10**6), st.integers(1, 4), st.booleans(), st.booleans())
def test_the_grouped_lp_reaches_the_full_optimum(number, seed, m, ties, badly_scaled):
    rng, n = np.random.default_rng(seed), 150
    data = rng.integers(-2, 3, (m + 1, n)) * 1.0 if ties else rng.normal(size=(m + 1, n))
    data[1:, :10] = data[:, 10:15] = 0  # zero columns, with and without a cost
    lower, upper = -rng.random(n), rng.random(n)
    lower[20:30] = upper[20:30] = 0  # fixed variables
    cost, matrix = data[0], data[1:]
    centre = rng.normal(size=m) * 60 * (number == 21)
    kind = rng.integers(4, size=m)
    low, high = centre + np.array([[0, -np.inf, -1, -2], [0, 1, np.inf, 1]])[:, kind]

    columns = 10.0 ** (rng.uniform(-8, 8, n) * badly_scaled)
    rows = 10.0 ** (rng.uniform(-10, 10, m if number == 9 else 1) * badly_scaled) * np.ones(m)
    size = 1e-10 if badly_scaled else 1.0
    lp = LinearProgram(
        size * cost * columns if number == 9 else None,
        matrix * columns * rows[:, None],
        *(low * rows, high * rows, lower / columns, upper / columns),
    )
    step = solve_grouped(lp, np.zeros(n), np.zeros(m), MODELS).step
    assert ((lp.lower <= step) & (step <= lp.upper)).all()
    if number == 9:
        assert (lp.violation(step) / rows).max() < 1e-7
    else:
        cost, matrix, size = (
            np.r_[0 * cost, np.ones(2 * m)],
            np.c_[matrix, np.eye(m), -np.eye(m)],
            rows[0],
        )
        lower, upper = np.r_[lower, np.zeros(2 * m)], np.r_[upper, np.full(2 * m, np.inf)]
    best = milp(
        cost, constraints=LinearConstraint(matrix, low, high), bounds=Bounds(lower, upper)
    ).fun
    assert lp.value(step) / size == pytest.approx(best, abs=1e-6)
    assert lp.value(MODELS.solve(lp).step) / size == pytest.approx(best, abs=1e-6)
