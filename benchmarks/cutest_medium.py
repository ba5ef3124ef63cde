"""43 constrained CUTEst problems of 21 to 263 variables, beside SciPy's SLSQP.

The problems are in Gratton and Toint's S2MPJ as optiprofiler ships it. The csv holds the best
feasible objective of Ipopt (CasADi's) and SLSQP from the standard start. There Ipopt reached
it on 42 problems with exact Hessians, and on 33 with first derivatives.
"""

import csv
import statistics
import sys
from pathlib import Path

from common import publish, table
from hock_schittkowski import METHODS, attempt
from optiprofiler.problem_libs.s2mpj.s2mpj_tools import s2mpj_load

SECONDS = 10


def main(names):
    with (Path(__file__).with_suffix(".csv")).open() as file:
        references = {row["problem"]: float(row["reference"]) for row in csv.DictReader(file)}
    problems, rows = {name: s2mpj_load(name) for name in names or references}, []
    for label in ("slpmodel", "SLSQP"):
        counts, others, missed = [], [], []
        for name, problem in problems.items():
            f, violation, evaluations, success = attempt(problem, *METHODS[label], SECONDS)
            best, feasible = references[name], violation <= 1e-6
            if feasible and f <= best + 1e-4 * max(1, abs(best)):
                counts.append(evaluations)
            else:
                (others if feasible and success else missed).append(name)
        median = statistics.median(counts or [0])
        rows.append([label, len(counts), median, " ".join(others), " ".join(missed)])
    header = ["solver", "solved", "median evaluations", "success at a higher f", "not solved"]
    publish(
        "cutest_medium",
        "# CUTEst problems of medium size",
        __doc__.strip(),
        f"Exact first derivatives, {SECONDS} s each, slpmodel with its default options. Solved: a "
        "violation of at most 1e-6, and f within 1e-4 of the reference, relative to max(1, |f|).",
        table(header, rows),
    )


if __name__ == "__main__":
    main(sys.argv[1:])
