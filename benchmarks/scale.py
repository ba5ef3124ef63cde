"""From 30,000 to 8 million elements: time, memory, and the share outside the FE solve."""

from math import prod

from common import isolated, peak_gb, publish, table, warm_up

import studies

CASES = [
    ("mbb88", (300, 100), 12),
    ("mbb88", (546, 182), 7.6),
    ("mbb88", (1728, 576), 24),
    ("cantilever3d", (74, 37, 37), 2),
    ("cantilever3d", (160, 80, 80), 2),
    ("cantilever3d", (320, 160, 160), 4),
]


def measure(name, mesh, radius):
    warm_up(name, len(mesh))
    run = studies.run(name, mesh=mesh, radius=radius)
    full, total = run["level"].values == 0, float(run["elapsed"][-1])
    row = [
        f"{name} {'×'.join(map(str, mesh))}, r={radius}",
        f"{run['density'].size:,}",
        f"{run.attrs['status']} at {float(run['objective'][-1]):.6g}",
        f"{total:.2f}",
        full.sum(),
        f"{run['time_evaluation'].values[full].mean():.3g}",
        f"{peak_gb():.2f}",
        f"{1 - float(run['time_solve'].sum()) / total:.1%}",
    ]
    print(row, flush=True)
    return row


def median_run(case):
    rows = [isolated(measure, *case) for _ in range(3 if prod(case[1]) < 500_000 else 1)]
    return sorted(rows, key=lambda row: float(row[3]))[len(rows) // 2]


if __name__ == "__main__":
    header = ["problem", "elements", "end", "seconds", "full-mesh evaluations", "seconds for each"]
    rows = [median_run(case) for case in CASES]
    method = (
        f"{__doc__} The solve is the FE solver's set-up, assembly, factorisation and iterations. "
        "Times run from the start of the set-up to the last trial, without imports. Below a "
        "million elements, a row is the run of median time among three."
    )
    further = (float(rows[-1][6]) - float(rows[-2][6])) / (prod(CASES[-1][1]) - prod(CASES[-2][1]))
    publish(
        "scale",
        "# Scale",
        method,
        table([*header, "peak GB", "outside the solve"], rows),
        f"Between the last two rows, each further cell takes {1e9 * further:.0f} bytes.",
    )
