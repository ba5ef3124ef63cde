"""What modelling languages expect of a solver: a start where none is given, and dual values."""

import numpy as np

from slpmodel.problem import Floats
from slpmodel.result import Result


def filled(values: Floats, lower: Floats, upper: Floats) -> Floats:
    """`values` with each NaN inside its bounds, and off 0, where log and division fail."""
    margin = np.minimum(upper - lower, 2) / 2
    return np.where(np.isnan(values), np.clip(1.0, lower + margin, upper - margin), values)


def duals(result: Result, sign: float) -> Floats:
    """The optimum's derivative by each constraint's bound, where sign · objective was minimised."""
    return -sign * result.multipliers


def reduced_costs(result: Result, sign: float) -> dict[str, Floats]:
    """Its derivative by each variable's bounds, under the names of the suffixes in common use."""
    pressure = result.bound_multipliers
    assert pressure is not None
    return {
        "rc": -sign * pressure,
        "ipopt_zL_out": -sign * np.minimum(pressure, 0.0),
        "ipopt_zU_out": -sign * np.maximum(pressure, 0.0),
    }
