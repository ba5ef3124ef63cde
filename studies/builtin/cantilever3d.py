"""A block clamped at one end and pulled down along the lower edge of the other."""

from studies import Force, Grid, Study, Support, at


def study(mesh: tuple[int, int, int] = (64, 32, 32)) -> Study:
    return Study(
        domain=Grid(*mesh),
        supports=[Support(at(x=0))],
        loads=[Force(at(x=mesh[0], y=0), (0, -1, 0), each=True)],
        volume=0.3,
        radius=2,
    )
