"""What a step's multipliers mean for the merit function, and how far they are to be believed."""

import numpy as np

from slpmodel.iterate import Iterate
from slpmodel.problem import Floats
from slpmodel.steps.rule import Step

PENALTY_MARGIN, LEAST_PENALTY = 1.5, 0.01
"""(1 − θ)/θ is at least ‖λ‖∞ times the margin plus the least penalty, so the merit is exact."""

LEAST_WEIGHT = 0.03
"""A row weighs at least this share of the heaviest in φ."""

FORCED, JUMP, RISE = 3.0, 10.0, 2.0
"""A step is forced if the curvature costs `FORCED` times what the slope can. Its multipliers
may then `RISE` by that factor, and a Newton step is distrusted if they `JUMP` by that one."""


class Penalties:
    """The price of each row's violation in the merit function, in the user's units."""

    def __init__(self, prices: Floats) -> None:
        self.prices = prices

    def update(self, here: Iterate, duals: Floats) -> tuple[Floats, float]:
        """Each row's weight in φ, and (1 − θ)/θ. Their product is more than the row's multiplier,
        which makes the merit function exact, and it falls only by half of its logarithm."""
        to_scale = here.scales.rows / here.scales.objective
        needed = PENALTY_MARGIN * np.abs(duals[: len(to_scale)]) + LEAST_PENALTY
        prices = np.maximum(needed, np.sqrt(needed * self.prices * to_scale))
        self.prices, largest = prices / to_scale, float(prices.max(initial=LEAST_PENALTY))
        return (prices / largest).clip(LEAST_WEIGHT), largest

    def jump(self, here: Iterate, duals: Floats) -> bool:
        """Whether these duals are far beyond all that were seen lately."""
        return _largest(duals[: len(self.prices)]) > JUMP * _scaled_size(here, self.prices)


def is_forced(here: Iterate, s: Floats, gain: float) -> bool:
    """Whether the constraints push s, with this P_red^opt, far up the model's curvature."""
    return bool(gain < -FORCED * np.abs(here.linear.gradients * s).sum())


def believed(here: Iterate, step: Step, before: Floats, from_lp: bool) -> Floats:
    """The multipliers that the next model gets from a step, in the user's units as `before` is.

    Far from feasibility they mostly pay for the model's own curvature, which they then raise: left
    alone, the two grow without bound. Those of rows that LP 21 has relaxed tell only a direction.
    """
    duals = step.duals[: len(before)]
    multipliers = -duals * here.scales.objective / here.scales.rows
    if not from_lp and not is_forced(here, step.s, step.predicted_opt):
        return multipliers
    most = 1.0 if from_lp else RISE * _scaled_size(here, before)
    return multipliers * (most / max(_largest(duals), most))


def _scaled_size(here: Iterate, multipliers: Floats) -> float:
    return max(_largest(multipliers * here.scales.rows) / here.scales.objective, 1.0)


def _largest(values: Floats) -> float:
    return float(np.abs(values).max(initial=0.0))
