import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.solvers.highs import Highs
from scipy import optimize, sparse

import slpmodel
from slpmodel import InputError, minimize
from slpmodel.lp.solvers import available_solvers

HS71 = {
    "fun": lambda x: x[0] * x[3] * x[:3].sum() + x[2],
    "x0": [1, 5, 5, 1],
    "bounds": [(1, 5)] * 4,
    "constraints": [
        {"type": "ineq", "fun": lambda x, least: x.prod() - least, "args": (25,)},
        optimize.NonlinearConstraint(lambda x: x @ x, 40, 40),
    ],
}


def test_hs71_as_a_scipy_method(check_trail):
    result = optimize.minimize(**HS71, method=slpmodel.minimize, tol=1e-10)
    assert result.success
    assert result.fun == pytest.approx(17.0140173, abs=1e-5)
    assert result.multipliers == pytest.approx([-0.55229, 0.16147], abs=1e-3)  # Ipopt's manual
    assert result.optimality < 1e-3
    check_trail(result.history)


@pytest.mark.parametrize("name", ["highs-ipm", "glpk", "cbc", "scip_direct"])
def test_other_lp_solvers_agree(name):
    if name not in available_solvers():
        pytest.skip(f"{name} is not installed")
    result = minimize(**HS71, lp_solver=name)
    assert result.fun == pytest.approx(17.0140173, abs=1e-5)
    assert result.history.attrs["lp_solver"] == name
    vertex = minimize(
        lambda x: -x[0] - 3 * x[1],
        [0, 0],
        bounds=[(0, 2)] * 2,
        second_order=False,
        constraints=optimize.LinearConstraint([[1, 2]], -1, 5),
        lp_solver=name,
    )
    assert vertex.x == pytest.approx([1, 2], abs=1e-6)
    if name != "scip_direct":  # Pyomo gets no duals from it
        assert vertex.multipliers == pytest.approx([1], abs=1e-6)


@pytest.mark.parametrize("make", [Highs, lambda: pyo.SolverFactory("highs")])
def test_an_lp_solver_as_an_object(make):
    assert minimize(**HS71, lp_solver=make()).fun == pytest.approx(17.0140173, abs=1e-5)


def test_finite_differences_stay_inside_the_bounds():
    def f(x):
        assert 0 <= x[0] <= 1 and x[1] == 2
        return (x[0] - 3) ** 2

    for jac in (None, "3-point"):
        assert minimize(f, [9, 0], jac=jac, bounds=[(0, 1), (2, 2)]).x == pytest.approx([1, 2])


def test_rosenbrock_with_jac_true_and_a_callback_that_stops():
    def both(x):
        return optimize.rosen(x), optimize.rosen_der(x)

    def stop(intermediate_result):
        raise StopIteration

    assert minimize(both, [-1.2, 1], jac=True, bounds=[(None, 4), (None, None)]).x == pytest.approx(
        [1, 1], abs=1e-4
    )
    stopped = minimize(both, [-1.2, 1], jac=True, callback=stop)
    assert (stopped.reason, stopped.success) == ("stopped", False)


def test_a_sparse_problem_with_redundant_rows():
    n = 400
    target = np.linspace(1, 2, n)
    pairs = sparse.kron(sparse.eye_array(n // 2), [[1.0, 1.0]], format="csr")
    rings = optimize.NonlinearConstraint(
        lambda x: pairs @ x**2, -np.inf, 1, lambda x: pairs * (2 * x)
    )
    result = minimize(
        lambda x: ((x - target) ** 2).sum(),
        np.zeros(n),
        jac=lambda x: 2 * (x - target),
        constraints=[rings, rings],
    )
    assert result.success
    assert result.x == pytest.approx(target / np.repeat(np.sqrt(pairs @ target**2), 2), abs=1e-4)


def test_nan_rejects_a_step_and_an_exception_keeps_the_history():
    result = minimize(lambda x: (x[0] - 1) ** 2 if x[0] > 0.9 else np.nan, [30.0], delta=5)
    assert np.isnan(result.history["trial_objective"][1:]).any()
    assert result.x == pytest.approx([1], abs=1e-5)
    with pytest.raises(ZeroDivisionError) as caught:
        minimize(lambda x: x[0] if x[0] > -3 else 1 / 0, [0.0])
    assert caught.value.history.sizes["iteration"] > 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"fun": lambda x: np.nan}, "objective is not finite at the start"),
        ({"jac": lambda x: [1, 2]}, r"objective has shape \(2,\)"),
        ({"jac": lambda x: [1, np.inf, 0, 0]}, r"by x\[1\] is not finite"),
        ({"bounds": [(1, 5)] * 3}, "3 pairs of bounds"),
        ({"bounds": [(1, 5)] * 3 + [(5, 1)]}, r"x\[3\] are crossed"),
        ({"maxitr": 3}, "did you mean 'maxiter'"),
        ({"lp_solver": "nothing"}, "those found are highs.*install"),
        ({"lp_options": {"presolv": "on"}}, "no option 'presolv'"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(InputError, match=message):
        minimize(**(HS71 | change))


def test_hs71_as_a_pyomo_model(capsys):
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 1])))
    m.f = pyo.Objective(expr=x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2])
    m.product = pyo.Constraint(expr=pyo.prod(x.values()) >= 25)
    m.sphere = pyo.Constraint(expr=sum(v**2 for v in x.values()) == 40)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.assert_optimal_termination(pyo.SolverFactory("slpmodel").solve(m, tee=True))
    assert pyo.value(m.f) == pytest.approx(17.0140, abs=5e-5)
    assert (m.dual[m.product], m.dual[m.sphere]) == pytest.approx((0.55229, -0.16147), abs=1e-4)
    assert "converged" in capsys.readouterr().out


def test_blocks_fixed_variables_ranges_and_maximisation():
    m = pyo.ConcreteModel()
    m.part = pyo.Block()
    m.part.x, m.part.y, m.weight = (
        pyo.Var(within=pyo.NonNegativeReals),
        pyo.Var(),
        pyo.Var(within=pyo.Integers),
    )
    m.weight.fix(2)
    m.part.utility = pyo.Expression(expr=pyo.log(m.part.x) + m.weight * pyo.log(m.part.y))
    m.f = pyo.Objective(expr=m.part.utility, sense=pyo.maximize)
    m.part.budget = pyo.Constraint(expr=(1, m.part.x + m.part.y, 6))
    m.off = pyo.Constraint(expr=m.part.x >= 100)
    m.off.deactivate()
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solver = pyo.SolverFactory("slpmodel")
    solver.solve(m)
    assert (m.part.x.value, m.part.y.value, m.dual[m.part.budget]) == pytest.approx(
        (2, 4, 0.5), abs=1e-4
    )
    m.off.activate()
    m.part.y.setlb(1)
    assert solver.solve(m).solver.termination_condition == pyo.TerminationCondition.infeasible
    m.weight.unfix()
    with pytest.raises(InputError, match="integer variables: weight"):
        solver.solve(m)
