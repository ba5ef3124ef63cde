"""A bridge with a solid deck, made stiffest for the worst of three places of the traffic."""

from studies import Compliance, Grid, Study, Support, Traction, Worst, at


def study(mesh: tuple[int, int] = (120, 40)) -> Study:
    span, height = mesh
    thirds = {"left": 0, "middle": 1, "right": 2}
    return Study(
        domain=Grid(span, height),
        supports=[Support(at(x=0, y=0)), Support(at(x=span, y=0), fix="y")],
        loads=[
            Traction(at(x=(i * span / 3, (i + 1) * span / 3), y=0), total=(0, -1), case=case)
            for case, i in thirds.items()
        ],
        minimize=Worst(*(Compliance(case) for case in thirds)),
        solid=at(y=(0, max(height / 20, 1))),
        volume=0.35,
        symmetry="x",
    )
