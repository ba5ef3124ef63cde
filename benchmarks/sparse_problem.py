"""Ten thousand variables and five thousand nonlinear constraints, beside trust-constr.

min Σ (xⱼ − tⱼ)² + Σ (xⱼ − xⱼ₊₁)², with each pair of variables inside a circle.
"""

import time

import numpy as np
from common import isolated, peak_gb, publish, table
from scipy import optimize, sparse

import slpmodel

N, SECONDS = 10_000, 60


def measure(label):
    target = np.random.default_rng(0).uniform(0, 1.6, N)
    pairs = sparse.kron(sparse.eye_array(N // 2), [[1.0, 1.0]], format="csr")
    chain = sparse.eye_array(N - 1, N, k=1, format="csr") - sparse.eye_array(N - 1, N)

    def objective(x):
        steps = chain @ x
        return (x - target) @ (x - target) + steps @ steps, 2 * (x - target) + 2 * steps @ chain

    def watch(intermediate_result):
        if time.perf_counter() - began > SECONDS:
            raise StopIteration

    settings, hessian = {"method": slpmodel.minimize}, None
    if label == "trust-constr":  # its own quasi-Newton matrices would be dense
        curvature = 2 * (sparse.eye_array(N) + chain.T @ chain)
        settings = {"method": label, "hess": lambda x: curvature}

        def hessian(x, weights):
            return sparse.diags_array(2 * weights @ pairs)

    circles = optimize.NonlinearConstraint(
        lambda x: pairs @ x**2, -np.inf, 1, lambda x: sparse.csr_array(pairs * (2 * x)), hessian
    )
    began = time.perf_counter()
    result = optimize.minimize(
        objective, np.zeros(N), jac=True, constraints=circles, callback=watch, **settings
    )
    seconds, violation = time.perf_counter() - began, max((pairs @ result.x**2).max() - 1, 0)
    return [
        label,
        result.success,
        f"{result.fun:.8g}",
        f"{violation:.0e}",
        result.nfev,
        f"{seconds:.1f}",
        f"{peak_gb():.2f}",
    ]


if __name__ == "__main__":
    header = ["solver", "success", "objective", "violation", "evaluations", "seconds", "peak GB"]
    rows = [isolated(measure, label) for label in ("slpmodel", "trust-constr")]
    note = "trust-constr is given exact sparse Hessians, and slpmodel first derivatives only."
    publish(
        "sparse_problem", "# A large sparse problem", __doc__.strip(), note, table(header, rows)
    )
