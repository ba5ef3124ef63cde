"""The LPs' time from 1 to 100 rows, and two whole runs, beside an earlier checkout of slpmodel.

    python benchmarks/lp_time.py PATH_OF_CHECKOUT [--small]

Every problem is a bridge deck with one load case at each of several places along it.
"""

import argparse
import copy
import os
import pickle
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import publish, table

import studies
from slpmodel import Options
from slpmodel.lp.subproblems import Subproblems
from slpmodel.program import Linearization  # where both checkouts have it
from studies import Compliance, Displacement, Force, Grid, Study, Support, Volume, Worst, at

ROWS = (1, 2, 3, 4, 8, 12, 13, 16, 32, 64, 100)
TRIALS, TIMED = 30, 2


def deck(goal, count, length=160):
    height = length // 4
    spots = {f"at {i}": at(x=round(length * (i + 1) / (count + 1)), y=height) for i in range(count)}
    common = {
        "domain": Grid(length, height),
        "supports": [Support(at(x=0, y=0)), Support(at(x=length, y=0), fix="y")],
        "loads": [Force(spot, (0, -1), case=case) for case, spot in spots.items()],
        "radius": 3,
    }
    if goal == "worst":
        return Study(**common, minimize=Worst(*map(Compliance, spots)), volume=0.4)
    limits = [Displacement(spot, (0, -1), case) <= 60 for case, spot in spots.items()]
    return Study(**common, minimize=Volume(), limits=limits)


def whole_run(goal, count, length):
    """The objective, the trials, and the seconds of the LPs and of the run."""
    studies.run(deck(goal, count, 40), max_iterations=1)  # loads the libraries
    began = time.perf_counter()
    run = studies.run(deck(goal, count, length))
    seconds = time.perf_counter() - began
    assert run.attrs["feasible"]
    trials = int(run["accepted"].notnull().sum())
    return float(run["objective"][-1]), trials, float(run["time_lp"].sum()), seconds


def recorded(count, length):
    """The arguments of the last LPs 21 and LPs 9 in the first trials of a run."""
    calls = {"feasibility": [], "step": []}
    methods = {name: getattr(Subproblems, name) for name in calls}

    def recording(name):
        def method(self, linear, *arguments, **named):
            calls[name].append(copy.deepcopy((vars(linear), arguments)))
            return methods[name](self, linear, *arguments, **named)

        return method

    for name in calls:
        setattr(Subproblems, name, recording(name))
    studies.run(deck("deflections", count, length), levels=1, max_iterations=TRIALS)
    for name, method in methods.items():
        setattr(Subproblems, name, method)
    return {name: made[-TIMED:] for name, made in calls.items()}


def replayed(calls):
    """The mean milliseconds of LP 21 and LP 9, once their models are built, and LP 9's gain."""
    subproblems, times, gain = Subproblems(Options(lp_gap=0.02)), [], 0.0
    for name, made in calls.items():
        solve, seconds = getattr(subproblems, name), []
        for fields, arguments in made[:1] + made:
            linear, began = Linearization(**fields), time.process_time()
            solution = solve(linear, *arguments)
            seconds.append(time.process_time() - began)
        times.append(1e3 * np.mean(seconds[1:]) if made else np.nan)
        if name == "step":
            gain = linear.objective_drop(solution.step)
    return *times, gain


def in_checkout(checkout, jobs):
    """The results of calls to this file's functions, in a process that imports that checkout."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "jobs.pickle"
        path.write_bytes(pickle.dumps(jobs))
        environment = os.environ | {"PYTHONPATH": str(checkout)}
        command = [sys.executable, __file__, str(checkout), "--jobs", str(path)]
        subprocess.run(command, env=environment, check=True)
        return pickle.loads(path.read_bytes())


def main(earlier, small):
    rows, length, deck_length = (ROWS[::3], 64, 40) if small else (ROWS, 104, 160)
    decks = {"16 limits on deflections": ("deflections", 16), "the worst of 8 cases": ("worst", 8)}
    jobs = [("whole_run", (*kind, deck_length)) for kind in decks.values()]
    jobs += [("replayed", (recorded(count, length),)) for count in rows]
    before, now = in_checkout(earlier, jobs), in_checkout(Path(__file__).parents[1], jobs)

    runs = []
    for name, old, new in zip(decks, before, now, strict=False):
        for label, (objective, trials, lps, seconds) in (("earlier", old), ("now", new)):
            runs.append([name, label, f"{objective:.4g}", trials, f"{lps:.1f}", f"{seconds:.1f}"])
        ratios = f"{old[2] / new[2]:.1f}× less", f"{old[3] / new[3]:.1f}× less"
        runs.append([name, "ratio", f"{new[0] / old[0] - 1:+.1%}", "", *ratios])
    lps = []
    for count, old, new in zip(rows, before[len(decks) :], now[len(decks) :], strict=True):
        times = [f"{ms:.1f}" for ms in (old[0], new[0], old[1], new[1])]
        ratio = np.nansum(old[:2]) / np.nansum(new[:2])
        lps.append([count, *times, f"{ratio:.1f}", f"{new[2] / old[2]:.3f}"])
    header = ["rows", "LP 21 earlier", "now", "LP 9 earlier", "now", "ratio", "gain, now / earlier"]
    parts = (
        "# The LPs",
        "A bridge deck with one load case at each of several places, beside release 2532efd.",
        f"Whole runs on {deck_length}×{deck_length // 4} cells. The LPs' time includes the move "
        "limits and building the models.",
        table(["problem", "", "objective", "trials", "LPs, s", "run, s"], runs),
        f"Milliseconds for one LP of {length * length // 4:,} columns, each row a limit on a "
        f"deflection: the mean CPU time of the last {TIMED} in a run of {TRIALS} trials. Both "
        "checkouts solve the same LPs with `lp_gap=0.02`, on models that are already built.",
        table(header, lps),
    )
    print(*parts, sep="\n\n") if small else publish("lp_time", *parts)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path, help="a checkout of release 2532efd")
    parser.add_argument("--small", action="store_true", help="a quick try, which writes no file")
    parser.add_argument("--jobs", type=Path, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.jobs:
        assert Path(studies.__file__).resolve().is_relative_to(args.checkout.resolve())
        jobs = pickle.loads(args.jobs.read_bytes())
        results = [globals()[name](*values) for name, values in jobs]
        args.jobs.write_bytes(pickle.dumps(results))
    else:
        main(args.checkout.resolve(), args.small)
