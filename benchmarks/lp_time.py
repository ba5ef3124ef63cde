"""A trial's LP time in a real run on one mesh: grouped columns beside the full persistent model."""

from common import publish, table

import studies

LARGE = {"mesh": "300x100", "radius": 12, "levels": 1}
CASES = [("cantilever", {}, "banded"), ("mbb88", LARGE, "banded"), ("mbb88", LARGE, "multigrid")]

if __name__ == "__main__":
    rows = []
    for name, settings, solver in CASES:
        full = studies.run(
            name, options={"grouping": False}, max_iterations=6, linear_solver=solver, **settings
        )
        grouped = studies.run(name, linear_solver=solver, **settings)
        ours, theirs = float(grouped["time_lp"].mean()), float(full["time_lp"][2:].median())
        share = float(grouped["time_lp"].sum() / grouped["elapsed"][-1])
        figures = f"{1e3 * ours:.1f}", f"{1e3 * theirs:.0f}", f"{theirs / ours:.0f}", f"{share:.0%}"
        rows.append([f"{grouped.sizes['variable']:,}", solver, *figures])
    header = ["variables", "FE solver", "grouped, ms", "full, ms", "ratio", "LP's share of the run"]
    note = "Both include the move limits. The full model's time leaves out building it."
    publish("lp_time", "# The LPs", f"{__doc__} {note}", table(header, rows))
