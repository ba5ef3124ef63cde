"""From the variables to a verified part, and how such parts compare."""

import numpy as np

from fem.arrays import Floats
from fem.responses import Volume
from studies.runner.finishing.joining import islands
from studies.runner.finishing.progress import Candidate
from studies.runner.finishing.stages import ShapeFormulation
from studies.runner.verification import inspect_part
from studies.views.shape import volume_share

VOLUME_REACH, LARGEST_OFFSET = 0.06, 0.03
"""A volume within this share of its limit is brought there, by so much of the level set at most."""


def verified(form: ShapeFormulation, x: Floats, seen: list[float]) -> tuple[Candidate, Floats]:
    """The part at x, and the points at which it is too thin. `seen` are the run's own figures."""
    shape = form.shape
    level_set = _at_volume(form, shape.field(x))
    level_set = np.where(islands(shape, level_set), -level_set, level_set)
    found = inspect_part(form.space.study, level_set, seen, min_thickness=shape.thickness)
    thin = shape.mesh.points[:0] if found.thin is None else found.thin
    return Candidate(x, level_set, found.figures, found.stress), thin


def excess(form: ShapeFormulation, part: Candidate) -> Floats:
    """By what share of its limit the part misses each row; negative where there is room."""
    values, problem = part.limits / form.scales, form.problem
    return np.maximum(values - problem.constraint_upper, problem.constraint_lower - values)


def rank(form: ShapeFormulation, part: Candidate) -> tuple[float, ...]:
    """Lower is better: parts that hold by their goal, and others by how much they fail."""
    if part.holds:
        return 0, form.space.study.sign * part.goal
    return 1, bool(part.figures["broken"]), excess(form, part).max()


def _at_volume(form: ShapeFormulation, field: Floats) -> Floats:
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

    offset = root_scalar(miss, x0=0.0, x1=-0.3 * miss(0.0), xtol=1e-4, maxiter=4).root
    return shape.level_set(field, np.clip(np.nan_to_num(offset), -LARGEST_OFFSET, LARGEST_OFFSET))
