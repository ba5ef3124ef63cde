"""Large displacements of a St Venant–Kirchhoff solid, with loads that keep their direction.

A cell's energy is w (φ(γu) + (1 − γ²) ½uᵀKₑu), where φ is that of the Green strain and γ rises from
0 in void to 1 in all that has some stiffness. So void is linear, and cannot turn inside out (Wang,
Lazarov, Sigmund and Jensen, 2014).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from importlib.util import find_spec
from typing import cast

import numpy as np

from fem import cellwise
from fem.arrays import Floats, Indices
from fem.cells.formulations import stiffness_rule
from fem.cellwise import Blocks, CellMatrices
from fem.errors import ModelError, warn
from fem.joints import Remote
from fem.loads import Pressure
from fem.physics.body import Part
from fem.physics.elasticity import Elasticity
from fem.physics.expansion import Warming
from fem.physics.family import Family
from fem.physics.gauss import GaussCells, quadratic_strains, strain_axes
from fem.solvers import choose, make_solver
from fem.solvers.system import Factor, Refillable

_LINEAR = 1e-4
"""A cell with a smaller γ is linear to γ², so its Gauss points are not visited."""


class LargeDisplacements:
    """What a model needs for them that does not depend on the design."""

    def __init__(self, elasticity: Elasticity, solver: str) -> None:
        _check(elasticity)
        body, self.mesh = elasticity.body, elasticity.mesh
        self._parts, self.gauss = body.parts, GaussCells.of(body)

        def laws(part: Part, x: Floats) -> Floats:
            if not part.material.varies:
                return np.broadcast_to(
                    hooke := part.material.hooke(x.shape[2]), (len(x), 1, *hooke.shape)
                )
            values = stiffness_rule(part.kind, part.formulation, x).values
            return np.stack([part.material.hooke(x.shape[2], v @ x) for v in values], axis=1)

        self.laws = [block.matrices for block in body.matrices(laws)]
        self._solvers: dict[str, Refillable] = {}
        for family in elasticity.families:
            system = replace(family.system, element_matrices=_own_matrices(family.system.blocks))
            self._solvers[family.name] = cast(
                Refillable, make_solver(system, self._solver_name(solver))
            )

    def factor(self, family: Family, tangents: Blocks, weights: Floats) -> Factor:
        return self._solvers[family.name].with_matrices(tangents).factor(weights)

    def added_stresses(self, u: Floats) -> Floats:
        """What the Green strain's quadratic part adds at each cell's centre, shape (E, 6)."""
        added = np.empty((self.mesh.n_cells, 6))
        for part, gauss in zip(self._parts, self.gauss, strict=True):
            for _, some in gauss.chunks():
                strains = quadratic_strains(some.slopes(u[some.nodes])).mean(axis=1)
                law = part.material.stress_matrix(self.mesh.dim, self.mesh.centers[some.cells])
                added[some.cells] = (law @ strains[..., None])[..., 0]
        return added

    def _solver_name(self, name: str) -> str:
        if name == "multigrid":
            raise ModelError("the multigrid solver does not work with large displacements; use amg")
        if choose(self.mesh, self.mesh.dim, name) != "multigrid":
            return name
        return "cholmod" if self.mesh.dim == 2 and find_spec("cvxopt") else "amg"


class Deformation:
    """A design's cells at the displacement u (n,). Results are those of the solid, without w.

    Args:
        nonlinear: γ of each cell.

    Attributes:
        is_valid: whether no cell is turned inside out.
    """

    def __init__(
        self, physics: LargeDisplacements, linear: Blocks, nonlinear: Floats, u: Floats
    ) -> None:
        self._physics, self._linear, self._u = physics, linear, u
        self._gamma = np.where(nonlinear > _LINEAR, nonlinear, 0.0)
        self._nodal = u.reshape(-1, physics.mesh.dim)
        self._states = [list(self._visit(i)) for i in range(len(linear))]
        self.is_valid = all(state.is_valid for states in self._states for state in states)

    def forces(self, weights: Floats) -> Floats:
        """The inner forces, shape (n,)."""
        return self._summed(self._cell_forces, weights)

    def tangent_times(self, v: Floats, weights: Floats) -> Floats:
        return self._summed([_times(block, v) for block in self.tangents], weights)

    def energies(self) -> tuple[Floats, Floats]:
        """Of each cell, and its derivative by γ."""
        linear = cellwise.products(self._linear, self._u, self._u)
        energies, slopes = (1 - self._gamma**2) * linear / 2, -self._gamma * linear
        for state in (state for states in self._states for state in states):
            cells = state.gauss.cells
            energies[cells] += state.energies()
            slopes[cells] += np.einsum("ei,ei->e", state.forces, self._own(state.gauss.nodes))
        return energies, slopes

    def works(self, v: Floats) -> tuple[Floats, Floats]:
        """vₑᵀ times each cell's forces, and its derivative by γ."""
        works, gamma = np.empty(len(self._gamma)), self._gamma
        for block, forces in zip(self._linear, self._cell_forces, strict=True):
            works[block.cells] = np.einsum("ei,ei->e", forces, v[block.unknowns()])
        # The forces are γ f(γu) + (1 − γ²) K u, and the tangent γ² f′(γu) + (1 − γ²) K.
        tangent = cellwise.products(self.tangents, v, self._u)
        linear = cellwise.products(self._linear, v, self._u)
        slopes = (works + tangent - 2 * linear) / np.where(gamma, gamma, np.inf)
        return works, slopes

    @cached_property
    def tangents(self) -> Blocks:
        blocks = []
        for block, states in zip(self._linear, self._states, strict=True):
            squares = self._gamma[block.cells, None, None] ** 2
            matrices = (1 - squares) * block.matrices
            for state in states:
                matrices[state.rows] += squares[state.rows] * state.tangents()
            blocks.append(CellMatrices(block.cells, block.nodes, matrices))
        return blocks

    @cached_property
    def _cell_forces(self) -> list[Floats]:
        found = []
        for block, states in zip(self._linear, self._states, strict=True):
            gamma = self._gamma[block.cells, None]
            forces = (1 - gamma**2) * _times(block, self._u)
            for state in states:
                forces[state.rows] += gamma[state.rows] * state.forces
            found.append(forces)
        return found

    def _visit(self, part: int) -> Iterator["_Strained"]:
        gauss, laws = self._physics.gauss[part], self._physics.laws[part]
        for rows, some in gauss.chunks(np.flatnonzero(self._gamma[gauss.cells])):
            scaled = self._gamma[some.cells, None, None] * self._nodal[some.nodes]
            yield _Strained(rows, some, laws if len(laws) == 1 else laws[rows], some.slopes(scaled))

    def _own(self, nodes: Indices) -> Floats:
        return self._nodal[nodes].reshape(len(nodes), -1)

    def _summed(self, cell_forces: list[Floats], weights: Floats) -> Floats:
        total = np.zeros(len(self._u))
        for block, forces in zip(self._linear, cell_forces, strict=True):
            scaled = weights[block.cells, None] * forces
            total += np.bincount(block.unknowns().ravel(), scaled.ravel(), len(total))
        return total


@dataclass(frozen=True, eq=False)
class _Strained:
    """Some `rows` of a part, with D (B, Q, s, s) and ∇u (B, Q, dim, dim). B and Q of D may be 1."""

    rows: Indices
    gauss: GaussCells
    laws: Floats
    slopes: Floats

    @property
    def is_valid(self) -> bool:
        f = self._stretches
        if f.shape[-1] == 2:
            return bool((f[..., 0, 0] * f[..., 1, 1] > f[..., 0, 1] * f[..., 1, 0]).all())
        return bool(((np.cross(f[..., 0], f[..., 1]) * f[..., 2]).sum(axis=-1) > 0).all())

    def energies(self) -> Floats:
        return 0.5 * (self.gauss.weights * (self._stresses * self._strains).sum(axis=2)).sum(axis=1)

    @cached_property
    def forces(self) -> Floats:
        """∫ Bᵀ S, shape (B, k·dim)."""
        weighted = self.gauss.weights[..., None] * self._stresses
        return (weighted.reshape(len(weighted), 1, -1) @ self._flat(self._operator))[:, 0]

    def tangents(self) -> Floats:
        """∫ Bᵀ D B + G, shape (B, k·dim, k·dim)."""
        b, dim = self._operator, self.slopes.shape[-1]
        pushed = (self.gauss.weights[..., None, None] * self.laws) @ b
        matrices = self._flat(b).transpose(0, 2, 1) @ self._flat(pushed)
        geometric = self.gauss.geometric(self._stresses)
        for axis in range(dim):
            matrices[:, axis::dim, axis::dim] += geometric
        return matrices

    @cached_property
    def _stretches(self) -> Floats:
        return self.slopes + np.eye(self.slopes.shape[-1])

    @cached_property
    def _strains(self) -> Floats:
        return green_strains(self.slopes)

    @cached_property
    def _stresses(self) -> Floats:
        if self.laws.shape[:2] == (1, 1):
            return self._strains @ self.laws[0, 0]
        return (self.laws @ self._strains[..., None])[..., 0]

    @property
    def _operator(self) -> Floats:
        """B: the change of the Green strains with the nodes' displacements, (B, Q, s, k·dim)."""
        f, gradients = self._stretches[:, :, None], self.gauss.gradients[:, :, :, None]
        pairs = strain_axes(f.shape[-1])
        b = np.empty((*self.slopes.shape[:2], len(pairs), gradients.shape[2], f.shape[-1]))
        for row, (i, j) in enumerate(pairs):
            np.multiply(gradients[..., i], f[..., j], out=b[:, :, row])
            if i != j:
                b[:, :, row] += gradients[..., j] * f[..., i]
        return b.reshape(*b.shape[:3], -1)

    @staticmethod
    def _flat(b: Floats) -> Floats:
        return b.reshape(len(b), -1, b.shape[-1])


def green_strains(slopes: Floats) -> Floats:
    """½(∇u + ∇uᵀ + ∇uᵀ∇u) as strains (..., 3 or 6), in which a shear counts twice."""
    a, b = np.transpose(strain_axes(slopes.shape[-1]))
    linear = np.where(a == b, 0.5, 1.0) * (slopes[..., a, b] + slopes[..., b, a])
    return linear + quadratic_strains(slopes)


def _times(block: CellMatrices, v: Floats) -> Floats:
    return cellwise.apply([CellMatrices(slice(None), block.nodes, block.matrices)], v)


def _own_matrices(blocks: Blocks) -> Blocks:
    """With a matrix for each cell, as a tangent has."""
    return [
        replace(b, matrices=np.broadcast_to(b.matrices, (len(b.nodes), *b.matrices.shape[1:])))
        for b in blocks
    ]


def _check(elasticity: Elasticity) -> None:
    for part in elasticity.body.parts:
        if part.formulation != "full" and part.kind in ("quad", "hexahedron"):
            raise ModelError(
                f"large displacements do not work with {part.formulation} {part.kind} cells; use "
                "fully integrated or quadratic ones"
            )
    if elasticity.all(Warming):
        raise ModelError("large displacements do not work with Warming")
    if any(family.reduction is not None for family in elasticity.families):
        raise ModelError(
            "large displacements do not work with couplings, ties, equations, links or a rigid "
            "Remote, which are linear and cannot follow a large turn"
        )
    if elasticity.all(Pressure) or any(load.point is not None for load in elasticity.all(Remote)):
        warn("with large displacements, a Pressure or a Remote does not turn with the part")
