"""A plate that is heated all over and cooled through a short piece of its lower edge."""

from studies import Grid, Heat, Sink, Study, ThermalCompliance, at


def study(mesh: tuple[int, int] = (100, 100)) -> Study:
    width, height = mesh
    reach = max(0.05 * width, 0.5)
    return Study(
        domain=Grid(width, height),
        supports=[Sink(at(x=(width / 2 - reach, width / 2 + reach), y=0))],
        loads=[Heat(total=1)],
        minimize=ThermalCompliance(),
        volume=0.3,
        min_stiffness=1e-3,
        symmetry="x",
    )
