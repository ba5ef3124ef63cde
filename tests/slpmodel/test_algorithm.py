import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import slpmodel
from slpmodel import Evaluation, InputError, Options, Problem, solve
from slpmodel.algorithm import optimize
from slpmodel.ccsa import optimize_ccsa
from slpmodel.history import History
from slpmodel.iterate import Linearization
from slpmodel.lp.subproblems import Subproblems
from slpmodel.state import State
from slpmodel.steps.published import cauchy_step

# With N = 10⁶ the published θ returns to 1 for thousands of trials, and cycles on a circle.
PUBLISHED = {"second_order": False, "move_limits": False, "theta_growth": 0}
VARIANTS = [PUBLISHED, {"second_order": False}, {}]


def on_circle(direction, **bounds):
    """min directionᵀx on the unit sphere, whose optimum is −‖direction‖."""

    def evaluate(x):
        return Evaluation(direction @ x, [x @ x], lambda: (direction, [2 * x]))

    return Problem(
        evaluate, constraint_lower=1, constraint_upper=1, constraint_names=["ring"], **bounds
    )


@pytest.mark.parametrize("variant", VARIANTS)
def test_an_infeasible_start_goes_through_lp21_and_recovers(variant, check_trail):
    result = solve(on_circle(np.array([1.0, 2.0])), [3, -4], Options(delta=0.1, **variant))
    assert result.history["restoration"][1] == 1
    assert result.success
    assert result.objective == pytest.approx(-np.sqrt(5), abs=1e-5)
    assert result.multipliers == pytest.approx([np.sqrt(5) / 2], rel=1e-2)
    check_trail(result.history)


@given(st.integers(0, 10**6))
def test_the_trail_obeys_the_algorithm(check_trail, seed):
    rng = np.random.default_rng(seed)
    options = Options(maxiter=12, **VARIANTS[seed % 3])
    check_trail(solve(on_circle(rng.normal(size=3)), 2 * rng.normal(size=3), options).history)


@pytest.mark.parametrize("variant", VARIANTS)
def test_every_rule_goes_on_from_its_stored_state_as_if_it_had_not_stopped(variant):
    problem, options = on_circle(np.array([1.0, 2.0, -0.5])), Options(maxiter=14, **variant)
    whole, rest, stored = History(), History(), {}

    def keep(row, result, state):
        if state is not None and len(whole.rows) <= 5:
            arrays = {name: np.array(value) for name, value in state.to_arrays().items()}
            stored.update(rows=len(whole.rows), arrays=arrays)

    optimize(problem, [3, -4, 1], options, whole, Subproblems(options), keep)
    state = State.from_arrays(stored["arrays"])
    optimize(problem, state, options, rest, Subproblems(options), lambda *_: False)
    assert stored["rows"] > 2 and len(rest.rows) > 2
    for name in ("objective", "violation", "theta", "delta", "ratio"):
        assert [row[name] for row in rest.rows] == [r[name] for r in whole.rows[stored["rows"] :]]


@pytest.mark.parametrize("variant", VARIANTS)
def test_delta_stays_under_its_cap(variant):
    options = Options(delta_max=0.05, maxiter=10, **variant)
    history = solve(on_circle(np.array([1.0, 2.0])), [3, -4], options).history
    assert history["delta"].max() == 0.05


def test_theta_of_the_first_step_is_theta_sup():
    # From 0, reaching x = 0.3 has P_fct = 0.045 and P_opt = −0.3.
    problem = Problem(lambda x: Evaluation(x[0], x, lambda: ([1], [[1]])), -1, 1, 0.3, 0.3)
    history = solve(problem, [0], Options(**PUBLISHED)).history
    assert history["theta"][1] == pytest.approx(0.5 * 0.045 / 0.345)


def test_the_cauchy_step_drops_what_pushes_against_a_bound():
    linear = Linearization(
        np.zeros((1, 2)), np.zeros(1), np.array([[1.0, 2.0]]), np.ones(1), np.ones(1)
    )
    assert cauchy_step(linear, -np.ones(2), np.ones(2)) == pytest.approx([0.2, 0.4])
    assert cauchy_step(linear, -np.ones(2), np.array([0.0, 1.0])) == pytest.approx([0, 0.5])
    # A bound that is near bends the step, and does not cut it short.
    for room in (0.1, 1e-17):
        assert cauchy_step(linear, -np.ones(2), np.array([room, 1.0])) == pytest.approx([room, 0.4])


@pytest.mark.parametrize("maxiter", range(20, 28))
def test_a_run_that_is_cut_short_on_a_curved_limit_ends_feasible(maxiter):
    start = np.r_[1.0, np.zeros(5)]
    options = Options(second_order=False, maxiter=maxiter, delta_max=0.01, ftol=0)
    result = solve(on_circle(np.arange(1.0, 7)), start, options)
    assert (result.status, result.feasible) == ("iteration_limit", True)


def test_the_largest_of_several_objectives_is_minimised():
    def evaluate(x):
        return Evaluation(np.r_[x**2, (x - 3) ** 2], [], lambda: ([2 * x, 2 * (x - 3)], None))

    assert solve(Problem(evaluate), [7.0]).x == pytest.approx([1.5], abs=1e-6)


def test_ccsa_rejects_a_trial_that_is_not_finite_and_keeps_a_time_limit():
    def evaluate(x):
        f = (x[0] - 1) ** 2 if x[0] > 0.9 else np.nan
        return Evaluation(f, [], lambda: (2 * (x - 1) + 0 * f, None))

    def run(**options):
        problem = Problem(evaluate, -9, 9)
        return optimize_ccsa(problem, [1.3], Options(**options), History(), lambda *_: False)

    result = run(delta=5, ftol_abs=1e-12)
    assert np.isnan(result.history["trial_objective"][1:]).any()
    assert result.x == pytest.approx([1], abs=1e-4)
    assert run(time_limit=0).status == "time_limit"


def test_every_ending_has_its_status():
    ring = on_circle(np.array([1.0, 2.0]))
    assert solve(ring, [3, 4], Options(maxiter=1)).status == "iteration_limit"
    assert solve(ring, [3, 4], callback=lambda x, row: row["accepted"] == 1).status == "stopped"
    outside = solve(on_circle(np.array([1.0, 2.0]), lower=2), [3, 4])
    assert (outside.status, outside.success) == ("infeasible", False)
    assert "ring" in outside.message
    assert (
        solve(Problem(lambda x: Evaluation(x[0], [], lambda: ([1], None))), [0]).status
        == "unbounded"
    )
    for shift in (0, 1e4):
        lying = Problem(lambda x, c=shift: Evaluation(c + x[0], [], lambda: ([-1], None)), -1, 1)
        assert solve(lying, [0]).status == "stalled"


def test_the_full_lps_are_written_for_any_solver_to_read(tmp_path):
    import highspy

    for number, expected in ((9, -0.875), (21, 0.0)):
        path = tmp_path / f"lp{number}.lp"
        slpmodel.write_lp(on_circle(np.array([1.0, 2.0])), [1, 0.5], 0.5, path, number=number)
        highs = highspy.Highs()
        highs.readModel(str(path))
        highs.run()
        # 2s₀ + s₁ = −0.25 with s₁ = −0.5 gives s₀ = 0.125.
        assert highs.getObjectiveValue() == pytest.approx(expected)


def test_the_checker_names_the_wrong_entry():
    def problem(factor):
        def evaluate(x):
            return Evaluation(x @ x, [x[0] * x[1]], lambda: (2 * x, [[x[1], factor * x[0]]]))

        return Problem(evaluate, 0, 2, variable_names=["w", "h"], constraint_names=["area"])

    slpmodel.check_derivatives(problem(1), [2, 0.3])
    with pytest.raises(InputError, match=r"area by h is 2\.02, but finite differences give 2 "):
        slpmodel.check_derivatives(problem(1.01), [2, 0.3])
