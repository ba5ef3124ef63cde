"""A move limit for each variable, inside the trust region."""

import numpy as np

from slpmodel.problem import Floats

SHRINK = 0.5
GROW = 1.3
FLOOR = 1e-3
"""No limit falls below this share of δ, so the paper's bounds on P_red hold up to a constant."""


def radii(limits: Floats, delta: float) -> Floats:
    """How far each variable may move in this trial."""
    return np.clip(limits, FLOOR * delta, delta)


def adapted(used: Floats, step: Floats, last_step: Floats) -> Floats:
    """The limits after an accepted step: tighter for a variable that turned back."""
    return used * np.where(step * last_step < 0, SHRINK, GROW)
