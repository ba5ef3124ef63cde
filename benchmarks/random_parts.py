"""Seeded design problems with no setting touched: boxes, cut-outs, slanted loads, several cases."""

from dataclasses import replace

import numpy as np

from fem.model import Model
from studies import (
    Displacement,
    Grid,
    Material,
    Stress,
    Study,
    Support,
    Traction,
    Volume,
    at,
)

KINDS = ("stress", "deflection", "both", "stiffest")


def random_study(seed: int, dim: int = 2) -> Study:
    """Its limits are a few times the figures of the solid domain, so some part can hold them."""
    rng = np.random.default_rng(seed)
    nx, ny = (rng.integers(60, 110), rng.integers(32, 60)) if dim == 2 else rng.integers(14, 20, 2)
    shape = (int(nx), int(ny)) if dim == 2 else (2 * int(nx), int(ny), int(rng.integers(8, 13)))
    cell = float(rng.choice([0.002, 1.0, 2.5, 40.0]))
    length, height = cell * shape[0], cell * shape[1]

    def x(share):
        return cell * round(share * shape[0])

    def y(share):
        return cell * round(share * shape[1])

    cutouts, top = [], (0.3, 0.9)
    cut = rng.choice(["none", "hole", "corner"])
    if cut == "hole":
        centre = (x(rng.uniform(0.3, 0.6)), y(rng.uniform(0.4, 0.6)))
        radius = height * rng.uniform(0.12, 0.22)
        cutouts = [lambda *p: np.hypot(p[0] - centre[0], p[1] - centre[1]) < radius]
    elif cut == "corner":
        cutouts = [at(x=(x(rng.uniform(0.5, 0.7)), length), y=(y(rng.uniform(0.5, 0.7)), height))]
        top = (0.2, 0.4)
    feet = [Support(at(y=0, x=(0, x(0.1)))), Support(at(y=0, x=(x(0.9), length)))]
    stands = rng.random() < 0.35
    loads = []
    for i, side in enumerate(rng.permutation(3)[: rng.integers(1, 4)]):
        start = rng.uniform(*((0.05, 0.3), top, (0.35, 0.75))[side])
        span = (
            {"y": (y(start), y(start + 0.15))} if side == 0 else {"x": (x(start), x(start + 0.08))}
        )
        place = at(**span, **({"x": length}, {"y": height}, {"y": 0})[side])
        angle = rng.uniform(-np.pi / 3, np.pi / 3)
        force = np.array([np.sin(angle), -np.cos(angle), rng.uniform(-0.3, 0.3)])[:dim]
        total = 10 ** rng.uniform(2.8, 3.2) * force
        loads.append(Traction(place, total=tuple(total.tolist()), case=f"case {i + 1}"))
    study = Study(
        domain=Grid(*shape, size=[cell * n for n in shape], cutouts=cutouts),
        material=Material(young=float(rng.choice([3e3, 7e4, 2.1e11])), thickness=4 * cell),
        supports=feet if stands else [Support(at(x=0))],
        loads=loads,
        volume=round(rng.uniform(0.25, 0.45), 2),
        finish=True,
        title=f"{seed}: {KINDS[seed % 4]}",
    )
    if KINDS[seed % 4] == "stiffest":
        return study
    model = Model(study.domain, study.material, study.supports, study.loads)
    solid = model.analyse(np.ones(study.domain.n_cells), 1.0)
    limits = []
    if KINDS[seed % 4] != "deflection":
        limits.append(Stress() <= rng.uniform(1.1, 1.5) * Stress()(solid).exact)
    if KINDS[seed % 4] != "stress":
        tip = Displacement(loads[0].place, loads[0].total, loads[0].case)
        limits.append(tip <= rng.uniform(1.8, 2.8) * tip(solid).value)
    if KINDS[seed % 4] == "deflection":  # or nothing would carry the other cases
        others = [Displacement(load.place, load.total, load.case) for load in loads[1:]]
        limits += [other <= 2.5 * other(solid).value for other in others]
    return replace(study, volume=None, minimize=Volume(), limits=limits)
