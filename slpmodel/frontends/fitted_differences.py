"""Finite differences whose steps suit each variable's size and the function's precision."""

from collections.abc import Callable

import numpy as np

from slpmodel.frontends.differences import CENTRAL, EPSILON, FORWARD, slope
from slpmodel.problem import Floats

SHORT_MOVE = 1e-4
"""After a move under this share of x the solution is near, and differences are central."""

TINY = 1e-3
"""A start under this is taken as its variable's size, for as long as that resolves the function."""

LONGEST = 1e-2
"""The longest step, as a share of a variable's size."""

ROUGH = 10.0
"""Where rounding asks for this many times the usual step, differences are of fourth order."""


class FittedDifferences:
    """The Jacobians of one function along a run. The first one also fits the steps.

    Attributes:
        sizes: each variable's size where |x| is less.
        shares: the step as a share of the size, for a variable that needs a long one; or 0.
    """

    def __init__(
        self, function: Callable[[Floats], Floats], bounds: tuple[Floats, Floats], central: bool
    ) -> None:
        self._function, self._bounds, self._central = function, bounds, central
        self._ordinary = np.minimum(bounds[1] - bounds[0], 1.0)
        self.sizes, self.shares = self._ordinary.copy(), np.zeros(len(self._ordinary))
        self._last: Floats | None = None

    def jacobian(self, x: Floats, value: Floats) -> Floats:
        last, self._last = self._last, x
        if last is None:
            return self._first(x, value)
        near = (np.abs(x - last) <= SHORT_MOVE * np.maximum(np.abs(x), self.sizes)).all()
        central = bool(self._central or near)
        return np.array([self._column(x, value, j, central) for j in range(len(x))]).T

    def _first(self, x: Floats, value: Floats) -> Floats:
        tiny = (x != 0) & (np.abs(x) < TINY * self._ordinary)
        self.sizes[tiny] = np.abs(x[tiny])
        columns = [self._fit_size(x, value, j) for j in range(len(x))]
        noise = self._noise(x, value)
        for j in np.flatnonzero(self.sizes).tolist():
            # The error of central differences is least at a step of (noise / change)^⅓.
            change = np.abs(columns[j]) * self._size(x, j)
            share = float(((noise + 1e-300) / (change + 1e-300)).min(initial=1.0)) ** (1 / 3)
            if share > ROUGH * CENTRAL:
                self.shares[j] = min(share, LONGEST)
                longer = self._column(x, value, j, True)
                if longer.any() and np.isfinite(longer).all():
                    columns[j] = longer
                elif (noise <= 100 * EPSILON * np.abs(value)).all() or longer.any():
                    self.shares[j] = 0.0
        return np.array(columns).T

    def _size(self, x: Floats, j: int) -> float:
        return max(abs(x[j]), self.sizes[j])

    def _column(self, x: Floats, value: Floats, j: int, central: bool) -> Floats:
        def with_step(share: float) -> Floats:
            h = share * self._size(x, j)
            return slope(self._function, x, value, j, self._bounds, share > FORWARD, h)

        if share := self.shares[j]:
            return (4 * with_step(share / 2) - with_step(share)) / 3  # Richardson
        while True:
            column = with_step(CENTRAL if central else FORWARD)
            if not np.isfinite(column).all() and not central:
                column = with_step(CENTRAL)
            lost = (np.abs(column) * self._size(x, j) <= TINY**2 * np.abs(value)).all()
            if not lost or self._size(x, j) >= self._ordinary[j]:
                return column
            self.sizes[j] = min(self._size(x, j) / TINY, self._ordinary[j])

    def _fit_size(self, x: Floats, value: Floats, j: int) -> Floats:
        """The column, with a smaller size for a variable that swamps the function in one step."""
        column = self._column(x, value, j, True)
        while x[j] == 0 and self.sizes[j] > TINY**5:
            change = np.abs(column) * CENTRAL * self.sizes[j]
            if not ((change > TINY * np.abs(value)) & (value != 0)).any():
                break
            self.sizes[j] *= TINY
            h, before = CENTRAL * self.sizes[j], column
            column = slope(self._function, x, value, j, self._bounds, True, h)
            if np.abs(column - before).max() <= 0.1 * np.abs(before).max():
                break
        return column

    def _noise(self, x: Floats, value: Floats) -> Floats:
        """Each row's rounding error, from fourth differences along a short line (Moré and Wild).

        That notices single precision, wherever it is used, and an inner solver's tolerance.
        """
        lower, upper = self._bounds
        sizes = np.minimum(np.maximum(np.abs(x), self.sizes), upper - lower)
        inward = np.where(upper - x >= x - lower, sizes, -sizes)
        spacing = 1e-6 * inward * np.random.default_rng(0).uniform(0.5, 1, len(x))
        line = np.array([self._function(x + k * spacing) for k in range(1, 7)])
        noise = np.sqrt((np.diff(line, 4, axis=0) ** 2).mean(axis=0) / 70)
        single = (line == line.astype(np.float32)).all(axis=0) & (line != np.round(line)).any(
            axis=0
        )
        precision = np.where(single, np.finfo(np.float32).eps / 2, EPSILON)
        return np.fmax(noise, precision * np.abs(value))
