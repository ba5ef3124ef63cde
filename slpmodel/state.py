"""All that one iteration of Algorithm 1 hands to the next."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from slpmodel.problem import Floats
from slpmodel.program import Scales


@dataclass(frozen=True)
class State:
    """The algorithm between two trials. A run that starts from it goes on exactly as before.

    Attributes:
        x: the current point.
        trials: the steps tried so far, the paper's k.
        delta: δ for the next trial.
        theta_least: min{1, θ₀, …, θ_{k−1}}, of (12).
        theta_max: the bound on θ of line 11.
        limits: each variable's move limit.
        last_step: the last accepted step.
        duals: those of the last LP 9.
        calm: the accepted steps in a row that hardly changed anything.
    """

    x: Floats
    scales: Scales
    delta: float
    limits: Floats
    last_step: Floats
    duals: Floats
    trials: int = 0
    theta_least: float = 1.0
    theta_max: float = 1.0
    calm: int = 0

    def to_arrays(self) -> dict[str, Any]:
        """Named numbers and arrays, from which `from_arrays` makes the state again."""
        arrays = {field.name: getattr(self, field.name) for field in fields(self)}
        scales = arrays.pop("scales")
        return arrays | {f"scale_{name}": value for name, value in vars(scales).items()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> "State":
        values = {name: a.item() if np.ndim(a) == 0 else a for name, a in arrays.items()}
        scales = Scales(*(values.pop(f"scale_{field.name}") for field in fields(Scales)))
        return cls(scales=scales, **values)
