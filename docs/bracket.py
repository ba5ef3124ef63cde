"""A steel bracket, bolted at two holes and loaded at a third. Millimetres, newtons, megapascals."""

from studies import Material, Study, Support, Traction, read_mesh


def study(file="bracket.msh"):
    return Study(
        domain=read_mesh(file),
        material=Material(young=210_000, poisson=0.3),
        supports=[Support("bolts")],
        loads=[Traction("pin", total=(0, -5000, 0))],
        solid="keep",
        volume=0.3,
        radius=4,
    )
