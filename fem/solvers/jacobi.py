"""The finest level of a grid: its matrix-free product, and Chebyshev-weighted Jacobi steps."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fem.arrays import Floats, Indices
from fem.compiled import Kernel, Step
from fem.compiled.tracing import Array, Value, each, repeated
from fem.solvers.brick import Bricks
from fem.solvers.lattice import VECTOR
from fem.threads import Parts

_WEIGHTS = (1.9,)
"""The inverse roots of the smoother's polynomial. The scaled spectrum ends at 1."""


@dataclass(frozen=True)
class MatrixFree:
    """Σ wₑKₑ + springs.

    Attributes:
        terms: for each material its cells, the two halves of its table, and its weights.
        sprung: the entries of a vector that have a spring, whose stiffness is in `springs`.
    """

    terms: Sequence[tuple[Bricks, Floats, Any, Floats]]
    sprung: Indices
    springs: Floats

    def negated(self, dtype: type) -> "MatrixFree":
        terms = [(b, -v.astype(dtype), at, w.astype(dtype)) for b, v, at, w in self.terms]
        return MatrixFree(terms, self.sprung, -self.springs)

    def add(self, u: Floats, out: Floats, lanes: int) -> list[Step]:
        """out += K u."""
        steps = [bricks.add(*table, u, out, lanes) for bricks, *table in self.terms]

        def stretch() -> None:
            forces = self.springs[:, None] * u.reshape(-1, lanes)[self.sprung]
            out.reshape(-1, lanes)[self.sprung] += forces

        return [*steps, stretch] if len(self.sprung) else steps


def zeroing(vector: Floats, entries: Indices, lanes: int) -> Step:
    """A step that sets those entries to zero in every lane."""
    return partial(vector.reshape(-1, lanes).__setitem__, entries, 0)


@dataclass(frozen=True)
class Jacobi:
    """`minus` is −K, and `scale` the inverse of a diagonal that bounds K; 0 where `held`."""

    minus: MatrixFree
    scale: Floats
    held: Indices

    @property
    def shape(self) -> tuple[int, ...]:
        return self.scale.shape

    def before(self, f: Floats, u: Floats, residual: Floats, lanes: int) -> list[Step]:
        product, steps = self.minus.add(u, residual, lanes), []
        for i, weight in enumerate(_WEIGHTS):
            steps += [self._relax(weight, f, u, residual, lanes, i == 0), *product]
        return [*steps, zeroing(residual, self.held, lanes)]

    def after(self, f: Floats, u: Floats, residual: Floats, lanes: int) -> list[Step]:
        product = self.minus.add(u, residual, lanes)
        steps = [zeroing(u, self.held, lanes), partial(np.copyto, residual, f)]
        for weight in _WEIGHTS[::-1]:
            steps += [*product, self._relax(weight, f, u, residual, lanes, False)]
        return steps

    def _relax(
        self, weight: float, f: Floats, u: Floats, residual: Floats, lanes: int, first: bool
    ) -> Step:
        arrays = np.array([weight], u.dtype), self.scale, f, u, residual
        return _relax.bind(Parts.each(u.size // VECTOR, 2), *arrays, lanes=lanes, first=first)


@Kernel
def _relax(
    weight: Array,
    scale: Array,
    f: Array,
    u: Array,
    residual: Array,
    start: Value,
    stop: Value,
    *,
    lanes: int,
    first: bool,
) -> None:
    """u += weight · scale · residual, and then residual = f, for K u to be taken off it again."""
    factor, count = weight[0], VECTOR // lanes
    for i in each(start, stop):
        at, step = (i * VECTOR, VECTOR), factor * repeated(scale[i * count, count], lanes)
        u[at] = step * f[at] if first else u[at] + step * residual[at]
        residual[at] = f[at]
