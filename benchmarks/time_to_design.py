"""The time to a good design, beside pyMOTO and our own CCSA."""

import os

import numpy as np
from common import RESULTS, isolated, publish, table
from matplotlib.figure import Figure
from peer import pymoto_trail

import studies

CASES = [  # study, mesh, radius, volume, and the seconds after which a contender is stopped
    ("mbb88", (60, 20), 2.4, 0.5, 3),
    ("mbb88", (150, 50), 6, 0.5, 10),
    ("mbb88", (300, 100), 12, 0.5, 40),
    ("cantilever3d", (64, 32, 32), 2, 0.3, 60),
]
OURS = {"slpmodel": {}, "slpmodel, levels=1": {"levels": 1}, "ccsa": {"optimizer": "ccsa"}}
PEERS = ("pyMOTO OC", "pyMOTO MMA")
RUNS = 3


def trail(contender, name, mesh, radius, volume, seconds):
    """Seconds, objective and feasibility of each evaluation on the full mesh, after the imports."""
    if contender in PEERS:
        pymoto_trail((8, 4, 4)[: len(mesh)], 1.5, volume, contender.split()[1], 0.2)
        return pymoto_trail(mesh, radius, volume, contender.split()[1], seconds)
    # This loads the libraries, as the peer's first run does, but no compiled kernel.
    studies.run(name, mesh=(8, 4, 4)[: len(mesh)], max_iterations=2, **OURS[contender])
    run = studies.run(
        name,
        mesh=mesh,
        radius=radius,
        callback=lambda row: row["elapsed"] > seconds,
        **OURS[contender],
    )
    full = run.isel(iteration=run["level"].values == 0)
    return np.c_[full["elapsed"], full["objective"], full["violation"] <= 1e-6]


def first_good(trail, target):
    return trail[(trail[:, 2] == 1) & (trail[:, 1] <= target), 0].min(initial=np.inf)


def main():
    # Idle OpenBLAS threads would compete with MKL's for the cores.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    rows, figure = [], Figure((13, 3.4), layout="constrained")
    for axes, case in zip(figure.subplots(1, len(CASES)), CASES, strict=True):
        isolated(trail, "slpmodel", *case)  # leaves the kernels on disk
        trails = {who: isolated(trail, who, *case) for who in (*OURS, *PEERS)}
        finals = {who: t[t[:, 2] == 1, 1].min(initial=np.inf) for who, t in trails.items()}
        target = 1.01 * min(finals.values())
        good = {who: t[(t[:, 2] == 1) & (t[:, 1] <= target), 0] for who, t in trails.items()}
        times = {who: good[who][0] if len(good[who]) else t[-1, 0] for who, t in trails.items()}
        peer = min(PEERS, key=lambda who: (not len(good[who]), times[who]))
        for who in ("slpmodel", peer):
            if len(good[who]):
                again = [
                    isolated(trail, who, *case[:-1], 1.5 * times[who] + 1) for _ in range(RUNS - 1)
                ]
                times[who] = np.median([times[who], *(first_good(t, target) for t in again)])
        label = f"{case[0]} {'×'.join(map(str, case[1]))}"
        for who, t in trails.items():
            if not len(t):
                continue
            reached, gain = len(good[who]) > 0, ""
            if who in OURS and reached:
                gain = f"{'' if len(good[peer]) else '> '}{times[peer] / times[who]:.1f}"
            each = np.diff(t[:, 0]).mean() if len(t) > 1 else np.nan
            seconds = f"{'' if reached else '> '}{times[who]:.2f}"
            rows.append([label, who, seconds, gain, f"{finals[who]:.6g}", len(t), f"{each:.3g}"])
            print(rows[-1], flush=True)
            axes.semilogx(t[:, 0], t[:, 1], label=who)
        axes.axhline(target, color="0.5", linestyle="--", linewidth=0.8)
        axes.set(title=label, xlabel="seconds", ylim=(0.97 * target, 1.4 * target))
    figure.axes[0].set_ylabel("objective on the full mesh")
    figure.axes[0].legend(fontsize=8)
    RESULTS.mkdir(exist_ok=True)
    figure.savefig(RESULTS / "time_to_design.png", dpi=100)
    header = ["problem", "contender", "seconds", "times sooner than pyMOTO", "best objective"]
    publish(
        "time_to_design",
        "# The time to a good design",
        "Seconds, with set-up and the loading of kernels but without imports, until a feasible "
        "design on the full mesh is within 1% of the best that any contender reached. "
        "`>` marks one that had stopped, or was stopped, before that. "
        "The gain is over the quicker of pyMOTO's two. "
        "slpmodel and ccsa choose their own levels, and in 3D lead up to p = 3 on the coarsest; "
        "pyMOTO and levels=1 have p = 3 throughout. pyMOTO's stack walks for error messages are "
        "switched off, which makes it quicker. The times of slpmodel and of the quicker pyMOTO "
        f"are medians of {RUNS} runs, each in a fresh process, and the others one run.",
        table([*header, "full-mesh evaluations", "seconds for each"], rows),
        "![Convergence](time_to_design.png)",
    )


if __name__ == "__main__":
    main()
