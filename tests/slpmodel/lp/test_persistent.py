from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from slpmodel.errors import LPError
from slpmodel.lp import persistent
from slpmodel.lp.data import LinearProgram
from slpmodel.lp.persistent import PersistentModels
from slpmodel.lp.solvers import LPSolver

INF = np.inf


def program(cost, matrix, *bounds, form=np.array):
    cost = None if cost is None else np.array(cost, float)
    matrix = form(np.array(matrix, float))
    return LinearProgram(cost, matrix, *(np.array(bound, float) for bound in bounds))


def random_program(seed, number, m=5, n=8, density=0.3):
    """Sparse, with rows of every sense, and often with empty rows and columns."""
    rng = np.random.default_rng(seed)
    matrix = sparse.csr_array(rng.normal(size=(m, n)) * (rng.random((m, n)) < density))
    centre = matrix @ rng.uniform(-1, 1, n) + (number == 21) * rng.normal(size=m) * 2
    sides = np.array([[0, -INF, -0.1, -0.2, -INF], [0, 0.1, INF, 0.1, INF]])
    cost = rng.normal(size=n) * (rng.random(n) < 0.7) if number == 9 else None
    rows = centre + sides[:, rng.integers(5, size=m)]
    return LinearProgram(cost, matrix, *rows, -1 - rng.random(n), 1 + rng.random(n))


@pytest.mark.parametrize("number", [9, 21])
def test_one_model_serves_lps_whose_pattern_and_senses_change(solver, optimum, number):
    models = PersistentModels(solver)
    for seed in range(8):
        lp = random_program(seed, number)
        solution, best = models.solve(lp), optimum(lp)
        assert lp.value(solution.step) == pytest.approx(best, abs=1e-6)
        if solver.name != "scip_direct":  # Pyomo gets no duals from it
            duals = lp.admissible(solution.duals)
            assert lp.lower_bound(duals, lp.reduced_costs(duals)) == pytest.approx(best, abs=1e-6)


@given(st.integers(0, 10**6))
def test_units_do_not_change_the_optimum(optimum, seed):
    lp, rng = random_program(seed, 9, density=0.6), np.random.default_rng(seed)
    columns, rows, size = (10.0 ** rng.uniform(-16, 16, count) for count in (8, 5, 1))
    scaled = LinearProgram(
        size * lp.cost * columns,
        lp.matrix * columns * rows[:, None],
        *(lp.row_lower * rows, lp.row_upper * rows, lp.lower / columns, lp.upper / columns),
    )
    step = PersistentModels(LPSolver()).solve(scaled).step * columns
    assert lp.value(step) == pytest.approx(optimum(lp), abs=1e-8)
    assert lp.violation(step).max() < 1e-8


@pytest.mark.parametrize("huge", [1e8, 1e30])
def test_a_huge_cost_hides_no_small_one(solver, huge):
    lp = program([huge, -1, -2], [[0, 1, 1]], [-INF], [1], [0, 0, 0], [1, 1, 0.75])
    assert PersistentModels(solver).solve(lp).step == pytest.approx([0, 0.25, 0.75], abs=1e-7)


@pytest.mark.parametrize("huge", [1e8, 1e30])
def test_a_huge_row_of_lp_21_hides_no_small_one(solver, huge):
    lp = program(None, [[huge, 0, 0], [0, 1, 1]], [0, 0.5], [0, 0.5], [-1, -1, -1], [1, 1, 1])
    assert lp.value(PersistentModels(solver).solve(lp).step) < 1e-7


def test_lp_21_leaves_a_variable_in_no_row_where_it_is(solver):
    lp = program(None, [[0, 1, 0]], [2], [INF], [-1, -1, -1], [1, 1, 1], form=sparse.csr_array)
    assert PersistentModels(solver).solve(lp).step == pytest.approx([0, 1, 0])


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize("m", [0, 2])
def test_an_lp_with_no_entry_at_all(solver, form, m):
    lp = program([1, -1], np.zeros((m, 2)), [-1] * m, [0] * m, [-2, -2], [3, 3], form=form)
    assert PersistentModels(solver).solve(lp).step == pytest.approx([-2, 3])


def test_rows_that_widen_in_turn_need_one_more_model(monkeypatch):
    built, build = [], persistent.lp9
    monkeypatch.setattr(persistent, "lp9", lambda layout: built.append(layout) or build(layout))
    models = PersistentModels(LPSolver())
    for widened in [np.zeros(3), *np.eye(3), np.zeros(3)]:
        lp = program([-1] * 3, np.eye(3), [0] * 3, widened / 2, [-1] * 3, [1] * 3)
        assert models.solve(lp).step == pytest.approx(widened / 2)
    assert len(built) == 2


@pytest.mark.parametrize("number", [9, 21])
def test_large_sparse_lps_are_solved_from_a_near_or_a_far_basis(optimum, number):
    models, rng = PersistentModels(LPSolver()), np.random.default_rng(0)
    first = random_program(0, number, m=persistent.WARM_ROWS, n=400, density=0.01)
    far = replace(first, matrix=-first.matrix, cost=None if number == 21 else rng.normal(size=400))
    for lp in (first, replace(first, upper=1.01 * first.upper), far):
        assert lp.value(models.solve(lp).step) == pytest.approx(optimum(lp), abs=1e-6)


def test_a_dense_solution_depends_on_the_data_alone():
    """Every point of the row is optimal, so a solver that remembers would stay where it was."""
    tied = program([-1, -1], [[1, 1]], [-INF], [1], [0, 0], [1, 1])
    models = PersistentModels(LPSolver())
    first = models.solve(tied).step
    for cost in ([-1.0, -2.0], [-2.0, -1.0]):
        models.solve(replace(tied, cost=np.array(cost)))
        assert (models.solve(tied).step == first).all()


def test_an_lp_with_no_solution_is_an_error(solver):
    lp = program([1, 1], [[1, 1]], [2.5], [INF], [-1, -1], [1, 1])
    with pytest.raises(LPError, match="LP9"):
        PersistentModels(solver).solve(lp)


def test_the_unscaled_model_leaves_a_free_row_free():
    lp = program([1], [[1], [2]], [-INF, -INF], [INF, 3], [-1], [1])
    rows = PersistentModels(LPSolver()).model(lp).rows
    assert [(row.lb, row.ub) for row in rows.values()] == [(None, None), (None, 3)]


def test_a_method_that_stalls_gives_way_to_another_and_then_to_an_error(optimum):
    lp, stalls = random_program(0, 9, m=30, n=60, density=0.5), {"simplex_iteration_limit": 1}
    step = PersistentModels(LPSolver("highs", stalls)).solve(lp).step
    assert lp.value(step) == pytest.approx(optimum(lp))
    with pytest.raises(LPError, match="limit"):
        PersistentModels(LPSolver("highs", stalls | {"ipm_iteration_limit": 1})).solve(lp)
