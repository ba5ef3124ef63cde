"""Preconditioned conjugate gradients, with a direct solver to fall back on."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.blas import daxpy

from fem.arrays import Floats
from fem.errors import SolveError
from fem.memory import estimate, memory_limit
from fem.solvers.system import Factor, System

MOST_ITERATIONS = 1000


@dataclass
class IterativeFactor:
    """K's product and a preconditioner, both of which keep the fixed unknowns at zero."""

    system: System
    weights: Floats
    product: Callable[[Floats], Floats]
    precondition: Callable[[Floats], Floats]

    def solve(self, loads: Floats, guess: Floats | None = None, tolerance: float = 1e-8) -> Floats:
        solution = np.zeros(loads.shape)
        for i, load in enumerate(loads):
            load = np.where(self.system.fixed, 0.0, load)
            if load.any():
                u = self._iterate(load, None if guess is None else guess[i], tolerance)
                solution[i] = self._direct.solve(load[None])[0] if u is None else u
        return solution

    def _iterate(self, f: Floats, guess: Floats | None, tolerance: float) -> Floats | None:
        u, r = np.zeros(len(f)), f.copy()
        if guess is not None and guess.any():  # its best multiple is never worse than zero
            image = self.product(guess)
            factor = (f @ guess) / (guess @ image)
            u, r = factor * guess, f - factor * image
        p = self.precondition(r)
        size, gains = float(r @ p), []
        for _ in range(MOST_ITERATIONS):
            if size == 0:
                return u
            image = self.product(p)
            curvature = float(p @ image)
            if not (size > 0 and curvature > 0):
                return None
            step = float(r @ p) / curvature
            u, r = daxpy(p, u, a=step), daxpy(image, r, a=-step)
            # Each step takes step·size off the squared error in the energy norm, so the last
            # gains, continued at their present rate, estimate what is left of it.
            gains.append(step * size)
            rate = min((gains[-1] / gains[-3]) ** 0.5, 0.95) if len(gains) > 2 else 0.9
            work = float(f @ u)
            if gains[-1] * max(rate / (1 - rate), 1) <= tolerance**2 * work:
                return u * (work / (work - u @ r))
            z = self.precondition(r)
            # Polak and Ribière's form tolerates a preconditioner in single precision.
            p = daxpy(p, z, a=-float(z @ image) / curvature) if (size := float(r @ z)) else z
        return None

    @cached_property
    def _direct(self) -> Factor:
        from fem.solvers.sparse import SuperLU

        system = self.system
        if estimate(system.mesh, system.components, "splu", 1) > 0.5 * memory_limit():
            raise SolveError(
                f"conjugate gradients did not converge in {MOST_ITERATIONS} iterations, and a "
                "direct solver would not fit in memory; raise min_stiffness or the radius"
            )
        return SuperLU(system).factor(self.weights)
