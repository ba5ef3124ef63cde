from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from slpmodel import Options
from slpmodel.iterate import Linearization
from slpmodel.lp import interior
from slpmodel.lp.data import LinearProgram
from slpmodel.lp.persistent import PersistentModels
from slpmodel.lp.settling import solve_settled
from slpmodel.lp.solvers import LPSolver
from slpmodel.lp.subproblems import Subproblems, step_lp

MODELS = PersistentModels(LPSolver())
KINDS = ["normal", "ties", "parallel", "repeated"]


def random_program(seed, number, m, n, kind):
    """Rows of every sense, of which LP 9's admit s = 0; zero and fixed columns."""
    rng = np.random.default_rng(seed)
    data = rng.integers(-2, 3, (m + 1, n)) * 1.0 if kind == "ties" else rng.normal(size=(m + 1, n))
    if kind == "parallel":  # as neighbouring deflections are
        data = np.abs(data[0]) * (1 + 0.01 * data.cumsum(axis=0)) * rng.lognormal(0, 2, n)
        data[0] = -1
    if kind == "repeated":
        data[-1], data[-2], data[:, n // 2 :] = data[1], 0, data[:, : n // 2]
    data[1:, :5] = data[:, 5:10] = 0
    lower, upper = -rng.random(n) * (rng.random(n) < 0.7), rng.random(n)
    lower[10:15] = upper[10:15] = 0
    centre = rng.normal(size=m) * n * rng.choice([0.01, 0.3]) * (number == 21)
    sides = np.array([[0, -np.inf, 0, -2, -np.inf], [0, 1, np.inf, 1, np.inf]])
    rows = centre + sides[:, rng.integers(5, size=m)]
    return LinearProgram(data[0] if number == 9 else None, data[1:], *rows, lower, upper)


def linearization(lp):
    gradients = np.zeros((1, len(lp.lower))) if lp.cost is None else lp.cost[None]
    return Linearization(gradients, np.zeros(1), lp.matrix, lp.row_lower, lp.row_upper)


def solved(subproblems, lp):
    if lp.cost is None:
        return subproblems.feasibility(linearization(lp), lp.lower, lp.upper)
    guess = np.full(len(lp.row_lower), np.nan)
    return subproblems.step(linearization(lp), lp.lower, lp.upper, 0 * lp.lower, guess).step


@pytest.fixture
def sizes(monkeypatch):
    """The columns of each Pyomo model that is solved."""
    columns, solve = [], PersistentModels.solve

    def counted(self, lp, **named):
        columns.append(len(lp.lower))
        return solve(self, lp, **named)

    monkeypatch.setattr(PersistentModels, "solve", counted)
    return columns


@pytest.mark.parametrize("number", [9, 21])
@settings(max_examples=60)
@given(st.integers(0, 10**6), st.sampled_from([3, 7, 30]), st.sampled_from(KINDS), st.booleans())
def test_the_step_is_the_full_lps_in_any_units(optimum, number, seed, m, kind, badly_scaled):
    n, rng = 200, np.random.default_rng(seed)
    lp = random_program(seed, number, m, n, kind)
    columns = 10.0 ** (rng.uniform(-8, 8, n) * badly_scaled)
    rows = 10.0 ** (rng.uniform(-10, 10, m if number == 9 else 1) * badly_scaled) * np.ones(m)
    scaled = LinearProgram(
        1e-10**badly_scaled * lp.cost * columns if number == 9 else None,
        lp.matrix * columns * rows[:, None],
        *(lp.row_lower * rows, lp.row_upper * rows, lp.lower / columns, lp.upper / columns),
    )
    solution, proved = solve_settled(scaled, np.zeros(n), rng.normal(size=m) / rows, MODELS)
    assert proved
    assert ((scaled.lower <= solution.step) & (solution.step <= scaled.upper)).all()
    step = solution.step * columns
    assert lp.value(step) == pytest.approx(optimum(lp), rel=1e-7, abs=1e-6)
    assert number == 21 or lp.violation(step).max() < 1e-7


@given(st.integers(0, 10**6), st.sampled_from(KINDS))
def test_a_gap_that_is_allowed_is_kept(optimum, seed, kind):
    lp = random_program(seed, 9, 13, 400, kind)
    step = solved(Subproblems(Options(lp_gap=0.02)), lp)
    assert lp.value(step) <= optimum(lp) / 1.02 + 1e-6
    assert lp.violation(step).max() < 1e-7


@pytest.mark.parametrize("number", [9, 21])
@pytest.mark.parametrize("m", [4, 12, 13, 100])
def test_one_or_two_small_models_are_enough(optimum, sizes, number, m):
    lp = random_program(1, number, m, 1000, "normal")
    step = solved(Subproblems(Options()), lp)
    assert lp.value(step) == pytest.approx(optimum(lp), rel=1e-7, abs=1e-6)
    assert len(sizes) <= 2
    assert max(sizes) <= max(2 * m + 1, 32)


@pytest.mark.parametrize("number", [9, 21])
@pytest.mark.parametrize("m", [1, 2, 20])
def test_every_solver_gets_small_models(optimum, sizes, solver, number, m):
    lp, subproblems = random_program(2, number, m, 600, "normal"), Subproblems(Options())
    subproblems._models = PersistentModels(solver)
    assert lp.value(solved(subproblems, lp)) == pytest.approx(optimum(lp), rel=1e-6, abs=1e-4)
    assert max(sizes) < 600


def test_a_row_that_does_not_bind_has_no_dual():
    lp = random_program(3, 9, 20, 600, "normal")
    solution, _ = solve_settled(lp, np.zeros(600), np.zeros(20), MODELS, 0.02)
    activity = lp.matrix @ solution.step
    slack = np.minimum(activity - lp.row_lower, lp.row_upper - activity) > 1e-6
    assert slack.any()
    assert (solution.duals[slack] == 0).all()


def test_grouping_takes_over_where_the_interior_point_method_ends_early(monkeypatch, optimum):
    monkeypatch.setattr(interior, "MOST_ITERATIONS", 2)
    lp = random_program(4, 9, 5, 400, "normal")
    assert not solve_settled(lp, np.zeros(400), np.zeros(5), MODELS)[1]
    assert lp.value(solved(Subproblems(Options()), lp)) == pytest.approx(optimum(lp))


@pytest.mark.parametrize("m", [1, 3, 8])
def test_a_huge_cost_hides_no_small_one(optimum, m):
    lp = random_program(5, 9, m, 400, "normal")
    lp.lower[20], lp.cost[20] = 0, 1e3
    huge = replace(lp, cost=np.where(np.arange(400) == 20, 1e12, lp.cost))
    assert huge.value(solved(Subproblems(Options()), huge)) == pytest.approx(optimum(lp), rel=1e-4)


@given(st.integers(0, 10**6), st.sampled_from([2, 8]), st.sampled_from([0, 0.02]))
def test_lp_21_meets_rows_of_any_size_if_they_can_be_met(seed, m, gap):
    rng = np.random.default_rng(seed)
    size = 10.0 ** rng.uniform(-8, 8, m)
    matrix = size[:, None] * rng.normal(size=(m, 400))
    right = matrix @ rng.uniform(-1, 1, 400)
    lp = LinearProgram(None, matrix, right, right, -np.ones(400), np.ones(400))
    step = solved(Subproblems(Options(lp_gap=gap)), lp)
    assert (lp.violation(step) / size).max() < 1e-3


def test_sparse_rows_are_not_filled(optimum, sizes):
    rows = sparse.kron(sparse.eye(50), np.ones((1, 10)), format="csr")
    gradients = np.random.default_rng(0).normal(size=(2, 500))
    linear = Linearization(gradients, np.zeros(2), sparse.csr_array(rows), *np.zeros((2, 50)))
    box = -np.ones(500), np.ones(500)
    lp = step_lp(linear, *box)
    assert lp.matrix.nnz == 500 + 2 * 501
    step = Subproblems(Options()).step(linear, *box, np.zeros(500), np.zeros(52)).step
    assert (gradients @ step).max() == pytest.approx(optimum(lp))
    assert sizes == [501]
