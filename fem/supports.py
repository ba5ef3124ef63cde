"""What holds a structure, and what is attached to it."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

from fem.places import Where


@dataclass(frozen=True)
class Support:
    """Zero displacement along the axes in `fix` ("x", "xy", ...; all by default).

    With `case`, it holds in that load case only.
    """

    place: Where
    _: KW_ONLY
    fix: str | None = None
    case: str | None = None


@dataclass(frozen=True)
class Spring:
    """A spring to the ground, with a total `stiffness` along each axis that its nodes share."""

    place: Where
    stiffness: Sequence[float]


@dataclass(frozen=True)
class Sink:
    """Zero temperature."""

    place: Where


@dataclass(frozen=True)
class PointMass:
    """A mass that the nodes share. It counts in frequencies and under gravity."""

    place: Where
    mass: float
