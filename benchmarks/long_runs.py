"""Sweeps on one and two jobs, the cost of checkpoints, and runs killed with -9."""

import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from common import publish, table

import slpmodel
import studies
from slpmodel import runfile
from studies.runner import recording

SWEEPS = [
    ["mbb", "--mesh", "120x40", "--vary", "volume=0.3,0.4,0.5,0.6", "--vary", "radius=2,3,4,5"],
    ["cantilever", "--vary", "volume=0.35,0.4,0.45,0.5", "--vary", "radius=2,2.5,3"],
]


def sweep_gain(folder, study, *flags):
    """The whole command's time; and the cases' own, which shows if a core slows the other."""
    seconds, own = [], []
    for jobs in ("1", "2"):
        command = [Path(sys.executable).with_name("slpmodel"), "sweep", study, *flags, "--quiet"]
        began = time.perf_counter()
        subprocess.run([*command, "-o", folder / (study + jobs), "--jobs", jobs], check=True)
        seconds.append(time.perf_counter() - began)
        own.append(float(slpmodel.load(folder / (study + jobs) / "sweep.nc")["seconds"].sum()))
    return (
        f"{seconds[0] / seconds[1]:.2f} ({seconds[0]:.1f} s and {seconds[1]:.1f} s with start-up; "
        f"the cases add up to {own[0]:.1f} s and {own[1]:.1f} s)"
    )


def checkpoint_share(folder):
    """The time to gather and write every file but the last, as a share of the run."""
    spent = []

    def timed(function):
        def call(*arguments, **named):
            began = time.perf_counter()
            result = function(*arguments, **named)
            spent.append(time.perf_counter() - began)
            return result

        return call

    recording.dataset, runfile.save = timed(recording.dataset), timed(runfile.save)
    run = studies.run("mbb", folder / "run.nc", mesh="120x40", filter="dilation")
    seconds = float(run["elapsed"][-1])
    return f"{sum(spent[:-2]) / seconds:.1%} ({len(spent) // 2 - 1} in {seconds:.0f} s)"


def kills(folder):
    """Checkpoints are written after every trial here, so that many kills land inside a write."""
    path, settings = folder / "killed.nc", {"mesh": "40x20"}
    unbroken, worst = studies.run("cantilever", **settings)["objective"].values, 0.0
    code = (
        "import studies, studies.runner.recording as s\n"
        "s.CHECKPOINT_SECONDS = 0; s.CHECKPOINT_SHARE = 1e9\n"
        f"studies.run('cantilever', {str(path)!r}, **{settings})"
    )
    for delay in np.linspace(0, 3, 20):
        path.unlink(missing_ok=True)
        with subprocess.Popen([sys.executable, "-c", code]) as process:
            while not path.exists() and process.poll() is None:
                time.sleep(0.01)
            time.sleep(delay)
            process.kill()
        assert slpmodel.load(path).attrs["status"] == "running"
        resumed = studies.run("cantilever", path, resume=True, **settings)["objective"].values
        assert len(resumed) == len(unbroken)
        worst = max(worst, np.abs(resumed / unbroken - 1).max())
    return f"{worst:g}"


if __name__ == "__main__":
    with TemporaryDirectory() as name:
        rows = [
            *(
                [f"two jobs over one: `{' '.join(sweep)}`", sweep_gain(Path(name), *sweep)]
                for sweep in SWEEPS
            ),
            ["checkpoints' share of a run", checkpoint_share(Path(name))],
            ["20 kills: largest relative change in any row's objective", kills(Path(name))],
        ]
    publish("long_runs", "# Long runs", __doc__, table(["measure", "result"], rows))
