"""Steady conduction: −∇·(w κ ∇T) = q."""

from collections.abc import Sequence
from functools import partial

from fem.arrays import Floats
from fem.cells import formulations
from fem.cellwise import Blocks
from fem.constraints.ties import Tie
from fem.loads import Load
from fem.physics.base import Physics
from fem.physics.body import Body, Part
from fem.physics.holding import Hold
from fem.supports import Attachment, Sink


class Conduction(Physics):
    symbol = "T"

    def __init__(self, body: Body, items: Sequence[Attachment | Load]) -> None:
        super().__init__(body, [item for item in items if self.takes(item)], ["t"])

    @staticmethod
    def takes(item: Attachment | Load) -> bool:
        return isinstance(item, Sink | Tie) or getattr(item, "thermal", False)

    def _holds(self) -> list[Hold]:
        return [
            Hold.of(self.unknowns, sink.place, (), sink.temperature, sink.case, "the sink")
            for sink in self.all(Sink)
        ]

    def _matrices(self) -> Blocks:
        def integral(part: Part, x: Floats) -> Floats:
            law = partial(part.material.conduction, self.mesh.dim)
            return part.thickness * formulations.conduction(part.kind, part.formulation, x, law)

        return self.body.matrices(integral)
