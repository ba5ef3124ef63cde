"""The lightest L-bracket whose stress stays under a limit, which rounds its inner corner."""

from studies import Grid, Stress, Study, Support, Traction, Volume, at, ball


def study(mesh: tuple[int, int] = (80, 80), stress: float = 0.8, finish: bool = False) -> Study:
    """`stress` is the limit on 80 × 80 cells; 0 gives the stiffest design for the volume."""
    width, height = mesh
    x, y = round(0.4 * width), round(0.4 * height)
    # A grey design clings to the domain's edge, so near the corner its notch is meshed but empty.
    # A finished one can leave the edge, and is run on the plain L.
    notch, corner = at(x=(x, width), y=(y, height)), ball((x, y), width / 6)
    return Study(
        domain=Grid(width, height, cutouts=[notch if finish else notch & ~corner]),
        void=None if finish else notch & corner,
        supports=[Support(at(y=height))],
        loads=[Traction(at(x=(width - max(0.075 * width, 1), width), y=y), total=(0, -1))],
        minimize=Volume() if stress else None,
        limits=[Stress(exponent=16) <= stress * 80 / width] if stress else [],
        volume=0.5,
        radius=width / 32,
        finish=finish,
    )
