"""The duals of an LP with dense rows, and a point near its optimum, in O(n m²) for each iteration.

This is Mehrotra's predictor-corrector method (SIAM J. Optim. 2, 1992) on the LP in the form

    min cᵀx  subject to  B x = b,  0 ≤ x ≤ 1,

where x holds the step's share of its box, each row's slack, and in LP 21 also z⁻ and z⁺. Since
every variable has two bounds, any y is feasible for the dual, whose value is
bᵀy + Σ min(0, c − Bᵀy). Each iteration solves m × m normal equations.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from slpmodel.lp.data import LinearProgram, Solution
from slpmodel.problem import Floats

MOST_ITERATIONS = 120
"""Studies take about 10, and 15 for an exact optimum."""

FIRST_BARRIER = 0.3
"""μ at the start, as a share of the mean reduced cost under the guessed duals."""

TO_BOUNDARY = 0.99
"""The share of the way to the nearest bound that an iteration may go."""

ON_ROWS = 1e-10
"""The most by which a point may miss a row, as a share of what the row can reach in the box."""

RIDGE = 4e-15
"""Keeps the normal matrix regular. More would keep nearly parallel rows from being met."""

CHUNK = 1 << 16
"""How many entries of B are scaled at a time, so that the copy stays in the cache."""


def near_optima(
    lp: LinearProgram, guess: Floats, tolerance: float, share: float
) -> Iterator[Solution]:
    """Ever better points of `lp` with their duals, until rounding or the iterations end it.

    Each is within `tolerance` of the optimum, or within `share` of it. `guess` are duals.
    """
    form, n = _standard_form(lp), len(lp.lower)
    path = _Path(form, lp.admissible(guess) * form.row_scale)
    for _ in range(MOST_ITERATIONS):
        try:
            with np.errstate(over="raise", invalid="raise", divide="raise"):
                path.advance()
                x = path.near_optimum(tolerance, share)
        except (FloatingPointError, np.linalg.LinAlgError):
            return
        if x is not None:
            step = (lp.lower + x[:n] * (lp.upper - lp.lower)).clip(lp.lower, lp.upper)
            yield Solution(step, lp.admissible(path.y / form.row_scale))
            tolerance, share = tolerance / 100, share / 100
        if path.complementarity() < 1e-6 * tolerance:  # the rest of the gap is rounding
            return


@dataclass(frozen=True)
class _Form:
    """c, B and b. The LP's objective is cᵀx + offset, and its duals are y / row_scale."""

    cost: Floats
    matrix: Floats
    right: Floats
    offset: float
    row_scale: Floats

    def bound(self, y: Floats, reduced: Floats) -> float:
        """The dual's value, where `reduced` is c − Bᵀy."""
        return float(self.right @ y + np.minimum(reduced, 0).sum())


def _standard_form(lp: LinearProgram) -> _Form:
    m, n = lp.matrix.shape
    width = lp.upper - lp.lower
    matrix = np.empty((m, n + (3 * m if lp.cost is None else m)))
    steps = np.multiply(lp.matrix, width, out=matrix[:, :n])
    reach = lp.row_reach()
    reach[reach == 0] = 1.0
    at_lower = lp.matrix @ lp.lower
    # A row stays within half its reach of the middle, so a bound further out can be drawn in.
    middle = at_lower + steps.sum(axis=1) / 2
    low, high = (side.clip(middle - reach, middle + reach) for side in (lp.row_lower, lp.row_upper))
    matrix[:, n : n + m] = np.diag(low - high)
    if lp.cost is None:
        most = 2 * reach
        matrix[:, n + m :] = np.hstack([np.diag(-most), np.diag(most)])
        cost, offset = np.concatenate([np.zeros(n + m), most, most]), 0.0
    else:
        cost, offset = np.concatenate([lp.cost * width, np.zeros(m)]), float(lp.cost @ lp.lower)
    matrix /= reach[:, None]
    return _Form(cost, matrix, (low - at_lower) / reach, offset, reach)


class _Path:
    """An iterate: the distances v = (x, 1 − x) to the bounds, their multipliers z, and the duals y.

    It follows v z = μ w. The weights w grow with a column's size, which spares the iterations
    that the small columns of a design would cost.
    """

    def __init__(self, form: _Form, y: Floats) -> None:
        if form.bound(y, form.cost - y @ form.matrix) < form.bound(0 * y, form.cost):
            y = 0 * y  # a guess that is far off would set a scale that rounding never leaves
        self._form, self.y = form, y
        sizes = np.abs(form.cost)
        for row, dual in zip(form.matrix, np.abs(y) + 1e-3 * sizes.sum(), strict=True):
            sizes += dual * np.abs(row)
        mean_size = sizes.mean() or 1.0
        self._weights = np.sqrt(sizes / mean_size + 1e-12)
        self._weights /= self._weights.mean()
        # For a given y and μ the path's point is known. It misses only B x = b.
        reduced = form.cost - y @ form.matrix
        barrier = FIRST_BARRIER * max(np.abs(reduced).mean(), 1e-3 * mean_size) * self._weights
        middle = barrier + np.sqrt(reduced**2 / 4 + barrier**2)
        self._z = np.array([middle + reduced / 2, middle - reduced / 2])
        self._v = barrier / self._z
        self._linearize()

    def near_optimum(self, tolerance: float, share: float) -> Floats | None:
        """x moved onto B x = b, if it is then in its box and as near the optimum as is asked."""
        form, (x, _), (below, above) = self._form, self._v, self._z
        bound = form.bound(self.y, below - above)
        gap = max(tolerance, share * abs(bound + form.offset))
        if form.cost @ x + self.y @ self._residual - bound > 2 * gap:
            return None
        x = x + self._mobility * (self._solved(self._residual) @ form.matrix)
        missed = np.abs(form.matrix @ x.clip(0, 1, out=x) - form.right).max()
        return x if missed <= ON_ROWS and form.cost @ x - bound <= gap else None

    def complementarity(self) -> float:
        return float(np.vdot(self._v, self._z))

    def advance(self) -> None:
        """One iteration. Changes are relative: dv/v + dz/z = aim linearises v z = μ w."""
        aim = self._corrector_aim()
        dy, v_change = self._direction(self._z[0] * aim[0] - self._z[1] * aim[1])
        z_change = np.subtract(aim, v_change, out=aim)
        primal = min(1, TO_BOUNDARY * _room(v_change.min()))
        dual = min(1, TO_BOUNDARY * _room(z_change.min()))
        for values, change, length in ((self._v, v_change, primal), (self._z, z_change, dual)):
            change *= length
            change += 1
            values *= change
        self.y = self.y + dual * dy
        self._linearize()

    def _corrector_aim(self) -> Floats:
        """μ w / (v z) − 1 − (dv/v)(dz/z), from a predictor that aims at 0 and so sets μ."""
        v, z = self._v, self._z
        _, change = self._direction(z[1] - z[0])  # so dz/z = −1 − change
        primal, dual = min(1, _room(change.min())), min(1, _room(-1 - change.max()))
        aim = v * z
        now, linear = aim.sum(), np.vdot(aim, change)
        quadratic = np.einsum("ij,ij,ij", aim, change, change)
        then = (1 - dual) * (now + primal * linear) - dual * (linear + primal * quadratic)
        barrier = (max(then, 0) / now) ** 3 * now / v.size
        np.divide(barrier * self._weights, aim, out=aim)
        change += 0.5  # change·(1 + change) − 1, with no further copy
        change *= change
        aim += change
        aim -= 1.25
        return aim

    def _direction(self, force: Floats) -> tuple[Floats, Floats]:
        """Newton's dy and dv/v, where dx = D (Bᵀdy + force) and B dx = b − B x."""
        matrix = self._form.matrix
        dy = self._solved(self._residual - matrix @ (self._mobility * force))
        force += dy @ matrix
        force *= self._mobility
        change = force / self._v
        change[1] *= -1
        return dy, change

    def _linearize(self) -> None:
        """Each variable's mobility D, the normal matrix B D Bᵀ, and b − B x."""
        matrix, v, z = self._form.matrix, self._v, self._z
        m, n = matrix.shape
        self._mobility = 1 / (z[0] / v[0] + z[1] / v[1])
        self._residual = self._form.right - matrix @ v[0]
        self._normal, count = np.zeros((m, m)), max(CHUNK // m, 256)
        for first in range(0, n, count):
            part = matrix[:, first : first + count] * np.sqrt(self._mobility[first : first + count])
            self._normal += part @ part.T
        diagonal = self._normal.diagonal()  # rows may be empty, or depend on each other
        np.fill_diagonal(self._normal, np.where(diagonal > 0, (1 + RIDGE) * diagonal, 1.0))

    def _solved(self, right: Floats) -> Floats:
        return np.linalg.solve(self._normal, right)


def _room(least_change: float) -> float:
    """The multiple of some relative changes at which the first value reaches 0."""
    return 1 / max(-float(least_change), 1e-9)
