"""A model at one design: its solutions, found when first asked for, and their sensitivities."""

from collections.abc import Iterator
from functools import cached_property
from time import perf_counter
from typing import TYPE_CHECKING

import numpy as np

from fem.arrays import Floats
from fem.solvers.system import Factor
from fem.threads import in_parts

if TYPE_CHECKING:
    from fem.model import Family, Model

_CHUNK = 4096
"""Cells worked on at a time, so that their unknowns stay in the cache."""

_VON_MISES = np.diag([1.5] * 3 + [3.0] * 3) - 0.5 * np.pad(np.ones((3, 3)), (0, 3))


class Analysis:
    """What a response sees.

    Attributes:
        density: ρ, shape (E,).
        mesh: the mesh of this analysis, which on a coarse level is not the study's own.
    """

    def __init__(self, model: "Model", density: Floats, penalty: float, key: str) -> None:
        self.model, self.mesh, self.density = model, model.mesh, density
        self._penalty, self._key = penalty, key
        self._factors: dict[str, Factor] = {}
        self._solutions: dict[str, Floats] = {}

    def displacement(self, case: str | None = None) -> Floats:
        """u in a load case (the first by default), shape (N, dim)."""
        case = self.model.chosen_cases(case)[0]
        return self.solution(self.model.family(case), case).reshape(-1, self.mesh.dim)

    def adjoint(self, by_displacement: Floats, case: str | None = None, name: str = "") -> Floats:
        """dR/dρ through the displacement, shape (E,), from ∂R/∂u, shape (N, dim).

        With K λ = ∂R/∂u it is λᵀ(∂f/∂ρ − ∂K/∂ρ u). `name` keys the warm start of λ.
        """
        case = self.model.chosen_cases(case)[0]
        family = self.model.family(case)
        multiplier = self.solve(family, np.reshape(by_displacement, (1, -1)), f"{name} {case}")[0]
        return self.through_load(multiplier, case) - self.through_stiffness(
            family, multiplier, self.solution(family, case)
        )

    def loads(self, family: "Family", case: str) -> Floats:
        """f, with the design's own weight."""
        loads = family.loads[family.cases.index(case)]
        if family is self.model.thermal or case not in self.model.gravity:
            return loads
        shares = self.masses[0][:, None] * self.model.mass_matrices.sum(axis=2)
        nodal = np.bincount(self.mesh.cells.ravel(), shares.ravel(), self.mesh.n_nodes)
        return loads + np.outer(nodal, self.model.gravity[case]).ravel()

    def solution(self, family: "Family", case: str) -> Floats:
        if family.name not in self._solutions:
            loads = family.loads
            if self.model.gravity:
                loads = np.array([self.loads(family, name) for name in family.cases])
            self._solutions[family.name] = self.solve(family, loads, "")
        return self._solutions[family.name][family.cases.index(case)]

    def solve(self, family: "Family", loads: Floats, name: str | None) -> Floats:
        """K⁻¹ loads, started from the last solution of that `name` if there is one."""
        model, began = self.model, perf_counter()
        if family.name not in self._factors:
            self._factors[family.name] = family.solver.factor(self.weights[0])
        key = f"{self._key}|{family.name}|{name}"
        solution = self._factors[family.name].solve(loads, model.memory.get(key), model.tolerance)
        if name is not None and family.solver.iterative:
            model.memory[key] = solution
        model.seconds += perf_counter() - began
        return solution

    @cached_property
    def weights(self) -> tuple[Floats, Floats]:
        """SIMP: w = floor + (1 − floor)ρᵖ, and dw/dρ."""
        floor, p = self.model.floor, self._penalty
        power = (1 - floor) * self.density ** (p - 1)
        return floor + power * self.density, p * power

    @cached_property
    def masses(self) -> tuple[Floats, Floats]:
        """A cell's share of the solid's mass, and its derivative.

        It is ρ, but falls as ρ⁶ below 0.1, so that void neither sags nor vibrates by itself
        (Du and Olhoff, 2007).
        """
        t = np.minimum(10 * self.density, 1.0)
        return np.where(t < 1, t**6 * (0.6 - 0.5 * t), self.density), t**5 * (36 - 35 * t)

    def through_stiffness(self, family: "Family", u: Floats, v: Floats) -> Floats:
        """uᵀ (∂K/∂ρₑ) v for each cell."""
        products = self.products(family.system.element_matrices, u, v)
        return np.multiply(products, self.weights[1], out=products)

    def through_load(self, u: Floats, case: str) -> Floats | float:
        """uᵀ ∂f/∂ρₑ for each cell, which only self-weight has."""
        if case not in self.model.gravity:
            return 0.0
        along = u.reshape(-1, self.mesh.dim) @ self.model.gravity[case]
        shares = self.model.mass_matrices.sum(axis=2)
        return self.masses[1] * (along[self.mesh.cells] * shares).sum(axis=1)

    def products(self, matrices: Floats, u: Floats, v: Floats) -> Floats:
        """uₑᵀ Mₑ vₑ for each cell."""
        result = np.empty(self.mesh.n_cells)
        if self.model.compiled:
            from fem.solvers.kernels import cell_products

            arrays = map(np.ascontiguousarray, (matrices[0], self.mesh.cells, u.ravel(), v.ravel()))
            in_parts(cell_products, len(result), u.size, *arrays, result)
            return result
        for cells, own, mapped in self._mapped(matrices, u):
            result[cells] = np.einsum("ij,ij->i", mapped, own if v is u else self._gather(v, cells))
        return result

    def von_mises(self, case: str) -> tuple[Floats, Floats]:
        """The solid's von Mises stress at each cell's centre (E,), and V σ (E, 6).

        With σ_vm² = σᵀ V σ, the second over the first is ∂σ_vm/∂σ.
        """
        stress, weighted = np.empty(self.mesh.n_cells), np.empty((self.mesh.n_cells, 6))
        for cells, _, sigma in self._mapped(self.model.stress_matrices, self.displacement(case)):
            weighted[cells] = sigma @ _VON_MISES
            stress[cells] = np.einsum("ij,ij->i", sigma, weighted[cells])
        return np.sqrt(np.maximum(stress, 0)), weighted

    @cached_property
    def relaxation(self) -> tuple[Floats, Floats]:
        """√ρ, by which stress fades in void (Le et al., 2010), kept smooth at 0; and its slope."""
        shift = 1e-4
        root, span = np.sqrt(self.density + shift), np.sqrt(1 + shift) - np.sqrt(shift)
        return (root - np.sqrt(shift)) / span, 0.5 / (root * span)

    def fields(self) -> dict[str, Floats]:
        """Those that apply, over all load cases: displacement, relaxed stress and temperature."""
        model, mesh, fields = self.model, self.mesh, {}
        if model.force_cases:
            fields["displacement"] = np.zeros((len(model.cases), mesh.n_nodes, mesh.dim))
            fields["stress"] = np.zeros((len(model.cases), mesh.n_cells))
        if model.thermal:
            fields["temperature"] = np.zeros((len(model.cases), mesh.n_nodes))
        for i, case in enumerate(model.cases):
            if case in model.force_cases:
                fields["displacement"][i] = self.displacement(case)
                fields["stress"][i] = self.relaxation[0] * self.von_mises(case)[0]
            if model.thermal and case in model.heat_cases:
                fields["temperature"][i] = self.solution(model.thermal, case)
        return fields

    def _mapped(self, matrices: Floats, u: Floats) -> Iterator[tuple[slice, Floats, Floats]]:
        """Chunks of cells, with their uₑ and Mₑ uₑ."""
        for start in range(0, self.mesh.n_cells, _CHUNK):
            cells = slice(start, start + _CHUNK)
            own = self._gather(u, cells)
            if len(matrices) == 1:
                yield cells, own, own @ matrices[0].T
            else:
                yield cells, own, np.einsum("eij,ej->ei", matrices[cells], own)

    def _gather(self, u: Floats, cells: slice) -> Floats:
        nodes = self.mesh.cells[cells]
        return u.reshape(self.mesh.n_nodes, -1).take(nodes, axis=0).reshape(len(nodes), -1)
