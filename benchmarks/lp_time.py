"""A trial's LP time in a real run on one mesh: grouped columns beside the full persistent model."""

from common import publish, table

import studies

if __name__ == "__main__":
    rows = []
    for name, settings in (
        ("cantilever", {}),
        ("mbb88", {"mesh": "300x100", "radius": 12, "levels": 1}),
    ):
        grouped = studies.run(name, **settings)
        full = studies.run(name, options={"grouping": False}, max_iterations=8, **settings)
        ours, theirs = float(grouped["time_lp"].mean()), float(full["time_lp"][2:].median())
        share = float(grouped["time_lp"].sum() / grouped["elapsed"][-1])
        figures = f"{1e3 * ours:.1f}", f"{1e3 * theirs:.0f}", f"{theirs / ours:.0f}", f"{share:.0%}"
        rows.append([f"{grouped.sizes['variable']:,}", *figures])
    header = ["variables", "grouped, ms", "full, ms", "ratio", "grouped LP's share of the run"]
    note = "The grouped time is a mean that includes the move limits; the full one omits building."
    publish("lp_time", "# The LPs", f"{__doc__} {note}", table(header, rows))
