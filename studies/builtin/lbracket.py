"""The stiffest L-bracket whose stress stays under a limit, which rounds its inner corner."""

from studies import Grid, Stress, Study, Support, Traction, at, ball


def study(mesh: tuple[int, int] = (80, 80), stress: float = 0.65) -> Study:
    """`stress` is the limit on 80 × 80 cells; 0 leaves it out."""
    width, height = mesh
    x, y = round(0.4 * width), round(0.4 * height)
    # Near the corner the notch is meshed but empty, or the filter would hold material to its edge.
    notch, corner = at(x=(x, width), y=(y, height)), ball((x, y), width / 6)
    return Study(
        domain=Grid(width, height, cutouts=[notch & ~corner]),
        void=notch & corner,
        supports=[Support(at(y=height))],
        loads=[Traction(at(x=(width - max(0.075 * width, 1), width), y=y), total=(0, -1))],
        limits=[Stress(exponent=20) <= stress * 80 / width] if stress else [],
        volume=0.4,
        radius=width / 40,
        levels=1,
    )
