"""What Algorithm 1 asks of a step rule."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from slpmodel.problem import Floats
from slpmodel.program import Iterate, Point
from slpmodel.state import State


class Step(NamedTuple):
    """A step s in scaled variables, and what the rule's model expects of it.

    Attributes:
        predicted_opt, predicted_fct: P_red^opt and P_red^fct.
        restoration: whether s leaves the linearised constraints violated.
        duals: of the subproblem that gave s, or the last that are known.
    """

    s: Floats
    predicted_opt: float
    predicted_fct: float
    restoration: bool
    duals: Floats

    @property
    def norm(self) -> float:
        return float(max(self.s.max(), -self.s.min()))


class Trial(NamedTuple):
    """A step, the point that it leads to, and A_red and P_red of the merit function (11)."""

    step: Step
    point: Point
    actual: float
    predicted: float

    @property
    def ratio(self) -> float:
        return self.actual / self.predicted if self.predicted > 0 else -float("inf")


Attempt = Callable[[Step], Trial]


class StepRule(Protocol):
    """Proposes the steps that Algorithm 1 judges, and learns from its verdicts."""

    def normal_step(self, here: Iterate, state: State) -> tuple[Floats, bool]:
        """Line 2: LP 21's step, and whether it satisfies the linearised constraints."""

    def restoring_step(self, here: Iterate, state: State, normal: Floats) -> Step:
        """Lines 4 to 7: a step that reduces the violation."""

    def optimizing_step(self, here: Iterate, state: State, normal: Floats) -> Step:
        """Line 9: a step that satisfies the linearised constraints, and reduces f."""

    def at_rest(self, here: Iterate, state: State, step: Step) -> str | None:
        """The status with which the run ends because `step` promises nothing, or None."""

    def amended(self, here: Iterate, state: State, trial: Trial, attempt: Attempt) -> Trial:
        """The trial itself, or a second attempt in its place."""

    def accepted(self, here: Iterate, there: Iterate, state: State, step: Step) -> float:
        """Learn from a step that was taken, and return the next δ: `state.delta`, or less."""

    def rejected(self) -> None:
        """Learn from a step that was not taken."""

    def memory(self) -> dict[str, Any]:
        """The rule's own state, which `State.memory` hands back to it when a run resumes."""
