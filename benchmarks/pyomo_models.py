"""Discretised control, PDE and network models in Pyomo, beside Ipopt with exact Hessians.

Ipopt is CasADi's. It gets the same model, through the .nl file that Pyomo writes for it.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
from common import isolated, peak_gb, publish, table
from pyomo import dae

import slpmodel  # noqa: F401  # registers the solver

SIZES = (300, 1500, 6000)


def oscillator(size):
    """Van der Pol's oscillator brought to rest, by collocation."""
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 10))
    m.x = pyo.Var(m.t, bounds=(-0.25, None), initialize=0)
    m.y = pyo.Var(m.t, initialize=0)
    m.u = pyo.Var(m.t, bounds=(-1, 1), initialize=0)
    m.dx, m.dy = (dae.DerivativeVar(state, initialize=0) for state in (m.x, m.y))
    m.force = pyo.Constraint(
        m.t, rule=lambda m, t: m.dx[t] == (1 - m.y[t] ** 2) * m.x[t] - m.y[t] + m.u[t]
    )
    m.speed = pyo.Constraint(m.t, rule=lambda m, t: m.dy[t] == m.x[t])
    m.x[0].fix(0)
    m.y[0].fix(1)
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=size // 15, ncp=3)
    times = list(m.t)
    m.cost = pyo.Objective(
        expr=sum(
            (t - before) * (m.x[t] ** 2 + m.y[t] ** 2 + m.u[t] ** 2)
            for before, t in zip(times, times[1:], strict=False)  # noqa: RUF007
        )
    )
    return m


def rocket(size):
    """Goddard's rocket: the greatest height, with a free final time and a singular arc."""
    m, n = pyo.ConcreteModel(), size // 4
    points = range(n + 1)
    m.h = pyo.Var(points, bounds=(1, None), initialize=1)
    m.v = pyo.Var(points, bounds=(0, None), initialize=lambda _, k: k / n * (1 - k / n))
    m.mass = pyo.Var(points, bounds=(0.6, 1), initialize=lambda _, k: 1 - 0.4 * k / n)
    m.thrust = pyo.Var(points, bounds=(0, 3.5), initialize=1.75)
    m.time = pyo.Var(bounds=(0, None), initialize=1)
    m.h[0].fix(1), m.v[0].fix(0), m.mass[0].fix(1), m.mass[n].fix(0.6)
    drag = [310 * m.v[k] ** 2 * pyo.exp(-500 * (m.h[k] - 1)) for k in points]
    push = [(m.thrust[k] - drag[k]) / m.mass[k] - 1 / m.h[k] ** 2 for k in points]
    m.motion = pyo.ConstraintList()
    for state, rate in ((m.h, m.v), (m.v, push), (m.mass, [-2 * m.thrust[k] for k in points])):
        for k in range(n):
            m.motion.add(state[k + 1] == state[k] + m.time / n * (rate[k] + rate[k + 1]) / 2)
    m.height = pyo.Objective(expr=m.h[n], sense=pyo.maximize)
    return m


def heating(size):
    """A plate that radiates, heated toward a target under a cap on its temperature."""
    m, n = pyo.ConcreteModel(), round((size / 2) ** 0.5)
    cells, h = [(i, j) for i in range(n) for j in range(n)], 1 / (n + 1)
    m.T = pyo.Var(cells, bounds=(None, 0.8), initialize=0)
    m.q = pyo.Var(cells, bounds=(0, 30), initialize=0)

    def balance(m, i, j):
        around = [(i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1)]
        flow = sum(m.T[k] for k in around if k in m.T) - 4 * m.T[i, j]
        return flow / h**2 - 5 * m.T[i, j] ** 3 + m.q[i, j] == 0

    m.balance = pyo.Constraint(cells, rule=balance)
    misses = ((m.T[i, j] - 0.5 - i * h) ** 2 + 1e-4 * m.q[i, j] ** 2 for i, j in cells)
    m.cost = pyo.Objective(expr=h**2 * sum(misses))
    return m


def membrane(size):
    """A minimal surface over an obstacle."""
    m, n = pyo.ConcreteModel(), round(size**0.5) + 1
    nodes, h = [(i, j) for i in range(n + 1) for j in range(n + 1)], 1 / n
    m.z = pyo.Var(nodes, initialize=0.5)
    for i, j in nodes:
        m.z[i, j].setlb(0.6 - 6 * ((i * h - 0.4) ** 2 + (j * h - 0.55) ** 2))
        if {i, j} & {0, n}:
            m.z[i, j].fix(0.3 * np.sin(3 * i * h) * j * h)
    m.area = pyo.Objective(
        expr=sum(
            h * pyo.sqrt(h**2 + (m.z[i + 1, j] - m.z[i, j]) ** 2 + (m.z[i, j + 1] - m.z[i, j]) ** 2)
            for i, j in nodes
            if n not in (i, j)
        )
    )
    return m


def _grid(n):
    """The nodes of a square grid, its edges, and for each node its edges with their signs."""
    nodes = range(n * n)
    edges = [(a, a + 1) for a in nodes if (a + 1) % n] + [(a, a + n) for a in nodes[:-n]]
    at = {a: [] for a in nodes}
    for e, (a, b) in enumerate(edges):
        at[a].append((e, -1))
        at[b].append((e, 1))
    return nodes, edges, at


def traffic(size):
    """Flows of least delay through a grid of roads that congest."""
    m, rng = pyo.ConcreteModel(), np.random.default_rng(0)
    nodes, edges, at = _grid(round((size / 4) ** 0.5) + 1)
    demand = rng.normal(0, 40, len(nodes))
    demand -= demand.mean()
    m.flow = pyo.Var(range(len(edges)), [1, -1], bounds=(0, 150), initialize=0)
    m.kept = pyo.Constraint(
        nodes,
        rule=lambda m, a: sum(s * (m.flow[e, 1] - m.flow[e, -1]) for e, s in at[a]) == demand[a],
    )
    delays = (rng.uniform(1, 3) * v * (1 + (v / rng.uniform(30, 80)) ** 4) for v in m.flow.values())
    m.delay = pyo.Objective(expr=sum(delays))
    return m


def power(size):
    """The cheapest generation in a grid whose lines carry the sine of their angle, with losses."""
    m, rng = pyo.ConcreteModel(), np.random.default_rng(0)
    nodes, edges, at = _grid(round((size / 3.2) ** 0.5))
    plants, load = nodes[::3], rng.uniform(0.1, 0.5, len(nodes))
    m.angle = pyo.Var(nodes, initialize=0)
    m.line = pyo.Var(range(len(edges)), bounds=(-0.9, 0.9), initialize=0)
    m.made = pyo.Var(plants, bounds=(0, 4), initialize=1)
    m.angle[0].fix(0)
    m.laws = pyo.ConstraintList()
    for e, (a, b) in enumerate(edges):
        m.laws.add(m.line[e] == rng.uniform(3, 8) * pyo.sin(m.angle[a] - m.angle[b]))
    for a in nodes:
        arriving = sum(s * m.line[e] - 0.02 * m.line[e] ** 2 for e, s in at[a])
        m.laws.add(arriving + (m.made[a] if a in plants else 0) == load[a])
    m.cost = pyo.Objective(expr=sum(rng.uniform(10, 40) * p + 3 * p**2 for p in m.made.values()))
    return m


MODELS = (oscillator, rocket, heating, membrane, traffic, power)


def with_slpmodel(model):
    results = pyo.SolverFactory("slpmodel").solve(model)
    goal = next(model.component_data_objects(pyo.Objective))
    solved = pyo.check_optimal_termination(results)
    return pyo.value(goal), solved, results.problem.number_of_variables


def with_ipopt(model):
    """The objective, whether it succeeded, and the seconds inside Ipopt alone."""
    import casadi

    with tempfile.TemporaryDirectory() as folder:
        model.write(path := str(Path(folder) / "model.nl"))
        nl = casadi.NlpBuilder()
        nl.import_nl(path)
    x = casadi.vertcat(*nl.x)
    settings = {"expand": True, "print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}
    solver = casadi.nlpsol(
        "ipopt", "ipopt", {"x": x, "f": nl.f, "g": casadi.vertcat(*nl.g)}, settings
    )
    began = time.perf_counter()
    found = solver(x0=nl.x_init, lbx=nl.x_lb, ubx=nl.x_ub, lbg=nl.g_lb, ubg=nl.g_ub)
    seconds, sense = (
        time.perf_counter() - began,
        next(model.component_data_objects(pyo.Objective)).sense,
    )
    return int(sense) * float(found["f"]), solver.stats()["success"], seconds


def measure(solve, build, sizes):
    """For each size what `solve` returns, its seconds and the peak memory, after a warm-up."""
    solve(build(60))
    found = []
    for size in sizes:
        model, began = build(size), time.perf_counter()
        found.append((*solve(model), time.perf_counter() - began, peak_gb()))
    return found


def main(sizes):
    rows, ratios = [], []
    for build in MODELS:
        both = (isolated(measure, solve, build, sizes) for solve in (with_slpmodel, with_ipopt))
        for (f, solved, n, seconds, gb), (best, works, inside, whole, _) in zip(*both, strict=True):
            ratios.append((seconds / whole, seconds / inside))
            marked = [
                f"{v:.8g}" + ("" if ok else " (failed)") for v, ok in ((f, solved), (best, works))
            ]
            times = [f"{value:.2f}" for value in (seconds, whole, inside)]
            rows.append(
                [build.__name__, n, *marked, *times, *(f"{r:.1f}" for r in ratios[-1]), f"{gb:.2f}"]
            )
    header = ["model", "variables", "objective", "Ipopt's", "seconds", "Ipopt's", "Ipopt alone"]
    whole, inside = np.exp(np.log(ratios).mean(axis=0))
    publish(
        "pyomo_models",
        "# Pyomo models beside Ipopt",
        __doc__.strip(),
        "Both have their default options, and are timed from the Pyomo model to the solution. "
        '"Ipopt alone" leaves out writing the file and building its derivatives.',
        table([*header, "ratio", "to Ipopt alone", "peak GB"], rows),
        f"The geometric means of the ratios are {whole:.1f} and {inside:.1f}.",
    )


if __name__ == "__main__":
    main([int(size) for size in sys.argv[1:]] or SIZES)
