"""The responses of a part, from a fresh analysis of it as solid material on a finer mesh."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fem.analysis import Analysis
from fem.arrays import Floats
from fem.loads import Heat
from fem.model import Model
from fem.places import select_nodes
from fem.refining import FinerGrid
from fem.responses import Custom, Response, Stress, Value, Volume
from studies.definition.study import Study
from studies.runner.verification.part import Part
from studies.runner.verification.stress import mean_stress

TOLERANCE = 1e-4
"""Of an iterative solve, in the energy norm: far below the error of the discretisation."""


class _Carried(Model):
    def __init__(self, refinement: Any, *arguments: Any, **options: Any) -> None:
        self._refinement = refinement
        super().__init__(refinement.mesh, *arguments, places_on=refinement.source, **options)

    def _gathered(self, nodal: Any) -> Any:
        return self._refinement.nodal(*nodal)

    def _nearest(self, place: Any, what: str) -> Any:
        return self._refinement.nodes(select_nodes(self._source, place, what))


class PartAnalysis:
    """`volume` is the part's share of the domain, which its surface gives exactly.

    Raises:
        ModelError: if a load has no material to act on, or the supports do not hold the part.
    """

    def __init__(self, study: Study, part: Part, volume: float) -> None:
        self.study, self.volume = study, volume
        self.refinement, self.fill = part.refined(needs_void(study))
        self.model = _Carried(
            self.refinement,
            study.material,
            study.supports,
            study.loads,
            floor=max(study.min_stiffness + study.min_density ** max(study.penalties), 1e-9),
            tolerance=TOLERANCE,
        )
        self.analysis = self.model.analyse(self.fill, 1.0)

    @property
    def mesh_in_words(self) -> str:
        mesh = self.refinement.mesh
        if isinstance(self.refinement, FinerGrid):
            return f"{mesh.n_cells:,} cells, {self.refinement.ratio} times finer than the design's"
        return f"{mesh.n_cells:,} quadratic {('triangles', 'tetrahedra')[mesh.dim - 2]}"

    @cached_property
    def stress(self) -> Floats | None:
        """At each design cell, shape (cases, E); zero in a case that has no forces."""
        if not self.model.force_cases:
            return None
        stress = np.zeros((len(self.model.cases), self.study.domain.n_cells))
        for case in self.model.force_cases:
            von_mises = self.analysis.von_mises(case)[0]
            stress[self.model.cases.index(case)] = mean_stress(
                self.refinement, self.fill, von_mises
            )
        return stress

    def figure(self, response: Response) -> float:
        """The response's true figure, with no aggregate in it."""
        if response.leaves != (response,):
            parts = tuple(_Known(self.figure(part)) for part in response.parts)  # type: ignore[attr-defined]
            return replace(response, parts=parts)(self.analysis).value  # type: ignore[type-var]
        if isinstance(response, Volume):
            return self.volume
        if isinstance(response, Stress) and self.stress is not None:
            cases = [self.model.cases.index(c) for c in self.model.chosen_cases(response.case)]
            return float(self.stress[cases].max())
        value = response(self._on_design_mesh if _is_own(response) else self.analysis)
        return float(value.value if value.exact is None else value.exact)

    @cached_property
    def _on_design_mesh(self) -> Analysis:
        """What a user's response sees: the mesh that it was written for, and the part's fields."""
        study, finer = self.study, self.refinement
        model = Model(study.domain, study.material, study.supports, study.loads)
        held, whole = (
            np.bincount(finer.parents, share * finer.mesh.volumes) for share in (self.fill, 1)
        )
        analysis = model.analyse(held / whole, 1.0)

        def solution(family: Any, case: str) -> Floats:
            own = self.model.thermal if family is model.thermal else self.model.family(case)
            values = self.analysis.solution(own, case).reshape(finer.mesh.n_nodes, -1)
            return finer.on_source(values).ravel()

        analysis.solution = solution  # type: ignore[method-assign]
        return analysis


def needs_void(study: Study) -> bool:
    """Whether void stays in the analysis: heat is made in it, or a user's response may read it."""
    own = any(_is_own(leaf) for response in study.responses for leaf in response.leaves)
    return own or any(isinstance(load, Heat) for load in study.loads)


def _is_own(response: Response) -> bool:
    return isinstance(response, Custom) or not type(response).__module__.startswith("fem.")


@dataclass(frozen=True)
class _Known(Response):
    value: float

    def __call__(self, analysis: Analysis) -> Value:
        return Value(self.value, lambda: 0 * analysis.density)
