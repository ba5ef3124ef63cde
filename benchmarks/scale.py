"""From 30,000 to a million elements: time, memory, and the share outside the FE solve."""

from common import isolated, peak_gb, publish, table

import studies

CASES = [
    ("mbb88", (300, 100), 12),
    ("mbb88", (546, 182), 7.6),
    ("mbb88", (1728, 576), 24),
    ("cantilever3d", (74, 37, 37), 2),
    ("cantilever3d", (160, 80, 80), 2),
]


def measure(name, mesh, radius):
    studies.run(name, mesh=(8, 4, 4)[: len(mesh)], linear_solver="multigrid", max_iterations=2)
    run = studies.run(name, mesh=mesh, radius=radius)
    full, total = run["level"].values == 0, float(run["elapsed"][-1])
    row = [
        f"{name} {'×'.join(map(str, mesh))}, r={radius}",
        f"{run['density'].size:,}",
        f"{run.attrs['status']} at {float(run['objective'][-1]):.6g}",
        f"{total:.1f}",
        full.sum(),
        f"{run['time_evaluation'].values[full].mean():.3g}",
        f"{peak_gb():.2f}",
        f"{1 - float(run['time_solve'].sum()) / total:.0%}",
    ]
    print(row, flush=True)
    return row


if __name__ == "__main__":
    header = ["problem", "elements", "end", "seconds", "full-mesh evaluations", "seconds for each"]
    rows = [isolated(measure, *case) for case in CASES]
    publish("scale", "# Scale", __doc__, table([*header, "peak GB", "outside the solve"], rows))
