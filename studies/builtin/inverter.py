"""The paper's force inverter, upper half: the output moves against the input. Formulation (4)."""

from studies import (
    Compliance,
    Force,
    Grid,
    Material,
    MutualEnergy,
    Study,
    Support,
    at,
    paper_settings,
)


def study(
    mesh: tuple[int, int] = (60, 30), filter: str = "density", weight: float | None = None
) -> Study:
    """A `weight` in (0, 1) trades mutual energy against compliance by a sum, not by the ratio."""
    length, height = mesh
    inlet, outlet = at(x=0, y=0), at(x=length, y=0)
    motion, softness = MutualEnergy("input", "output"), Compliance("hold")
    goal = -motion / softness
    if weight is not None:
        goal = 210000 * ((1 - weight) * (softness + Compliance("input")) - weight * motion)
    return Study(
        domain=Grid(length, height),
        material=Material(young=210000, poisson=0.3, plane="strain"),
        supports=[
            Support(at(x=0, y=height)),
            Support(at(y=0), fix="y"),
            Support(inlet, fix="x", case="hold"),
        ],
        loads=[
            Force(inlet, (-1, 0), case="input"),
            Force(outlet, (1, 0), case="output"),
            Force(outlet, (-1, 0), case="hold"),
        ],
        minimize=goal,
        volume=0.2,
        mirror="y-",
        **paper_settings("inverter", filter),
    )
