"""What Algorithm 1 asks of a step rule."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from slpmodel.iterate import Iterate, Point
from slpmodel.problem import Floats
from slpmodel.state import State


class Step(NamedTuple):
    """A step s in scaled variables, and what the rule's model expects of it.

    Attributes:
        predicted_opt, predicted_fct: P_red^opt and P_red^fct.
        restoration: whether s leaves the linearised constraints violated.
        duals: of the subproblem that gave s, or the last that are known.
        theta_max: the largest θ that suits the step.
        row_weights: of the scaled rows in φ, for this step.
    """

    s: Floats
    predicted_opt: float
    predicted_fct: float
    restoration: bool
    duals: Floats
    theta_max: float = 1.0
    row_weights: Floats | float = 1.0

    @property
    def norm(self) -> float:
        return float(max(self.s.max(), -self.s.min()))


class Trial(NamedTuple):
    """A step, the point that it leads to, and A_red and P_red of the merit function (11)."""

    step: Step
    point: Point
    theta: float
    actual: float
    predicted: float

    @property
    def ratio(self) -> float:
        return self.actual / self.predicted if self.predicted > 0 else -float("inf")


Attempt = Callable[[Step], Trial]


class StepRule(Protocol):
    """Proposes the steps that Algorithm 1 judges, and learns from its verdicts."""

    def begin(self, resumed: State | None) -> tuple[Iterate, State]:
        """The first iterate, and the state there. A rule's own state is in `State.memory`."""

    def verdict(self, here: Iterate, state: State) -> str | None:
        """Line 1: the status with which the run ends here, or None."""

    def normal_step(self, here: Iterate, state: State) -> tuple[Floats, bool]:
        """Line 2: s_n and True; or a step toward the linearised constraints and False."""

    def restoring_step(self, here: Iterate, state: State, normal: Floats) -> Step:
        """Lines 4 to 7: a step that reduces the violation."""

    def optimizing_step(self, here: Iterate, state: State, normal: Floats) -> Step:
        """Line 9: a step that satisfies the linearised constraints, and reduces f."""

    def at_rest(self, here: Iterate, state: State, step: Step) -> str | None:
        """The status with which the run ends because `step` promises nothing, or None."""

    def amended(self, here: Iterate, state: State, trial: Trial, attempt: Attempt) -> Trial:
        """The trial itself, or a second attempt in its place."""

    def moved(self, here: Iterate, point: Point) -> Iterate | None:
        """Line 13: the iterate at `point`; None if a derivative is not finite there."""

    def accepted(self, here: Iterate, there: Iterate, state: State, trial: Trial) -> State:
        """Learn from a step that was taken, and return `state` with what the rule adds to it."""

    def rejected(self, here: Iterate, state: State, trial: Trial) -> tuple[Iterate, State]:
        """Learn from a step that was not taken. The rule may change the scales."""

    def kkt_error(self, here: Iterate, state: State) -> float:
        """What `Options.kkt_tol` bounds, or NaN if the rule does not measure it."""
