"""Make an exact Hessian convex where the step can go, and change it as little as possible."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from slpmodel.problem import Floats
from slpmodel.steps.second_order.entries import Entries
from slpmodel.steps.second_order.quadratic import Curvature

ROUNDING = 1e-8
"""Negative curvature under this share of the largest entry is not seen."""

STIFFNESS = 10.0
"""σ, the curvature across a constraint that binds, as a multiple of the Hessian's largest entry."""

FIRST_SHIFT, LEAST_SHIFT, GROWTH = 1e-4, 1e-8, 4.0
"""The search for τ: where it begins if the last τ was 0, how low it goes, and its factor."""

MARGIN = 1.5
"""Just past the least τ the model is nearly flat in one direction, and the step arbitrary."""

FLIPS, LANCZOS_STEPS = 8, 30
"""The most directions whose negative curvature is reversed, and the work to find them."""


@dataclass(frozen=True)
class Constraints:
    """The rows of an iterate, with masks: of the equalities, of the inequalities that bind, and of
    the variables that lie on a bound."""

    jacobian: Entries
    equal: Any
    binding: Any
    held: Any


def convexified(hessian: Entries, rows: Constraints, shifts: Floats) -> tuple[Curvature, Floats]:
    """H, changed until it is convex on the null space of the equalities.

    1. σ aaᵀ is added for each inequality and bound that binds. That leaves the step as it is while
       they go on binding, so near a strict minimum the convergence is Newton's.
    2. The few directions of most negative curvature have it reversed.
    3. τ S is added, with S = diag(|H| 1), for which τ = 1 is enough by Gershgorin's theorem. It
       shortens the step in every direction, so it comes last.

    `shifts` are the τ needed without and with the second change: the last ones, and then the new.
    """
    n = len(rows.held)
    largest = float(np.abs(hessian.values).max(initial=0.0))
    spread = hessian.magnitudes().times(np.ones(n), n)
    diagonal = hessian.where(hessian.rows == hessian.columns).times(np.ones(n), n)
    if (2 * diagonal >= (1 - ROUNDING) * spread).all():
        return Curvature(hessian), np.zeros(2)
    spread, equalities = spread / largest, rows.jacobian.of_rows(rows.equal)
    model = Curvature(hessian.scaled(1 / largest))
    system = _System(equalities, int(rows.equal.sum()), spread)
    if not shifts[0] and system.factors(model, 0.0):
        return Curvature(hessian), np.zeros(2)

    across = rows.jacobian.of_rows(rows.binding), np.full(rows.binding.sum(), STIFFNESS)
    model += Curvature(Entries.diagonal(STIFFNESS * rows.held), *across)
    plain, factors = system.least_shift(model, shifts[0])
    tau = plain
    if plain >= FIRST_SHIFT and factors:
        flipped = model + system.reversal(factors, plain)
        rest, _ = system.least_shift(flipped, shifts[1])
        if rest < plain:
            model, tau = flipped, rest
    model += Curvature(Entries.diagonal(MARGIN * tau * spread))
    unscaled = Curvature(model.sparse.scaled(largest), model.vectors, largest * model.weights)
    return unscaled, np.array([plain, tau])


@dataclass(frozen=True)
class _System:
    """The KKT matrix of a model plus τ diag(`spread`), on `count` equalities."""

    equalities: Entries
    count: int
    spread: Floats

    def factors(self, model: Curvature, tau: float) -> Any:
        """Its factors if it has the inertia of a convex problem, by Sylvester's law; or None."""
        from scipy.sparse.linalg import splu

        n = len(self.spread)
        below = Entries.joined(self.equalities, model.vectors.shifted(self.count)).shifted(n)
        softness = np.concatenate([np.full(self.count, ROUNDING), 1 / model.weights])
        diagonal = Entries.diagonal(np.concatenate([tau * self.spread + ROUNDING, -softness]))
        size = n + len(softness)
        matrix = Entries.joined(model.sparse, below, below.transposed, diagonal).matrix(size, size)
        # Minimum degree fills in less, but a dense row makes its time quadratic.
        dense = np.diff(matrix.indptr).max() > 10 * np.sqrt(size)
        ordering = "COLAMD" if dense else "MMD_AT_PLUS_A"
        try:
            found = splu(matrix, ordering, 0.0, options={"SymmetricMode": True})
        except RuntimeError:  # a pivot is 0
            return None
        on_diagonal = np.array_equal(found.perm_r, found.perm_c)
        return found if on_diagonal and (found.U.diagonal() > 0).sum() == n else None

    def least_shift(self, model: Curvature, last: float) -> tuple[float, Any]:
        """The first τ of a rising sequence that makes the model convex, and the factors there."""
        first, tau = max(last / GROWTH**2, LEAST_SHIFT) if last else FIRST_SHIFT, 0.0
        while not (found := self.factors(model, tau)) and tau < 1:
            tau = min(max(GROWTH * tau, first), 1.0)
        return tau, found

    def reversal(self, factors: Any, tau: float) -> Curvature:
        """Twice the negative part of the model, as far as Lanczos's method finds it.

        An eigenvalue μ of the model, relative to S, is one of 1/(μ + τ) for √S K⁻¹ √S.
        """
        n, root = len(self.spread), np.sqrt(self.spread)
        basis, images = np.zeros((0, n)), []
        image = np.random.default_rng(0).normal(size=n) * (root > 0)
        for _ in range(LANCZOS_STEPS):
            u = image - (basis @ image) @ basis
            u -= (basis @ u) @ basis
            if not np.linalg.norm(u) > ROUNDING * np.linalg.norm(image):
                break
            basis = np.vstack([basis, u / np.linalg.norm(u)])
            image = root * factors.solve(np.pad(root * basis[-1], (0, factors.shape[0] - n)))[:n]
            images.append(image)
        values, rotation = np.linalg.eigh(basis @ np.transpose(images))
        negative = np.flatnonzero(values * tau > 1 + 1e-6)[-FLIPS:]
        vectors = Entries.of(rotation[:, negative].T @ basis * root)
        return Curvature(vectors=vectors, weights=2 * (tau - 1 / values[negative]))
