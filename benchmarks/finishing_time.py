"""The time of a finished and verified run, over that of the grey run of the same study.

python benchmarks/finishing_time.py [NUMBER OF PROBLEMS]
"""

import sys
import time

from common import publish, table

import studies

PROBLEMS = (
    ("mbb88", {"mesh": "300x100"}),
    ("mbb88", {"mesh": "300x100", "radius": 12}),
    ("cantilever3d", {"mesh": "48x26x24"}),
    ("lbracket", {"mesh": "220x220"}),
    ("cantilever3d", {"mesh": "96x48x48"}),
    ("mbb88", {"mesh": "900x300"}),
)


def timed(name, **settings):
    began = time.perf_counter()
    run = studies.run(name, **settings)
    return time.perf_counter() - began, int((run["level"] == 0).sum()), run


def main(count=None):
    studies.run("mbb88", finish=True)  # loads the libraries
    rows = []
    for name, settings in PROBLEMS[:count]:
        grey, grey_rows, _ = timed(name, **settings)
        whole, rows_on_full, run = timed(name, finish=True, **settings)
        problem = " ".join([name, *(f"{key} {value}" for key, value in settings.items())])
        rows.append(
            [
                problem,
                f"{int(run['stage_cells'][-1]):,}",
                f"{grey:.1f} s, {grey_rows}",
                f"{whole:.1f} s, {rows_on_full}",
                f"{whole / grey:.1f}",
                "yes" if run.attrs["feasible"] else "NO",
            ]
        )
    publish(
        "finishing_time",
        "Each run's time, and its trials on the full mesh. The finished run's time includes its "
        "own grey stages and every verification.",
        table(["Problem", "Cells", "Grey", "Finished", "Ratio", "Part holds"], rows),
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
