"""Between two finishing stages: check the part, and move the limits by what it misses."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fem.analysis import Analysis
from fem.arrays import Floats
from fem.filters import Corners
from fem.responses import Response, Stress, Volume
from slpmodel.result import Result, amended
from studies.runner.finishing.joining import joints
from studies.runner.finishing.progress import Candidate, Progress
from studies.runner.finishing.stages import ShapeFormulation, scale_stress
from studies.runner.formulation import Figures, Thickest, exact
from studies.runner.schedule import TRIALS, has_stress
from studies.runner.verification import inspect_part
from studies.views.shape import volume_share

ROUNDS, MOST_ROUNDS = 8, 14
"""The corrections after which a part that holds is taken, and those after which any is."""

NEAR = {False: 0.01, True: 0.03}
"""By whether it is a stress: how near to a limit that binds the part should come."""

AIM = {False: 0.002, True: 0.01}
"""How far inside such a limit a correction aims. It grows with each part that fails."""

GAIN = 0.01
"""A part that holds is taken once a correction has improved the goal by less than this."""

DELTA, DELTA_DECAY, LEAST_DELTA = 0.1, 0.75, 0.01
"""The largest δ shrinks from round to round, so that the last correction stays true."""

WEIGHTS = (0.6, 2.0)
"""The bounds on the part's stress over the run's. A lower one would let members thin away."""

PEAK_POWER = 12.0
"""The two stresses are compared by this norm over neighbouring cells, as peaks move by a cell."""

VOLUME_REACH = 0.03
"""A volume that is within this share of its limit is brought there by an offset of the surface."""


class Start(NamedTuple):
    """How the next stage begins."""

    x: Floats
    calibration: Floats | None
    progress: Progress


def joined(form: ShapeFormulation, x: Floats) -> tuple[Floats, Progress, bool]:
    """x without islands, the progress with any new ties, and whether there are such."""
    shape, progress = form.shape, form.progress
    found = joints(shape, shape.level_set(shape.field(x)[0]))
    if found.islands.any():
        touching = found.islands[shape.mesh.cells].any(axis=1)
        x = np.where(shape.space.from_cells(touching * 1.0) > 0, form.lower, x)
    return x, _tied(progress, found.ties), bool(len(found.ties))


def corrected(form: ShapeFormulation, result: Result, rounds: int) -> Start:
    """The start of another round; or, with a final `progress`, the part to record."""
    x, progress, has_new_ties = joined(form, result.x)
    if has_new_ties and rounds < ROUNDS:
        return Start(x, form.calibration, replace(progress, delta=DELTA))
    figures = Figures(form, form.densities(x))
    part, thin = _verified(form, x, figures)
    before, holds = progress.best, part.figures["holds"]
    is_better = before is None or _rank(form, part) <= _rank(form, before)
    best = part if is_better or before is None else before
    progress = replace(progress, best=best, misses=0 if holds else progress.misses + 1)
    if status := _ending(form, result, part, before, rounds):
        return Start(
            best.x, None, Progress(None, None, None, result.multipliers, best=best, status=status)
        )
    if part.stress is not None and has_stress(form.space.study):
        old = 1.0 if progress.weights is None else progress.weights
        weights = _weights(form.shape.corners, figures.analyses[0], part.stress, old)
        scale_stress(figures.analyses[0], weights / old)
        progress = replace(progress, weights=weights)
    calibration, shifts = _calibrated(form, figures, part, progress.misses)
    excess = max(_excess(form, part).max(), 0)
    delta = max(DELTA * DELTA_DECAY**rounds, min(excess, DELTA), LEAST_DELTA)
    return Start(x, calibration, replace(_tied(progress, thin), shifts=shifts, delta=delta))


def concluded(form: ShapeFormulation, result: Result) -> Result:
    """The result of the stage that records the best part, judged by that part."""
    assert form.progress.best is not None
    part, status = form.progress.best, form.progress.status
    result = replace(result, multipliers=np.asarray(form.progress.multipliers))
    excess = _excess(form, part).clip(0)
    if part.figures["holds"]:
        ending = "converged" if status == "converged" else "stopped at the iteration limit"
        message = f"{ending}, and the finished part holds"
        return replace(amended(result, residual=0 * excess), status=status, message=message)
    if excess.max() <= form.stage.options.feasibility_tol:  # what fails is no row of the program
        excess[:] = 1.0
    message = part.figures["failures"][0]
    return replace(amended(result, residual=excess), status="infeasible", message=message)


def _tied(progress: Progress, points: Floats | None) -> Progress:
    if points is None or not len(points):
        return progress
    return replace(progress, ties=points if progress.ties is None else np.r_[progress.ties, points])


def _verified(form: ShapeFormulation, x: Floats, figures: Figures) -> tuple[Candidate, Any]:
    """The part at x, and the places where it is too thin."""
    study, shape = form.space.study, form.shape
    level_set = _to_volume(form, shape.field(x)[0])
    level_set = np.where(joints(shape, level_set).islands, -np.abs(level_set), level_set)
    goal = study.sign * max(study.sign * exact(value) for value in figures.goals())
    seen = [goal, *map(exact, figures.limits())][
        : 1 + (study.volume is not None) + len(study.limits)
    ]
    found = inspect_part(study, level_set, seen, min_thickness=shape.thickness)
    return Candidate(x, level_set, found.figures, found.stress), getattr(found, "thin", None)


def _to_volume(form: ShapeFormulation, field: Floats) -> Floats:
    """The level set, offset a little so that its volume meets a limit that it nearly does."""
    from scipy.optimize import root_scalar

    shape = form.shape
    level_set = shape.level_set(field)
    rows = [row for row in form.rows if isinstance(row.response, Volume)]
    if not rows:
        return level_set
    volume = volume_share(shape.mesh, level_set)
    lower, upper = max(row.lower for row in rows), min(row.upper for row in rows)
    target = min(lower, upper, key=lambda bound: abs(bound - volume))
    is_alone = len(rows) == len(form.rows)
    if abs(volume - target) > VOLUME_REACH * volume or (lower <= volume <= upper and not is_alone):
        return level_set
    inward = 1e-4 * (lower < upper) * (-1 if target == upper else 1)

    def miss(offset: float) -> float:
        now = volume_share(shape.mesh, shape.level_set(field, offset)) if offset else volume
        return now / target - 1 - inward

    offset = root_scalar(miss, x0=0.0, x1=-0.3 * miss(0.0), xtol=1e-5, maxiter=4).root
    return shape.level_set(field, float(np.clip(np.nan_to_num(offset), -0.03, 0.03)))


def _excess(form: ShapeFormulation, part: Candidate) -> Floats:
    """By what share of its limit the part misses each row; negative where there is room."""
    values, problem = part.limits / form.scales, form.problem
    return np.maximum(values - problem.constraint_upper, problem.constraint_lower - values)


def _rank(form: ShapeFormulation, part: Candidate) -> tuple[float, ...]:
    """Lower is better: parts that hold by their goal, and others by how much they fail."""
    if part.figures["holds"]:
        return 0, form.space.study.sign * part.goal
    return 1, bool(part.figures["broken"]), _excess(form, part).max()


def _ending(
    form: ShapeFormulation, result: Result, part: Candidate, before: Candidate | None, rounds: int
) -> str:
    """The status with which the finishing ends after this part, or nothing if it goes on."""
    held = before is not None and before.figures["holds"]
    if not (part.figures["holds"] or held):
        return "infeasible" if rounds >= MOST_ROUNDS else ""
    is_settled = result.status == "converged" and not has_stress(form.space.study)
    if before is not None and form.stage.options.maxiter >= TRIALS:
        is_settled |= form.space.study.sign * (before.goal - part.goal) < GAIN * abs(part.goal)
    if rounds >= ROUNDS:
        return "converged" if is_settled else "iteration_limit"
    is_done = part.figures["holds"] and is_settled and not _is_loose(form, result, part)
    return "converged" if is_done else ""


def _is_loose(form: ShapeFormulation, result: Result, part: Candidate) -> bool:
    """Whether a limit held the run back, although the part has room under it."""
    problem, values = form.problem, result.constraints
    rooms = np.minimum(problem.constraint_upper - values, values - problem.constraint_lower)
    for row, room, excess in zip(form.rows, rooms, _excess(form, part), strict=True):
        near = NEAR[_has_stress(row.response)]
        if room < near < -excess and not isinstance(row.response, Thickest):
            return True
    return False


def _calibrated(
    form: ShapeFormulation, figures: Figures, part: Candidate, misses: int
) -> tuple[Floats, Floats]:
    """Factors and shifts with which each row has the part's value, and a margin."""
    own, true = np.array([value.value for value in figures.limits()]), part.limits
    ratios = true / np.where(own == 0, np.inf, own)
    factors = np.where((ratios > 0.2) & (ratios < 20), ratios, 1.0)
    shifts = (true - factors * own) / form.scales
    for i, row in enumerate(form.rows):
        if not (isinstance(row.response, Volume) or row.lower == row.upper):
            margin = AIM[_has_stress(row.response)] * max(misses, 1)
            shifts[i] += margin if row.upper - true[i] < true[i] - row.lower else -margin
    return factors, shifts


def _weights(corners: Corners, analysis: Analysis, stress: Floats, old: Floats | float) -> Floats:
    """The part's stress over the run's, near each cell that carries any."""

    def near(values: Floats) -> Floats:
        powers = corners.to_nodes((values / values.max()) ** PEAK_POWER)[0]
        return values.max() * corners.to_cells(powers)[0] ** (1 / PEAK_POWER)

    relaxed = analysis.relaxation[0] / old
    own = near(relaxed * np.max([analysis.von_mises(c)[0] for c in analysis.model.force_cases], 0))
    true = near(stress.max(axis=0))
    carries = np.minimum(own, true) > 0.1 * true.max()
    return np.where(carries, np.clip(true / np.where(carries, own, 1), *WEIGHTS), 1.0)


def _has_stress(response: Response) -> bool:
    return any(isinstance(leaf, Stress) for leaf in response.leaves)
