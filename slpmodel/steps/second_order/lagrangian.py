"""The curvature of the Lagrangian: exact where the problem has Hessians, and learnt elsewhere."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from slpmodel.iterate import Iterate
from slpmodel.problem import Floats
from slpmodel.program import Program
from slpmodel.steps.second_order.convexity import Constraints, convexified
from slpmodel.steps.second_order.entries import Entries
from slpmodel.steps.second_order.quadratic import Curvature
from slpmodel.steps.second_order.quasi_newton import bfgs

PAIRS = 20
"""The steps that the quasi-Newton model remembers."""

SHORTEST = 1e-11
"""Along a shorter step the change of a gradient is mostly rounding."""


class Pair(NamedTuple):
    """A step, and along it the change of each function's gradient as a column, in the user's units.

    The functions are kept apart so that the latest multipliers can weigh them: early ones are poor.
    """

    s: Floats
    changes: Entries


class Lagrangian:
    """Σ weightsᵢ · functionᵢ, over the objectives and then the constraints, in the user's units."""

    def __init__(self, program: Program, memory: Mapping[str, Any]) -> None:
        self.program, start = program, program.start
        k, m = len(start.objectives), len(start.constraints)
        self.weights: Floats = memory.get("weights", np.r_[np.full(k, 1 / k), np.zeros(m)])
        self.shifts: Floats = memory.get("shifts", np.zeros(2))
        self.pairs = [
            Pair(memory[f"s{i}"], Entries(*(memory[f"{name}{i}"] for name in Entries._fields)))
            for i in range(PAIRS)
            if f"s{i}" in memory
        ]
        self._learnt = np.full(k + m, start.evaluation.hessian is None)
        if start.evaluation.hessian and program.problem.without_hessian is not None:
            self._learnt[:] = program.problem.without_hessian

    def memory(self) -> dict[str, Any]:
        pairs = {
            f"{name}{i}": array
            for i, pair in enumerate(self.pairs)
            for name, array in {"s": pair.s, **pair.changes._asdict()}.items()
        }
        return {"weights": self.weights, "shifts": self.shifts} | pairs

    def learn(self, pair: Pair, length: float, weights: Floats) -> None:
        """Take in an accepted step of this scaled length, and the weights at its end."""
        self.weights = weights
        if self._learnt.any() and length > SHORTEST:
            self.pairs = [*self.pairs, pair][-PAIRS:]

    def curvature(self, here: Iterate) -> Curvature:
        """B in the scales of `here`. With nothing known yet it is I."""
        weights, sizes = self.weights / here.scales.objective, np.asarray(here.scales.variables)
        exact = self._exact(here, weights, sizes) if here.point.evaluation.hessian else None
        if not self.pairs:
            return exact or Curvature(Entries.diagonal(np.full(len(sizes), 1.0)))
        steps = np.array([pair.s for pair in self.pairs]) / sizes
        changes = [pair.changes.times(weights * self._learnt, len(sizes)) for pair in self.pairs]
        learnt = bfgs(steps, np.array(changes) * sizes)
        return exact + learnt if exact else learnt

    def _exact(self, here: Iterate, weights: Floats, sizes: Floats) -> Curvature:
        linear, (down, up) = here.linear, here.room
        moves = down < up
        h, a = Entries.of(self.program.hessian(here.point, weights)), Entries.of(linear.jacobian)
        # A second derivative may be infinite where the first is not, as that of x^1.5 is at 0.
        h = h.where(np.isfinite(h.values) & moves[h.rows] & moves[h.columns])
        equal = linear.row_lower == linear.row_upper
        binding = ~equal & (weights[len(linear.gradients) :] != 0)
        rows = Constraints(a.where(moves[a.columns]), equal, binding, np.minimum(-down, up) <= 1e-9)
        scaled = h.scaled(sizes[h.rows] * sizes[h.columns])
        curvature, self.shifts = convexified(scaled, rows, self.shifts)
        return curvature


def objective_weights(duals: Floats, m: int) -> Floats:
    """Each objective's weight. With several, LP 9 has a row for each after its m constraints."""
    k = len(duals) - m
    return np.nan_to_num(-duals[m:], nan=1 / k) if k else np.ones(1)
