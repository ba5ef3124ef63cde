"""All that one iteration of Algorithm 1 hands to the next."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from slpmodel.iterate import Point, Scales
from slpmodel.options import Options
from slpmodel.problem import Floats


@dataclass(frozen=True)
class State:
    """The algorithm between two trials. A run that starts from it goes on exactly as before.

    Attributes:
        x: the current point.
        delta: δ for the next trial.
        duals: those of the last LP 9.
        trials: the steps tried so far, the paper's k.
        theta_least: min{1, θ₀, …, θ_{k−1}}, of (12).
        theta_max: the bound on θ of line 11.
        calm: the accepted steps in a row that hardly changed anything.
        memory: the step rule's own state, as named numbers and arrays.
    """

    x: Floats
    scales: Scales
    delta: float
    duals: Floats
    trials: int = 0
    theta_least: float = 1.0
    theta_max: float = 1.0
    calm: int = 0
    memory: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def first(cls, point: Point, scales: Scales, options: Options) -> "State":
        """The state in which a run starts."""
        k, m = len(point.objectives), len(point.constraints)
        duals = np.full(m + (k if k > 1 else 0), np.nan)
        return cls(point.x, scales, options.bounded(options.delta), duals)

    def to_arrays(self) -> dict[str, Any]:
        """Named numbers and arrays, from which `from_arrays` makes the state again."""
        arrays = dict(vars(self))
        scales, memory = arrays.pop("scales"), arrays.pop("memory")
        return {**arrays, **memory, **{f"scale_{name}": a for name, a in vars(scales).items()}}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> "State":
        """Any name that is not the algorithm's own belongs to the step rule."""
        values = {name: a.item() if np.ndim(a) == 0 else a for name, a in arrays.items()}
        named = [name for name in values if name.startswith("scale_")]
        scales = Scales(**{name.removeprefix("scale_"): values.pop(name) for name in named})
        own = {part.name: values.pop(part.name) for part in fields(cls) if part.name in values}
        return cls(scales=scales, memory=values, **own)
