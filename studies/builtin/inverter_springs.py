"""An inverter with springs at its ports and a limit on the input's stroke (Sigmund, 1997)."""

from studies import Displacement, Force, Grid, Spring, Study, Support, at


def study(mesh: tuple[int, int] = (80, 40), stroke: float = 8.0) -> Study:
    length, height = mesh
    inlet, outlet = at(x=0, y=0), at(x=length, y=0)
    return Study(
        domain=Grid(length, height),
        supports=[
            Support(at(x=0, y=(0.95 * height, height))),
            Support(at(y=0), fix="y"),
            Spring(inlet, (0.1, 0)),
            Spring(outlet, (0.1, 0)),
        ],
        loads=[Force(inlet, (1, 0))],
        minimize=Displacement(outlet, (1, 0)),
        limits=[Displacement(inlet, (1, 0)) <= stroke] if stroke else [],
        volume=0.3,
        radius=length / 25,
        min_density=0.01,  # or the output can come loose early, and stay at rest
        mirror="y-",
    )
