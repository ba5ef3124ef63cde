"""GE's jet engine bracket: the least mass that stays under yield, checked by Gmsh and CalculiX.

    python benchmarks/ge_bracket.py GE_BRACKET.vtu [--cell 1.6] [--keep FOLDER]

The design space is `torchfem/data/ge_bracket.vtu` in the wheel of Nils Meyer's torch-fem. With
--keep, the run and the STL stay in that folder, and a run that is there already is not repeated.
"""

from argparse import ArgumentParser
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np
import trimesh
from common import isolated, peak_gb, publish, table
from stl_in_calculix import Tetrahedra, window_means

from studies import (
    Mass,
    Material,
    Remote,
    Stress,
    Study,
    Support,
    export,
    read_mesh,
    read_part,
    run,
)
from studies.results.file_layout import cell_values, mesh_of, verification

TITANIUM = Material(young=113_800, poisson=0.342, density=4.47e-3)
YIELD = 903.0
BOLTS = [f"gmsh:geometrical={n}" for n in (1, 3, 4, 5)]
PINS = [f"gmsh:geometrical={n}" for n in (7, 2)]
CASES = {
    "vertical": ((0, 0, 35_586), (0, 0, 0)),
    "horizontal": ((0, -37_810, 0), (0, 0, 0)),
    "slanted": ((0, -28_276, 31_404), (0, 0, 0)),
    "torsion": ((0, 0, 0), (0, 0, 564_924)),
}
"""The force and the moment at the origin, in N and N·mm."""


def bracket(path, cell):
    return Study(
        title="GE bracket",
        domain=read_part(path, cell=cell),
        material=TITANIUM,
        supports=[Support(bolt) for bolt in BOLTS],
        loads=[
            Remote(PINS, point=(0, 0, 0), force=force, moment=moment, case=case)
            for case, (force, moment) in CASES.items()
        ],
        solid=BOLTS + PINS,
        minimize=Mass(),
        limits=[Stress() <= YIELD],
    )


def optimized(path, cell, folder):
    began = perf_counter()
    result = run(bracket(path, cell), folder / "ge_bracket.nc", resume=True)
    export(result, folder / "ge_bracket.stl")
    return result, max(perf_counter() - began, float(result["elapsed"][-1])), peak_gb()


def in_rings(mesh, names, axis, points, slack=0.02):
    """Which points lie in the cylinders around some of the file's groups."""
    inside = np.zeros(len(points), dtype=bool)
    for name in names:
        own = mesh.points[mesh.groups[name].nodes]
        offsets, half = points - (own.min(axis=0) + own.max(axis=0)) / 2, np.ptp(own, axis=0) / 2
        radii = np.linalg.norm(np.delete(offsets, axis, axis=1), axis=1)
        along = np.abs(offsets[:, axis]) <= half[axis] + slack
        inside |= along & (radii <= np.delete(half, axis).max() + slack)
    return inside


def stresses(path, result, folder):
    """The largest mean stress outside the rings in each case, by verify and by CalculiX."""
    mesh, grid = read_mesh(path), mesh_of(result)

    def outside(points):
        return ~(in_rings(mesh, BOLTS, 2, points) | in_rings(mesh, PINS, 0, points))

    part = Tetrahedra(folder / "ge_bracket.stl", grid.cell_size)
    held, loaded = in_rings(mesh, BOLTS, 2, part.points), in_rings(mesh, PINS, 0, part.points)
    loads = [part.spread(loaded, force, moment) for force, moment in CASES.values()]
    points, volumes, von_mises = part.solved(TITANIUM, held, loads)
    centres, means = window_means(grid, points, volumes, von_mises)
    ours = cell_values(result, "part_stress")[:, outside(grid.centers)].max(axis=1)
    return ours, means[:, outside(centres)].max(axis=1), len(part.cells)


def main(path, cell, folder):
    result, seconds, gigabytes = isolated(optimized, path, cell, folder)
    figures, solid = verification(result), trimesh.load_mesh(folder / "ge_bracket.stl")
    ours, theirs, count = stresses(path, result, folder)
    summary = {
        "Cells": f"{mesh_of(result).n_cells:,} of {cell:g} mm",
        "Mass of the STL": f"{solid.volume * TITANIUM.density:.1f} g",
        "Pieces": figures["pieces"],
        "Watertight": "yes" if solid.is_watertight else "no",
        "Stress by verify": f"{figures['responses'][1]['part']:.0f} MPa of {YIELD:g}",
        "Holds": "yes" if figures["holds"] else "no",
        "Evaluations": int(result["evaluations"][-1]),
        "Time": f"{seconds / 60:.1f} min",
        "Memory": f"{gigabytes:.1f} GB",
    }
    pairs = zip([*CASES, "all"], [*ours, ours.max()], [*theirs, theirs.max()], strict=True)
    publish(
        "ge_bracket",
        "# GE's jet engine bracket\n\nThe least mass under yield, with default settings. The "
        "bolt rings are clamped and buckling is not checked, so the mass compares only roughly "
        "with the 327 g that won GE's challenge.",
        table(list(summary), [summary.values()]),
        "The largest von Mises stress outside the kept rings, in MPa, as a mean over one cell. "
        f"CalculiX solves the exported STL on {count:,} quadratic tetrahedra from Gmsh.",
        table(
            ["Load case", "verify", "CalculiX", "Difference"],
            [(case, f"{a:.0f}", f"{b:.0f}", f"{b / a - 1:+.1%}") for case, a, b in pairs],
        ),
    )


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("path", type=Path)
    parser.add_argument("--cell", type=float, default=1.6)
    parser.add_argument("--keep", type=Path)
    args = parser.parse_args()
    with TemporaryDirectory() as scratch:
        (folder := args.keep or Path(scratch)).mkdir(parents=True, exist_ok=True)
        main(args.path, args.cell, folder)
