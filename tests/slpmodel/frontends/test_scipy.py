import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.solvers.highs import Highs
from scipy import optimize, sparse
from scipy.sparse.linalg import aslinearoperator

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
        ({"eps": -1}, "eps must be positive"),
        ({"hess": lambda x: np.eye(3)}, r"Hessian of the objective has shape \(3, 3\)"),
        ({"maxitr": 3}, "did you mean 'maxiter'"),
        ({"lp_solver": "nothing"}, "those found are highs.*install"),
        ({"lp_options": {"presolv": "on"}}, "no option 'presolv'"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(InputError, match=message):
        minimize(**(HS71 | change))


def test_scipys_options(capsys):
    def recording(x):
        points.append(x)
        return (x[0] - 3) ** 2

    points = []
    assert minimize(recording, [1], options={"maxiter": 1e4, "eps": 0.25, "disp": True}).nit > 0
    assert points[1] == pytest.approx([1.25]) and "KKT error" in capsys.readouterr().out
    assert minimize(**HS71, time_limit=0).reason == "time_limit"


@pytest.mark.parametrize("form", [np.array, sparse.csr_array, aslinearoperator])
def test_hessians_are_used_and_what_they_leave_out_is_learnt(form):
    rng = np.random.default_rng(0)
    root, target = rng.normal(size=(30, 30)), rng.normal(size=30)
    q = root.T @ root
    given = {"fun": lambda x: (x - target) @ q @ (x - target), "x0": np.zeros(30)}
    given |= {"jac": lambda x: 2 * q @ (x - target), "method": minimize}
    ball = {"fun": lambda x: x @ x, "lb": 0, "ub": 4, "jac": lambda x: 2 * x}
    curved = optimize.NonlinearConstraint(**ball, hess=lambda x, v: form(2 * v[0] * np.eye(30)))
    plain = optimize.NonlinearConstraint(**ball)
    learnt, partly, exact = (
        optimize.minimize(**given, constraints=row, hess=hess)
        for row, hess in ((plain, None), *((r, lambda x: form(2 * q)) for r in (plain, curved)))
    )
    assert [partly.fun, exact.fun] == pytest.approx([learnt.fun] * 2, rel=1e-7)
    assert max(exact.nfev, partly.nfev) < learnt.nfev


@pytest.mark.parametrize(
    ("size", "start"), [(2e-9, 1e-9), (2e-9, 0), (3.0, 1e-12), (4e7, 0), (4e7, 1e7)]
)
def test_finite_differences_find_the_size_of_a_variable(size, start):
    result = minimize(lambda x: np.hypot(1, x[0] / size - 1) + (x[1] - 2) ** 2, [start, 0.5])
    assert result.success and result.x == pytest.approx([size, 2], rel=1e-4)


@pytest.mark.parametrize(
    "rounded",
    [
        lambda x: optimize.rosen(x.astype(np.float32)),
        lambda x: optimize.rosen(x.astype(np.float32).astype(float)),
        lambda x: optimize.rosen(x) + 1e9,
    ],
)
def test_finite_differences_notice_a_loss_of_precision(rounded):
    assert minimize(rounded, [-1.2, 1]).x == pytest.approx([1, 1], abs=5e-3)


@pytest.mark.parametrize("variant", [{}, {"second_order": False}])
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_a_trial_that_is_not_finite_is_rejected(variant, bad):
    for spoilt in ("fun", "jac"):
        given = {"fun": lambda x: (x[0] - 1) ** 2, "jac": lambda x: 2 * (x - 1)}
        given[spoilt] = lambda x, good=given[spoilt]: bad if 1.05 < x[0] < 1.95 else good(x)
        result = minimize(x0=[2.0], delta=0.2, maxiter=4, **given, **variant)
        assert (result.history["ratio"][1], result.history["accepted"][1]) == (-np.inf, 0)
        assert 0 < result.fun < 1 and not result.success
