"""An inverter whose ports move far, with large displacements (Pedersen, Buhl and Sigmund, 2001)."""

from studies import Displacement, Force, Grid, Spring, Study, Support, at


def study(mesh: tuple[int, int] = (80, 40), force: float = 1.0) -> Study:
    inlet, outlet = at(x=0, y=(0, 2)), at(x=100, y=(0, 2))
    return Study(
        domain=Grid(*mesh, size=(100, 50)),
        supports=[
            Support(at(x=0, y=(47, 50))),
            Support(at(y=0), fix="y"),
            Spring(inlet, (0.005, 0)),
            Spring(outlet, (0.001, 0)),
        ],
        loads=[Force(inlet, (0.07 * force, 0))],
        minimize=Displacement(outlet, (1, 0)),
        volume=0.25,
        radius=4,
        solid=at(x=(0, 3), y=(0, 3)) | at(x=(97, 100), y=(0, 3)),
        min_density=0.01,  # or the output can come loose early, and stay at rest
        large_displacements=True,
        mirror="y-",
    )
