"""An isotropic, linear material."""

from dataclasses import dataclass
from numbers import Real

import numpy as np

from fem.arrays import Floats
from fem.errors import ModelError, unknown


@dataclass(frozen=True, kw_only=True)
class Material:
    """In any consistent units. `plane` ("stress" or "strain") and `thickness` apply in 2D."""

    young: float = 1.0
    poisson: float = 0.3
    density: float = 1.0
    conductivity: float = 1.0
    plane: str = "stress"
    thickness: float = 1.0

    def __post_init__(self) -> None:
        for name in ("young", "density", "conductivity", "thickness"):
            if not isinstance(value := getattr(self, name), Real) or not 0 < float(value) < np.inf:
                raise ModelError(f"the material's {name} must be positive; got {value!r}")
        if not isinstance(self.poisson, Real) or not -1 < self.poisson < 0.5:
            raise ModelError(f"Poisson's ratio must lie in (−1, 0.5); got {self.poisson!r}")
        if self.plane not in ("stress", "strain"):
            raise ModelError(unknown("plane", self.plane, ("stress", "strain")))

    def stress_matrix(self, dim: int) -> Floats:
        """The six stresses (xx, yy, zz, xy, yz, xz) from the strains of that dimension."""
        shear = self.young / (2 * (1 + self.poisson))
        lame = 2 * shear * self.poisson / (1 - 2 * self.poisson)
        full = np.diag([2 * shear] * 3 + [shear] * 3)
        full[:3, :3] += lame
        if dim == 3:
            return full
        if self.plane == "stress":  # ε_zz is whatever makes σ_zz vanish
            full = full - np.outer(full[2], full[2]) / full[2, 2]
        return full[:, [0, 1, 3]]

    def hooke(self, dim: int) -> Floats:
        """D: the stresses that do work on the strains of that dimension."""
        return self.stress_matrix(3) if dim == 3 else self.stress_matrix(2)[[0, 1, 3]]
