"""The settings of a run."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any

from slpmodel.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Options:
    """The settings of Algorithm 1.

    Attributes:
        maxiter: the most trial steps, accepted or not.
        time_limit: the seconds after which no further trial begins.
        delta: δ₀, the first trust-region radius, in scaled variables.
        delta_min: the least δ after an accepted step (the paper's δ_min).
        delta_max: the largest δ; None leaves it at the widest range of a variable.
        theta_growth: N in (12), which lets θ rise again; 10⁶ is the authors' value.
        theta_max: the largest θ. At the paper's 1, a step from a feasible point is judged by f
            alone, however much it violates the constraints.
        move_limits: give each variable a limit of its own inside the trust region.
        second_order: minimise a quadratic model over LP 9's feasible set, in place of move limits.
            With both off, the algorithm is as published.
        kkt_tol: with `second_order`, a feasible point is a solution if its KKT error is this small.
        ftol: an accepted step is calm if it changes f by less than this share of |f|. None is
            10⁻¹⁰ without `second_order`; with it, no small change of f then ends a run.
        ftol_abs: or by less than this, in f's units. The paper stops by this rule, with 10⁻³.
        patience: the run has converged at a feasible point after this many calm steps in a row.
        feasibility_tol: the largest violation of a feasible point, in the constraints' units.
        lp_solver: the LP solver.
        lp_options: the LP solver's own options.
        grouping: solve the LPs with their columns grouped; None does so where it is quicker.
        lp_gap: a grouped LP 9 may stop within this share of its optimum; 0 solves it exactly.
    """

    maxiter: int = 1000
    time_limit: float | None = None
    delta: float = 0.5
    delta_min: float = 1e-4
    delta_max: float | None = None
    theta_growth: float = 1e6
    theta_max: float = 1.0
    move_limits: bool = True
    second_order: bool = True
    kkt_tol: float = 1e-5
    ftol: float | None = None
    ftol_abs: float = 0.0
    patience: int = 3
    feasibility_tol: float = 1e-6
    lp_solver: Any = "highs"
    lp_options: Mapping[str, Any] | None = None
    grouping: bool | None = None
    lp_gap: float = 0.0

    def __post_init__(self) -> None:
        for name, least in (("maxiter", 0), ("patience", 1)):
            value = getattr(self, name)
            if not isinstance(value, Integral) or int(value) < least:
                raise InputError(f"{name} must be a whole number, {least} or more; got {value!r}")
        for name in (
            "delta",
            "delta_min",
            "feasibility_tol",
            "theta_growth",
            "kkt_tol",
            "time_limit",
            "ftol",
            "ftol_abs",
            "lp_gap",
        ):
            value = getattr(self, name)
            if value is None and name in ("time_limit", "ftol"):
                continue
            positive = name in ("delta", "delta_min", "feasibility_tol", "kkt_tol")
            if not isinstance(value, Real) or not 0 <= float(value) < float("inf"):
                raise InputError(f"{name} must be a finite number, not negative; got {value!r}")
            if positive and value == 0:
                raise InputError(f"{name} must be positive; got 0")
        largest = self.delta_max
        if largest is not None and not (isinstance(largest, Real) and largest >= self.delta_min):
            raise InputError(f"delta_max must be at least delta_min; got {largest!r}")
        if not isinstance(self.theta_max, Real) or not 0 < self.theta_max <= 1:
            raise InputError(f"theta_max must lie in (0, 1]; got {self.theta_max!r}")

    @property
    def stops_when_calm(self) -> bool:
        """Whether a small change of f was asked for as a reason to stop."""
        return bool(self.ftol or self.ftol_abs)

    def bounded(self, delta: float) -> float:
        """δ within δ_min and δ_max."""
        return min(max(delta, self.delta_min), self.delta_max or float("inf"))

    def to_json(self) -> str:
        settings = {field.name: getattr(self, field.name) for field in fields(self)}
        return json.dumps(settings, default=_plain)


def _plain(value: Any) -> Any:
    """A NumPy value as Python's, and a solver object as its class's name."""
    return value.tolist() if hasattr(value, "tolist") else type(value).__name__
