"""The study of the files of format 2."""

from studies import Force, Grid, Material, Stress, Study, Support, Volume, at

study = Study(
    domain=Grid(18, 8, size=(36, 16)),
    material=Material(young=200, density=2),
    supports=[Support(at(x=0))],
    loads=[Force(at(x=36, y=(4, 10)), (0.2, -1))],
    minimize=Volume(),
    limits=[Stress() <= 2.5],
    finish=True,
)
