"""The work of the loads, in elasticity and in conduction."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from fem.analysis import Analysis
from fem.arrays import Floats
from fem.model import Model
from fem.responses.base import Response, Value


@dataclass(frozen=True)
class Compliance(Response):
    """fᵀu in one load case, or summed over all. Its gradient is 2uᵀ∂f/∂ρ − uᵀ(∂K/∂ρ)u."""

    case: str | None = None
    _thermal: ClassVar[bool] = False

    @property
    def name(self) -> str:
        return f"{'thermal ' * self._thermal}compliance {self.case or ''}".strip()

    def check(self, model: Model) -> None:
        model.chosen_cases(self.case, self._thermal)

    def __call__(self, analysis: Analysis) -> Value:
        model, solved = analysis.model, []
        for case in model.chosen_cases(self.case, self._thermal):
            family = model.thermal if self._thermal and model.thermal else model.family(case)
            solved.append((family, case, analysis.solution(family, case)))

        def gradient() -> Floats:
            total = np.zeros(len(analysis.density))
            for family, case, u in solved:
                total -= analysis.through_stiffness(family, u, u)
                if not self._thermal and case in model.gravity:
                    total += 2 * analysis.through_load(u, case)
            return total

        return Value(sum(float(analysis.loads(f, case) @ u) for f, case, u in solved), gradient)


@dataclass(frozen=True)
class ThermalCompliance(Compliance):
    """qᵀT: the temperature, weighted by where the heat is made."""

    _thermal = True
