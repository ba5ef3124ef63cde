import numpy as np
import pytest
from scipy import sparse

from slpmodel import Evaluation, Options, Problem, solve
from slpmodel.iterate import Linearization
from slpmodel.steps import move_limits

N, DELTA = 2000, 1.0
GAINS, ROOM = np.full(N, 0.5), (-np.ones(N), np.ones(N))


def rows_and_duals(m):
    """Rows, the duals of a stationary point, and a guess of them that is up to 30% off."""
    rng = np.random.default_rng(m)
    duals = -rng.uniform(0.5, 1, m)
    return rng.normal(size=(m, N)), duals, duals * rng.uniform(0.7, 1.3, m)


@pytest.mark.parametrize("m", [1, 2, 12, 13, 100])
def test_only_a_variable_that_is_out_of_balance_gets_room_with_any_number_of_rows(m):
    rows, duals, guess = rows_and_duals(m)
    gradient = duals @ rows
    gradient[7] += np.abs(duals) @ np.abs(rows[:, 7])
    linear = Linearization(gradient[None], np.zeros(1), rows, np.full(m, -np.inf), np.zeros(m))
    limits = move_limits.shaped(linear, GAINS, DELTA, guess, ROOM)
    assert limits[7] > 0.1
    assert np.delete(limits, 7).max() < 0.005


@pytest.mark.parametrize("k", [2, 15])
def test_the_weights_of_several_objectives_are_balanced_too(k):
    gradients, weights, guess = rows_and_duals(k)
    row = (weights / -weights.sum()) @ gradients
    linear = Linearization(gradients, np.zeros(k), row[None], np.array([-np.inf]), np.zeros(1))
    limits = move_limits.shaped(linear, GAINS, DELTA, np.r_[-1.1, guess / -guess.sum()], ROOM)
    assert limits.max() < 0.005


def test_rows_too_sparse_to_fill_get_the_plain_limits():
    rows = sparse.csr_array(sparse.eye(N))
    linear = Linearization(np.ones((1, N)), np.zeros(1), rows, np.zeros(N), np.zeros(N))
    assert (move_limits.shaped(linear, GAINS, DELTA, np.ones(N), ROOM) == GAINS).all()


def test_forty_budgets_are_each_shared_out_as_the_closed_form_says():
    """min Σ a/x with a budget for the x of each block: x ∝ √a."""
    rng, m, size = np.random.default_rng(0), 40, 15
    a, budgets = rng.uniform(1, 4, m * size), size * rng.uniform(0.3, 0.5, m)
    blocks = np.kron(np.eye(m), np.ones(size))
    problem = Problem(
        lambda x: Evaluation(a @ (1 / x), blocks @ x - budgets, lambda: (-a / x**2, blocks)), 0.1, 1
    )
    options = Options(second_order=False, lp_gap=0.02, maxiter=60, ftol=1e-8)
    result = solve(problem, np.full(m * size, 0.45), options)
    assert result.x == pytest.approx(a**0.5 * ((budgets / (blocks @ a**0.5)) @ blocks), abs=2e-3)
