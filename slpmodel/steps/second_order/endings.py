"""When the second-order rule ends a run, and what it may then truly claim."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from slpmodel import stopping
from slpmodel.iterate import Iterate
from slpmodel.lp.subproblems import Subproblems
from slpmodel.options import Options
from slpmodel.problem import Floats
from slpmodel.program import Program
from slpmodel.state import State
from slpmodel.steps.rule import Step, Trial
from slpmodel.steps.second_order.kkt import Balance
from slpmodel.steps.second_order.lagrangian import Pair, objective_weights

REACHABLE = 1e-5
"""A tighter `kkt_tol` is pursued only as far as rounding and finite differences allow."""

AIM = 0.1
"""While steps still make progress, a run goes on to this share of the tolerance."""

NEARBY = 1e-6
"""The shortest scaled distance over which curvature is measured."""

LOCALITY = 50.0
"""Curvature that was seen a scaled distance d away counts e^(−LOCALITY · d) of itself."""

LARGEST_DUAL = 100.0
"""A row's curvature counts with a scaled multiplier of at most this."""

TINY_STEP = 1e-7
"""A shorter step is no progress, unless it halves the error."""

UNRESOLVED = 1e-4
"""Times the tolerance, the share of the steepest slope that the QP no longer resolves."""

NOISY, ROUNDING_NOISE = 1e-4, 1e-9
"""f is noisy if a tiny step changes it by these shares of what matters, and of max(1, |f|)."""

IDLE_TRIALS = 8
"""A run is spent after this many trials in a row whose gain is lost in rounding."""

PASSES = 25
"""At a cusp the steps promise gains for ever, so a run ends once it has met the aim this often."""

FLAT = 1e-3
"""The violation is stationary if a step of the variables' own size removes less than this share."""


@dataclass
class Evidence:
    """What a run has seen so far. Values of f and curvatures are in the user's units.

    Attributes:
        bending: the change of each entry of the Lagrangian's gradient per scaled length of the
            nearby steps.
        least_error: of stationarity and feasibility together.
        idle: the trials in a row that were tiny or lost in rounding, and did not halve it.
        flat: the trials in a row at which the violation was stationary.
        passes: the trials at which the point met the aim, but the step still promised a gain.
        nonlinear: whether any row has departed from its linear model.
        noise: the change of f that its slope does not explain, if the last trial was tiny.
    """

    bending: Floats
    lowest: float
    highest: float
    least_error: float = np.inf
    idle: int = 0
    flat: int = 0
    passes: int = 0
    nonlinear: bool = False
    noise: float = 0.0


class Judge:
    """Says `converged` only at a KKT point, and `infeasible` only where LP 21 gains nothing."""

    def __init__(
        self,
        program: Program,
        subproblems: Subproblems,
        options: Options,
        memory: Mapping[str, Any],
    ) -> None:
        self.program, self.subproblems, self.options = program, subproblems, options
        self.tolerance = max(options.kkt_tol, REACHABLE)
        f, zeros = program.start.objective, np.zeros(len(program.start.x))
        kept = {part.name: memory[part.name] for part in fields(Evidence) if part.name in memory}
        self.seen = Evidence(**kept) if kept else Evidence(zeros, f, f)

    def memory(self) -> dict[str, Any]:
        return vars(self.seen) | {"nonlinear": int(self.seen.nonlinear)}  # netCDF has no booleans

    def tried(self, here: Iterate, trial: Trial, departure: Floats, lost: bool) -> None:
        """Take in a trial: how far the rows left their model, and whether rounding hid its gain."""
        seen, norm = self.seen, trial.step.norm
        rounding = 1e-9 * (norm + here.infeasibility + 1)
        seen.nonlinear |= bool(np.abs(departure).max(initial=0.0) > rounding)
        expected = here.linear.objective_drop(trial.step.s) * here.scales.objective
        unexplained = abs(here.point.objective - trial.point.objective - expected)
        seen.noise = unexplained if norm < TINY_STEP else 0.0
        if lost or trial.ratio >= 0.1:
            seen.idle = seen.idle + 1 if lost or norm < TINY_STEP else 0

    def learn(self, there: Iterate, pair: Pair, length: float, weights: Floats) -> None:
        """Take in an accepted step of this scaled length, and the Lagrangian's new weights."""
        seen, f, scales = self.seen, there.point.objective, there.scales
        seen.lowest, seen.highest = min(seen.lowest, f), max(seen.highest, f)
        most = np.r_[
            np.ones(len(there.point.objectives)), LARGEST_DUAL * scales.objective / scales.rows
        ]
        change = pair.changes.times(weights.clip(-most, most), len(pair.s))
        bending = np.maximum(seen.bending, np.abs(change) / max(length, NEARBY))
        seen.bending = bending * np.exp(-LOCALITY * length)

    def kkt_error(self, here: Iterate, duals: Floats) -> float:
        """The error of stationarity, or the largest scaled violation if that is more."""
        balance = Balance(here, duals, self.tolerance)
        return max(balance.error(self._curvature(here, balance)), _violation(here))

    def verdict(self, here: Iterate, state: State) -> str | None:
        """The endings that need no step."""
        point, options = here.point, self.options
        feasible = point.violation <= options.feasibility_tol
        if feasible and options.stops_when_calm and state.calm >= options.patience:
            return "converged"
        if stopping.is_unbounded(point):
            # So far out, rounding alone violates a row.
            return "unbounded" if feasible or _violation(here) <= 1e-12 else "stalled"
        return "iteration_limit" if state.trials >= options.maxiter else None

    def at_rest(self, here: Iterate, state: State, step: Step, reducible: float) -> str | None:
        """The endings that `step` shows. `reducible` is what LP 21 can take off φ."""
        seen, options, point = self.seen, self.options, here.point
        balance = Balance(here, step.duals, self.tolerance)
        curvature, violation = self._curvature(here, balance), _violation(here)
        error, worth = balance.error(curvature), self._worth(here)
        if max(error, violation) < 0.5 * seen.least_error:
            seen.least_error, seen.idle = max(error, violation), min(seen.idle, 1)
        still = np.array_equal(point.x + step.s * here.scales.variables, point.x)
        spent = still or state.delta < stopping.SMALLEST_DELTA or seen.idle >= IDLE_TRIALS
        if point.violation > options.feasibility_tol:
            return self._infeasible(here, state, reducible, spent)

        rounding = ROUNDING_NOISE * max(1.0, abs(point.objective))
        if seen.noise > max(NOISY * worth * here.scales.objective, rounding):
            return "stalled" if spent else None
        # A row in small units is within the tolerance long before it is satisfied.
        settled = violation <= max(options.feasibility_tol, AIM * self.tolerance)
        if settled and error <= self.tolerance:
            if spent or seen.idle >= 2 or state.delta < TINY_STEP / 10:
                return "converged"
            # In a narrow valley curvature excuses much, so go on while there is something to gain.
            gains = abs(step.predicted_opt) > AIM**2 * options.kkt_tol * worth + rounding_of_f(here)
            if balance.error(np.minimum(curvature, worth)) <= AIM * options.kkt_tol:
                seen.passes += 1
                if not gains or seen.passes >= PASSES:
                    return "converged"
        if not spent:
            return None
        if error > self.tolerance:
            self._probe(here, step.duals)
            error = balance.error(self._curvature(here, balance))
        return "converged" if error <= self.tolerance else "stalled"

    def _worth(self, here: Iterate) -> float:
        """A change of f that certainly matters, scaled: no more than the run has made."""
        made = self.seen.highest - self.seen.lowest
        return min(max(1.0, abs(here.point.objective)), made) / here.scales.objective

    def _curvature(self, here: Iterate, balance: Balance) -> Floats:
        steepest = balance.slopes[balance.room > self.tolerance].max(initial=0.0)
        # A variable on which f hardly depends has next to no terms of its own.
        least = 0.1 * min(self._worth(here), steepest)
        if self.seen.idle > 1:
            least = max(least, UNRESOLVED * steepest)
        return self.seen.bending * here.scales.variables / here.scales.objective + least

    def _probe(self, here: Iterate, duals: Floats) -> None:
        """Measure the curvature by one more evaluation, as a start at the solution needs."""
        (m, n), scales = here.linear.jacobian.shape, here.scales
        inward = np.where(here.room[1] >= -here.room[0], NEARBY, -NEARBY)
        step = inward * np.random.default_rng(0).uniform(1, 2, n)
        point = self.program.evaluate(here.point.x + step * scales.variables)
        there = self.program.moved(here, point) if point.finite else None
        if there:
            a, b, y = here.linear, there.linear, duals[:m].clip(-LARGEST_DUAL, LARGEST_DUAL)
            change = objective_weights(duals, m) @ (b.gradients - a.gradients)
            bending = np.abs(change - y @ (b.jacobian - a.jacobian)) / NEARBY
            # Rounding in one entry of the gradient reaches the others too.
            bending += min(1e-8 * bending.max(), 1 / scales.objective)
            in_units = bending * scales.objective / scales.variables
            self.seen.bending = np.maximum(self.seen.bending, in_units)

    def _infeasible(self, here: Iterate, state: State, reducible: float, spent: bool) -> str | None:
        seen, phi = self.seen, here.infeasibility
        resolved = phi > 1e-9 * max(state.delta, 1)  # by an LP solver's tolerances
        flat = resolved and reducible <= FLAT * phi * min(state.delta, 1)
        seen.flat = seen.flat + 1 if flat else 0
        if flat and (spent or seen.flat >= self.options.patience):
            # θ_max is under 1 after a rejection: the linear model is then no guide further out.
            curved = seen.nonlinear and (spent or state.theta_max < 1)
            if curved or not self._is_reducible_afar(here):
                return "infeasible"
        return "stalled" if spent else None

    def _is_reducible_afar(self, here: Iterate) -> bool:
        """Whether LP 21 gains with any radius, as it does if linear constraints can be met."""
        phi = here.infeasibility
        radii = phi * 1e3 ** np.arange(6)
        steps = (self.subproblems.feasibility(here.linear, *here.box(radius)) for radius in radii)
        return any(here.linear.violation(s) < (1 - FLAT) * phi for s in steps)


def rounding_of_f(here: Iterate) -> float:
    """How much of a change of f, scaled, may be rounding."""
    return 10 * float(np.finfo(float).eps) * abs(here.point.objective) / here.scales.objective


def _violation(here: Iterate) -> float:
    return float(np.abs(here.linear.residual).max(initial=0.0))
