import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, milp

from slpmodel import Options
from slpmodel.iterate import Linearization
from slpmodel.lp.grouping import _quantile
from slpmodel.lp.subproblems import Subproblems
from slpmodel.steps import move_limits, working_set
from slpmodel.steps.working_set import Region, limited_step


class Counting(Subproblems):
    def __init__(self):
        super().__init__(Options())
        self.sizes = []

    def step(self, linear, lower, *rest, **named):
        self.sizes.append(len(lower))
        return super().step(linear, lower, *rest, **named)


SUBPROBLEMS = Counting()


@pytest.fixture(autouse=True, scope="module")
def fixed_limits_and_small_problems():
    with pytest.MonkeyPatch.context() as monkeypatch:
        monkeypatch.setattr(move_limits, "shaped", lambda linear, gains, *_: gains)
        monkeypatch.setattr(working_set, "FEWEST", 0)
        yield


def limited(seed, m, guess_error):
    """A design near its optimum: the step's value, the full LP's, and the sizes solved."""
    rng, n = np.random.default_rng(seed), 1200
    jacobian, duals = rng.random((m, n)), -rng.uniform(0.5, 1, m)
    cost = duals @ jacobian * rng.uniform(0.2, 1.8, n)
    x = np.where(rng.random(n) < 0.15, rng.random(n), cost < duals @ jacobian)
    linear = Linearization(cost[None], np.zeros(1), jacobian, np.full(m, -np.inf), np.zeros(m))
    limits = rng.uniform(0.01, 0.2, n)
    region = Region(limits, 0.2, duals * guess_error)
    SUBPROBLEMS.sizes = []
    step = limited_step(SUBPROBLEMS, linear, region, (-x, 1 - x), None).step
    box = Bounds(np.maximum(-limits, -x), np.minimum(limits, 1 - x))
    assert ((box.lb <= step) & (step <= box.ub)).all()
    assert (jacobian @ step).max() < 1e-8
    best = milp(cost, constraints=LinearConstraint(jacobian, ub=0), bounds=box).fun
    return cost @ step, best, SUBPROBLEMS.sizes


@given(st.integers(0, 10**6), st.integers(1, 3), st.floats(0.3, 3))
def test_the_step_is_optimal_for_all_variables_whatever_the_guess(seed, m, guess_error):
    value, best, _ = limited(seed, m, guess_error)
    assert value == pytest.approx(best, abs=1e-6)


def test_a_good_guess_leaves_most_variables_out():
    [size] = limited(0, 1, 1.0)[2]
    assert size < 400


def test_variables_that_were_wrongly_left_out_come_back():
    """The few free variables are all of a kind, so the dual lands far from the guess."""
    cost = np.repeat([-0.2, -0.5, -0.1], [100, 100, 1000])
    x = np.repeat([0.5, 0.0, 0.0], [100, 100, 1000])
    linear = Linearization(cost[None], np.zeros(1), np.ones((1, 1200)), *np.array([[-np.inf], [0]]))
    region = Region(np.full(1200, 0.1), 0.2, -np.ones(1))
    step = limited_step(SUBPROBLEMS, linear, region, (-x, 1 - x), None).step
    assert step == pytest.approx(np.repeat([-0.1, 0.1, 0.0], [100, 100, 1000]))


@given(st.integers(0, 10**6), st.floats(-0.1, 1.1), st.sampled_from([1, 3, 10**9]))
def test_halving_finds_the_quantile_that_sorting_does(seed, share, kinds):
    rng = np.random.default_rng(seed)
    values, weights = rng.integers(kinds, size=20_000) * 1.0, rng.random(20_000)
    order, total = np.argsort(values), share * weights.sum()
    place = min(np.searchsorted(np.cumsum(weights[order]), total), 19_999)
    assert _quantile(values, weights, total) == values[order[place]]
