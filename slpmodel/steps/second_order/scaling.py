"""The sizes by which variables and functions are measured, so that their units do not matter."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from slpmodel.iterate import Iterate, Point, Scales
from slpmodel.problem import Floats
from slpmodel.program import Program
from slpmodel.steps.second_order.entries import Entries

SMALL, LARGE = 1e-4, 1e2
"""A variable whose size or range seems to lie between these is taken to be of size 1. The step of a
discretisation alone makes variables seem small."""

SWEEPS = 30
"""Of the fit of sizes. Few, so that no scale builds up along a chain of discretised equations."""

DRIFT = 10.0
"""A function keeps its scale, and so the merit function its form, until it is off by this factor.
A size that was guessed wrong moves toward 1 by the same factor in a step."""

FARTHEST = 1e4
"""A row's scale is at least its violation over this."""

LEAST_SHARE = 0.01
"""A row whose gradient vanishes keeps this share of its first scale, or of 1 if that is less."""


class Scaling:
    """A variable's size is |x| or its typical size, whichever is more, within its range. A
    function's scale is the most that one variable changes it over that size.

    `slopes` are the derivatives of the objectives and then the constraints, in the user's units.
    """

    def __init__(self, program: Program, slopes: Entries, memory: Mapping[str, Any]) -> None:
        self._span = program.upper - program.lower
        known = "typical" in memory
        self.typical: Floats = memory["typical"] if known else _typical_sizes(program, slopes)
        self.reached: Floats = memory.get("reached", np.abs(program.start.x))
        first = self._wanted(program.start, slopes)[1][1:]
        self.floors: Floats = memory.get("floors", LEAST_SHARE * np.minimum(first, 1.0))

    def memory(self) -> dict[str, Any]:
        return {"typical": self.typical, "reached": self.reached, "floors": self.floors}

    def first(self, point: Point, slopes: Entries) -> Scales:
        sizes, wanted = self._wanted(point, slopes)
        chosen = np.where(wanted > 1e-150, wanted, 1.0)
        return Scales(sizes, float(chosen[0]), chosen[1:], norm=1)

    def learn(self, here: Iterate, point: Point, delta: float) -> None:
        """Mend the guessed sizes by a step to `point`. A move of `delta` was held back."""
        before, typical = here.scales, self.typical
        move = np.abs(point.x - here.point.x) / before.variables
        self.reached = np.maximum(self.reached, np.abs(point.x))
        grown = np.where(move >= 0.99 * delta, np.minimum(DRIFT * before.variables, 1), typical)
        shrunk = np.where(move > 0, np.maximum(self.reached, typical / DRIFT).clip(1), typical)
        self.typical = np.where(typical < 1, grown, np.minimum(shrunk, typical))

    def doubt(self, factor: float) -> bool:
        """Shrink the sizes that x has not borne out, and say whether there were any."""
        borne_out = np.maximum(self.reached, 1.0)
        unproven = self.typical > borne_out
        self.typical = np.where(
            unproven, np.maximum(self.typical / factor, borne_out), self.typical
        )
        return bool(unproven.any())

    def at(self, point: Point, slopes: Entries, before: Scales) -> Scales:
        sizes, wanted = self._wanted(point, slopes)
        wanted[1:] = np.maximum(wanted[1:], self.floors)
        kept = np.concatenate([[before.objective], before.rows])
        drifted = (wanted > DRIFT * kept) | ((wanted < kept / DRIFT) & (wanted > 1e-150))
        chosen = np.where(drifted, wanted, kept)
        return Scales(sizes, float(chosen[0]), chosen[1:], norm=1)

    def _wanted(self, point: Point, slopes: Entries) -> tuple[Floats, Floats]:
        """The sizes; and the scales of f and then the rows, which may be 0."""
        k, m, moves = len(point.objectives), len(point.constraints), self._span > 0
        sizes = np.minimum(np.maximum(np.abs(point.x), self.typical), self._span)
        sizes = np.where(moves, sizes, np.abs(point.x) + 1e-200)
        # A fixed variable tells how large a row's terms are, but not what f can gain.
        counted = slopes.where(moves[slopes.columns] | (slopes.rows >= k))
        changes = counted.scaled(sizes[counted.columns]).row_maxima(k + m)
        rows = np.maximum(changes[k:], np.abs(point.residual) / FARTHEST)
        return sizes, np.concatenate([[changes[:k].max()], rows])


def _typical_sizes(program: Program, slopes: Entries) -> Floats:
    """The size that each variable seems to have at the start.

    Sizes d and scales r are fitted, in logarithms, to |Aᵢⱼ| dⱼ ≈ rᵢ for every derivative, as Curtis
    and Reid scale a matrix. The start, the ranges and the rows' distances from their bounds tie the
    fit down.
    """
    point, lower, upper = program.start, program.lower, program.upper
    i, j, logs = slopes.rows, slopes.columns, np.log10(np.abs(slopes.values))
    k, n, span = len(point.objectives), len(point.x), upper - lower
    sides = np.array([program.constraint_lower, program.constraint_upper]) - point.constraints
    row_sums, row_counts = (np.r_[np.zeros(k), part] for part in _evidence(sides))
    inside = (lower < point.x) & (point.x < upper)
    column_sums, column_counts = _evidence(np.array([point.x * inside, span]))
    row_counts = (row_counts + np.bincount(i, minlength=len(row_counts))).clip(1)
    column_counts += np.bincount(j, minlength=n) + 0.01  # a weak pull toward a size of 1
    sizes = np.zeros(n)
    for _ in range(SWEEPS):
        scales = (row_sums + np.bincount(i, logs + sizes[j], len(row_sums))) / row_counts
        sizes = (column_sums + np.bincount(j, scales[i] - logs, n)) / column_counts
    guesses = 10.0 ** sizes.clip(-19, 19)
    ordinary = ((guesses > SMALL) & (guesses < LARGE)) | ((span > SMALL) & (span < LARGE))
    return np.where(ordinary, 1.0, guesses)


def _evidence(values: Floats) -> tuple[Floats, Floats]:
    """For each column, the sum and the count of the logarithms of the values that tell a size."""
    values = np.abs(values)
    telling = (values > 1e-19) & (values < 1e19)
    return np.log10(np.where(telling, values, 1.0)).sum(axis=0), telling.sum(axis=0, dtype=float)
