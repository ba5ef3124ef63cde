"""The paper's MBB beam: the right half of a simply supported beam, loaded at its middle."""

from studies import Force, Grid, Material, Study, Support, at, paper_settings


def study(mesh: tuple[int, int] = (75, 25), filter: str = "density") -> Study:
    length, height = mesh
    return Study(
        domain=Grid(length, height),
        material=Material(young=1, poisson=0.3, plane="strain"),
        supports=[Support(at(x=0), fix="x"), Support(at(x=length, y=0), fix="y")],
        loads=[Force(at(x=0, y=height), (0, -1))],
        volume=0.5,
        mirror="x-",
        **paper_settings("mbb", filter),
    )
