"""The peak von Mises stress, aggregated."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from fem.analysis import Analysis
from fem.arrays import Floats
from fem.errors import ModelError
from fem.model import Model
from fem.responses.base import Response, Value


@dataclass(frozen=True)
class Stress(Response):
    """(Σ vₑσₑᴾ / Σ vₑ)^(1/P) of the relaxed stress σₑ = √ρₑ σ_vm, in one load case or all.

    Its exact figure is the largest σₑ. Stresses are taken at the cells' centres.
    """

    case: str | None = None
    _: KW_ONLY
    exponent: float = 12.0
    name = "stress"

    def check(self, model: Model) -> None:
        model.chosen_cases(self.case)
        if not 1 <= self.exponent < np.inf:
            raise ModelError(f"the stress's exponent must be at least 1; got {self.exponent!r}")

    def __call__(self, analysis: Analysis) -> Value:
        model, mesh, power = analysis.model, analysis.mesh, self.exponent
        cases = model.chosen_cases(self.case)
        relax, relax_slope = analysis.relaxation
        solid = [analysis.von_mises(case) for case in cases]
        stresses = np.array([relax * stress for stress, _ in solid])
        peak, shares = float(stresses.max()), mesh.shares
        value = peak * float(((stresses / peak) ** power @ shares).sum()) ** (1 / power)

        def gradient() -> Floats:
            total = np.zeros(mesh.n_cells)
            unknowns = (mesh.dim * mesh.cells[:, :, None] + np.arange(mesh.dim)).ravel()
            for case, relaxed, (stress, weighted) in zip(cases, stresses, solid, strict=True):
                by_relaxed = shares * (relaxed / value) ** (power - 1)
                by_sigma = weighted * (by_relaxed * relax / np.where(stress, stress, 1))[:, None]
                by_cell = by_sigma[:, None] @ model.stress_matrices
                by_u = np.bincount(unknowns, by_cell.ravel(), mesh.n_nodes * mesh.dim)
                total += by_relaxed * relax_slope * stress + analysis.adjoint(by_u, case, "stress")
            return total

        return Value(value, gradient, peak)
