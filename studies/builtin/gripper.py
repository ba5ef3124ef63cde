"""The paper's gripper, upper half: a push on the left closes the jaws. Formulation (4)."""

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


def study(mesh: tuple[int, int] = (60, 30), filter: str = "density") -> Study:
    length, height = mesh
    throat, gap = round(0.75 * length), round(height / 3)
    handle, jaw = at(x=0, y=0), at(x=length, y=gap)
    return Study(
        domain=Grid(length, height, cutouts=[at(x=(throat, length), y=(0, gap))]),
        material=Material(young=210000, poisson=0.3, plane="strain"),
        supports=[
            Support(at(x=0, y=height)),
            Support(at(y=0), fix="y"),
            Support(handle, fix="x", case="hold"),
        ],
        loads=[
            Force(handle, (1, 0), case="input"),
            Force(jaw, (0, -1), case="output"),
            Force(jaw, (0, 1), case="hold"),
        ],
        minimize=-MutualEnergy("input", "output") / Compliance("hold"),
        volume=0.2,
        mirror="y-",
        **paper_settings("gripper", filter),
    )
