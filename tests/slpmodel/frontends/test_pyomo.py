import os
import struct
import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo import dae, gdp, mpec, network
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
from pyomo.contrib.solver.common.util import NoOptimalSolutionError

from slpmodel import InputError
from slpmodel.frontends import ampl
from slpmodel.frontends.nl_file import read_nl
from slpmodel.frontends.pyomo_form import PyomoForm

FUNCTIONS = [pyo.exp, pyo.log, pyo.log10, pyo.sqrt, pyo.sin, pyo.cos, pyo.tan, pyo.asin, pyo.acos]
FUNCTIONS += [pyo.atan, pyo.sinh, pyo.cosh, pyo.tanh, pyo.asinh, pyo.atanh, abs]


def solved(model, **keywords):
    results = pyo.SolverFactory("slpmodel").solve(model, **keywords)
    pyo.assert_optimal_termination(results)
    return results


def hs71():
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 1])))
    m.f = pyo.Objective(expr=x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2])
    m.product = pyo.Constraint(expr=pyo.prod(x.values()) >= 25)
    m.sphere = pyo.Constraint(expr=sum(v**2 for v in x.values()) == 40)
    for name in ("dual", "rc", "ipopt_zL_out"):
        m.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    return m


def check_hs71(m):
    """The figures are those of Ipopt's manual."""
    assert pyo.value(m.f) == pytest.approx(17.0140173, abs=1e-5)
    assert (m.dual[m.product], m.dual[m.sphere]) == pytest.approx((0.55229, -0.16147), abs=1e-4)
    for suffix in (m.rc, m.ipopt_zL_out):
        assert [suffix[v] for v in m.x.values()] == pytest.approx([1.08787, 0, 0, 0], abs=1e-4)


def every_operation():
    m = pyo.ConcreteModel()
    m.v = pyo.Var(range(3), initialize=dict(enumerate([0.3, 0.7, 1.6])))
    m.p = pyo.Param(initialize=3, mutable=True)
    x, y, z = m.v.values()
    m.shared = pyo.Expression(expr=x * y + 0.1 * z)
    bodies = [function(m.shared) for function in FUNCTIONS]
    bodies += [pyo.acosh(z + x), x**y, 2**x, (x - z) ** m.p, x / (y * z), -(m.shared**2) / m.p]
    bodies += [pyo.Expr_if(x <= y, x * z, pyo.sqrt(x - y)), pyo.Expr_if(x >= y, pyo.log(-z), y**3)]
    bodies += [pyo.Expr_if(pyo.inequality(0, x, y), pyo.sin(x * z), 0), 2 * x - y + 4]
    m.f = pyo.Objective(expr=x * pyo.exp(y * z), sense=pyo.maximize)
    m.c = pyo.Constraint(range(len(bodies)), rule=lambda _, i: bodies[i] <= 9)
    return m


def check_derivatives(evaluate, x):
    def stacked(x):
        gradient, jacobian = evaluate(x).derivatives()
        return np.r_[[gradient], jacobian.toarray()]

    def differences(function):
        return np.array([function(x + h) - function(x - h) for h in 1e-5 * np.eye(len(x))]).T / 2e-5

    values = differences(lambda x: np.r_[evaluate(x).objective, evaluate(x).constraints])
    assert stacked(x) == pytest.approx(values, abs=1e-7)
    weights = np.random.default_rng(0).normal(size=len(values))
    expected = differences(lambda x: weights @ stacked(x))
    assert evaluate(x).hessian(weights).toarray() == pytest.approx(expected, abs=1e-4)


def test_values_are_pyomos_and_derivatives_match_finite_differences():
    form = PyomoForm(m := every_operation())
    found = form.problem.evaluate(form.start)
    assert found.objective == pytest.approx(-pyo.value(m.f))
    x, y, z = (variable.value for variable in m.v.values())
    bodies = [row.body for row in m.c.values()]
    bodies[22:24] = x * z, y**3  # Pyomo would evaluate the branches that are not taken
    assert found.constraints == pytest.approx([pyo.value(body) for body in bodies])
    check_derivatives(form.problem.evaluate, form.start)


def test_an_nl_file_gives_the_same_functions(tmp_path):
    m = every_operation()
    m.write(str(tmp_path / "all.nl"), io_options={"symbolic_solver_labels": True})
    model, form = read_nl(tmp_path / "all.nl"), PyomoForm(m)
    slacks = [
        dict(zip(p.constraint_names, p.constraint_upper - p.evaluate(x).constraints, strict=True))
        for p, x in ((model.problem, model.start), (form.problem, form.start))
    ]
    assert model.sign == -1 and slacks[0] == pytest.approx(slacks[1])
    check_derivatives(model.problem.evaluate, model.start)


@pytest.mark.parametrize("callbacks", [1, 2, 3])
def test_an_external_function_with_any_number_of_derivatives(callbacks):
    given = {
        "function": lambda label, a, b: a**2 * np.exp(b),
        "gradient": lambda v, _: [0, 2 * v[1] * np.exp(v[2]), v[1] ** 2 * np.exp(v[2])],
        "hessian": lambda v, _: [0, 0, *(np.exp(v[2]) * np.array([2, 0, 2 * v[1], v[1] ** 2]))],
    }
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=0.4), pyo.Var(initialize=-0.3)
    m.own = pyo.ExternalFunction(**dict(list(given.items())[:callbacks]))
    m.f = pyo.Objective(expr=m.own("steel", m.x - 2, m.x * m.y) + (m.y + 1) ** 2)
    form = PyomoForm(m)
    check_derivatives(form.problem.evaluate, form.start)
    solved(m)
    assert (m.x.value, m.y.value) == pytest.approx((2, -1), abs=1e-5)


def test_hs71_with_the_usual_keywords(tmp_path, capsys):
    m, log = hs71(), tmp_path / "run.log"
    usual = {"timelimit": 60, "keepfiles": False, "symbolic_solver_labels": True}
    solved(m, tee=True, logfile=log, options={"tol": 1e-8}, options_string="maxiter=1e2", **usual)
    check_hs71(m)
    assert "converged" in log.read_text() and capsys.readouterr().out == log.read_text()
    late = pyo.SolverFactory("slpmodel").solve(hs71(), timelimit=1e-9, load_solutions=False)
    assert late.solver.termination_condition == pyo.TerminationCondition.maxTimeLimit
    with pytest.raises(InputError, match="unknown keyword 'maxiter'"):
        solved(m, maxiter=3)


def test_what_the_pyomo_command_asks_of_a_solver():
    solver = pyo.SolverFactory("slpmodel", solver_io=None)
    assert "solvers" in solver.config_block()
    solver.set_options({"timelimit": None})
    solver.set_options("tol=1e-8")
    solver.solve(m := hs71(), timelimit=None, report_timing=False)
    check_hs71(m)


def test_the_new_interface():
    solver, m = NewFactory("slpmodel"), hs71()
    results = solver.solve(m, time_limit=60, solver_options={"tol": 1e-8})
    check_hs71(m)
    assert results.incumbent_objective == pytest.approx(17.0140173)
    assert results.solution_loader.get_reduced_costs()[m.x[0]] == m.rc[m.x[0]]
    assert results.solution_loader.get_duals([m.sphere]) == {m.sphere: m.dual[m.sphere]}
    with pytest.raises(NoOptimalSolutionError):
        solver.solve(hs71(), solver_options={"maxiter": 1})


def test_a_block_alone_and_a_kernel_model():
    m = pyo.ConcreteModel()
    m.part, m.other = hs71(), pyo.Var(initialize=7)
    m.elsewhere = pyo.Objective(expr=m.other)
    solved(m.part)
    check_hs71(m.part)
    k = pmo.block()
    k.x, k.y = pmo.variable(lb=0), pmo.variable(value=0)
    k.f, k.c = pmo.objective(k.x**2 + (k.y - 3) ** 2), pmo.constraint(k.x >= 1)
    k.dual = pmo.suffix(direction=pmo.suffix.IMPORT)
    solved(k)
    assert (k.x.value, k.y.value, k.dual[k.c]) == pytest.approx((1, 3, 2))
    k.choice = pmo.sos1([k.x, k.y])
    with pytest.raises(InputError, match="SOS constraint choice"):
        solved(k)


def test_a_recurrence_nested_deeper_than_pythons_stack():
    m = pyo.ConcreteModel()
    m.x = state = pyo.Var(initialize=0.5)
    for _ in range(700):
        state = 0.001 - (-0.999 * state)
    m.f = pyo.Objective(expr=(state - 2) ** 2)
    solved(m)
    assert m.x.value == pytest.approx(1 + 0.999**-700)


def test_a_discretised_regulator_reaches_the_closed_form():
    """min ∫ x² + u² with x' = u and x(0) = 1 is tanh 1."""
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.x, m.cost = pyo.Var(m.t), pyo.Var(m.t)
    m.u, m.rate = dae.DerivativeVar(m.x), dae.DerivativeVar(m.cost)
    m.law = pyo.Constraint(m.t, rule=lambda m, t: m.rate[t] == m.x[t] ** 2 + m.u[t] ** 2)
    m.x[0].fix(1), m.cost[0].fix(0)
    m.f = pyo.Objective(expr=m.cost[1])
    with pytest.raises(InputError, match=r"DerivativeVar .*dae\.collocation"):
        solved(m)
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=40, ncp=3)
    solver = pyo.SolverFactory("slpmodel")
    pyo.assert_optimal_termination(solver.solve(m))
    assert pyo.value(m.f) == pytest.approx(np.tanh(1), abs=1e-7)
    assert solver.history["evaluations"][-1] < 20


def table(x, **form):
    points = {"pw_pts": [1, 2, 3, 5], "f_rule": [1, 5, 2, 4], "pw_constr_type": "EQ"}
    return pyo.Piecewise(x[1], x[0], **points, **form)


def arc(x):
    m = x.model()
    m.a, m.b = (network.Port(initialize={"flow": x[i]}) for i in (0, 1))
    return network.Arc(source=m.a, destination=m.b)


@pytest.mark.parametrize(
    ("component", "message"),
    [
        (lambda x: pyo.SOSConstraint(var=x, sos=1), "SOS constraint extra"),
        (table, "Piecewise extra"),
        (lambda x: table(x, pw_repn="INC"), "Piecewise extra"),
        (lambda x: gdp.Disjunction(expr=[[x[0] >= 2], [x[1] <= 2]]), "Disjunction extra.*gdp"),
        (lambda x: mpec.Complementarity(expr=mpec.complements(x[0] >= 1, x[1] >= 1)), "mpec"),
        (arc, "Arc extra.*expand_arcs"),
        (lambda x: pyo.Constraint(expr=pyo.floor(x[0]) >= 1), r"extra: floor\(\) has no"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name_while_it_is_active(component, message):
    m = hs71()
    m.extra = component(m.x)
    with pytest.raises(InputError, match=message):
        solved(m)
    m.extra.deactivate()
    if not hasattr(m, "extra_disjuncts"):
        solved(m)
        check_hs71(m)


@pytest.mark.skipif(os.name == "nt", reason="the command is a shell script here")
def test_pyomo_finds_the_command_without_importing_slpmodel(tmp_path):
    command = tmp_path / "slpmodel"
    program = "import sys; from studies.cli import main; sys.exit(main(sys.argv[1:]))"
    command.write_text(f'#!/bin/sh\nexec "{sys.executable}" -c "{program}" "$@"\n')
    command.chmod(0o755)
    assert subprocess.check_output([command, "-v"], text=True).startswith("slpmodel 0.")
    solver, m = pyo.SolverFactory("asl:slpmodel", executable=str(command)), hs71()
    solver._get_version = lambda: (0, 1, 0)  # Pyomo would wait only five seconds
    pyo.assert_optimal_termination(solver.solve(m, options={"tol": 1e-8}))
    check_hs71(m)


def test_a_binary_nl_file_as_ampl_writes_it(tmp_path, monkeypatch, capsys):
    """max 3x − x² − (y − 5)² with x + y ≤ 4.5 and x ≥ 0 is at (0.5, 4), with a dual of 2."""
    header = (
        "b3 1 1 0\n 2 1 1 0 0\n 0 1\n 0 0\n 0 2 0\n 0 0 1 1\n 0 0 0 0 0\n 2 2\n 0 0\n 0 0 0 0 0\n"
    )
    segments = [
        ("ci cd", b"C", 0, b"n", 0),
        ("cii ci ci ci ci", b"O", 0, 1, b"o", 16, b"o", 0, b"o", 77, b"v", 0),
        ("ci ci ci ch cd", b"o", 5, b"o", 1, b"v", 1, b"s", 5, b"n", 2),
        ("ccd ccdc cii", b"r", b"1", 4.5, b"b", b"2", 0, b"3", b"k", 1, 1),
        ("cii id id cii id id", b"J", 0, 2, 0, 1, 1, 1, b"G", 0, 2, 0, 3, 1, 0),
    ]
    data = header.encode() + b"".join(struct.pack("<" + kinds, *v) for kinds, *v in segments)
    (stub := tmp_path / "my model.nl").write_bytes(data)
    monkeypatch.setenv("slpmodel_options", "outlev=0 maxiter 50")
    assert ampl.main([str(stub.with_suffix("")), "-AMPL"]) == 0
    lines = stub.with_suffix(".sol").read_text().splitlines()
    assert lines[2:11] == ["Options", "3", "1", "1", "0", "1", "1", "2", "2"]
    assert [float(line) for line in lines[11:14]] == pytest.approx([2, 0.5, 4], abs=1e-6)
    assert lines[14] == "objno 0 0"
    for length in (0, 40, len(data) - 33, len(data) - 3):
        stub.write_bytes(data[:length])
        assert ampl.main([str(stub), "-AMPL"]) == 2
        assert "is cut off" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m.add_component("s", pyo.SOSConstraint(var=m.x, sos=1)), "SOS"),
        (lambda m: setattr(m.x[0], "domain", pyo.Integers), "integer variables"),
    ],
)
def test_the_command_refuses_what_it_cannot_honour(change, message, tmp_path, capsys):
    change(m := hs71())
    m.write(path := str(tmp_path / "model.nl"))
    assert ampl.main([path, "-AMPL"]) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "model.sol").exists()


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
