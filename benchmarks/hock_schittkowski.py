"""107 constrained Hock-Schittkowski problems, beside SciPy's SLSQP and trust-constr.

The problems are CUTEst's, in Gratton and Toint's S2MPJ as optiprofiler ships it. The csv holds the
best feasible objective that SciPy 1.17's two solvers reached from the standard start.
"""

import csv
import statistics
import time
import warnings
from pathlib import Path

import numpy as np
from common import publish, table
from optiprofiler.problem_libs.s2mpj.s2mpj_tools import s2mpj_load
from scipy import optimize

import slpmodel

SECONDS = 6
METHODS = {
    "slpmodel": (slpmodel.minimize, {}),
    "SLSQP": ("SLSQP", {"maxiter": 1000, "ftol": 1e-10}),
    "trust-constr": ("trust-constr", {"maxiter": 3000}),
}


def attempt(problem, method, options, seconds=SECONDS):
    """The objective, the violation, the evaluations, and whether success was claimed."""
    constraints = []
    if problem.m_linear_ub:
        constraints.append(optimize.LinearConstraint(problem.aub, -np.inf, problem.bub))
    if problem.m_linear_eq:
        constraints.append(optimize.LinearConstraint(problem.aeq, problem.beq, problem.beq))
    if problem.m_nonlinear_ub:
        constraints.append(optimize.NonlinearConstraint(problem.cub, -np.inf, 0, problem.jcub))
    if problem.m_nonlinear_eq:
        constraints.append(optimize.NonlinearConstraint(problem.ceq, 0, 0, problem.jceq))
    deadline = time.process_time() + seconds

    def watch(intermediate_result):
        if time.process_time() > deadline:
            raise StopIteration

    bounds = optimize.Bounds(problem.xl, problem.xu)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = optimize.minimize(
            problem.fun,
            problem.x0,
            method=method,
            jac=problem.grad,
            bounds=bounds,
            constraints=constraints,
            callback=watch,
            options=options,
        )
    return result.fun, problem.maxcv(result.x), result.nfev, result.success


def main():
    with (Path(__file__).with_suffix(".csv")).open() as file:
        references = {row["problem"]: float(row["reference"]) for row in csv.DictReader(file)}
    problems = {name: s2mpj_load(name) for name in references}
    rows = []
    for label, (method, options) in METHODS.items():
        counts, missed, false = [], [], 0
        for name, best in references.items():
            try:
                f, violation, evaluations, success = attempt(problems[name], method, options)
            except (ValueError, RuntimeError):
                missed.append(f"{name}(error)")
                continue
            false += bool(success and violation > 1e-6)
            if violation <= 1e-6 and f <= best + 1e-4 * max(1, abs(best)):
                counts.append(evaluations)
            else:
                missed.append(name)
        rows.append(
            [label, len(counts), statistics.median(counts), sum(counts), false, " ".join(missed)]
        )
    header = [
        "solver",
        "solved",
        "median evaluations",
        "in all",
        "infeasible successes",
        "not solved",
    ]
    publish(
        "hock_schittkowski",
        "# The Hock-Schittkowski problems",
        f"Exact first derivatives, {SECONDS} s each, slpmodel with its default options. Solved: a "
        "violation of at most 1e-6, and f within 1e-4 of the reference, relative to max(1, |f|).",
        table(header, rows),
    )


if __name__ == "__main__":
    main()
