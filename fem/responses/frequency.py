"""The lowest natural frequency."""

from dataclasses import dataclass

import numpy as np

from fem.analysis import Analysis
from fem.arrays import Floats
from fem.errors import ModelError, SolveError
from fem.model import Model
from fem.responses.base import Response, Value


@dataclass(frozen=True, kw_only=True)
class Frequency(Response):
    """(Σ fᵢ⁻ᴾ)^(−1/P) over the lowest `modes` frequencies fᵢ = ωᵢ/2π; its exact figure is f₁.

    A symmetric function of the eigenvalues is differentiable where they coincide, which f₁ is not.
    """

    modes: int = 4
    exponent: float = 30.0
    name = "frequency"

    def check(self, model: Model) -> None:
        if not model.elastic:
            raise ModelError("a frequency needs a Support or a Spring")
        free = int((~model.elastic[0].system.fixed).sum())
        if not (isinstance(self.modes, int) and 1 <= self.modes < free and self.exponent >= 1):
            raise ModelError(f"Frequency needs 1 to {free - 1} modes, and an exponent of 1 or more")

    def __call__(self, analysis: Analysis) -> Value:
        model, mesh, family = analysis.model, analysis.mesh, analysis.model.elastic[0]
        squares, shapes = _lowest_modes(analysis, self.modes)
        frequencies = np.sqrt(squares) / (2 * np.pi)
        lowest = float(frequencies[0])
        value = lowest * float(((lowest / frequencies) ** self.exponent).sum()) ** (
            -1 / self.exponent
        )

        def gradient() -> Floats:
            total = np.zeros(mesh.n_cells)
            for square, frequency, shape in zip(squares, frequencies, shapes, strict=True):
                parts = np.ascontiguousarray(shape.reshape(-1, mesh.dim).T)
                kinetic = sum(analysis.products(model.mass_matrices, u, u) for u in parts)
                by_square = analysis.through_stiffness(family, shape, shape)
                by_square -= square * analysis.masses[1] * kinetic
                total += (value / frequency) ** self.exponent * value / (2 * square) * by_square
            return total

        return Value(value, gradient, lowest)


def _lowest_modes(analysis: Analysis, count: int) -> tuple[Floats, Floats]:
    """ω², rising, and the shapes with φᵀMφ = 1, by shift and invert on the analysis's factor."""
    from scipy.sparse import coo_array, diags_array
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

    model, mesh, family = analysis.model, analysis.mesh, analysis.model.elastic[0]
    k, free = mesh.cells.shape[1], ~family.system.fixed
    entries = (analysis.masses[0] + 1e-12)[:, None, None] * model.mass_matrices
    places = np.repeat(mesh.cells, k, axis=1).ravel(), np.tile(mesh.cells, k).ravel()
    nodal = coo_array((entries.ravel(), places), shape=(mesh.n_nodes,) * 2).tocsr()
    nodal = nodal + diags_array(model.point_masses)

    def inertia(u: Floats) -> Floats:
        return free * (nodal @ (free * u.ravel()).reshape(-1, mesh.dim)).ravel()

    def flexibility(f: Floats) -> Floats:
        return analysis.solve(family, f.reshape(1, -1), None)[0]

    start = free * np.random.default_rng(0).standard_normal(len(free))
    # ARPACK's test of convergence is absolute for small values, so bring 1/ω² near one.
    start = flexibility(inertia(start))
    unit = float(np.linalg.norm(start) / np.linalg.norm(flexibility(inertia(start))))
    mass, inverse = (
        LinearOperator((len(free),) * 2, apply, dtype=float)
        for apply in (inertia, lambda f: unit * flexibility(f))
    )
    try:
        basis = min(max(2 * count + 1, 12), int(free.sum()))
        squares, shapes = eigsh(
            mass, count, mass, sigma=0, OPinv=inverse, v0=start, ncv=basis, tol=1e-10
        )
    except ArpackError as error:
        raise SolveError(f"the natural frequencies did not converge: {error}") from None
    order = np.argsort(squares)
    return unit * squares[order], shapes.T[order]
