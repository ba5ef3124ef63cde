"""One stage of a study as the nonlinear program that slpmodel solves."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fem.arrays import Floats
from fem.model import Model
from fem.responses import Response, Volume
from slpmodel.errors import InputError
from slpmodel.problem import Evaluation, Problem
from studies.definition.study import Study
from studies.runner.design_space import Densities, DesignSpace
from studies.runner.schedule import Stage

_DESIGNS = ("", "eroded", "dilated")


@dataclass(frozen=True)
class _Row:
    """A limit on a response of one design. It is divided by `scale`, so it has no units."""

    response: Response
    design: int
    lower: float
    upper: float

    @property
    def scale(self) -> float:
        return max((abs(b) for b in (self.lower, self.upper) if np.isfinite(b)), default=0) or 1.0

    @property
    def name(self) -> str:
        return f"{self.response.name} {_DESIGNS[self.design]}".strip()


def check(study: Study, model: Model) -> None:
    """Refuse a response that the model cannot give, or a filter that does not fit the study."""
    limited = [limit.response for limit in study.limits]
    for response in (*study.objectives, *limited):
        response.check(model)
    if study.filter == "sensitivity":
        for unfit, reason in (
            (len(study.objectives) > 1, "the worst of several objectives has no one gradient"),
            (bool(limited), "it smooths only the objective's gradient, not a limit's"),
            (
                study.symmetry or study.extrude or study.overhang,
                "it needs a variable for each cell",
            ),
        ):
            if unfit:
                raise InputError(f"the sensitivity filter does not fit: {reason}; use density")
    if study.filter == "sinh" and not any(
        isinstance(r, Volume) for r in (*study.objectives, *(row.response for row in _rows(study)))
    ):
        raise InputError("the sinh filter acts only on the volume, which this study does not limit")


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
        self.rows = _rows(space.study)
        self.scales = np.array([row.scale for row in self.rows])
        # With sinh the stiffness is linear, and p acts on the volume alone.
        self.penalty = 1.0 if space.study.filter == "sinh" else stage.penalty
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
        reduction: list[Any] = []

        def derivatives() -> tuple[Floats, Floats]:
            gradients = np.array([gradient() for _, gradient in goals])
            jacobian = np.array([gradient() for _, gradient in limits])
            gradients *= study.sign
            jacobian *= factors[:, None]
            if study.filter == "sensitivity":
                gradients[0], fall = self.space.sensitivity_filter.filter(x, gradients[0].copy())
                reduction.append(fall)
            return gradients, jacobian

        def surrogate(trial: Floats, objective: float) -> float:
            return float(reduction[0](trial, objectives[0] - objective))

        return Evaluation(
            objectives,
            factors * [value.value for value, _ in limits],
            derivatives,
            surrogate=surrogate if study.filter == "sensitivity" else None,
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

        def respond(response: Response, design: int) -> Any:
            index = -1 if isinstance(response, Volume) else design
            density, back = densities.volume if index < 0 else densities.stiffness[index]
            if index not in analyses:
                analyses[index] = self.model.analyse(density, self.penalty, _DESIGNS[design])
            value = response(analyses[index])
            if index < 0:
                return value, lambda: self.space.volume_gradient(back)
            return value, lambda: back(value.gradient())

        return respond


def _rows(study: Study) -> list[_Row]:
    rows = [] if study.volume is None else [_Row(Volume(), 0, -np.inf, study.volume)]
    for limit in study.limits:
        several = study.filter == "robust" and not isinstance(limit.response, Volume)
        rows += [
            _Row(limit.response, i, limit.lower, limit.upper) for i in range(3 if several else 1)
        ]
    return rows


def _exact(value: Any) -> float:
    return float(value.value if value.exact is None else value.exact)
