"""Preconditioned conjugate gradients, with a direct solver to fall back on."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from importlib.util import find_spec

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal
from scipy.linalg.blas import daxpy

from fem.arrays import Floats
from fem.errors import SolveError
from fem.machine import memory_limit
from fem.solvers.footprint import footprint
from fem.solvers.sparse import Cholmod, SuperLU
from fem.solvers.system import Factor, System

MOST_ITERATIONS = 1000

_PATIENCE = 200
"""In 2D a direct solve costs about this many iterations, so it takes over sooner if it fits."""


@dataclass
class IterativeFactor:
    """K's product and a preconditioner, both of which keep the fixed unknowns at zero.

    They work on vectors in the solver's own layout, which `pack` and `unpack` convert.
    """

    system: System
    weights: Floats
    product: Callable[[Floats], Floats]
    precondition: Callable[[Floats], Floats]
    pack: Callable[[Floats], Floats] = np.asarray
    unpack: Callable[[Floats], Floats] = np.asarray

    def solve(self, loads: Floats, guess: Floats | None = None, tolerance: float = 1e-8) -> Floats:
        solution = np.zeros(loads.shape)
        for i, load in enumerate(loads):
            load = np.where(self.system.fixed, 0.0, load)
            if load.any():
                start = None if guess is None else self.pack(guess[i] * ~self.system.fixed)
                with np.errstate(all="ignore"):  # a breakdown is caught, and falls back
                    u = self._iterate(self.pack(load), start, tolerance)
                solution[i] = self._direct.solve(load[None])[0] if u is None else self.unpack(u)
        return solution

    def _iterate(self, f: Floats, guess: Floats | None, tolerance: float) -> Floats | None:
        u, r = np.zeros(len(f)), f.copy()
        if guess is not None and guess.any():  # its best multiple is never worse than zero
            image = self.product(guess)
            factor = (f @ guess) / (guess @ image)
            u, r = factor * guess, f - factor * image
        p = self.precondition(r)
        size = float(r @ p)
        steps: list[float] = []
        sizes: list[float] = []
        for _ in range(MOST_ITERATIONS):
            if size == 0 and not r.any():
                return u
            if len(steps) == _PATIENCE and self.system.mesh.dim == 2 and self._fallback:
                return None
            image = self.product(p)
            curvature = float(p @ image)
            if not (0 < size < np.inf and 0 < curvature < np.inf):
                return None
            step = float(r @ p) / curvature
            u, r = daxpy(p, u, a=step), daxpy(image, r, a=-step)
            steps.append(step)
            sizes.append(size)
            work = float(f @ u)
            if _is_within(np.array(steps), np.array(sizes), tolerance**2 * work):
                return u * (work / (work - u @ r))
            z = self.precondition(r)
            # Polak and Ribière's form tolerates a preconditioner in single precision.
            p = daxpy(p, z, a=-float(z @ image) / curvature) if (size := float(r @ z)) else z
        return None

    @cached_property
    def _fallback(self) -> str | None:
        """The sparse direct solver, if it fits in memory."""
        name = "cholmod" if find_spec("cvxopt") else "splu"
        needed = footprint(self.system.mesh, self.system.components, name)
        return name if needed < 0.5 * memory_limit() else None

    @cached_property
    def _direct(self) -> Factor:
        if self._fallback is None:
            raise SolveError(
                f"conjugate gradients did not converge within {MOST_ITERATIONS} iterations, and a "
                "direct solver would not fit in memory; raise min_stiffness or the radius"
            )
        return (Cholmod if self._fallback == "cholmod" else SuperLU)(self.system).factor(
            self.weights
        )


def _is_within(steps: Floats, sizes: Floats, allowed: float) -> bool:
    """Whether two estimates of the squared error in the energy norm are both at most `allowed`.

    Each step α takes α·rᵀz off it. The first estimate continues these gains at their present rate.
    That is fooled by a plateau, so the second is rᵀz over the lowest Ritz value, less the gain.
    """
    gains = steps * sizes
    rate = min((gains[-1] / gains[-3]) ** 0.5, 0.95) if len(gains) > 2 else 0.9
    if not gains[-1] * max(rate / (1 - rate), 1) <= allowed:
        return False
    ratios = sizes[1:] / sizes[:-1]
    lanczos = 1 / steps + np.r_[0, ratios / steps[:-1]], np.sqrt(ratios) / steps[:-1]
    lowest = eigvalsh_tridiagonal(*lanczos, select="i", select_range=(0, 0))[0]
    # A low Ritz value shows that the coarse levels miss motions, as across a thin gap. Still lower
    # ones tend to hide behind it, and surface only when the residual is much smaller.
    caution = np.clip((lowest / 0.04) ** 4, 1e-3, 1)
    return bool(sizes[-1] <= lowest * (caution * allowed + gains[-1]))
