"""This tree against another, each run in a fresh process whose kernels are on disk.

python benchmarks/against_release.py TREE [--bracket ge_bracket.vtu [--torch PYTHON]] [--only PART]

TREE is a checkout of the release, with numba and pyamg installed. The bracket is in torch-fem's
wheel, and PYTHON is an interpreter that has torch-fem. A part replaces its section of the table.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from common import RESULTS, peak_gb, publish, table

HERE = Path(__file__).parent
STEEL = {"young": 210e3, "poisson": 0.3, "density": 7.85e-9}
FORCES = {"up": (0, 0, 35586), "out": (0, -37810, 0), "slant": (0, -28276, 31404)}
TORQUE = 564_924


def ell_3d_stress(s, _):
    corner = s.at(x=(40, 100), y=(40, 100))
    return s.Study(
        domain=s.Grid(40, 40, 12, size=(100, 100, 30), cutouts=[corner]),
        material=s.Material(**STEEL),
        supports=[s.Support(s.at(y=100))],
        loads=[s.Traction(s.at(x=(90, 100), y=40), total=(0, -10e3, 0))],
        minimize=s.Volume(),
        limits=[s.Stress() <= 250],
        radius=5,
    )


def frequency_3d(s, _):
    mass = s.PointMass(s.at(x=200, y=(30, 50), z=(30, 50)), 2e-3)
    return s.Study(
        domain=s.Grid(40, 16, 16, size=(200, 80, 80)),
        material=s.Material(**STEEL),
        supports=[s.Support(s.at(x=0)), mass],
        maximize=s.Frequency(),
        volume=0.25,
    )


def bracket(s, path):
    """Each load is shared by the nodes of the pin's two rings, and the torque is a couple."""
    mesh = s.read_mesh(path)
    bolts, rings = ([f"gmsh:geometrical={i}" for i in tags] for tags in ((1, 3, 4, 5), (7, 2)))
    loads = [
        s.Force(ring, np.divide(force, 2).tolist(), case=case)
        for case, force in FORCES.items()
        for ring in rings
    ]
    first, second = (mesh.points[mesh.group(ring).nodes, 0].mean() for ring in rings)
    for ring, arm in zip(rings, (first - second, second - first), strict=True):
        loads.append(s.Force(ring, (0, TORQUE / arm, 0), case="twist"))
    return s.Study(
        domain=mesh,
        material=s.Material(young=113_800, poisson=0.342),
        supports=[s.Support(bolt) for bolt in bolts],
        loads=loads,
        solid=bolts + rings,
        volume=0.25,
    )


STUDIES = {  # the study, its settings, and the runs of which the median counts
    "mbb88 60×20": ("mbb88", {}, 5),
    "mbb88 300×100": ("mbb88", {"mesh": "300x100", "radius": 12}, 5),
    "cantilever3d 64×32×32": ("cantilever3d", {"mesh": "64x32x32", "radius": 2}, 1),
    "ell_3d_stress": ("ell_3d_stress", {}, 1),
    "frequency_3d": ("frequency_3d", {}, 1),
}


def work(name, settings, path):
    import studies

    if folder := settings.pop("kernels", None):
        os.environ["NUMBA_CACHE_DIR"] = folder
        if (Path(studies.__file__).parents[1] / "fem/compiled").is_dir():
            import_module("fem.compiled.machine_code").FOLDER = Path(folder)
    study = globals()[name](studies, path) if name in globals() else name
    run, ends = studies.run, []
    began = time.perf_counter()
    result = run(study, callback=lambda _: ends.append(time.perf_counter()), **settings)
    return {
        "seconds": time.perf_counter() - began,
        "start": ends[0] - began,
        "each": float(np.median(np.diff(ends))),
        "objective": float(result["objective"][-1]),
        "first": float(result["objective"][0]),
        "evaluations": result.sizes["iteration"],
        "status": result.attrs["status"],
        "gb": peak_gb(),
    }


def output(command, tree):
    environment = os.environ | {"PYTHONPATH": str(Path(tree).resolve())}
    lines = subprocess.check_output(command, env=environment, text=True).splitlines()
    print(command[-1], tree, lines[-1], flush=True)
    return json.loads(lines[-1])


def measured(tree, name, settings, path=None, runs=1):
    command = [sys.executable, __file__, "--work", json.dumps([name, settings, path])]
    found = [output(command, tree) for _ in range(runs)]
    return sorted(found, key=lambda run: run["seconds"])[runs // 2]


def whole_runs(arguments):
    rows = []
    for label, (name, settings, runs) in STUDIES.items():
        for tree in (arguments.tree, HERE.parent):
            measured(tree, name, settings | {"max_iterations": 1})
        old, new = (measured(t, name, settings, runs=runs) for t in (arguments.tree, HERE.parent))
        seconds = [f"{run['seconds']:.2f}" for run in (old, new)]
        ends = [f"{r['status']} at {r['objective']:.6g} in {r['evaluations']}" for r in (old, new)]
        rows.append([label, *seconds, f"{old['seconds'] / new['seconds']:.1f}", *ends])
    header = ["study", "release, s", "now, s", "times sooner", "release", "now"]
    return "From the call of `run` to its result; the small ones are medians of five.", header, rows


def tetrahedra(arguments):
    short = {"levels": 1, "max_iterations": 6}
    trees = {"release": arguments.tree, "now": HERE.parent}
    found = {who: measured(t, "bracket", short, arguments.bracket) for who, t in trees.items()}
    if arguments.torch:
        command = [arguments.torch, HERE / "peer_torch_fem.py", arguments.bracket]
        found["torch-fem"] = output(command, HERE)
    rows = [
        [
            who,
            f"{run['start']:.1f}",
            f"{run['each']:.2f}",
            f"{found['release']['each'] / run['each']:.1f}",
            f"{run['gb']:.2f}",
            f"{run['first']:.7g}",
        ]
        for who, run in found.items()
    ]
    whole = measured(HERE.parent, "bracket", {}, arguments.bracket)
    method = (
        "GE's bracket on its 214,524 tetrahedra, with the compliance of four load cases. An "
        "evaluation has its gradient, and is the median of the first six steps; ours include the "
        "filter and the LP. torch-fem has no warm start, so its figure is its first evaluation. "
        "Its start is not filtered, which leaves less material beside the rings and is softer. "
        "With its own levels the whole run is "
        f"{whole['status']} at {whole['objective']:.6g} after {whole['seconds']:.0f} s, "
        f"in {whole['gb']:.2f} GB."
    )
    header = ["", "start, s", "evaluation, s", "times the release's pace", "GB", "first compliance"]
    return method, header, rows


def kernels(arguments):
    rows, short = [], {"mesh": "32x16x16", "levels": 1, "max_iterations": 1}
    for who, tree in (("release", arguments.tree), ("now", HERE.parent)):
        with TemporaryDirectory() as folder:
            runs = [measured(tree, "cantilever3d", short | {"kernels": folder}) for _ in range(2)]
        rows.append([who, *(f"{run['seconds']:.2f}" for run in runs)])
    method = "One step of cantilever3d at 32×16×16, which is nearly all start-up."
    return method, ["", "first run, s", "with the kernels on disk, s"], rows


PARTS = {
    "kernels": ("Compiling", kernels),
    "runs": ("Whole runs", whole_runs),
    "bracket": ("Tetrahedra", tetrahedra),
}


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    for option in ("tree", "--bracket", "--torch"):
        parser.add_argument(option)
    parser.add_argument("--only", choices=PARTS)
    arguments, file = parser.parse_args(), RESULTS / "against_release.md"
    stored = file.read_text("utf-8").split("\n\nFrom `python")[0] if file.exists() else ""
    sections = dict(section.split("\n\n", 1) for section in stored.split("\n\n## ")[1:])
    for part, (title, measure) in PARTS.items():
        if arguments.only in (None, part) and (part != "bracket" or arguments.bracket):
            method, header, rows = measure(arguments)
            sections[title] = f"{method}\n\n{table(header, rows)}"
    texts = [f"## {title}\n\n{text}" for title, text in sections.items()]
    publish("against_release", "# Against release 0.1.0", *texts)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--work"]:
        print(json.dumps(work(*json.loads(sys.argv[2]))))
    else:
        main()
