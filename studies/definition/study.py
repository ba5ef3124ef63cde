"""What a study is."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from math import inf
from numbers import Integral, Real
from typing import Any

from fem.errors import unknown
from fem.material import Material
from fem.mesh import Mesh
from fem.responses import Compliance, Limit, Response
from slpmodel.errors import InputError
from slpmodel.options import Options
from studies.definition.names import FILTERS, OPTIMIZERS


class Worst:
    """The worst of several responses: the largest if minimised, the smallest if maximised."""

    def __init__(self, *responses: Response) -> None:
        if not responses:
            raise InputError("Worst needs at least one response")
        self.responses = responses
        self.name = f"worst of {', '.join(response.name for response in responses)}"


@dataclass(frozen=True, kw_only=True)
class Study:
    """A topology optimization problem, and how to solve it. docs/studies.md explains each field."""

    domain: Mesh
    material: Material = field(default_factory=Material)
    supports: Sequence[Any] = ()
    loads: Sequence[Any] = ()
    minimize: Response | Worst | None = None
    maximize: Response | Worst | None = None
    volume: float | None = None
    limits: Sequence[Limit] = ()

    solid: Any = None
    void: Any = None
    symmetry: str | Mapping[str, float | None] = ""
    extrude: str | None = None
    overhang: str | None = None

    filter: str = "density"
    radius: float | None = None
    kernel: str = "cone"
    neighbourhood: str = "disc"
    penalty: float | Sequence[float] = 3.0
    beta: Sequence[float] | None = None
    zeta: float = 1.0
    min_density: float = 0.0
    min_stiffness: float = 1e-9

    levels: int | None = None
    optimizer: str = "slp"
    linear_solver: str = "auto"
    options: Mapping[str, Any] = field(default_factory=dict)

    title: str = ""
    mirror: str = ""

    def __post_init__(self) -> None:
        if not isinstance(self.domain, Mesh):
            raise InputError(f"domain must be a Grid or come from read_mesh; got {self.domain!r}")
        for name in ("supports", "loads", "limits"):
            if not isinstance(value := getattr(self, name), list | tuple):
                object.__setattr__(self, name, [value])
        self._check_goals()
        self._check_numbers()
        for what, name, known in (
            ("filter", self.filter, FILTERS),
            ("optimizer", self.optimizer, OPTIMIZERS),
            (
                "mirror",
                self.mirror or "x-",
                [a + s for a in "xyz"[: self.domain.dim] for s in "-+"],
            ),
            ("kernel", self.kernel, ("cone", "gaussian")),
            ("neighbourhood", self.neighbourhood, ("disc", "square")),
            *(("option", key, [f.name for f in fields(Options)]) for key in self.options),
        ):
            if name not in known:
                raise InputError(unknown(what, name, known))
        Options(**self.options)

    @cached_property
    def goal(self) -> Response | Worst:
        """What is minimised or maximised; the compliance unless the study says otherwise."""
        return next(
            goal for goal in (self.minimize, self.maximize, Compliance()) if goal is not None
        )

    @property
    def objectives(self) -> Sequence[Response]:
        return self.goal.responses if isinstance(self.goal, Worst) else [self.goal]

    @property
    def sign(self) -> float:
        """The optimizer minimises the goal times this."""
        return 1.0 if self.maximize is None else -1.0

    @property
    def penalties(self) -> tuple[float, ...]:
        return _numbers(self.penalty)

    def _check_goals(self) -> None:
        if self.minimize is not None and self.maximize is not None:
            raise InputError("a study has either minimize or maximize, not both")
        if not all(isinstance(objective, Response) for objective in self.objectives):
            raise InputError(
                f"the goal must be a response, such as Compliance(); got {self.goal!r}"
            )
        for limit in self.limits:
            if not isinstance(limit, Limit):
                raise InputError(f"a limit is written like Stress() <= 250; got {limit!r}")
        if self.volume is None and not self.limits:
            raise InputError("the study has no limit; give volume=0.4, say, or limits=[...]")

    def _check_numbers(self) -> None:
        def require(name: str, rule: str, holds: Any) -> None:
            value = getattr(self, name)
            if value is None:
                return
            values = _numbers(value) if name in ("penalty", "beta") else (value,)
            if not values or not all(isinstance(v, Real) and holds(v) for v in values):
                raise InputError(f"{name} must be {rule}; got {value!r}")

        require("volume", "a fraction in (0, 1]", lambda v: 0 < v <= 1)
        require("radius", "a length, not negative", lambda v: 0 <= v < inf)
        require("penalty", "one or more numbers, each at least 1", lambda v: 1 <= v < inf)
        require("beta", "one or more positive numbers", lambda v: 0 < v < inf)
        require("zeta", "at least 1", lambda v: 1 <= v < inf)
        require("min_density", "in [0, 1)", lambda v: 0 <= v < 1)
        require("min_stiffness", "in [0, 1)", lambda v: 0 <= v < 1)
        require("levels", "a whole number, 1 or more", lambda v: v >= 1 and isinstance(v, Integral))
        power = 1 if self.filter == "sinh" else max(self.penalties)
        if self.min_density**power + self.min_stiffness < 1e-15:
            raise InputError(
                f"void has no stiffness with min_density={self.min_density:g} and "
                f"p={max(self.penalties):g}; lower the penalty or set min_stiffness=1e-9"
            )


def _numbers(value: Any) -> tuple[Any, ...]:
    return tuple(value) if hasattr(value, "__iter__") and not isinstance(value, str) else (value,)
