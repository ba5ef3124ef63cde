"""Second-order remedies: a quasi-Newton step from LP 9's active set, and a correction to it.

LP 9 finds which constraints hold, and a quadratic model then moves off its vertex (Byrd, Gould,
Nocedal and Waltz, 2004). The step stays in LP 9's feasible set, and the merit function judges it.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from slpmodel.lp.data import LinearProgram, Solution
from slpmodel.problem import Floats
from slpmodel.program import Linearization
from slpmodel.steps.quadratic import DENSE, Curvature, minimise


class QuasiNewton:
    """A damped BFGS model of the Lagrangian's Hessian, in scaled variables."""

    def __init__(self, n: int, memory: Mapping[str, Any]) -> None:
        self._pairs: list[tuple[Floats, Floats]] = [(s, y) for s, y in memory.get("pairs", ())]
        self._memory = 60 if n <= DENSE else 8
        self.curvature = Curvature(memory.get("sigma", 1e-3 / n), np.zeros((n, 0)), np.zeros(0))
        self._rebuild()

    def memory(self) -> dict[str, Any]:
        pairs: dict[str, Any] = {"pairs": np.array(self._pairs)} if self._pairs else {}
        return {"sigma": self.curvature.sigma} | pairs

    def step(self, lp: LinearProgram, vertex: Floats, radius: float) -> Solution:
        """The model's best step, from LP 9's solution. The trust region itself is not held."""
        activity, slack = lp.matrix @ vertex, 1e-9 * radius
        rows = (activity >= lp.row_upper - slack) * 1 - (activity <= lp.row_lower + slack)
        bounds = (vertex >= lp.upper) * 1 - (vertex <= lp.lower)
        held = np.r_[rows, bounds * (np.abs(vertex) < radius * (1 - 1e-9))]
        return Solution(*minimise(lp, self.curvature, vertex, held))

    def corrected(self, lp: LinearProgram, s: Floats, error: Floats, duals: Floats) -> Floats:
        """s, moved the least that makes up for the `error` of the rows' linear model."""
        from scipy.sparse.linalg import lsqr

        shifted = replace(lp, row_lower=lp.row_lower - error, row_upper=lp.row_upper - error)
        activity = lp.matrix @ s
        wanted = np.clip(activity, shifted.row_lower, shifted.row_upper) - activity
        wanted = np.where(duals != 0, -error, wanted)
        rows, free = np.flatnonzero(wanted), np.flatnonzero((s > lp.lower) & (s < lp.upper))
        s = s.copy()
        if len(rows) and len(free):
            s[free] += lsqr(lp.matrix[rows][:, free], wanted[rows], atol=1e-12, btol=1e-12)[0]
        return np.clip(s, lp.lower, lp.upper)

    def learn(self, s: Floats, before: Linearization, after: Linearization, duals: Floats) -> None:
        """Take in the change of the Lagrangian's gradient along an accepted step."""
        y = after.gradients[0] - before.gradients[0] - duals @ (after.jacobian - before.jacobian)
        if not s @ s > 1e-200:
            return
        self._pairs = [*self._pairs, (s, y)][-self._memory :]
        self._rebuild()

    def _rebuild(self) -> None:
        """B anew from the pairs, on the curvature that the latest convex one saw."""
        seen = [
            (s @ y) / (s @ s) for s, y in self._pairs if s @ y > 1e-8 * np.sqrt((s @ s) * (y @ y))
        ]
        sigma = float(seen[-1]) if seen else self.curvature.sigma
        model = Curvature(sigma, self.curvature.vectors[:, :0], np.zeros(0))
        for s, y in self._pairs:
            image = model @ s
            expected = s @ image
            if not expected > 1e-14 * sigma * (s @ s):
                continue
            if s @ y < 0.2 * expected:  # Powell's damping keeps B positive definite
                y = y + (1 - 0.8 * expected / (expected - s @ y)) * (image - y)
            vectors = np.c_[model.vectors, y / np.sqrt(s @ y), image / np.sqrt(expected)]
            model = Curvature(sigma, vectors, np.r_[model.signs, 1.0, -1.0])
        self.curvature = model
