"""The paper's cantilever: clamped on the left, loaded at the middle of its free end."""

from studies import Force, Grid, Material, Study, Support, at, near, paper_settings


def study(mesh: tuple[int, int] = (60, 30), filter: str = "density") -> Study:
    length, height = mesh
    return Study(
        domain=Grid(length, height),
        material=Material(young=1, poisson=0.3, plane="strain"),
        supports=[Support(at(x=0))],
        loads=[Force(near(length, height / 2), (0, -1), name="tip")],
        volume=0.4,
        **paper_settings("cantilever", filter),
    )
