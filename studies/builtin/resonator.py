"""A beam clamped at both ends that carries a mass, with the highest fundamental frequency."""

from studies import Frequency, Grid, PointMass, Study, Support, at, near


def study(mesh: tuple[int, int] = (120, 30)) -> Study:
    length, height = mesh
    return Study(
        domain=Grid(length, height),
        supports=[
            Support(at(x=0) | at(x=length)),
            PointMass(near(length / 2, height / 2), 0.2 * length * height),
        ],
        maximize=Frequency(),
        volume=0.4,
    )
