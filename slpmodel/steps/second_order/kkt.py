"""How far a point is from the Karush-Kuhn-Tucker conditions, in a measure that has no units."""

import numpy as np

from slpmodel.iterate import Iterate
from slpmodel.problem import Floats
from slpmodel.steps.second_order.entries import Entries
from slpmodel.steps.second_order.lagrangian import objective_weights

LARGEST_FORCE = 10.0
"""Multipliers can be huge and cancel one another. Past this many times the objective's own terms
they excuse nothing but their rounding."""


class Balance:
    """r = ∇f + Aᵀλ at an iterate, in its scales, with the terms that should cancel in it.

    Args:
        duals: −λ, as LP 9 gives them.
        near: a row further than this from its bound has no multiplier, and a variable that is
            nearer than this to the bound that it presses on is in balance.
    """

    def __init__(self, here: Iterate, duals: Floats, near: float) -> None:
        linear, (m, n) = here.linear, here.linear.jacobian.shape
        slack = np.where(duals[:m] > 0, -linear.row_lower, linear.row_upper)
        self._duals = np.where(slack <= near, np.nan_to_num(duals[:m]), 0.0)
        shares = objective_weights(duals, m) * (linear.margins <= near)
        shares = shares / shares.sum() if shares.sum() > 0 else linear.margins == 0
        columns = Entries.of(linear.jacobian).transposed
        self.imbalance = shares @ linear.gradients - columns.times(self._duals, n)
        self.slopes = shares @ np.abs(linear.gradients)
        self.room = np.where(self.imbalance > 0, -here.room[0], here.room[1])
        self._columns, self._near = columns.magnitudes(), near

    def error(self, curvature: Floats) -> float:
        """The largest |rⱼ| / (|∂f/∂xⱼ| + Σᵢ |λᵢ Aᵢⱼ| + curvatureⱼ).

        `curvature` is how much rⱼ changes when x changes by its own size. So neither a constant in
        f nor the units of f, a row or a variable matter.
        """
        n, own = len(curvature), self.slopes + curvature
        forces = self._columns.times(np.abs(self._duals), n)
        terms = own + np.minimum(forces, LARGEST_FORCE * own.max()) + 1e-300
        # A multiplier that should be 0 comes as noise, and then nothing else balances it.
        noise = np.minimum(np.abs(self._duals), 1e-3 * self._near * own.max())
        excused = self._columns.times(noise, n) + np.minimum(1e-14 * forces, 1e-4 * terms)
        with np.errstate(over="ignore"):
            errors = ((np.abs(self.imbalance) - excused) / terms).clip(0, 1)
        return float(np.minimum(errors, self.room).max())
