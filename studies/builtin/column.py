"""A column under a load on its head, with the highest buckling load."""

from studies import Buckling, Grid, Study, Support, Traction, at


def study(mesh: tuple[int, int] = (48, 96)) -> Study:
    width, height = mesh
    reach = max(round(width / 12), 1) + width % 2 / 2
    head = at(x=(width / 2 - reach, width / 2 + reach))
    return Study(
        domain=Grid(width, height, size=(width, height)),
        supports=[Support(at(y=0))],
        loads=[Traction(head & at(y=height), total=(0, -0.001 * width))],
        maximize=Buckling(),
        volume=0.3,
        solid=head & at(y=(height - max(height / 32, 1), height)),
        symmetry="x",
        radius=max(width / 24, 1.5),
        penalty=(3, 5),  # at 3 a grey web braces the legs, and the finishing would lose it
        finish=True,
    )
