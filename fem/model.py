"""A mesh with its material, supports and loads: all that does not depend on the design."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from time import perf_counter
from typing import Any

import numpy as np

from fem import elements
from fem.analysis import Analysis
from fem.arrays import Floats, Indices, Mask
from fem.errors import ModelError, unknown
from fem.grid import Grid
from fem.loads import Gravity, Heat, Load, Nodal, as_vector
from fem.material import Material
from fem.memory import check_memory
from fem.mesh import Mesh
from fem.places import Where, axis_index, select_nodes
from fem.rigid import check_held
from fem.solvers import choose, make_solver
from fem.solvers.system import LinearSolver, System
from fem.supports import PointMass, Sink, Spring, Support
from fem.transfer import spread


@dataclass(frozen=True)
class Family:
    """Load cases that share their supports, and so a factorisation. `loads` is (cases, n)."""

    name: str
    system: System
    solver: LinearSolver
    cases: list[str]
    loads: Floats


@dataclass(frozen=True)
class Marks:
    """Supports and loads, for drawing. A sink holds all axes, and heat has no direction."""

    support_points: Floats
    support_axes: Mask
    load_points: Floats
    load_vectors: Floats
    load_cases: Indices


class Model:
    """Linear elasticity and steady conduction on one mesh, for any density.

    Args:
        supports: Support, Spring, Sink and PointMass.
        floor: the stiffness of void; a cell has floor + (1 − floor)ρᵖ of the material's.
        tolerance: an iterative solver's relative error in the energy norm.
        places_on: a finer grid of the same box, on which all places are found. Loads are carried
            to `mesh` by the transposed interpolation, and supports to the nearest nodes.

    Attributes:
        memory: all that one analysis passes to the next: the warm starts of iterative solvers.
        seconds: the time spent so far in the linear solvers: set-up, assembly, factors and solves.
        compiled: whether the finest mesh's solver loads compiled kernels, so more cost little.
    """

    def __init__(
        self,
        mesh: Mesh,
        material: Material,
        supports: Sequence[Any],
        loads: Sequence[Load],
        *,
        floor: float = 1e-9,
        solver: str = "auto",
        tolerance: float = 1e-8,
        places_on: Mesh | None = None,
    ) -> None:
        for items, kinds, name in (
            (supports, Support | Spring | Sink | PointMass, "supports"),
            (loads, Load, "loads"),
        ):
            for item in items:
                if not isinstance(item, kinds):
                    raise ModelError(f"{item!r} does not belong among the {name}")
        self.mesh, self.material, self.supports, self.loads = mesh, material, supports, loads
        self.floor, self.tolerance = floor, tolerance
        self.thickness = material.thickness if mesh.dim == 2 else 1.0
        self.memory: dict[str, Floats] = {}
        self.seconds = 0.0
        self._source, self._solver = places_on or mesh, solver
        self._probes: dict[str, Floats] = {}
        self.cases = list(dict.fromkeys(load.case for load in loads))
        self.heat_cases = list(dict.fromkeys(x.case for x in loads if isinstance(x, Heat)))
        self.force_cases = list(dict.fromkeys(x.case for x in loads if not isinstance(x, Heat)))
        elastic = bool(self.force_cases or self._all(Support) or self._all(Spring))
        components = mesh.dim if elastic else 1
        if self._source is mesh:
            check_memory(mesh, components, solver, max(len(self.cases), 1))
        self.compiled = (
            isinstance(mesh, Grid) and choose(self._source, components, solver) == "multigrid"
        )

        self.gravity: dict[str, Floats] = {}
        for load in self._all(Gravity):
            acceleration = as_vector(load.acceleration, mesh.dim, load.label)
            self.gravity[load.case] = self.gravity.get(load.case, 0) + acceleration
        self.point_masses = np.zeros(mesh.n_nodes)
        for item in self._all(PointMass):
            self.point_masses += self._shared(item.place, [item.mass], "the point mass")[:, 0]
        own = list(dict.fromkeys(s.case for s in self._all(Support) if s.case is not None))
        for case in own:
            if case not in self.force_cases:
                raise ModelError(
                    "a support has the " + unknown("load case", case, self.force_cases)
                )
        self.elastic: list[Family] = []
        if elastic:
            common = [case for case in self.force_cases if case not in own]
            if common or not own:
                self.elastic.append(self._elastic_family(None, common))
            self.elastic += [self._elastic_family(case, [case]) for case in own]
        self.thermal = self._thermal_family() if self.heat_cases else None

    def analyse(self, density: Floats, penalty: float, key: str = "") -> Analysis:
        """The model at a design. Designs that are analysed in turn each need their own `key`."""
        return Analysis(self, density, penalty, key)

    def family(self, case: str) -> Family:
        return next(family for family in self.elastic if case in family.cases)

    def chosen_cases(self, case: str | None, thermal: bool = False) -> list[str]:
        """The given load case, or all; an error if there is none."""
        known = self.heat_cases if thermal else self.force_cases
        if not known:
            example = "Heat(total=1)" if thermal else "Force(place, (0, -1))"
            raise ModelError(f"the structure has no load; add one, such as {example}")
        if case is not None and case not in known:
            raise ModelError(unknown("load case", case, known))
        return known if case is None else [case]

    def probe(self, place: Where, direction: Sequence[float], what: str) -> Floats:
        """The vector l for which lᵀu is the place's mean displacement times `direction`."""
        if (key := repr((place, direction))) not in self._probes:
            vector = as_vector(direction, self.mesh.dim, f"the direction of {what}")
            self._probes[key] = self._shared(place, vector, what).ravel()
        return self._probes[key]

    @cached_property
    def mass_matrices(self) -> Floats:
        """Of one component of each solid cell, shape (E, k, k); (1, k, k) on a grid."""
        return self.material.density * self.thickness * elements.mass(self.mesh)

    @cached_property
    def stress_matrices(self) -> Floats:
        """The solid's six stresses at a cell's centre from its unknowns, shape (E or 1, 6, k)."""
        strains = elements.Quadrature.on(self.mesh, 1).strains()[:, 0]
        return self.material.stress_matrix(self.mesh.dim) @ strains

    def marks(self) -> Marks:
        mesh = self.mesh
        held = np.zeros((mesh.n_nodes, mesh.dim), dtype=bool)
        for family in (*self.elastic[:1], *([self.thermal] if self.thermal else [])):
            held |= family.system.fixed.reshape(mesh.n_nodes, -1)
        nodes = np.flatnonzero(held.any(axis=1) & mesh.used)
        points, vectors, cases = [np.zeros((0, mesh.dim))], [np.zeros((0, mesh.dim))], []
        for load in self.loads:
            if not isinstance(load, Gravity) and getattr(load, "place", None) is not None:
                values = self._gathered(load.nodal(self._source, self.thickness))
                loaded = np.flatnonzero(values.any(axis=1))
                points.append(mesh.points[loaded])
                vectors.append(values[loaded] * np.full(mesh.dim, not isinstance(load, Heat)))
                cases += [self.cases.index(load.case)] * len(loaded)
        loads = np.concatenate(points), np.concatenate(vectors), np.array(cases, dtype=int)
        return Marks(mesh.points[nodes], held[nodes], *loads)

    @cached_property
    def _stiffness(self) -> Floats:
        return self.thickness * elements.stiffness(self.mesh, self.material.hooke(self.mesh.dim))

    def _elastic_family(self, own: str | None, cases: list[str]) -> Family:
        dim = self.mesh.dim
        fixed = np.zeros((self.mesh.n_nodes, dim), dtype=bool)
        for support in self._all(Support):
            if support.case in (None, own):
                axes = [axis_index(axis, dim) for axis in support.fix or "xyz"[:dim]]
                fixed[self._nearest(support.place, "the support")[:, None], axes] = True
        springs = np.zeros(fixed.shape)
        for spring in self._all(Spring):
            stiffness = as_vector(spring.stiffness, dim, "the spring's stiffness")
            springs += self._shared(spring.place, stiffness, "the spring")
        if (springs < 0).any() or (self.point_masses < 0).any():
            raise ModelError("a spring's stiffness and a point mass cannot be negative")
        loads = [load for load in self.loads if not isinstance(load, Heat)]
        return self._family(f"u {own or ''}", self._stiffness, fixed, springs, cases, loads)

    def _thermal_family(self) -> Family:
        fixed = np.zeros((self.mesh.n_nodes, 1), dtype=bool)
        for sink in self._all(Sink):
            fixed[self._nearest(sink.place, "the sink")] = True
        matrices = self.material.conductivity * self.thickness * elements.conduction(self.mesh)
        return self._family("T", matrices, fixed, 0.0 * fixed, self.heat_cases, self._all(Heat))

    def _family(
        self,
        name: str,
        matrices: Floats,
        fixed: Mask,
        springs: Floats,
        cases: list[str],
        loads: Any,
    ) -> Family:
        mesh = self.mesh
        vectors = np.zeros((len(cases), *fixed.shape))
        for load in loads:
            if load.case in cases:
                vectors[cases.index(load.case)] += (
                    np.outer(self.point_masses, load.acceleration)
                    if isinstance(load, Gravity)
                    else self._gathered(load.nodal(self._source, self.thickness))
                )
        check_held(mesh, fixed | (springs > 0))
        fixed = fixed | ~mesh.used[:, None]
        vectors[:, fixed] = 0.0
        for case, vector in zip(cases, vectors, strict=True):
            if self._source is mesh and not vector.any() and not np.any(self.gravity.get(case, 0)):
                raise ModelError(f"the load case {case!r} is zero, or acts only on what is held")
        system = System(mesh, fixed.shape[1], matrices, fixed.ravel(), springs.ravel())
        began = perf_counter()
        solver = make_solver(system, self._solver)
        self.seconds += perf_counter() - began
        return Family(name, system, solver, cases, vectors.reshape(len(cases), fixed.size))

    def _all(self, kind: type) -> list[Any]:
        return [item for item in (*self.supports, *self.loads) if isinstance(item, kind)]

    def _shared(self, place: Where, total: Any, what: str) -> Floats:
        nodes = select_nodes(self._source, place, what)
        return self._gathered((nodes, np.tile(np.divide(total, len(nodes)), (len(nodes), 1))))

    def _gathered(self, nodal: Nodal) -> Floats:
        """Nodal values of the mesh of the places, summed on this mesh; shape (N, components)."""
        nodes, values = nodal
        if isinstance(self.mesh, Grid) and self._source is not self.mesh:
            around, weights = spread(self._source.points[nodes], self.mesh)
            nodes = around.ravel()
            values = (weights[:, :, None] * values[:, None]).reshape(len(nodes), -1)
        return np.stack([np.bincount(nodes, v, self.mesh.n_nodes) for v in values.T], axis=1)

    def _nearest(self, place: Where, what: str) -> Indices:
        nodes = select_nodes(self._source, place, what)
        if isinstance(self.mesh, Grid) and self._source is not self.mesh:
            around, weights = spread(self._source.points[nodes], self.mesh)
            return around[weights >= weights.max(axis=1, keepdims=True) - 1e-9]
        return nodes
