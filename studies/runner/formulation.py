"""One stage of a study as the nonlinear program that slpmodel solves."""

from typing import Any

import numpy as np

from fem.arrays import Floats
from fem.model import Model
from fem.responses import Response, Volume
from slpmodel.problem import Evaluation, Problem
from studies.definition.filters import Densities, Fall
from studies.definition.limits import limit_rows
from studies.runner.design_space import DesignSpace
from studies.runner.schedule import Stage


class Formulation:
    """The objective and the limits of `stage`, as functions of the variables.

    Attributes:
        calibration: for each limit, the true figure over its smooth aggregate at the stage's
            start. The aggregate is multiplied by it, so that the limit holds for the true peak.
        drift: by what share the calibration was off at the last evaluation.
        density: the nominal density of the last evaluation.
        memory: the model's warm starts just before the last evaluation.
    """

    def __init__(
        self, space: DesignSpace, model: Model, stage: Stage, calibration: Floats | None = None
    ) -> None:
        self.space, self.model, self.stage = space, model, stage
        self.calibration = calibration
        self.rows = limit_rows(space.study)
        self.scales = np.array([row.scale for row in self.rows])
        self.penalty = space.study.filter_entry.stiffness_penalty(stage.penalty)
        self.problem = Problem(
            self.evaluate,
            space.lower,
            space.upper,
            np.array([row.lower for row in self.rows]) / self.scales,
            np.array([row.upper for row in self.rows]) / self.scales,
            constraint_names=[row.name for row in self.rows],
        )

    def evaluate(self, x: Floats) -> Evaluation:
        study = self.space.study
        entry = study.filter_entry
        self.memory = dict(self.model.memory)
        densities = self.space.densities(x, self.stage)
        self.density = densities.stiffness[0][0]
        respond = self._responder(densities)
        goals = [respond(r, i) for i in range(len(densities.stiffness)) for r in study.objectives]
        limits = [respond(row.response, row.design) for row in self.rows]
        if self.calibration is None:
            self.calibration = np.array([_exact(v) / v.value if v.value else 1 for v, _ in limits])
        factors = self.calibration / self.scales
        pairs = zip(self.calibration, limits, strict=True)
        self.drift = max(
            abs(c * v.value / _exact(v) - 1) if _exact(v) else 0 for c, (v, _) in pairs
        )
        objectives = study.sign * np.array([value.value for value, _ in goals])
        reduction: list[Fall] = []

        def derivatives() -> tuple[Floats, Floats]:
            gradients = np.array([gradient() for _, gradient in goals])
            jacobian = np.array([gradient() for _, gradient in limits])
            gradients *= study.sign
            jacobian *= factors[:, None]
            if entry.alters_gradient:
                gradients[0], fall = entry.altered(x, gradients[0].copy(), self.space.neighbours)
                reduction.append(fall)
            return gradients, jacobian

        def surrogate(trial: Floats, objective: float) -> float:
            return float(reduction[0](trial, objectives[0] - objective))

        return Evaluation(
            objectives,
            factors * [value.value for value, _ in limits],
            derivatives,
            surrogate=surrogate if entry.alters_gradient else None,
        )

    def true_limits(self, x: Floats) -> Floats:
        """Each limited figure at x itself, not its aggregate, divided by its scale."""
        respond = self._responder(self.space.densities(x, self.stage))
        return np.array([_exact(respond(r.response, r.design)[0]) for r in self.rows]) / self.scales

    def _responder(self, densities: Densities) -> Any:
        """(response, design) -> its value, and a function for its gradient by x.

        A design is analysed once.
        """
        analyses: dict[int, Any] = {}
        names = self.space.study.filter_entry.designs

        def respond(response: Response, design: int) -> Any:
            index = -1 if isinstance(response, Volume) else design
            density, back = densities.volume if index < 0 else densities.stiffness[index]
            if index not in analyses:
                analyses[index] = self.model.analyse(density, self.penalty, names[design])
            value = response(analyses[index])
            if index < 0:
                return value, lambda: self.space.volume_gradient(back)
            return value, lambda: back(value.gradient())

        return respond


def _exact(value: Any) -> float:
    return float(value.value if value.exact is None else value.exact)
