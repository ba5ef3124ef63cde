"""The volume fraction."""

from dataclasses import dataclass

from fem.analysis import Analysis
from fem.responses.base import Response, Value


@dataclass(frozen=True)
class Volume(Response):
    """Σ vₑρₑ / Σ vₑ."""

    name = "volume"

    def __call__(self, analysis: Analysis) -> Value:
        shares = analysis.mesh.shares
        return Value(float(shares @ analysis.density), shares.copy)
