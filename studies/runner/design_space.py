"""From the optimizer's variables to densities, on one mesh: filters, regions and rules."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fem import filters
from fem.arrays import Floats, Mask, Pullback
from fem.mesh import Mesh
from fem.places import select_cells
from fem.transfer import transfer
from slpmodel.errors import InputError
from studies.definition.study import Study
from studies.runner.schedule import Stage

ROBUST_THRESHOLDS = (0.5, 0.7, 0.3)
"""η of the nominal, eroded and dilated designs (Wang, Lazarov and Sigmund, 2011)."""

LINEAR = ("none", "sensitivity", "density", "helmholtz")
"""The filters under which the volume's gradient is the same for every design."""

Field = tuple[Floats, Pullback]


@dataclass(frozen=True)
class Densities:
    """What the stiffness sees in each design, the nominal one first; and what the volume sees."""

    stiffness: list[Field]
    volume: Field


class DesignSpace:
    """The variables of a study on one of its meshes."""

    def __init__(self, study: Study, mesh: Mesh) -> None:
        self.study, self.mesh = study, mesh
        self.radius = radius_of(study)
        if mesh is not study.domain:
            # A coarse mesh needs its neighbours in reach, or it fills with checkerboards.
            self.radius = max(self.radius, 1.3 * _cell_size(mesh))
        self.solid = self._region(study.solid, "the solid region")
        self.void = self._region(study.void, "the void region") & ~self.solid
        # (34) divides by the density.
        self.least = max(study.min_density, 1e-3 if study.filter == "sensitivity" else 0.0)

        self.variables: Any = None
        self._rules: list[filters.Map] = []
        if study.symmetry or study.extrude:
            mirror = study.symmetry
            planes = dict.fromkeys(mirror) if isinstance(mirror, str) else mirror
            self.variables = filters.link_cells(mesh, planes, study.extrude)
            self._rules.append(filters.Linked(mesh, self.variables))
            self.solid = self._to_cells(self.from_cells(self.solid * 1.0)) > 0
            self.void = (self._to_cells(self.from_cells(self.void * 1.0)) > 0) & ~self.solid
        if self.solid.any() or self.void.any():
            solid, void = np.flatnonzero(self.solid), np.flatnonzero(self.void)
            self._rules.append(filters.Regions(solid, void, self.least))
        if study.overhang:
            self._rules.append(filters.Overhang(mesh, study.overhang))
        self._is_linear = study.filter in LINEAR and not study.overhang
        self._volume_gradient: Floats | None = None
        self.lower = np.where(self.from_cells(self.solid * 1.0) > 0, 1.0, self.least)
        self.upper = np.where(self.from_cells(self.void * 1.0) > 0, self.least, 1.0)

    def uniform(self) -> Floats:
        """The start: the same density in every free cell, filling the volume."""
        study = self.study
        solid, void = (float(self.mesh.shares @ kept) for kept in (self.solid, self.void))
        if (self.solid | self.void).all():
            raise InputError("the solid and void regions leave no cell to design")
        density = 1.0
        if study.volume is not None:
            density = (study.volume - solid - self.least * void) / (1 - solid - void)
            if self.mesh is study.domain and density < self.least + 1e-12:
                what = "solid regions" if solid else "smallest densities"
                filled = solid + self.least * (1 - solid)
                raise InputError(
                    f"the {what} alone fill {filled:.3g} of the domain, which leaves nothing of "
                    f"volume={study.volume:g}; raise the volume"
                )
        return np.clip(np.clip(density, 0.05 * (study.volume or 1), 1), self.lower, self.upper)

    def from_cells(self, values: Floats) -> Floats:
        """Each variable as the mean of its cells' values."""
        if self.variables is None:
            return values
        return np.bincount(self.variables, values) / np.bincount(self.variables)

    def carried(self, x: Floats, source: "DesignSpace") -> Floats:
        """Variables of another mesh, on this one."""
        values = transfer(source._to_cells(x), source.mesh, self.mesh)
        return np.clip(self.from_cells(values), self.lower, self.upper)

    def densities(self, x: Floats, stage: Stage) -> Densities:
        """The study's filter, with the stage's p and β, and then its rules."""
        name, beta = self.study.filter, stage.beta
        cells: Field = (x, lambda g: g)
        if self.variables is not None:
            cells = (x[self.variables], lambda g: np.bincount(self.variables, g))
        if name == "sinh":
            volume = _then(cells, self._smooth, *self._rules, filters.Sinh(stage.penalty))
            return Densities([_then(cells, *self._rules)], volume)
        if name in ("heaviside", "robust"):
            smooth = _then(cells, self._smooth)
            thresholds = ROBUST_THRESHOLDS if name == "robust" else ROBUST_THRESHOLDS[:1]
            designs = [
                _then(smooth, filters.Heaviside(beta, eta), self._raised, *self._rules)
                for eta in thresholds
            ]
            return Densities(designs, designs[0])
        morphology: dict[str, tuple[Any, ...]] = {
            "dilation": (filters.Dilation,),
            "erosion": (filters.Erosion,),
            "open": (filters.Erosion, filters.Dilation),
            "close": (filters.Dilation, filters.Erosion),
        }
        maps = [kind(self._flat, beta) for kind in morphology.get(name, ())]
        if name in ("density", "helmholtz"):
            maps = [self._smooth]
        design = _then(cells, *maps, *self._rules)
        return Densities([design], design)

    def volume_gradient(self, back: Pullback) -> Floats:
        """The volume fraction's gradient by x, from its density's pullback."""
        if self._volume_gradient is None or not self._is_linear:
            self._volume_gradient = back(self.mesh.shares)
        return self._volume_gradient

    def filled(self, x: Floats, stage: Stage) -> Floats:
        """x with its grey cells shifted to fill the volume, which a change of mesh disturbs."""
        if self.study.volume is None:
            return x
        for _ in range(4):
            density, back = self.densities(x, stage).volume
            miss = self.study.volume - self.mesh.shares @ density
            direction = (x - self.lower) * (self.upper - x)
            if abs(miss) < 1e-12 or abs(miss) > (slope := self.volume_gradient(back) @ direction):
                break
            x = np.clip(x + miss / slope * direction, self.lower, self.upper)
            if self._is_linear:
                break
        return x

    @cached_property
    def sensitivity_filter(self) -> filters.SensitivityFilter:
        return filters.SensitivityFilter(filters.Average(self.mesh, self.radius), self.study.zeta)

    @cached_property
    def _smooth(self) -> filters.Map:
        study = self.study
        if study.filter == "helmholtz":
            return filters.Helmholtz(self.mesh, self.radius)
        return filters.Average(self.mesh, self.radius, study.kernel, study.neighbourhood)

    @cached_property
    def _flat(self) -> filters.Average:
        return filters.Average(self.mesh, self.radius, "flat", self.study.neighbourhood)

    def _raised(self, density: Floats) -> Field:
        """A projection can go below the least density, where the stiffness would vanish."""
        return self.least + (1 - self.least) * density, lambda g: (1 - self.least) * g

    def _to_cells(self, x: Floats) -> Floats:
        return x if self.variables is None else x[self.variables]

    def _region(self, place: Any, what: str) -> Mask:
        domain = self.study.domain
        if place is None:
            return np.zeros(self.mesh.n_cells, dtype=bool)
        inside = np.zeros(domain.n_cells)
        for part in place if isinstance(place, list | tuple) else [place]:
            inside[select_cells(domain, part, what)] = 1.0
        return (inside if self.mesh is domain else transfer(inside, domain, self.mesh)) >= 0.5


def radius_of(study: Study) -> float:
    """The filter's radius; two cells unless the study gives one."""
    return 2 * _cell_size(study.domain) if study.radius is None else float(study.radius)


def _cell_size(mesh: Mesh) -> float:
    return float(mesh.volumes.mean() ** (1 / mesh.dim))


def _then(field: Field, *maps: filters.Map) -> Field:
    values, first = field
    result, second = filters.chain(*maps)(values)
    return result, lambda gradient: first(second(gradient))
