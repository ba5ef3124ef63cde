"""What the default rule claims must be true, whatever the units."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint, rosen, rosen_der

from slpmodel import Evaluation, Options, Problem, minimize, solve

SEEDS = st.integers(0, 10**6)


def known_optimum(seed, decades, exact, n=None):
    """A convex QP or an LP built around its KKT point, in random units; the start; f's unit; f*.

    It has degenerate bounds and rows, fixed and unused variables, and often a redundant row.
    """
    rng = np.random.default_rng(seed)
    n = n or int(rng.choice([2, 3, 5, 8, 14, 30]))
    m = int(rng.integers(0, min(n, 60) + 3))
    x = rng.normal(size=n) * rng.choice([1, 3, 30]) * (rng.random(n) > 0.15)
    a = rng.normal(size=(m, n)) * (rng.random((m, n)) < 4 / n)
    if m > 2 and rng.random() < 0.5:
        a[-1] = a[0] + 2 * a[1]
    root = rng.normal(size=(rng.choice([0, n // 2, 2 * n]), n))
    if rng.random() < 0.3:
        a[:, 0] = root[:, 0] = 0
    q = root.T @ root / n

    def sides(values):
        """Equal, at the lower side, at the upper one, or between; and the dual that fits."""
        count = len(values)
        kind = rng.choice(4, count, p=[0.15, 0.25, 0.2, 0.4])
        gaps = np.where(rng.random((2, count)) < 0.5, np.inf, rng.uniform(0.5, 5, (2, count)))
        duals = np.choose(kind, [rng.choice([-1, 1], count), 1, -1, 0]) * rng.uniform(0.2, 2, count)
        low = values - np.where(kind <= 1, 0, gaps[0])
        return low, values + np.where(kind % 2, gaps[1], 0), duals * (rng.random(count) < 0.8)

    (row_low, row_high, y), (low, high, z) = sides(a @ x), sides(x)
    g = a.T @ y + z - q @ x
    start = rng.normal(size=n) * rng.integers(2)
    d, r, unit = (10 ** rng.uniform(-decades, decades, count) for count in (n, m, None))
    r = r.clip(max=1e6)  # beyond, rounding alone passes the absolute feasibility_tol
    jacobian = sparse.csr_array(a * r[:, None] / d)

    def evaluate(scaled):
        v = scaled / d
        return Evaluation(
            unit * (g @ v + v @ q @ v / 2),
            jacobian @ scaled,
            lambda: (unit * (g + q @ v) / d, jacobian),
            hessian=(lambda w: w[0] * unit * q / np.outer(d, d)) if exact else None,
        )

    problem = Problem(evaluate, low * d, high * d, row_low * r, row_high * r)
    return problem, start * d, unit, g @ x + x @ q @ x / 2


@settings(max_examples=60)
@given(SEEDS, st.sampled_from([0, 8]), st.booleans())
def test_the_optimum_of_a_convex_problem_is_found_in_any_units(seed, decades, exact):
    problem, start, unit, best = known_optimum(seed, decades, exact)
    result = solve(problem, start)
    assert result.success and result.kkt_error <= Options().kkt_tol
    assert result.objective / unit == pytest.approx(best, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("n", [19, 41, 199, 260])
def test_no_size_changes_the_ending(n):
    """The quasi-Newton model has at most 40 directions, and the LPs change method at 200."""
    problem, start, unit, best = known_optimum(n, 3, False, n)
    result = solve(problem, start)
    assert result.success
    assert result.objective / unit == pytest.approx(best, rel=1e-6)


@settings(max_examples=10)
@given(SEEDS, st.sampled_from([0, 6]))
def test_linear_rows_are_called_infeasible_just_when_they_are(seed, decades):
    rng = np.random.default_rng(seed)
    a, d = rng.normal(size=(3, 5)), 10 ** rng.uniform(-decades, decades, 5)
    a = np.r_[a, a[:1] + a[1:2]]
    b = a @ rng.uniform(0, 10 ** rng.uniform(0, 5), 5)
    for miss, ending in ((0, "converged"), (0.01 * np.abs(b).max(), "infeasible")):
        wanted = b + np.array([0, 0, 0, miss])
        result = minimize(
            lambda x: ((x / d) ** 2).sum(),
            np.zeros(5),
            jac=lambda x: 2 * x / d**2,
            bounds=[(0, None)] * 5,
            constraints=LinearConstraint(a / d, wanted, wanted),
        )
        assert result.reason == ending


@pytest.mark.parametrize(
    ("factor", "offset", "tol"), [(1, 1e8, None), (1e-9, 0, None), (1e9, 0, None), (1, 0, 0.1)]
)
def test_neither_a_constant_nor_units_nor_a_loose_tol_end_a_run_early(factor, offset, tol):
    result = minimize(
        lambda x: factor * rosen(x) + offset,
        [-1.2, 1],
        jac=lambda x: factor * rosen_der(x),
        tol=tol,
    )
    assert result.success
    assert result.x == pytest.approx([1, 1], abs=2e-3)


def test_an_explicit_ftol_ends_a_run_and_says_so():
    early = minimize(lambda x: rosen(x) + 1e4, [-1.2, 1], jac=rosen_der, ftol=1e-3)
    assert early.success and early.kkt_error > 1e-3
    assert "no longer improves; the KKT error is" in early.message


def test_a_steep_start_and_a_narrow_valley_are_no_optima():
    steep = minimize(
        lambda x: np.cosh(x[0]) + (x[1] - 4) ** 2,
        [40, 0],
        jac=lambda x: [np.sinh(x[0]), 2 * (x[1] - 4)],
    )
    assert steep.success and steep.x == pytest.approx([0, 4], abs=1e-4)
    q = 1e8 * np.array([[1, -1], [-1, 1]]) + 1
    valley = minimize(lambda x: (x - 1) @ q @ (x - 1), [0.3, -2], jac=lambda x: 2 * q @ (x - 1))
    assert valley.success and valley.x == pytest.approx([1, 1], abs=1e-3)


@pytest.mark.parametrize("jac", [None, rosen_der])
def test_a_start_at_the_solution_converges(jac):
    assert minimize(rosen, [1, 1 + 1e-10, 1], jac=jac).success


@pytest.mark.parametrize(
    "fun",
    [lambda x: x[1] ** 2 - x[0], lambda x: x[1] ** 2 - np.log1p(x[0]), lambda x: -1e-9 * x[0]],
)
def test_an_unbounded_problem_never_succeeds(fun):
    assert not minimize(fun, [0, 1], bounds=[(0, None), (None, None)], maxiter=150).success


def test_noise_is_no_optimum():
    rng = np.random.default_rng(0)
    result = minimize(lambda x: rosen(x) + rng.normal(), [-1.2, 1], eps=1e-6, maxiter=150)
    assert not result.success


def test_a_violation_that_is_stationary_only_at_the_start_is_left():
    ring = NonlinearConstraint(lambda x: x @ x, 1, 1, lambda x: 2 * x)
    result = minimize(
        lambda x: x @ (x * [1, 3]), [0, 0], jac=lambda x: x * [2, 6], constraints=ring
    )
    assert result.success and result.fun == pytest.approx(1)
    assert result.history["stage"][-1] == 1


def test_discs_that_do_not_meet_are_infeasible(check_trail):
    centres = np.array([[0, 0], [3, 1]])
    discs = NonlinearConstraint(lambda x: ((x - centres) ** 2).sum(axis=1), 0, 1)
    result = minimize(lambda x: x[1], [5, -4], constraints=discs)
    assert result.reason == "infeasible"
    assert result.history["violation"][-1] == result.maxcv
    check_trail(result.history)


def test_bounds_at_which_a_function_has_no_slope_are_approached_from_inside():
    costs = np.array([0.0, 3, 9, 14])

    def entropy(p):
        with np.errstate(all="ignore"):
            return p @ (np.log(p) + costs), np.log(p) + costs + 1

    simplex = LinearConstraint(np.ones(4), 1, 1)
    result = minimize(entropy, [1, 0, 0, 0], jac=True, bounds=[(0, 1)] * 4, constraints=simplex)
    assert result.success
    assert result.fun == pytest.approx(-np.log(np.exp(-costs).sum()), abs=1e-5)


def test_a_kink_in_a_constraint():
    """A limit on turnover moves 0.1 from the riskiest asset to the safest."""
    risk, held = np.array([9.0, 4, 3, 2, 0.5]), np.full(5, 0.2)
    rows = [
        {"type": "eq", "fun": lambda w: w.sum() - 1},
        {"type": "ineq", "fun": lambda w: 0.2 - abs(w - held).sum()},
    ]
    result = minimize(lambda w: risk @ w**2, held, bounds=[(0, 1)] * 5, constraints=rows)
    assert result.success and result.fun == pytest.approx(0.495, abs=1e-4)
