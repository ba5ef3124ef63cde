"""The half MBB beam of the 88-line code (Andreassen et al., 2011), the field's usual benchmark."""

from studies import Force, Grid, Study, Support, at


def study(mesh: tuple[int, int] = (60, 20)) -> Study:
    length, height = mesh
    return Study(
        domain=Grid(length, height),
        supports=[Support(at(x=0), fix="x"), Support(at(x=length, y=0), fix="y")],
        loads=[Force(at(x=0, y=height), (0, -1))],
        volume=0.5,
        radius=2.4,
        mirror="x-",
    )
