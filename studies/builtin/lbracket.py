"""The stiffest L-bracket whose stress stays under a limit, which rounds its inner corner."""

from studies import Grid, Stress, Study, Support, Traction, at


def study(mesh: tuple[int, int] = (100, 100), stress: float | None = 0.6) -> Study:
    """`stress` is the limit on 100 × 100 cells; 0 leaves it out."""
    width, height = mesh
    x, y = round(0.4 * width), round(0.4 * height)
    return Study(
        domain=Grid(width, height, cutouts=[at(x=(x, width), y=(y, height))]),
        supports=[Support(at(y=height))],
        loads=[Traction(at(x=(width - max(0.06 * width, 1), width), y=y), total=(0, -1))],
        limits=[Stress() <= stress * 100 / width] if stress else [],
        volume=0.4,
        radius=width / 40,
        levels=1,
    )
