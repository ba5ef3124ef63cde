"""Minimise a convex quadratic over LP 9's feasible set, starting from the set that LP 9 holds."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from slpmodel.lp.data import LinearProgram
from slpmodel.problem import Floats

DENSE = 200
"""Up to this many variables the algebra is dense, and the active set changes one at a time."""


@dataclass(frozen=True)
class Curvature:
    """B = σI + U diag(d) Uᵀ, positive definite."""

    sigma: float
    vectors: Floats
    signs: Floats

    def __matmul__(self, s: Floats) -> Floats:
        return self.sigma * s + (s.T @ self.vectors * self.signs @ self.vectors.T).T


def minimise(
    lp: LinearProgram, curvature: Curvature, vertex: Floats, held: Any
) -> tuple[Floats, Floats]:
    """min costᵀs + ½sᵀBs on the LP's set, from its feasible `vertex`; and the rows' duals.

    `held` has −1, 0 or 1 for each row and then each variable: at its lower bound, free, or at its
    upper bound. The step is never worse than the vertex.
    """
    m, n = lp.matrix.shape
    low, high = np.r_[lp.row_lower, lp.lower], np.r_[lp.row_upper, lp.upper]
    equal = low == high
    held = np.where(equal, 1, held)
    s, forces = vertex, np.zeros(m + n)
    small = n <= DENSE
    for _ in range(5 * (m + n) if small else 25):
        target, forces = _on_set(lp, curvature, held, np.choose(held > 0, (low, high)))
        now, then = np.r_[lp.matrix @ s, s], np.r_[lp.matrix @ target, target]
        slack = 1e-12 * max(np.abs(target).max(), np.abs(s).max())
        crossed = (held == 0) * ((then > high + slack) * 1 - (then < low - slack))
        wrong = np.where(equal, 0.0, held * forces)
        wrong[wrong < 1e-11 * np.abs(forces).max()] = 0
        if crossed.any():
            at = np.flatnonzero(crossed)
            with np.errstate(divide="ignore", invalid="ignore"):
                room = np.nan_to_num(
                    (np.where(crossed > 0, high, low) - now)[at] / (then - now)[at]
                )
            target = s + np.clip(room.min(), 0, 1) * (target - s)
            at = at[[room.argmin()]] if small else at
            held[at] = crossed[at]
        if _no_worse(lp, curvature, target, s):
            s = target
        if not (crossed.any() or wrong.any()):
            break
        if not small:
            held[wrong > 0] = 0
        elif not crossed.any():
            held[wrong.argmax()] = 0
    return np.clip(s, lp.lower, lp.upper), forces[:m]


def _no_worse(lp: LinearProgram, curvature: Curvature, new: Floats, old: Floats) -> bool:
    """Whether `new` satisfies the rows as `old` does, and for many variables lowers the model."""
    allowed = max(lp.violation(old).max(initial=0), 1e-9 * np.abs(lp.upper - lp.lower).max())
    if not lp.violation(new).max(initial=0) <= 2 * allowed:
        return False
    change = lp.value(new - old) + 0.5 * float((new + old) @ (curvature @ (new - old)))
    return len(new) <= DENSE or change <= 0


def _on_set(
    lp: LinearProgram, curvature: Curvature, held: Any, bounds: Floats
) -> tuple[Floats, Floats]:
    """The minimiser with the held rows and variables at their bounds, and their duals."""
    m, n = lp.matrix.shape
    rows, free = np.flatnonzero(held[:m]), np.flatnonzero(held[m:] == 0)
    s = np.where(held[m:], bounds[m:], 0.0)
    matrix = lp.matrix[rows][:, free]
    reduced = Curvature(curvature.sigma, curvature.vectors[free], curvature.signs)
    gradient, wanted = (lp.cost + curvature @ s)[free], (bounds[:m] - lp.matrix @ s)[rows]
    duals = np.zeros(m)
    if len(free):
        solve = _null_space if n <= DENSE else _sparse
        s[free], duals[rows] = solve(matrix, reduced, gradient, wanted)
    return s, np.r_[duals, (lp.cost + curvature @ s - duals @ lp.matrix) * (held[m:] != 0)]


def _null_space(
    matrix: Any, curvature: Curvature, gradient: Floats, wanted: Floats
) -> tuple[Floats, Floats]:
    matrix = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
    norms = np.linalg.norm(matrix, axis=1) + 1e-300
    left, values, right = np.linalg.svd(matrix / norms[:, None])
    rank = int((values > 1e-11).sum())
    inverse, null = right[:rank].T / values[:rank] @ left[:, :rank].T / norms, right[rank:].T
    s = inverse @ wanted
    spectrum, basis = np.linalg.eigh(null.T @ (curvature @ null))
    spectrum = np.maximum(spectrum, 1e-15 * spectrum.max(initial=1e-100))
    s = s - null @ basis @ (basis.T @ null.T @ (gradient + curvature @ s) / spectrum)
    return s, (gradient + curvature @ s) @ inverse


def _sparse(
    matrix: Any, curvature: Curvature, gradient: Floats, wanted: Floats
) -> tuple[Floats, Floats]:
    """By the sparse KKT matrix of σI, and Woodbury's identity for the rest of B."""
    from scipy.sparse import block_array, csr_array, eye_array
    from scipy.sparse.linalg import splu

    (m, n), sigma, matrix = matrix.shape, curvature.sigma, csr_array(matrix)
    kkt = block_array([[eye_array(n), matrix.T], [matrix, -1e-13 * eye_array(m)]], format="csc")
    vectors = np.pad(curvature.vectors, [(0, m), (0, 0)]) / np.sqrt(sigma)
    solved = splu(kkt).solve(np.c_[np.r_[-gradient / sigma, wanted], vectors])
    core = np.diag(curvature.signs) + vectors.T @ solved[:, 1:]
    both = solved[:, 0] - solved[:, 1:] @ np.linalg.lstsq(core, vectors.T @ solved[:, 0])[0]
    return both[:n], -sigma * both[n:]
